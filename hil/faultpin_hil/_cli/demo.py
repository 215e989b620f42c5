"""Play simulated faults through the whole loop on this machine, and show each alarm beside the truth."""

import argparse
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, NamedTuple

from faultpin._cli.output import EXIT_MISS, print_error, print_json, print_text
from faultpin._errors import FaultpinError, import_extra

if TYPE_CHECKING:
    from faultpin._site.model import Site
    from faultpin_hil._rig.example import KnownFault
    from faultpin_hil._rig.local_service import LocalRig

_RECORD_S = 0.4
_ALARM_WITHIN_S = 20.0
_LATE_ALARM_S = 0.5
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
    parser.add_argument("--stay", action="store_true", help="then keep playing until Ctrl-C, to look at the box's page")


def run(args: argparse.Namespace) -> int:
    import_extra("iotcore", "demo")
    count = _USUAL_FAULTS if args.faults is None else args.faults
    if not 1 <= count <= _MOST_FAULTS or args.seed < 0:
        raise FaultpinError(f"--faults must be from 1 to {_MOST_FAULTS}, and --seed must not be negative")

    from faultpin._site.load import load_site
    from faultpin_hil._rig.example import COIL_EARTHED_SITE, EXAMPLE_SITE, load_cycles, made_up_route
    from faultpin_hil._rig.local_service import WITH_PAGE, local_rig

    # So that the service and the broker are stopped too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting: simulator > pseudo-terminal > faultpin run > MQTT broker > subscriber", file=sys.stderr)
    plain = _Part(f"Faults on a 27.6 km feeder whose loads and line data are not quite as stated.\n\n{_HEADING}", count)
    brief = _Part("\nAn arc that goes out by itself within two cycles. Its waveform gives the place.", 1, "brief")
    earth = _Part("\nAn earth fault on a 20 kV network that is earthed through a Petersen coil.", 1, "earth")
    parts = [plain, brief, earth] if args.faults is None else [plain]
    feeder = load_site(EXAMPLE_SITE)
    with ExitStack() as stack:
        site_path = Path(stack.enter_context(TemporaryDirectory(prefix="faultpin-"))) / EXAMPLE_SITE.name
        site_path.write_text(EXAMPLE_SITE.read_text() + made_up_route(feeder))
        rig = stack.enter_context(local_rig(site_path, flags=WITH_PAGE))
        _tell(f"The box's page is at {rig.page_url} while this runs. The route on its maps is made up.\n", args)
        alarm_count = _play(rig, feeder, parts[:2], args)
        if earth in parts:
            with rig.under_load(load_cycles(feeder)), local_rig(COIL_EARTHED_SITE) as other:
                alarm_count += _play(other, load_site(COIL_EARTHED_SITE), [earth], args)
        if alarm_count != (played := sum(part.cases for part in parts)):
            print_error(f"{played} faults raised {alarm_count} alarms")
            return EXIT_MISS
        if args.stay:
            _stay(rig, feeder, args)
        else:
            _tell("\nTo keep it playing, and look at the page: faultpin demo --stay", args)
    return 0


def _play(rig: "LocalRig", site: "Site", parts: list[_Part], args: argparse.Namespace) -> int:
    """Returns how many alarms came."""
    from faultpin_hil._rig.example import known_faults
    from faultpin_hil._rig.player import Player

    player = Player(rig.port)
    for part in parts:
        if not args.json:
            print_text(part.title)
        duration_s = _KIND_RECORD_S if part.kind else _RECORD_S
        for known in known_faults(site, part.cases, args.seed, duration_s, part.kind):
            alarm, latency_s = rig.alarm_for(known, player, _ALARM_WITHIN_S)
            alarm = rig.placed_by_waveform(alarm, _PLACED_WITHIN_S) if alarm and part.kind else alarm
            _show(known, alarm, latency_s, args)
    return len(rig.subscriber.faults)


def _stay(rig: "LocalRig", site: "Site", args: argparse.Namespace) -> None:
    from faultpin_hil._rig.example import service_life
    from faultpin_hil._rig.player import Player

    _tell(
        f"\nThe first feeder goes on, with a fault every 10 s. Watch it at {rig.page_url} and stop it with Ctrl-C.",
        args,
    )
    player, faults = Player(rig.port), service_life(site, args.seed)
    with suppress(KeyboardInterrupt), ThreadPoolExecutor(1) as simulator:
        coming = simulator.submit(next, faults)
        while rig.service.process.poll() is None:
            # The next is simulated while this one plays, so that the ADC does not fall silent.
            known, coming = coming.result(), simulator.submit(next, faults)
            rig.subscriber.arrivals.clear()
            alarm, latency_s = rig.alarm_for(known, player, _LATE_ALARM_S)
            _show(known, alarm and rig.placed_by_waveform(alarm, 0), latency_s, args)
        raise FaultpinError(f"the service has ended. It said:\n{rig.service.log}")


def _tell(words: str, args: argparse.Namespace) -> None:
    print(words, file=sys.stderr if args.json else sys.stdout, flush=True)


def _show(known: "KnownFault", alarm: dict[str, Any] | None, latency_s: float | None, args: argparse.Namespace) -> None:
    if args.json:
        print_json({"truth": _truth(known), "event": alarm, "latency_s": latency_s})
    else:
        print_text(_row(known, alarm, latency_s))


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
