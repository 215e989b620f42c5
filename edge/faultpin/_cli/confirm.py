"""Store where the crew found a fault, for `faultpin calibrate`."""

import argparse
import math
from dataclasses import asdict, replace
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any

from faultpin._cli.output import print_json, print_text
from faultpin._cli.units import add_unit_argument, event_in_unit
from faultpin._errors import FaultpinError
from faultpin._event.describe import describe, stated_place
from faultpin._site.lengths import KM_PER_UNIT, unit_of
from faultpin._store.confirmations import confirm, withdraw
from faultpin._store.layout import Confirmation, StoreError
from faultpin._store.query import StoredEvent, stored_events


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("id", type=str.lower, metavar="ID", help="the event's id, or the start of it")
    parser.add_argument("--line", type=str.strip, help="the line's name in the site file")
    parser.add_argument("--offset-km", metavar="X", help="how far from the line's `from` bus")
    parser.add_argument("--offset-mi", metavar="X", help="the same in miles")
    parser.add_argument("--state-dir", type=Path, required=True, metavar="DIR", help="as given to faultpin run")
    parser.add_argument("--site", type=Path, help="check the place against this site file")
    parser.add_argument("--withdraw", action="store_true", help="remove the event's confirmation")
    add_unit_argument(parser, "miles with --offset-mi, else as the event was stored")


def run(args: argparse.Namespace) -> int:
    if args.offset_km is not None and args.offset_mi is not None:
        raise FaultpinError("give only one of --offset-km and --offset-mi")
    given = [bool(args.line), args.offset_km is not None or args.offset_mi is not None]
    if any(given) if args.withdraw else not all(given):
        raise FaultpinError("give both --line and --offset-km (or --offset-mi), or --withdraw alone")
    stored = _event_called(args.state_dir, args.id)
    event = event_in_unit(stored.event, args.unit or (args.offset_mi and "mi"))
    earlier, found = stored.confirmation, None
    if args.withdraw:
        withdraw(args.state_dir, event["id"])
    elif not event["fault_type"]:
        raise FaultpinError(
            f"event {event['id']} is no short circuit, so it cannot measure the line: {describe(event)}"
        )
    else:
        found = _confirmation(args, unit_of(event).symbol)
        confirm(args.state_dir, event["id"], found)
    if args.json:
        print_json({"id": event["id"], "confirmed": found and asdict(found), "replaced": earlier and asdict(earlier)})
        return 0
    lines = [f"{event['id']}: {describe(event)}"]
    lines += [f"Confirmed at {_words(found, event)}.", *_doubts(event, found)] if found else []
    lines += [f"Removed the earlier confirmation, at {_words(earlier, event)}."] if earlier else []
    print_text("\n    ".join(lines if found or earlier else [*lines, "It had no confirmation."]))
    return 0


def _event_called(state_dir: Path, prefix: str) -> StoredEvent:
    found = list(islice(stored_events(state_dir, id_prefix=prefix), 2)) if prefix else []
    if len(found) != 1:
        cause = "more than one event" if found else "no event"
        raise StoreError(state_dir, f"holds {cause} whose id starts with {prefix!r}: `faultpin events` lists them")
    return found[0]


def _confirmation(args: argparse.Namespace, display_unit: str) -> Confirmation:
    symbol, typed = ("km", args.offset_km) if args.offset_mi is None else ("mi", args.offset_mi)
    try:
        line, offset_km = args.line, float(typed.replace(",", ".")) * KM_PER_UNIT[symbol]
    except ValueError:
        offset_km = math.nan
    if not 0 <= offset_km < math.inf:
        raise FaultpinError(f"--offset-{symbol} must be a number of 0 or more, not {typed!r}")
    if args.site:
        from faultpin._calibrate.findings import place_on
        from faultpin._site.load import load_site

        site = replace(load_site(args.site), display_unit=display_unit)
        try:
            line, offset_km = vars(place_on(site, line, offset_km)).values()
        except ValueError as error:
            raise FaultpinError(f"{args.site}: {error}") from error
    return Confirmation(line, offset_km, datetime.now(UTC).isoformat(timespec="seconds"))


def _doubts(event: dict[str, Any], found: Confirmation) -> list[str]:
    """Without the site file, only the event's own candidates can show a misspelt line."""
    lines = {candidate["line"].casefold() for candidate in event["candidates"]}
    return [f"Line {found.line} was not among its candidates, so check the name."] * bool(
        lines and found.line.casefold() not in lines
    )


def _words(found: Confirmation, event: dict[str, Any]) -> str:
    return stated_place(found.line, found.offset_km, unit_of(event))
