"""Make a site file from an OpenDSS feeder, and list what is not carried over."""

import argparse
from pathlib import Path

from faultpin._cli.output import EXIT_MISS, print_error, print_json, print_text
from faultpin._errors import InputError

_COUNTED = ("lines", "switches", "regulators", "transformers", "sources", "loads", "coordinates", "meters")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("feeder", type=Path, metavar="FEEDER.dss", help="the feeder's master file")
    parser.add_argument("-o", "--output", type=Path, help="the site file to write (default: FEEDER.toml, here)")
    parser.add_argument("--force", action="store_true", help="overwrite it if it exists")
    parser.add_argument("--coordinates", type=Path, metavar="FILE", help="rows of bus, x, y, if the script names none")
    parser.add_argument(
        "--length-unit", type=str.lower, choices=("km", "m", "mi", "kft", "ft"), help="for lengths that state no unit"
    )


def run(args: argparse.Namespace) -> int:
    from faultpin._importer.feeder import import_feeder

    output = args.output or Path(f"{args.feeder.stem}.toml")
    if output.exists() and not args.force:
        raise InputError(output, "exists already: choose another --output, or give --force")
    imported = import_feeder(args.feeder, args.length_unit, args.coordinates)
    output.write_text(imported.text, encoding="utf-8")
    counts = {part: len(getattr(imported.site, part)) for part in _COUNTED}
    voltage, fault, unreliable = imported.mismatch_percent, imported.fault_mismatch_percent, imported.site.unreliable
    if args.json:
        names = {"input": str(args.feeder), "output": str(output), "site": imported.site.name}
        agreement = {"voltage_mismatch_percent": voltage, "fault_mismatch_percent": fault, "unreliable": unreliable}
        print_json(names | counts | agreement | {"not_carried": imported.not_carried})
    else:
        print_text(f"Wrote {output} with " + ", ".join(f"{part}: {count}" for part, count in counts.items() if count))
        if voltage is not None:
            faults = (
                "No fault could be compared." if fault is None else f"Its readings of faults are within {fault:.3f}%."
            )
            print_text(f"Its voltages are within {voltage:.3f}% of OpenDSS's. {faults}")
        for note in imported.not_carried:
            print_text(f"Not carried over: {note}")
    if unreliable:
        print_error(f"{output} is too far off to rely on: {unreliable}. See what is not carried over.")
    return EXIT_MISS if unreliable else 0
