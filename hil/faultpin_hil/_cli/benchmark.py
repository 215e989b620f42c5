"""Measure the service's speed and memory on this machine, beside a plain scipy pipeline."""

import argparse
import itertools
import platform
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from faultpin._cli.output import print_json, print_text
from faultpin._errors import FaultpinError, import_extra

if TYPE_CHECKING:
    from faultpin_hil._benchmark.measurements import Figure


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--site", type=Path, action="append", metavar="FILE", help="time the analysis on this site; may be repeated"
    )
    parser.add_argument("--seconds", type=float, default=20.0, help="how long to watch the load (default: 20)")
    parser.add_argument("--faults", type=int, default=20, metavar="N", help="faults to time (default: 20)")


def run(args: argparse.Namespace) -> int:
    import_extra("iotcore", "demo")
    if not (1 <= args.seconds <= 600 and 1 <= args.faults <= 10_000):
        raise FaultpinError("--seconds must be from 1 to 600, and --faults from 1 to 10000")

    from faultpin._site.load import load_site
    from faultpin_hil._benchmark.measurements import analysis_figure, service_figures
    from faultpin_hil._rig.example import EXAMPLE_SITE

    sites = [load_site(path) for path in args.site or [EXAMPLE_SITE]]
    print(f"Measuring on {platform.machine()} for two minutes or so. Keep the machine otherwise idle.", file=sys.stderr)
    if not args.json:
        print_text(f"{'':<52}{'faultpin':>9}{'worst':>8}{'baseline':>10}  target")
    analyses = (analysis_figure(site, args.faults) for site in sites)
    for figure in itertools.chain(service_figures(args.seconds, args.faults), analyses):
        if args.json:
            print_json(asdict(figure) | {"met": figure.met})
        else:
            print_text(_row(figure))
    return 0


def _row(figure: "Figure") -> str:
    value, worst, baseline = (
        "" if number is None else f"{number:.{0 if number >= 100 else 1}f}"
        for number in (figure.value, figure.worst, figure.baseline)
    )
    target = f"{'at least' if figure.more_is_better else 'at most'} {figure.target:g}{'' if figure.met else ': MISSED'}"
    return f"{f'{figure.label} ({figure.unit})':<52}{value:>9}{worst:>8}{baseline:>10}  {target}"
