"""Play simulated faults through the whole loop on this machine, and show each alarm beside the truth."""

import argparse
import sys
from typing import TYPE_CHECKING, Any

from faultpin._cli.output import EXIT_MISS, print_error, print_json, print_text
from faultpin._errors import FaultpinError, import_extra

if TYPE_CHECKING:
    from faultpin_hil._rig.example import KnownFault

_RECORD_S = 0.4
_ALARM_WITHIN_S = 20.0
_MOST_FAULTS = 1000
_HEADING = f"{'The truth':<27}The alarm on MQTT\n{'type     km    ohm':<27}type     km   90% interval   after"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--faults", type=int, default=8, metavar="N", help="how many faults to play (default: 8)")
    parser.add_argument("--seed", type=int, default=0, help="picks the faults (default: 0)")


def run(args: argparse.Namespace) -> int:
    import_extra("iotcore", "demo")
    if not 1 <= args.faults <= _MOST_FAULTS or args.seed < 0:
        raise FaultpinError(f"--faults must be from 1 to {_MOST_FAULTS}, and --seed must not be negative")

    from faultpin._site.load import load_site
    from faultpin_hil._rig.example import EXAMPLE_SITE, known_faults
    from faultpin_hil._rig.local_service import local_rig
    from faultpin_hil._rig.player import Player

    print("Starting: simulator > pseudo-terminal > faultpin run > MQTT broker > subscriber", file=sys.stderr)
    faults = known_faults(load_site(EXAMPLE_SITE), args.faults, args.seed, _RECORD_S)
    with local_rig(EXAMPLE_SITE) as rig:
        if not args.json:
            print_text(f"Faults on a 27.6 km feeder whose loads and line data are not quite as stated.\n\n{_HEADING}")
        player = Player(rig.port)
        for known in faults:
            alarm, latency_s = rig.alarm_for(known, player, _ALARM_WITHIN_S)
            if args.json:
                print_json({"truth": _truth(known), "event": alarm, "latency_s": latency_s})
            else:
                print_text(_row(known, alarm, latency_s))
        alarm_count = len(rig.subscriber.faults)
    if alarm_count != len(faults):
        print_error(f"{len(faults)} faults raised {alarm_count} alarms")
        return EXIT_MISS
    return 0


def _truth(known: "KnownFault") -> dict[str, Any]:
    stated = {key: getattr(known.fault, key) for key in ("fault_type", "line", "offset_km", "resistance_ohm")}
    return stated | {"distance_km": known.distance_km}


def _row(known: "KnownFault", alarm: dict[str, Any] | None, latency_s: float | None) -> str:
    truth = f"{known.fault.fault_type:<4}{known.distance_km:7.2f}{known.fault.resistance_ohm:7.0f}"
    if alarm is None or latency_s is None:
        return f"{truth:<27}none"
    place = f"   no distance: {alarm['reason']}"
    if alarm["distance_km"] is not None:
        interval = "{:5.2f} to {:5.2f}".format(*alarm["interval_km"]) if alarm["interval_km"] else ""
        place = f"{alarm['distance_km']:7.2f}  {interval:<14}"
    return f"{truth:<27}{alarm['fault_type'] or '?':<4}{place} {1e3 * latency_s:4.0f} ms"
