"""Make a site file from an OpenDSS feeder, and list what is not carried over."""

import argparse
from pathlib import Path

from faultpin._cli.output import print_json, print_text
from faultpin._errors import InputError

_COUNTED = ("lines", "switches", "regulators", "transformers", "sources", "loads", "coordinates", "meters")
_CLOSE_PERCENT = 0.5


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
    mismatch = imported.mismatch_percent
    if args.json:
        names = {"input": str(args.feeder), "output": str(output), "site": imported.site.name}
        print_json(names | counts | {"voltage_mismatch_percent": mismatch, "not_carried": imported.not_carried})
        return 0
    print_text(f"Wrote {output} with " + ", ".join(f"{part}: {count}" for part, count in counts.items() if count))
    if mismatch is None:
        print_text("Its load flow does not converge, though OpenDSS's does. Do not rely on it.")
    else:
        warning = " That is too far to rely on: see what is not carried over." if mismatch > _CLOSE_PERCENT else ""
        print_text(f"Its voltages are within {mismatch:.3f}% of OpenDSS's.{warning}")
    for note in imported.not_carried:
        print_text(f"Not carried over: {note}")
    return 0
