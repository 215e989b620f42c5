"""Find and locate the faults in records or phasor snapshots."""

import argparse
import sys
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from faultpin._cli.output import EXIT_BAD_INPUT, Progress, print_error, print_json, print_text
from faultpin._cli.ratios import add_ratio_arguments, ratios_of
from faultpin._cli.units import add_unit_argument, site_in_unit
from faultpin._errors import FaultpinError, InputError
from faultpin._event.describe import describe, details
from faultpin._locate import METHODS

if TYPE_CHECKING:
    from faultpin._analysis.many import Outcome
    from faultpin._report.batch_table import BatchTable

_NOTHING = "No fault, and no disturbance."
_LEAST_FOR_A_BAR = 10
_ERASE_LINE = "\r\x1b[K"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="[METER=]INPUT",
        help="COMTRADE, CEV or CSV records, .jsonl snapshots, or folders and zips of them",
    )
    parser.add_argument("--site", type=Path, help="the site file; without it, only the type is given")
    parser.add_argument("--channels", help="names or numbers of VA,VB,VC,IA,IB,IC in the records")
    add_ratio_arguments(parser)
    parser.add_argument("--method", type=str.lower, choices=METHODS, default="auto", help="default: auto")
    parser.add_argument("--networks", type=Path, metavar="DIR", help="what faultpin train wrote for this site")
    parser.add_argument("--measurements", type=Path, metavar="FILE.csv", help="estimate the loads from these readings")
    parser.add_argument("--csv", type=Path, metavar="FILE.csv", help="write the events for a spreadsheet")
    add_unit_argument(parser)


def run(args: argparse.Namespace) -> int:
    from faultpin._analysis.many import Locator
    from faultpin._analysis.workers import core_count
    from faultpin._neural.networks import find_networks
    from faultpin._records.inputs import sources_of
    from faultpin._report.batch_table import batch_table
    from faultpin._site.lengths import MILES
    from faultpin._site.line_data import line_data_warnings
    from faultpin._site.load import load_site

    site = site_in_unit(load_site(args.site), args) if args.site else None
    for warning in line_data_warnings(site) if site else ():
        print_error(f"{args.site}: {warning}")
    networks = find_networks(site, args.networks)
    if args.measurements:
        from faultpin._estimate.estimator import loads_from_measurements

        if site is None:
            raise FaultpinError("--measurements needs --site")
        site = loads_from_measurements(site, args.measurements)
    with_miles = site is not None and site.display_unit == MILES.symbol
    with batch_table(args.csv, with_miles=with_miles) if args.csv else nullcontext() as table:
        shown = _Shown(table, as_json=args.json)
        locator = Locator(site, args.method, networks, args.channels, core_count(), shown.bar, ratios_of(args))
        for outcome in locator.outcomes(sources_of(args.inputs, site)):
            shown.add(outcome)
    code = shown.finish()
    if table and not args.json:
        print_text(f"Wrote {table.row_count} row{'s' * (table.row_count != 1)} to {args.csv}.")
    return code


class _Shown:
    """Prints each outcome as it comes, above the bar. A table takes the place of the sentences."""

    def __init__(self, table: "BatchTable | None", *, as_json: bool) -> None:
        self._table, self._as_json = table, as_json
        self._has_bar = self._has_failed = self._has_records = False
        self._passed_over = 0
        self._first_passed_over = ""

    def bar(self, label: str, total: int) -> Callable[[int], None]:
        self._has_bar = sys.stderr.isatty() and total >= _LEAST_FOR_A_BAR
        return Progress(label, total).advance if self._has_bar else lambda count: None

    def add(self, outcome: "Outcome") -> None:
        from faultpin._records.sources import NoRecord

        if isinstance(outcome, NoRecord):
            self._passed_over += 1
            self._first_passed_over = self._first_passed_over or outcome.source
        elif isinstance(outcome, FaultpinError):
            self._has_failed = True
            self._print(print_error, outcome)
            if self._table:
                self._table.add_note([outcome.source] if isinstance(outcome, InputError) else [], f"Error: {outcome}")
        else:
            self._has_records = True
            self._add_events(outcome.labels, [event.to_json() for event in outcome.events])

    def _add_events(self, labels: tuple[str, ...], events: list[dict[str, Any]]) -> None:
        label = " + ".join(labels)
        if not events and self._table:
            self._table.add_note(labels, _NOTHING)
        elif not events and not self._as_json:
            self._print(print_text, f"{label}: {_NOTHING}")
        for event in events:
            if self._table:
                self._table.add_event(event)
            if self._as_json:
                self._print(print_json, event)
            elif not self._table:
                self._print(print_text, "\n    ".join([f"{label}: {describe(event)}", *details(event)]))

    def finish(self) -> int:
        """The exit code."""
        if self._passed_over:
            more = f", and {self._passed_over - 1} more" * (self._passed_over > 1)
            self._print(print_error, f"passed over what is not a record: {self._first_passed_over}{more}")
        if not (self._has_records or self._has_failed):
            self._print(print_error, "found no records")
        return 0 if self._has_records and not self._has_failed else EXIT_BAD_INPUT

    def _print(self, how: Callable[[Any], None], what: object) -> None:
        if self._has_bar and (how is print_error or sys.stdout.isatty()):
            print(end=_ERASE_LINE, file=sys.stderr, flush=True)
        how(what)
