"""Play a day of load, faults, noise, outages, refusals and power cuts into the service, and count what comes out."""

import argparse
from dataclasses import asdict

from faultpin._cli.output import EXIT_MISS, Progress, print_json, print_text
from faultpin._errors import FaultpinError, import_extra


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--hours", type=float, default=24.0, help="of signal, played at full speed (default: 24)")
    parser.add_argument("--faults", type=int, default=1000, metavar="N", help="spread evenly (default: 1000)")
    parser.add_argument("--seed", type=int, default=0, help="picks the faults, the drift and the noise (default: 0)")


def run(args: argparse.Namespace) -> int:
    import_extra("iotcore", "demo")
    from faultpin_hil._soak.ordeal import SHORTEST_SPACING_S, soak

    if args.seed < 0 or args.faults < 1 or not args.faults * SHORTEST_SPACING_S <= 3600 * args.hours < 1e9:
        raise FaultpinError(f"give a fault or more, hours enough for {SHORTEST_SPACING_S} s each, and a seed from 0 up")
    outcome = soak(args.hours, args.faults, args.seed, Progress("Faults", args.faults).advance)
    if args.json:
        print_json(asdict(outcome) | {"passed": outcome.passed})
    else:
        growth = "Too few faults to judge steady growth."
        if outcome.steady_growth_bytes is not None:
            growth = (
                f"Steady growth: {outcome.steady_growth_bytes:.0f} bytes"
                f" and {outcome.steady_growth_objects:.2f} objects a fault."
            )
        print_text(
            f"{outcome.hours:g} hours with {outcome.faults} faults, {outcome.broker_restarts} broker restarts,"
            f" {outcome.refusals} refusals"
            f" and {outcome.kills} kills that tore {outcome.torn_files} files, played in {outcome.wall_s:.0f} s.\n"
            f"Lost {outcome.lost}, invented {outcome.invented}, out of order {outcome.out_of_order},"
            f" delivered twice {outcome.repeated}, wrongly typed {outcome.wrong_type},"
            f" unreadable waveforms {outcome.unreadable_waveforms}.\n"
            f"Memory {outcome.memory_mib:.1f} MiB, {outcome.memory_growth_mib:+.1f} MiB over the second half.\n"
            f"{growth}\n" + ("Passed." if outcome.passed else "FAILED.")
        )
    return 0 if outcome.passed else EXIT_MISS
