"""Store where the crew found a fault, for `faultpin calibrate`."""

import argparse
import math
from dataclasses import asdict
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any

from faultpin._cli.output import print_json, print_text
from faultpin._errors import FaultpinError
from faultpin._event.describe import describe
from faultpin._store.confirmations import confirm, withdraw
from faultpin._store.layout import Confirmation, StoreError
from faultpin._store.query import StoredEvent, stored_events


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("id", type=str.lower, metavar="ID", help="the event's id, or the start of it")
    parser.add_argument("--line", type=str.strip, help="the line's name in the site file")
    parser.add_argument("--offset-km", metavar="X", help="how far from the line's `from` bus")
    parser.add_argument("--state-dir", type=Path, required=True, metavar="DIR", help="as given to faultpin run")
    parser.add_argument("--site", type=Path, help="check the place against this site file")
    parser.add_argument("--withdraw", action="store_true", help="remove the event's confirmation")


def run(args: argparse.Namespace) -> int:
    given = [bool(args.line), args.offset_km is not None]
    if any(given) if args.withdraw else not all(given):
        raise FaultpinError("give both --line and --offset-km, or --withdraw alone")
    stored = _event_called(args.state_dir, args.id)
    event, earlier, found = stored.event, stored.confirmation, None
    if args.withdraw:
        withdraw(args.state_dir, event["id"])
    elif not event["fault_type"]:
        raise FaultpinError(
            f"event {event['id']} is no short circuit, so it cannot measure the line: {describe(event)}"
        )
    else:
        found = _confirmation(args)
        confirm(args.state_dir, event["id"], found)
    if args.json:
        print_json({"id": event["id"], "confirmed": found and asdict(found), "replaced": earlier and asdict(earlier)})
        return 0
    lines = [f"{event['id']}: {describe(event)}"]
    lines += [f"Confirmed at {_words(found)}.", *_doubts(event, found)] if found else []
    lines += [f"Removed the earlier confirmation, at {_words(earlier)}."] if earlier else []
    print_text("\n    ".join(lines if found or earlier else [*lines, "It had no confirmation."]))
    return 0


def _event_called(state_dir: Path, prefix: str) -> StoredEvent:
    found = list(islice(stored_events(state_dir, id_prefix=prefix), 2)) if prefix else []
    if len(found) != 1:
        cause = "more than one event" if found else "no event"
        raise StoreError(state_dir, f"holds {cause} whose id starts with {prefix!r}: `faultpin events` lists them")
    return found[0]


def _confirmation(args: argparse.Namespace) -> Confirmation:
    try:
        line, offset_km = args.line, float(args.offset_km.replace(",", "."))
    except ValueError:
        offset_km = math.nan
    if not 0 <= offset_km < math.inf:
        raise FaultpinError(f"--offset-km must be a number of 0 or more, not {args.offset_km!r}")
    if args.site:
        from faultpin._calibrate.findings import place_on
        from faultpin._site.load import load_site

        try:
            line, offset_km = vars(place_on(load_site(args.site), line, offset_km)).values()
        except ValueError as error:
            raise FaultpinError(f"{args.site}: {error}") from error
    return Confirmation(line, offset_km, datetime.now(UTC).isoformat(timespec="seconds"))


def _doubts(event: dict[str, Any], found: Confirmation) -> list[str]:
    """Without the site file, only the event's own candidates can show a misspelt line."""
    lines = {candidate["line"].casefold() for candidate in event["candidates"]}
    return [f"Line {found.line} was not among its candidates, so check the name."] * bool(
        lines and found.line.casefold() not in lines
    )


def _words(found: Confirmation) -> str:
    return f"{found.offset_km:g} km along line {found.line}"
