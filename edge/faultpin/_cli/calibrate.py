"""Write a site file corrected by confirmed faults, through faults and load flow."""

import argparse
import tomllib
from pathlib import Path

from faultpin._cli.output import EXIT_BAD_INPUT, print_error, print_json, print_text
from faultpin._cli.units import add_unit_argument, site_in_unit
from faultpin._errors import FaultpinError, InputError, SiteError
from faultpin._site.lengths import DISPLAY_UNITS
from faultpin._text import read_text
from faultpin._toml import LIMIT_BYTES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="*", metavar="[METER=]INPUT", help="records or snapshots from both ends")
    parser.add_argument("--site", type=Path, required=True, help="the site file, which is left as it is")
    parser.add_argument("--out", type=Path, required=True, metavar="NEW", help="the site file to write")
    parser.add_argument(
        "--confirmed", type=Path, metavar="FILE.csv", help="where crews found faults: record,line,offset_km"
    )
    parser.add_argument("--state-dir", type=Path, metavar="DIR", help="as given to faultpin run")
    add_unit_argument(parser)


def run(args: argparse.Namespace) -> int:
    from faultpin._calibrate.calibration import calibrate
    from faultpin._calibrate.gather import Gathered
    from faultpin._calibrate.site_text import calibrated_text
    from faultpin._calibrate.summary import describe, summary_of
    from faultpin._site.load import load_site, parse_site

    if not (args.inputs or args.confirmed or args.state_dir):
        raise FaultpinError("give something to learn from: records from both ends, --confirmed or --state-dir")
    site = site_in_unit(load_site(args.site), args)
    unit = DISPLAY_UNITS[site.display_unit]
    gathered, text = Gathered(site), read_text(args.site, LIMIT_BYTES, SiteError)
    _check_is_free(args.out)
    if args.state_dir:
        gathered.add_store(args.state_dir)
    gathered.add_files(args.inputs, args.confirmed)
    for error in gathered.errors:
        print_error(error)
    calibration = calibrate(gathered.site, gathered.readings)
    summary = summary_of(gathered, calibration)
    if calibration.learnt:
        text = calibrated_text(text, calibration.learnt, calibration.used)
        parse_site(tomllib.loads(text), f"{args.out} was not written, since the calibrated site would not load")
    elif not calibration.counted_before:
        for line in describe(summary, unit):
            print_error(line)
        raise FaultpinError(
            "nothing is left to learn from, so no file was written. That takes a confirmed fault, or an event's records"
            " from both ends; where their clocks disagree, name the meter of each, as METER=FILE"
        )
    _check_is_free(args.out)
    args.out.write_text(text, encoding="utf-8")
    if args.json:
        print_json({"out": str(args.out)} | summary)
    else:
        ending = (
            "A box uses it once its settings name it and it is restarted." if calibration.learnt else "Nothing changed."
        )
        print_text("\n".join([*describe(summary, unit), "", f"Wrote {args.out}. {ending}"]))
    return EXIT_BAD_INPUT if gathered.errors else 0


def _check_is_free(out: Path) -> None:
    """Any site file may be the one that a box will read when it next starts."""
    if out.is_dir() or (out.exists() and out.stat().st_size):
        raise InputError(out, "exists already, and a box may be using it: give --out a new name")
    if not out.parent.is_dir():
        raise InputError(out.parent, "is not a folder")
