"""Simulate faults on a site, and write them as COMTRADE records beside a table of the truth."""

import argparse
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from faultpin._cli.output import Progress, print_json, print_text
from faultpin._errors import FaultpinError
from faultpin._event.names import line_words

if TYPE_CHECKING:
    from faultpin._site.model import Site
    from faultpin_hil._simulator.conditions import Inverter

_BENCHMARK_CASES = 50_000
_MOST_CASES = 1_000_000
_TAIL_FLAGS = ("ct_tail_percent", "vt_tail_hz")
_SHUNT_FLAGS = ("type", "resistance_ohm", "trip_after_s", "kind", "elsewhere", *_TAIL_FLAGS)
_FAULT_FLAGS = (*_SHUNT_FLAGS, "line", "offset_km", "inception_s", "open_phases")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--site", type=Path, required=True, help="the site file")
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("--out", type=Path, metavar="DIR", help="the folder to write")
    what.add_argument("--benchmark", action="store_true", help="write nothing; time the simulator, beside ngspice")
    parser.add_argument(
        "--count", type=int, metavar="N", help=f"cases (default: 1; in a benchmark, {_BENCHMARK_CASES})"
    )
    parser.add_argument(
        "--tier",
        choices=("clean", "rough", "quiet"),
        default="clean",
        help="the site exactly as stated (the default), as the field varies it, or that without a fault",
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--duration-s", type=float, default=0.2, help="default: %(default)s")
    parser.add_argument("--rate-hz", type=float, default=1500.0, help="default: %(default)s")
    parser.add_argument("--disturbance", metavar="KIND", help="with --tier quiet: only this kind, such as power_swing")
    parser.add_argument(
        "--inverter",
        action="append",
        metavar="BUS,MVA[,SHARE[,GAIN]]",
        help="inverters in place of that bus's source: rating, share of it produced, and negative-sequence gain",
    )
    parser.add_argument("--core-balance-a", type=float, metavar="RANGE", help="also record IN, up to this peak")
    fault = parser.add_argument_group("the fault", "Whatever is not given is drawn at random for each case.")
    fault.add_argument("--type", type=str.upper, help="AG, BG, CG, AB, BC, CA, ABG, BCG, CAG or ABC")
    fault.add_argument("--kind", help="arcing, brief, downed, earth, faint or restriking (default: a plain resistance)")
    fault.add_argument("--elsewhere", action="store_true", default=None, help="on another feeder of the meter's bus")
    fault.add_argument("--line")
    fault.add_argument("--offset-km", type=float, help="from the line's `from` bus")
    fault.add_argument("--resistance-ohm", type=float)
    fault.add_argument("--inception-s", type=float)
    fault.add_argument("--trip-after-s", type=float, help="open the breakers this long after the inception")
    fault.add_argument("--ct-tail-percent", type=float, help="of its last crest, left in each CT after the trip")
    fault.add_argument("--vt-tail-hz", type=float, help="the tripped line rings down at this frequency")
    fault.add_argument("--open-phases", type=str.upper, help="such as B: these conductors part, and touch nothing")


def run(args: argparse.Namespace) -> int:
    from faultpin._site.load import load_site
    from faultpin_hil._simulator.case_sets import CaseSet, write_case_set

    site = load_site(args.site)
    count = (_BENCHMARK_CASES if args.benchmark else 1) if args.count is None else args.count
    if not 1 <= count <= _MOST_CASES or args.seed < 0:
        raise FaultpinError(f"--count must lie between 1 and {_MOST_CASES}, and --seed must be 0 or more")
    _check_flags(args)
    if args.benchmark:
        return _benchmark(site, count, args)
    stated = {flag: getattr(args, flag) for flag in (*_FAULT_FLAGS, "disturbance", "core_balance_a")}
    inverters = tuple(map(_inverter, args.inverter or ()))
    cases = CaseSet(site, args.tier, args.seed, args.duration_s, args.rate_hz, **stated, inverters=inverters)
    advance = Progress("Simulating", count).advance if count > 1 else lambda done: None
    for truth in write_case_set(cases, count, args.out, advance):
        if args.json:
            print_json(truth)
        elif count == 1:
            print_text(_sentence(truth))
    if not args.json:
        print_text(f"Wrote {count} case{'s' * (count > 1)} and truth.csv to {args.out}.")
    return 0


def _check_flags(args: argparse.Namespace) -> None:
    rules = (
        (args.benchmark, (*_FAULT_FLAGS, "disturbance", "inverter", "core_balance_a"), "does not go with --benchmark"),
        (args.tier == "quiet", _FAULT_FLAGS, "does not go with --tier quiet"),
        (args.tier != "quiet", ("disturbance",), "needs --tier quiet"),
        (args.open_phases is not None, _SHUNT_FLAGS, "does not go with --open-phases"),
        (args.elsewhere, ("offset_km", "trip_after_s"), "does not go with --elsewhere"),
        (args.trip_after_s is None, _TAIL_FLAGS, "needs --trip-after-s"),
    )
    for applies, flags, complaint in rules:
        for flag in flags:
            if applies and getattr(args, flag) is not None:
                raise FaultpinError(f"--{flag.replace('_', '-')} {complaint}")


def _inverter(text: str) -> "Inverter":
    from faultpin_hil._simulator.conditions import Inverter

    bus, *numbers = text.split(",")
    with suppress(ValueError):
        if 1 <= len(numbers) <= 3:
            return Inverter(bus.strip(), *map(float, numbers))
    raise FaultpinError(f"--inverter takes a bus and one to three numbers, such as plant,100,0.8,2, not {text!r}")


def _sentence(truth: dict[str, Any]) -> str:
    if truth["event"] == "other_feeder":
        return f"{truth['fault_type']} fault on another feeder at {truth['inception_s']:.4f} s."
    if "line" not in truth:
        return f"No fault: {truth['event'].replace('_', ' ')} at {truth['inception_s']:.4f} s."
    if "open_phases" in truth:
        what = f"{truth['open_phases']} open"
    else:
        what = f"{truth['fault_type']} fault through {truth['resistance_ohm']:.4g} ohm"
        what += f" ({truth['kind']})" if "kind" in truth else ""
    return (
        f"{what}, {truth['offset_km']:.3f} km along {line_words(truth['line'])} and {truth['distance_km']:.3f} km"
        f" from the first meter, at {truth['inception_s']:.4f} s."
    )


def _benchmark(site: "Site", count: int, args: argparse.Namespace) -> int:
    from faultpin_hil._simulator.speed import measure_speed

    found = measure_speed(site, count, args.seed, Progress("Simulating", count).advance)
    if args.json:
        print_json(found)
        return 0
    print_text(f"{count} cases of {site.name} took {found['seconds']:.1f} s on {found['cores']} cores.")
    if beside := found["ngspice"]:
        print_text(
            f"One case takes {beside['our_ms']:.1f} ms, and {beside['their_ms']:.0f} ms in ngspice at a step of"
            f" {beside['step_us']} us: {beside['times_faster']:.0f} times as long. The waveforms differ by at most"
            f" {beside['largest_difference_percent']:.2f}% of peak."
        )
    else:
        print_text(f"There is no comparison with ngspice: {found['reason']}.")
    return 0
