"""Find and locate the faults in records or phasor snapshots."""

import argparse
from pathlib import Path

from faultpin._cli.output import EXIT_BAD_INPUT, print_error, print_json, print_text
from faultpin._errors import FaultpinError
from faultpin._event.describe import describe, details
from faultpin._event.recurrence import Recurrences
from faultpin._locate import METHODS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="[METER=]INPUT", help="COMTRADE, CEV or CSV records, or .jsonl snapshots"
    )
    parser.add_argument("--site", type=Path, help="the site file; without it, only the type is given")
    parser.add_argument("--channels", help="names or numbers of VA,VB,VC,IA,IB,IC in the records")
    parser.add_argument("--method", type=str.lower, choices=METHODS, default="auto", help="default: auto")
    parser.add_argument("--networks", type=Path, metavar="DIR", help="what faultpin train wrote for this site")
    parser.add_argument("--measurements", type=Path, metavar="FILE.csv", help="estimate the loads from these readings")


def run(args: argparse.Namespace) -> int:
    from faultpin._analysis.groups import events_of, labels_of
    from faultpin._neural.networks import find_networks
    from faultpin._records.inputs import read_inputs
    from faultpin._site.load import load_site

    site = load_site(args.site) if args.site else None
    networks = find_networks(site, args.networks)
    if args.measurements:
        from faultpin._estimate.estimator import loads_from_measurements

        if site is None:
            raise FaultpinError("--measurements needs --site")
        site = loads_from_measurements(site, args.measurements)
    code, recurrences = 0, Recurrences()
    for group in read_inputs(args.inputs, site, args.channels):
        if isinstance(group, FaultpinError):
            print_error(group)
            code = EXIT_BAD_INPUT
            continue
        events = [recurrences.marked(event).to_json() for event in events_of(group, site, args.method, networks)]
        label = " + ".join(labels_of(group))
        if not events and not args.json:
            print_text(f"{label}: No fault, and no disturbance.")
        for event in events:
            if args.json:
                print_json(event)
            else:
                print_text("\n    ".join([f"{label}: {describe(event)}", *details(event)]))
    return code
