"""Phasor snapshots: a .jsonl file with one event a line."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from faultpin._errors import RecordError
from faultpin._features.observation import Phasors
from faultpin._records.record import LIMIT_BYTES
from faultpin._text import read_text


@dataclass(frozen=True, eq=False)
class Snapshot:
    id: str
    """The line's number where it gives no id."""
    time: datetime | None
    meters: dict[str, Phasors]


def read_snapshots(path: str | Path) -> Iterator[Snapshot | RecordError]:
    """Yields an error in the place of each bad line. Raises one only if the file cannot be read or is empty."""
    text = read_text(Path(path), LIMIT_BYTES, RecordError)
    if not text.strip():
        raise RecordError(path, "holds no snapshots")
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip():
            continue
        try:
            yield _snapshot(json.loads(line), number)
        except json.JSONDecodeError as cause:
            yield RecordError(path, f"line {number} is not one JSON object: {cause.msg} at column {cause.colno}")
        except RecursionError:
            yield RecordError(path, f"line {number} is nested too deeply")
        except ValueError as cause:
            yield RecordError(path, f"line {number}: {cause}")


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
