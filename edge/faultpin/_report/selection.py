"""Which stored events a user asks for."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any

from faultpin._errors import FaultpinError
from faultpin._store.query import StoredEvent

_UNITS = {"m": "minutes", "h": "hours", "d": "days"}


@dataclass(frozen=True)
class Selection:
    """None lets everything through."""

    since: datetime | None = None
    until: datetime | None = None
    kind: str | None = None
    fault_type: str | None = None
    line: str | None = None
    """Matches any candidate or stretch, since the fault may be on any of them."""
    flag: str | None = None
    only_unsent: bool = False

    def holds(self, stored: StoredEvent) -> bool:
        event = stored.event
        return (
            self._is_in_time(time_of(event))
            and self.kind in (None, event["kind"])
            and self.fault_type in (None, event["fault_type"])
            and (self.line is None or self.line.casefold() in map(str.casefold, _lines(event)))
            and self.flag in (None, *event["flags"])
            and not (self.only_unsent and stored.sent)
        )

    def _is_in_time(self, time: datetime | None) -> bool:
        if time is None:
            return not (self.since or self.until)
        return (self.since is None or self.since <= time) and (self.until is None or time <= self.until)


def _lines(event: dict[str, Any]) -> list[str]:
    sections = [section for stretch in event.get("stretches", ()) for section in stretch["sections"]]
    return [place["line"] for place in (*event["candidates"], *sections)]


def time_of(event: dict[str, Any]) -> datetime | None:
    return _with_zone(datetime.fromisoformat(event["time"])) if event["time"] else None


def parse_time(text: str, now: datetime, *, end_of_day: bool = False) -> datetime:
    """An age such as 12h, a date, or a date and time in ISO 8601. Without a zone it is UTC, as the events are."""
    text = text.strip()
    try:
        if age := re.fullmatch(r"(\d+(?:\.\d+)?) ?([mhd])", text.lower()):
            return now - timedelta(**{_UNITS[age[2]]: float(age[1])})
        time = _with_zone(datetime.fromisoformat(text.upper()))
        return time + timedelta(days=1, microseconds=-1) if end_of_day and _is_date(text) else time
    except (ValueError, OverflowError) as error:
        raise FaultpinError(
            f"{text!r} is no time: write 2026-03-31, 2026-03-31T14:05, or an age: 30m, 12h, 7d"
        ) from error


def _is_date(text: str) -> bool:
    try:
        date.fromisoformat(text)
    except ValueError:
        return False
    return True


def _with_zone(time: datetime) -> datetime:
    return time if time.tzinfo else time.replace(tzinfo=UTC)
