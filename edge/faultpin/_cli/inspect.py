"""Show what a record holds, and which of its channels would be used."""

import argparse
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from faultpin._cli.output import EXIT_BAD_INPUT, print_error, print_json, print_text
from faultpin._cli.ratios import add_ratio_arguments, ratios_of
from faultpin._errors import RecordError

if TYPE_CHECKING:
    from faultpin._records.choice import Choice
    from faultpin._records.ratios import Ratios
    from faultpin._records.record import Channel, Record
    from faultpin._site.model import Site

_MOST_RATES_SHOWN = 4
_MOST_CHANGES_SHOWN = 4
_OPERATION_WORDS = {"trip": "Trip", "breaker_open": "Breaker open", "breaker_close": "Breaker closed"}
_SAME_OPERATION_S = 0.05


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("records", nargs="+", metavar="RECORD", help="a .cfg, .cff, .cev or .csv file")
    parser.add_argument("--site", help="use the channels of this site file's meter")
    parser.add_argument("--channels", help="names or numbers, in the order VA,VB,VC,IA,IB,IC[,VN][,IN]")
    add_ratio_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from faultpin._records.read import read_record
    from faultpin._site.load import load_site

    site = load_site(args.site) if args.site else None
    status, ratios = 0, ratios_of(args)
    for path in args.records:
        try:
            record = read_record(path)
        except RecordError as error:
            print_error(error)
            status = EXIT_BAD_INPUT
            continue
        summary = _summary(record, site, args.channels, ratios)
        if args.json:
            print_json(summary)
        else:
            print_text(_for_people(summary))
    return status


def _contents(record: "Record") -> dict[str, Any]:
    from faultpin._records.operations import operations
    from faultpin._records.record import UNKNOWN_START

    return {
        "input": str(record.path),
        "station": record.station,
        "device_id": record.device_id,
        "start": None if record.start.date() == UNKNOWN_START.date() else record.start.isoformat(),
        "frequency_hz": record.frequency_hz,
        "samples": len(record.times_s),
        "duration_s": round(float(record.times_s[-1]), 9),
        "rates_hz": list(record.rates_hz),
        "channels": [_channel(number, channel) for number, channel in enumerate(record.channels, 1)],
        "digitals": [
            {"number": number, "name": one.name, "initial": one.initial, "changes_s": one.changes_s.round(6).tolist()}
            for number, one in enumerate(record.digitals, 1)
        ],
        "operations": [asdict(one) | {"at_s": round(one.at_s, 6)} for one in operations(record)],
        "relay_distance": record.relay_distance and asdict(record.relay_distance),
    }


def _channel(number: int, channel: "Channel") -> dict[str, Any]:
    import numpy as np

    known = channel.values[np.isfinite(channel.values)]
    return {
        "number": number,
        "name": channel.name,
        "phase": channel.phase,
        "unit": channel.unit,
        "peak": float(f"{np.abs(known).max():.6g}") if len(known) else None,
        "missing": len(channel.values) - len(known),
    }


def _summary(record: "Record", site: "Site | None", channels: str | None, ratios: "Ratios") -> dict[str, Any]:
    """The contents, and the channel map and flags that the analysis would get, or why it would get none."""
    import numpy as np

    from faultpin._records.choice import choose
    from faultpin._records.ratios import in_primary
    from faultpin._records.select import meter_of

    meter = meter_of(record, site) if site else None
    use: dict[str, Any] = {"channel_map": None, "circuits": [], "flags": [], "missing_s": None, "problem": None}
    try:
        choice = choose(record, meter, channels, ratios)
        use["circuits"] = _circuits(choice)
        use["channel_map"] = use["circuits"][0]["channel_map"]
        waveforms = choice.waveforms(site.frequency_hz if site else None)
        use["flags"] = list(waveforms.flags)
        use["missing_s"] = round(int(np.isnan(waveforms.values).any(axis=1).sum()) / waveforms.rate_hz, 6)
    except RecordError as error:
        use["problem"] = "; ".join(error.problems)
    return _contents(in_primary(record, meter, channels, ratios)) | use


def _circuits(choice: "Choice") -> list[dict[str, Any]]:
    from faultpin._records.channel_map import describe_sum

    return [
        {
            "name": circuit.name,
            "channel_map": {role: describe_sum(choice.record, c) for role, c in circuit.channel_map.by_role.items()},
        }
        for circuit in (choice.circuit, *choice.others)
    ]


def _digital_lines(summary: dict[str, Any]) -> list[str]:
    changing = [channel for channel in summary["digitals"] if channel["changes_s"]]
    lines = [f"  Digital channels: {len(summary['digitals'])}, of which {len(changing)} change"]
    width = max((len(channel["name"]) for channel in changing), default=0)
    for channel in sorted(changing, key=lambda channel: channel["changes_s"][0]):
        shown = enumerate(channel["changes_s"][:_MOST_CHANGES_SHOWN], channel["initial"])
        changes = ", ".join(f"{'off' if count % 2 else 'on'} at {at_s:.4f} s" for count, at_s in shown)
        more = len(channel["changes_s"]) - _MOST_CHANGES_SHOWN
        lines.append(
            f"  {channel['number']:4}  {channel['name']:<{width}}  {changes}" + f", and {more} more" * (more > 0)
        )
    last_s: dict[str, float] = {}
    for one in summary["operations"]:
        if one["at_s"] - last_s.get(one["kind"], -1.0) > _SAME_OPERATION_S:
            lines.append(f"  {_OPERATION_WORDS[one['kind']]} at {one['at_s']:.4f} s ({one['channel']})")
        last_s[one["kind"]] = one["at_s"]
    return lines if summary["digitals"] else []


def _for_people(summary: dict[str, Any]) -> str:
    from faultpin._event.flags import FLAG_TEXTS

    rates = summary["rates_hz"]
    if len(rates) > _MOST_RATES_SHOWN:
        timing = f"{len(rates)} rates from {min(rates):g} to {max(rates):g} Hz"
    else:
        timing = " and ".join(f"{rate:g} Hz" for rate in rates) or "uneven timestamps"
    frequency = f"{summary['frequency_hz']:g} Hz" if summary["frequency_hz"] else "not stated"
    width = max((len(channel["name"]) for channel in summary["channels"]), default=0)
    lines = [
        summary["input"],
        f"  Station    {summary['station'] or 'not stated'}",
        f"  Device     {summary['device_id'] or 'not stated'}",
        f"  Start      {summary['start'] or 'not stated'}",
        f"  Frequency  {frequency}",
        f"  Samples    {summary['samples']} over {summary['duration_s']:g} s, at {timing}",
        "  Channels, with their primary peaks",
    ]
    for channel in summary["channels"]:
        peak = "no values" if channel["peak"] is None else f"{channel['peak']:10.6g} {channel['unit']}"
        missing = f"  ({channel['missing']} missing)" if channel["missing"] else ""
        lines.append(f"  {channel['number']:4}  {channel['name']:<{width}}  {channel['phase']:<2} {peak}{missing}")
    lines += _digital_lines(summary)
    if stated := summary["relay_distance"]:
        lines.append(f"  The relay's own distance: {stated['value']:g} {stated['unit'] or '(it states no unit)'}")
    if summary["channel_map"]:
        lines += ["  Channel map", *(f"    {role} = {terms}" for role, terms in summary["channel_map"].items())]
    if len(summary["circuits"]) > 1:
        lines.append("  Circuits, with the channels of each")
        lines += [f"    {one['name']}: {', '.join(one['channel_map'].values())}" for one in summary["circuits"]]
    lines += [f"  Note: {FLAG_TEXTS[flag]}" for flag in summary["flags"]]
    if summary["missing_s"]:
        lines.append(f"  Note: For {summary['missing_s']:g} s the record holds no waveform.")
    if summary["problem"]:
        lines.append(f"  Cannot be analysed as it is: {summary['problem']}")
    return "\n".join(lines)
