"""Estimate a feeder's voltages and loads from meter readings, and name the readings that are grossly wrong."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from faultpin._cli.output import EXIT_BAD_INPUT, print_error, print_json, print_text
from faultpin._errors import RecordError

_MOST_NAMES_SHOWN = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE.csv", help="rows of id,kind,bus,line,phase,value,sigma")
    parser.add_argument("--site", required=True, help="the site file")
    parser.add_argument("--site-loads", action="store_true", help="use the site file's loads where none is measured")


def run(args: argparse.Namespace) -> int:
    from faultpin._estimate.estimator import estimate_file
    from faultpin._estimate.summary import summary
    from faultpin._site.load import load_site

    site = load_site(args.site)
    status = 0
    for name in args.files:
        try:
            result = {"input": name} | summary(estimate_file(site, Path(name), site_loads=args.site_loads))
        except RecordError as error:
            print_error(error)
            status = EXIT_BAD_INPUT
            continue
        if args.json:
            print_json(result)
        else:
            print_text(
                "\n".join([f"{name}:", *_voltage_table(result["voltages"]), *_warnings(result, args.site_loads)])
            )
    return status


def _voltage_table(voltages: list[dict[str, Any]]) -> Iterator[str]:
    by_bus: dict[str, dict[str, str]] = {}
    for entry in voltages:
        by_bus.setdefault(entry["bus"], {})[entry["phase"]] = f"{entry['voltage_v']:.1f} V {entry['angle_deg']:7.2f}°"
    width = max(map(len, ["bus", *by_bus]))
    for bus, cells in [("bus", {phase: phase for phase in "ABC"}), *by_bus.items()] if by_bus else []:
        yield f"  {bus:<{width}}" + "".join(f"{cells.get(phase, '-'):>22}" for phase in "ABC")


def _warnings(result: dict[str, Any], site_loads: bool) -> Iterator[str]:
    yield f"Gross errors: {len(result['gross_errors']) or 'none found'}"
    for error in result["gross_errors"]:
        place = f"bus {error['bus']}" + (f" into line {error['line']}" if error["line"] else "")
        yield (
            f"  {error['id']} ({error['kind']}, {place}, phase {error['phase']}) "
            f"reads {error['value']:.6g}, corrected to {error['corrected']:.6g}"
            + (f"; the error could as well be in {_some(error['could_be'])}" if error["could_be"] else "")
        )
    if result["unchecked"]:
        yield f"Nothing can check: {_some(result['unchecked'])}"
    for what in ("voltage", "load"):
        phases: dict[str, str] = {}
        for entry in result["unobservable"]:
            if entry["what"] == what:
                phases[entry["bus"]] = phases.get(entry["bus"], "") + entry["phase"]
        if phases:
            yield f"Unobservable: the {what} at bus {_some([f'{bus} ({letters})' for bus, letters in phases.items()])}"
    if result["unobservable"]:
        yield "Add measurements there" + ("." if site_loads else ", or let the site file stand in with --site-loads.")


def _some(names: list[str]) -> str:
    hidden = len(names) - _MOST_NAMES_SHOWN
    return ", ".join(names[:_MOST_NAMES_SHOWN]) + (f" and {hidden} more (see --json)" if hidden > 0 else "")
