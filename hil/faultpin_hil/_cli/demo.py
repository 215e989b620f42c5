"""Play simulated faults through the whole loop on this machine, and show each alarm beside the truth."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from faultpin._cli.output import EXIT_MISS, print_error, print_json, print_text
from faultpin._errors import FaultpinError, import_extra

if TYPE_CHECKING:
    from faultpin_hil._rig.example import KnownFault

_RECORD_S = 0.4
_ALARM_WITHIN_S = 20.0
_KIND_RECORD_S = 1.0
_PLACED_WITHIN_S = 5.0
_USUAL_FAULTS = 8
_MOST_FAULTS = 1000
_HEADING = f"{'The truth':<27}The alarm on MQTT\n{'type     km    ohm':<27}type     km   90% interval   after"


class _Part(NamedTuple):
    title: str
    cases: int
    kind: str | None = None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--faults",
        type=int,
        metavar="N",
        help="play only this many plain faults (default: 8, a brief one, and one behind a coil)",
    )
    parser.add_argument("--seed", type=int, default=0, help="picks the faults (default: 0)")


def run(args: argparse.Namespace) -> int:
    import_extra("iotcore", "demo")
    count = _USUAL_FAULTS if args.faults is None else args.faults
    if not 1 <= count <= _MOST_FAULTS or args.seed < 0:
        raise FaultpinError(f"--faults must be from 1 to {_MOST_FAULTS}, and --seed must not be negative")

    from faultpin_hil._rig.example import COIL_EARTHED_SITE, EXAMPLE_SITE

    print("Starting: simulator > pseudo-terminal > faultpin run > MQTT broker > subscriber", file=sys.stderr)
    plain = _Part(f"Faults on a 27.6 km feeder whose loads and line data are not quite as stated.\n\n{_HEADING}", count)
    brief = _Part("\nAn arc that goes out by itself within two cycles. Its waveform gives the place.", 1, "brief")
    earth = _Part("\nAn earth fault on a 20 kV network that is earthed through a Petersen coil.", 1, "earth")
    sites = (
        {EXAMPLE_SITE: [plain, brief], COIL_EARTHED_SITE: [earth]} if args.faults is None else {EXAMPLE_SITE: [plain]}
    )
    alarm_count = sum(_play(path, parts, args) for path, parts in sites.items())
    if alarm_count != (played := sum(part.cases for parts in sites.values() for part in parts)):
        print_error(f"{played} faults raised {alarm_count} alarms")
        return EXIT_MISS
    return 0


def _play(site_path: Path, parts: list[_Part], args: argparse.Namespace) -> int:
    """Returns how many alarms came."""
    from faultpin._site.load import load_site
    from faultpin_hil._rig.example import known_faults
    from faultpin_hil._rig.local_service import local_rig
    from faultpin_hil._rig.player import Player

    with local_rig(site_path) as rig:
        player = Player(rig.port)
        for part in parts:
            if not args.json:
                print_text(part.title)
            duration_s = _KIND_RECORD_S if part.kind else _RECORD_S
            for known in known_faults(load_site(site_path), part.cases, args.seed, duration_s, part.kind):
                alarm, latency_s = rig.alarm_for(known, player, _ALARM_WITHIN_S)
                alarm = rig.placed_by_waveform(alarm, _PLACED_WITHIN_S) if alarm and part.kind else alarm
                if args.json:
                    print_json({"truth": _truth(known), "event": alarm, "latency_s": latency_s})
                else:
                    print_text(_row(known, alarm, latency_s))
        return len(rig.subscriber.faults)


def _truth(known: "KnownFault") -> dict[str, Any]:
    stated = {key: getattr(known.fault, key) for key in ("fault_type", "line", "offset_km", "resistance_ohm")}
    return stated | {"distance_km": known.distance_km}


def _row(known: "KnownFault", alarm: dict[str, Any] | None, latency_s: float | None) -> str:
    truth = f"{known.fault.fault_type:<4}{known.distance_km:7.2f}{known.fault.resistance_ohm:7.3g}"
    if alarm is None or latency_s is None:
        return f"{truth:<27}none"
    place = f"   no distance: {alarm['reason']}"
    if alarm["distance_km"] is not None:
        interval = "{:5.2f} to {:5.2f}".format(*alarm["interval_km"]) if alarm["interval_km"] else ""
        place = f"{alarm['distance_km']:7.2f}  {interval:<14}"
    marks = "".join(f"  {flag}" for flag in ("self_clearing", "neutral_displaced") if flag in alarm["flags"])
    return f"{truth:<27}{alarm['fault_type'] or '?':<4}{place} {1e3 * latency_s:4.0f} ms{marks}"
