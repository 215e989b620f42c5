"""Validate a site file and, from a record or a live port, check the wiring, ratios and frequency."""

import argparse
import cmath
import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from faultpin._cli.output import EXIT_BAD_INPUT, EXIT_MISS, print_error, print_json, print_text
from faultpin._cli.units import add_unit_argument, site_in_unit
from faultpin._errors import FaultpinError, InputError

if TYPE_CHECKING:
    from faultpin._commission.findings import CheckResult
    from faultpin._commission.steady import Reading
    from faultpin._site.model import Meter


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("records", nargs="*", metavar="RECORD", help="records that begin with normal load")
    parser.add_argument(
        "--site", type=Path, metavar="FILE", help="the site file; it may also be given before the records"
    )
    parser.add_argument("--settings", type=Path, metavar="FILE", help="the box's settings; flags override them")
    parser.add_argument("--port", metavar="DEV", help="listen to the ADC on this serial port for a second")
    parser.add_argument(
        "--meter", metavar="NAME", help="default: the one that a record's station or id shows, else the first"
    )
    parser.add_argument("--channels", help="a record's names or numbers, in the order VA,VB,VC,IA,IB,IC[,VN][,IN]")
    add_unit_argument(parser)


def run(args: argparse.Namespace) -> int:
    from faultpin._commission.meter import MeterCheck
    from faultpin._commission.plausibility import check_site
    from faultpin._records.read import read_record
    from faultpin._records.select import meter_of
    from faultpin._service.meters import chosen_meter
    from faultpin._settings import Settings, load_settings
    from faultpin._site.load import load_site

    settings = load_settings(args.settings) if args.settings else Settings()
    site_path = _site_path(args, settings.site)
    site = site_in_unit(load_site(site_path), args)
    meter_name = args.meter or settings.meter
    if args.settings:
        from faultpin._service.setup import checked_setup

        # A record of a peer's may be checked with --meter, and the box stays the one that the settings name.
        checked_setup(replace(settings, meter=settings.meter if meter_name in settings.peers else meter_name), site)
    checked, state = check_site(site)
    statuses = [_show(args, {"input": str(site_path), "site": site.name}, checked)]
    if not (args.records or args.port or meter_name):
        return statuses[0]
    meter = chosen_meter(site, meter_name)

    def check_of(one: "Meter") -> MeterCheck:
        return MeterCheck(site, one, state.read(one) if state else None)

    for path in args.records:
        try:
            record = read_record(path)
            own = meter if meter_name else meter_of(record, site) or meter
            checked, reading = check_of(own).of_record(record, args.channels)
        except InputError as error:
            print_error(error)
            statuses.append(EXIT_BAD_INPUT)
        else:
            statuses.append(_show(args, {"input": path, "meter": own.name} | _measured(reading), checked))
    if args.port:
        checked, reading = check_of(meter).of_port(args.port, settings.serial)
        statuses.append(_show(args, {"input": args.port, "meter": meter.name} | _measured(reading), checked))
    return max(statuses)


def _site_path(args: argparse.Namespace, in_settings: Path | None) -> Path:
    if not args.site and args.records and args.records[0].lower().endswith(".toml"):
        return Path(args.records.pop(0))
    if not (path := args.site or in_settings):
        raise FaultpinError("give the site file with --site, or in a file named by --settings")
    return path


def _measured(reading: "Reading | None") -> dict[str, Any]:
    """As wired, with angles from the first voltage."""
    from faultpin._samples.waveforms import CHANNELS

    if reading is None:
        return {"measured": None}
    phasors = [complex(phasor) for phasor in reading.from_va]
    measured: dict[str, Any] = {
        "at_s": round(reading.at_s, 4),
        "frequency_hz": round(reading.frequency_hz, 2),
        "phasors": {
            name: [float(f"{abs(phasor):.5g}"), round(math.degrees(cmath.phase(phasor)), 1) + 0.0]
            for name, phasor in zip(CHANNELS, phasors, strict=False)
        },
    }
    if (power_kva := reading.power_kva) is not None:
        measured |= {"kw": round(power_kva.real, 1), "kvar": round(power_kva.imag, 1)}
    return {"measured": measured}


def _show(args: argparse.Namespace, result: dict[str, Any], checked: "CheckResult") -> int:
    if args.json:
        print_json(result | asdict(checked))
    else:
        print_text("\n".join(_for_people(result, checked)))
    return EXIT_MISS if checked.findings else 0


def _for_people(result: dict[str, Any], checked: "CheckResult") -> list[str]:
    subject = f"meter {result['meter']}" if "meter" in result else f"site {result['site']}"
    outcome = f"{len(checked.findings)} to put right" if checked.findings else "nothing wrong found"
    lines = [f"{result['input']} ({subject}): {outcome}"]
    if measured := result.get("measured"):
        for name, (size, degrees) in measured["phasors"].items():
            lines.append(f"  {name} {size:10.6g} {'V' if name[0] == 'V' else 'A'} {degrees:7.1f}°")
        flow = f", {measured['kw']:.0f} kW and {measured['kvar']:.0f} kvar into the line" if "kw" in measured else ""
        lines.append(f"  {measured['frequency_hz']:.2f} Hz{flow}")
    for finding in checked.findings:
        lines += [f"  Problem: {finding.message}", f"    {finding.change}"]
    return lines + [f"  Note: {note}" for note in checked.notes]
