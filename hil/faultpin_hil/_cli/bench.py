"""Play a scenario into a box in real time, and judge it by what it publishes on MQTT."""

import argparse
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from faultpin._cli.output import EXIT_MISS, Progress, print_json, print_text
from faultpin._errors import FaultpinError, InputError

if TYPE_CHECKING:
    from faultpin._link.port import Port
    from faultpin_hil._bench.board_player import BoardPlayer
    from faultpin_hil._bench.scenario import Scenario
    from faultpin_hil._bench.verdict import BenchResult
    from faultpin_hil._rig.subscriber import Subscriber

    _Rig = tuple[Port, Subscriber, str]

_MOST_BLAMED_SHOWN = 5
_LARGEST_IMAGE_BYTES = 2**22
"""A UF2 of a Pico's whole flash."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, metavar="SCENARIO", help="what to play, and the limits to hold")
    parser.add_argument(
        "--out", type=Path, default=Path("bench-results"), metavar="DIR", help="for the reports (default: %(default)s)"
    )
    parser.add_argument("--seed", type=int, help="in place of the scenario's")
    board = parser.add_argument_group("the ADC board")
    board.add_argument("--board", action="store_true", help="play through its firmware, in an emulator")
    board.add_argument("--image", type=Path, metavar="UF2", help="the same, with this image (default: built to suit)")
    real = parser.add_argument_group("a real box", "Without these, a service is started here, on a pseudo-terminal.")
    real.add_argument("--port", metavar="DEV", help="the serial port that is cabled to the box")
    real.add_argument("--broker", metavar="HOST:PORT", help="the broker that the box publishes to")
    real.add_argument("--settings", type=Path, metavar="FILE", help="gives the baud rate, broker, TLS and password")
    local = parser.add_argument_group("the local service")
    local.add_argument("--box-site", type=Path, metavar="FILE", help="its site file (default: the scenario's)")
    local.add_argument("--networks", type=Path, metavar="DIR", help="networks made by `faultpin train`")


def run(args: argparse.Namespace) -> int:
    from faultpin_hil._bench.junit import junit_xml
    from faultpin_hil._bench.page import bench_page
    from faultpin_hil._bench.play import play
    from faultpin_hil._bench.scenario import load_scenario
    from faultpin_hil._bench.verdict import judge

    if args.seed is not None and args.seed < 0:
        raise FaultpinError(f"--seed must be 0 or more, not {args.seed}")
    scenario = load_scenario(args.scenario, args.seed)
    args.out.mkdir(parents=True, exist_ok=True)
    # A CI server that times the job out still gets its reports, and no service is left behind.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    rig = _real_box if args.port or args.broker or args.settings else _local_service
    with _board(scenario, args) as board, rig(scenario, args) as (port, subscriber, box):
        box += ", behind the emulated ADC board" if board else ""
        progress = Progress("Playing", len(scenario.cases))
        verdict = judge(scenario, play(scenario, port, subscriber, box, progress.advance, board))
    if args.json:
        for line in verdict.json_lines():
            print_json(line)
    else:
        print_text("\n".join(_summary(verdict)))
    junit, html = (args.out / f"{args.scenario.stem}.{suffix}" for suffix in ("xml", "html"))
    junit.write_bytes(junit_xml(verdict))
    html.write_text(bench_page(verdict), encoding="utf-8")
    if not args.json:
        print_text(f"Wrote {html} and {junit}.")
    return 0 if verdict.passed else EXIT_MISS


@contextmanager
def _board(scenario: "Scenario", args: argparse.Namespace) -> Iterator["BoardPlayer | None"]:
    from faultpin_hil._bench.board_player import BoardPlayer
    from faultpin_hil._board.emulator import Emulator, ImageError

    if not (args.board or args.image):
        yield None
        return
    image = None
    if args.image:
        with args.image.open("rb") as file:
            image = file.read(_LARGEST_IMAGE_BYTES + 1)
        if len(image) > _LARGEST_IMAGE_BYTES:
            raise InputError(args.image, "is larger than any image for a Pico")
    with Emulator() as emulator:
        try:
            board = BoardPlayer(emulator, image, scenario.seed)
        except ImageError as error:
            raise InputError(args.image, str(error)) from error
        # So that a missing compiler shows before a service is started.
        board.prepare(scenario.cases[0].source)
        yield board


@contextmanager
def _real_box(scenario: "Scenario", args: argparse.Namespace) -> Iterator["_Rig"]:
    from faultpin._link.port import Port
    from faultpin._settings import Settings, load_settings
    from faultpin_hil._rig.subscriber import Subscriber

    settings = load_settings(args.settings) if args.settings else Settings()
    mqtt = replace(settings.mqtt, broker=args.broker or settings.mqtt.broker)
    # The port in a settings file is the box's end of the cable, so it is never taken from there.
    if not args.port or not mqtt.broker:
        raise FaultpinError("a real box needs both --port and --broker; with neither, a local service is tested")
    if args.box_site or args.networks:
        raise FaultpinError("--box-site and --networks set up the local service, and do not go with --port")
    with (
        Port(args.port, settings.serial.baud) as port,
        Subscriber(mqtt, scenario.site.name, scenario.meter.name) as ear,
    ):
        yield port, ear, f"the box on {args.port}, heard through {mqtt.broker}"


@contextmanager
def _local_service(scenario: "Scenario", args: argparse.Namespace) -> Iterator["_Rig"]:
    from faultpin_hil._bench.board_player import write_site_with_board
    from faultpin_hil._rig.local_service import local_rig

    print("Starting a local service on a pseudo-terminal", file=sys.stderr)
    site_path = args.box_site or scenario.site_path
    with TemporaryDirectory(prefix="faultpin-") as folder:
        if (args.board or args.image) and not args.box_site:
            site_path = write_site_with_board(scenario, Path(folder))
        with local_rig(site_path, scenario.meter.name, [f"--networks={args.networks}"] if args.networks else []) as rig:
            yield rig.port, rig.subscriber, f"a local service with {site_path.name}"


def _summary(verdict: "BenchResult") -> Iterator[str]:
    from faultpin_hil._bench.verdict import what_came

    for judged in verdict.groups:
        yield f"{judged.group.name}: {len(judged.outcomes)} of {len(judged.group.cases)} cases played"
        for check in judged.checks:
            mark = "pass" if check.passed else "FAIL"
            yield f"  {mark}  {check.limit.label:<26}{check.measured:>10}   {check.wanted}"
        blamed = [outcome for outcome in judged.outcomes if judged.missed_by(outcome)]
        for outcome in blamed[:_MOST_BLAMED_SHOWN]:
            yield f"        {outcome.case.name}: {'; '.join(what_came(outcome))}"
        if len(blamed) > _MOST_BLAMED_SHOWN:
            yield f"        and {len(blamed) - _MOST_BLAMED_SHOWN} more"
    yield verdict.sentence
