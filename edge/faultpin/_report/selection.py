"""Which stored events a user asks for."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any

from faultpin._errors import FaultpinError
from faultpin._event.flags import FLAG_TEXTS
from faultpin._phases import FAULT_TYPES
from faultpin._store.query import StoredEvent

KINDS = ("fault", "external", "disturbance")
FILTERS = ("since", "until", "kind", "type", "line", "flag")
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

    @classmethod
    def of(cls, stated: Mapping[str, Any], prefix: str = "") -> "Selection":
        """From what a user gave for each of FILTERS. In an error, `prefix` goes before their names."""
        since, until, kind, letters, line, flag = ((stated.get(name) or "").strip() or None for name in FILTERS)
        fault_type = letters and next((name for name in FAULT_TYPES if sorted(name) == sorted(letters.upper())), None)
        if letters and not fault_type:
            raise FaultpinError(f"{prefix}type must be one of {' '.join(FAULT_TYPES)}, not {letters!r}")
        if kind and kind.lower() not in KINDS:
            raise FaultpinError(f"{prefix}kind must be one of {', '.join(KINDS)}, not {kind!r}")
        if flag and flag.lower() not in FLAG_TEXTS:
            raise FaultpinError(f"{prefix}flag {flag!r} is not one that events have")
        now = datetime.now(UTC)
        first = parse_time(since, now) if since else None
        last = parse_time(until, now, end_of_day=True) if until else None
        if first and last and first > last:
            raise FaultpinError(f"{prefix}since {since} is later than {prefix}until {until}")
        return cls(first, last, kind and kind.lower(), fault_type, line, flag and flag.lower())

    @property
    def telltale(self) -> str:
        """Text that the JSON of every event that passes holds, so that the store can pass over the rest unread."""
        stated = self.flag or self.fault_type or self.kind
        return f'"{stated}"' if stated else ""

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
