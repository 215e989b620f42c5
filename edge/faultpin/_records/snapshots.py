"""Phasor snapshots: a .jsonl file with one event a line, or one JSON array of them."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from faultpin._errors import RecordError
from faultpin._features.observation import Phasors
from faultpin._records.record import LIMIT_BYTES, LIMIT_LINES
from faultpin._text import check_lines, each_line, read_text

_LONGEST_LINE = 2**22
_LONGEST_ARRAY = 2**24
_MOST_DIGITS = 256
_MOST_BAD_IN_A_ROW = 1000


@dataclass(frozen=True, eq=False)
class Snapshot:
    id: str
    """The line's number where it gives no id."""
    time: datetime | None
    meters: dict[str, Phasors]


def read_snapshots(path: str | Path) -> Iterator[Snapshot | RecordError]:
    """Yields an error in the place of each bad line. Raises one only for a file that is of no use as a whole."""
    text = read_text(Path(path), LIMIT_BYTES, RecordError)
    if not text.strip():
        raise RecordError(path, "holds no snapshots")
    try:
        check_lines(text, LIMIT_LINES, LIMIT_BYTES)
    except ValueError as cause:
        raise RecordError(path, str(cause)) from cause
    if events := _as_one_document(text):
        yield from (_read_item(path, event, number) for number, event in enumerate(events, 1))
        return
    bad_in_a_row = 0
    for number, line in enumerate(each_line(text), 1):
        if line.strip():
            if bad_in_a_row == _MOST_BAD_IN_A_ROW:
                raise RecordError(path, f"is not read from line {number} on, after {bad_in_a_row} bad lines in a row")
            yield (found := _read_line(path, line, number))
            bad_in_a_row = bad_in_a_row + 1 if isinstance(found, RecordError) else 0


def _as_one_document(text: str) -> list[object]:
    """The events of an array, or the one event of an object laid out over several lines."""
    text = text.strip()
    if not re.match(r"\[|\{\s*?\n", text) or len(text) > _LONGEST_ARRAY:
        return []
    try:
        document = json.loads(text, parse_int=_whole_number)
    except (ValueError, RecursionError):
        return []
    events = document if isinstance(document, list) else [document]
    return events if all(isinstance(event, dict) for event in events) else []


def _read_item(path: str | Path, event: object, number: int) -> Snapshot | RecordError:
    try:
        return _snapshot(event, number)
    except ValueError as cause:
        return RecordError(path, f"snapshot {number}: {cause}")


def _read_line(path: str | Path, line: str, number: int) -> Snapshot | RecordError:
    if len(line) > _LONGEST_LINE:
        return RecordError(path, f"line {number} is longer than the limit of {_LONGEST_LINE:,} characters")
    try:
        return _snapshot(json.loads(line, parse_int=_whole_number), number)
    except json.JSONDecodeError as cause:
        return RecordError(path, f"line {number} is not one JSON object: {cause.msg} at column {cause.colno}")
    except RecursionError:
        return RecordError(path, f"line {number} is nested too deeply")
    except ValueError as cause:
        return RecordError(path, f"line {number}: {cause}")


def _whole_number(digits: str) -> int:
    if len(digits) > _MOST_DIGITS:
        raise ValueError(f"a number has more than the limit of {_MOST_DIGITS} digits")
    return int(digits)


def _snapshot(event: object, number: int) -> Snapshot:
    if not isinstance(event, dict) or not isinstance(event.get("meters"), dict):
        raise ValueError("must be an object with id and meters")
    meters = {}
    for name, meter in event["meters"].items():
        try:
            if meter is not None:  # null is a meter that did not report
                meters[name] = Phasors.from_json(meter)
        except ValueError as cause:
            raise ValueError(f"meter {name!r}: {cause}") from cause
    if not meters:
        raise ValueError("meters is empty")
    identity, time = event.get("id"), event.get("time")
    try:
        parsed = None if time is None else datetime.fromisoformat(time)
    except (TypeError, ValueError):
        raise ValueError(f"time must be in ISO 8601 form, not {str(time)[:40]!r}") from None
    return Snapshot(str(number if identity is None else identity), parsed, meters)
