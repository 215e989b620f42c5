"""List, filter and export the events that the service has stored."""

import argparse
import sys
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC
from pathlib import Path

from faultpin._cli.output import print_json, print_text
from faultpin._cli.units import add_unit_argument, event_in_unit
from faultpin._errors import FaultpinError
from faultpin._event.describe import describe, describe_series, stated_place
from faultpin._event.flags import FLAG_TEXTS
from faultpin._event.recurrence import Recurrences
from faultpin._report.export import copy_waveforms, write_csv
from faultpin._report.selection import KINDS, Selection, time_of
from faultpin._site.lengths import unit_of
from faultpin._store.query import StoredEvent, stored_events

_SHOWN_ID = 8
_SHOWN_OF_A_SERIES = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--state-dir", type=Path, required=True, metavar="DIR", help="as given to faultpin run")
    only = parser.add_argument_group("filters", "An event must pass all that are given.")
    only.add_argument("--since", metavar="TIME", help="2026-03-31, 2026-03-31T14:05 (UTC), or an age: 30m, 12h, 7d")
    only.add_argument("--until", metavar="TIME", help="likewise; a date includes its whole day")
    only.add_argument("--kind", type=str.lower, choices=KINDS)
    only.add_argument("--type", type=str.upper, help="AG, BG, CG, AB, BC, CA, ABG, BCG, CAG or ABC")
    only.add_argument("--line", help="with a candidate or a stretch on this line")
    only.add_argument("--flag", type=str.lower, choices=list(FLAG_TEXTS), metavar="FLAG", help="such as ambiguous")
    only.add_argument("--id", type=str.lower, default="", help="an event's id, or the start of it")
    only.add_argument("--unsent", action="store_true", help="the broker has not acknowledged it")
    only.add_argument("--confirmed", action="store_true", help="found by a crew, as faultpin confirm stores")
    only.add_argument("--last", type=int, metavar="N", help="the newest N of those that pass")
    parser.add_argument("--all-revisions", action="store_true", help="also the answers that were later refined")
    parser.add_argument("--recurring", action="store_true", help="group self-clearing faults by phase and place")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="write the events for a spreadsheet")
    parser.add_argument("--comtrade", type=Path, metavar="DIR", help="copy their waveforms into this folder")
    add_unit_argument(parser, "as the site file said when the event was stored")


def run(args: argparse.Namespace) -> int:
    if args.last is not None and not 1 <= args.last <= sys.maxsize:
        raise FaultpinError(f"--last must be 1 or more, not {args.last}")
    if args.csv and args.csv.suffix.lower() != ".csv":
        raise FaultpinError(f"{args.csv}: the name given to --csv must end in .csv")
    if args.recurring and (args.csv or args.comtrade or args.all_revisions):
        raise FaultpinError("--recurring lists series, so it takes none of --csv, --comtrade and --all-revisions")
    stored = stored_events(
        args.state_dir, id_prefix=args.id, all_revisions=args.all_revisions, confirmed=args.confirmed
    )
    passing = filter(replace(Selection.of(vars(args), "--"), only_unsent=args.unsent).holds, stored)
    chosen = deque(passing, args.last) if args.last else passing
    if args.recurring:
        _print_series(chosen, args)
        return 0
    if args.csv or args.comtrade:
        _export(list(chosen), args)
        return 0
    count = 0
    for count, entry in enumerate(chosen, 1):
        if args.json:
            print_json(entry.to_json())
        else:
            print_text(f"{'Time, UTC':<25}{'Id':<{_SHOWN_ID + 2}}Event\n" * (count == 1) + _line(_in_unit(entry, args)))
    if not count and not args.json:
        print_text("No events.")
    return 0


def _print_series(events: Iterable[StoredEvent], args: argparse.Namespace) -> None:
    recurrences, latest_unit = Recurrences(), None
    for entry in events:
        latest_unit = entry.event.get("display_unit")
        try:
            recurrences.add(entry.event)
        except (ValueError, KeyError, TypeError) as error:
            raise FaultpinError(f"{args.state_dir}: event {entry.event['id']} is damaged: {error}") from error
    found = [series.to_json() for series in recurrences.series]
    for series in found:
        if args.json:
            print_json(series)
        else:
            latest = " ".join(event_id[:_SHOWN_ID] for event_id in series["ids"][-_SHOWN_OF_A_SERIES:])
            print_text(f"{describe_series(event_in_unit(series, args.unit or latest_unit))}\n    Latest ids: {latest}")
    if not found and not args.json:
        print_text("No self-clearing fault has recurred.")


def _export(events: Sequence[StoredEvent], args: argparse.Namespace) -> None:
    if args.csv:
        write_csv(args.csv, [_in_unit(entry, args) for entry in events])
    waveforms = copy_waveforms(args.comtrade, events) if args.comtrade else None
    if args.json:
        for entry in events:
            print_json(entry.to_json())
        return
    counted = f"{len(events)} event{'s' * (len(events) != 1)}"
    if args.csv:
        print_text(f"Wrote {counted} to {args.csv}.")
    if args.comtrade:
        gone = " The rest were deleted to make room." * (waveforms != len(events))
        print_text(f"Copied the waveforms of {waveforms} of {counted} to {args.comtrade}.{gone}")


def _in_unit(entry: StoredEvent, args: argparse.Namespace) -> StoredEvent:
    return replace(entry, event=event_in_unit(entry.event, args.unit))


def _line(entry: StoredEvent) -> str:
    event, time = entry.event, time_of(entry.event)
    moment = f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S.%f}"[:-3] if time else ""
    notes = [
        *event["flags"],
        *[f"revision {event['revision']}"] * bool(event["revision"]),
        *["unsent"] * (not entry.sent),
    ]
    words = describe(event) + (f" [{', '.join(notes)}]" if notes else "")
    if found := entry.confirmation:
        words += f" Confirmed at {stated_place(found.line, found.offset_km, unit_of(event))}."
    return f"{moment:<25}{event['id'][:_SHOWN_ID]:<{_SHOWN_ID + 2}}{' '.join(words.splitlines())}"
