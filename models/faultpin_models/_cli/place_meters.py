"""Say where to put voltage meters so that every fault is seen and as many as can be are told apart."""

import argparse
from pathlib import Path

from faultpin._cli.output import Progress, print_json, print_text
from faultpin._errors import FaultpinError

_RANGES = {
    "threshold_pu": (0.01, 0.999),
    "tolerance_percent": (0.0001, 20),
    "faults": (2, 10_000),
    "meters": (1, 10_000),
    "trials": (0, 10_000),
    "seed": (0, 2**32),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--site", type=Path, required=True, help="the site file")
    for flag, metavar, words in (
        ("--installed", "BUS", "buses, or meters of the site file, that keep a meter; meters with currents always do"),
        ("--forbidden", "BUS", "buses that cannot have a meter"),
        ("--fault-types", "TYPE", "default: AG, with BG and CG if some lines have no phase A"),
    ):
        parser.add_argument(flag, nargs="+", action="extend", default=[], metavar=metavar, help=words)
    parser.add_argument(
        "--state",
        nargs="+",
        action="append",
        default=[],
        metavar="CHANGE",
        help="a further switching state, as open=NAME and close=NAME of lines, switches or sources; may be repeated",
    )
    parser.add_argument("--threshold-pu", type=float, default=0.9, help="the sag that a meter sees (default: 0.9)")
    parser.add_argument(
        "--tolerance-percent", type=float, help="the least difference a meter can tell (default: the site's accuracy)"
    )
    parser.add_argument("--faults", type=int, help="how many to spread over the lines, for each state and type")
    parser.add_argument("--meters", type=int, help="the most to use, counting those installed")
    parser.add_argument("--trials", type=int, default=120, help="noisy faults to rank by; 0 for none (default: 120)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the front and the network, to .svg or .html")


def run(args: argparse.Namespace) -> int:
    from faultpin._phases import FAULT_TYPES
    from faultpin._site.load import load_site
    from faultpin_models._placement.outcome import StudyResult
    from faultpin_models._placement.plot import as_html, as_svg
    from faultpin_models._placement.study import Request, Study
    from faultpin_models._placement.survey import buses_of

    _check(args)
    site = load_site(args.site)
    buses = {bus: bus for bus in buses_of(site)}
    request = Request(
        installed=_chosen("--installed", args.installed, {m.name: m.bus for m in site.meters} | buses, "bus or meter"),
        forbidden=_chosen("--forbidden", args.forbidden, buses, "bus"),
        fault_types=_chosen("--fault-types", args.fault_types, {kind: kind for kind in FAULT_TYPES}, "fault type"),
        states=args.state,
        threshold_pu=args.threshold_pu,
        tolerance_percent=args.tolerance_percent,
        faults=args.faults,
        most_meters=args.meters,
        seed=args.seed,
    )
    outcome = StudyResult.of(Study(site, request, lambda label, steps: Progress(label, steps).advance), args.trials)
    if args.json:
        print_json(outcome.to_json())
    else:
        print_text(outcome.describe())
    if args.plot:
        args.plot.write_text((as_svg if args.plot.suffix.lower() == ".svg" else as_html)(outcome), encoding="utf-8")
    return 0


def _check(args: argparse.Namespace) -> None:
    for key, (least, most) in _RANGES.items():
        if (value := getattr(args, key)) is not None and not least <= value <= most:
            raise FaultpinError(f"--{key.replace('_', '-')} must lie between {least} and {most}, not {value}")
    if args.plot and args.plot.suffix.lower() not in (".svg", ".html"):
        raise FaultpinError(f"{args.plot}: --plot writes .svg or .html")
    if args.plot and not args.plot.parent.is_dir():
        raise FaultpinError(f"{args.plot}: its folder does not exist")


def _chosen(flag: str, words: list[str], meanings: dict[str, str], what: str) -> list[str]:
    """Names may also be joined by commas, and may be in another letter case."""
    meanings = {name.casefold(): meaning for name, meaning in meanings.items()} | meanings
    names = [name.strip() for word in words for name in ([word] if word in meanings else word.split(",")) if name]
    if unknown := [name for name in names if name.casefold() not in meanings]:
        raise FaultpinError(f"{flag}: there is no {what} named {', '.join(map(repr, unknown))}")
    return [meanings.get(name) or meanings[name.casefold()] for name in names]
