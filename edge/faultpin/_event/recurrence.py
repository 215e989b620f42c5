"""Series of self-clearing faults at one place. A failing splice gives these for days or weeks before it fails."""

import math
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from typing import Any

from faultpin._event.model import Candidate, Event
from faultpin._event.revise import flagged

SELF_CLEARING = "self_clearing"
MOST_COUNTED = 1000
"""A box looks for series among this many of the latest."""
_SAME_STRETCH_KM = 0.3
"""A few spans, or the cable between two joints. No half cycle of current tells places apart that are closer."""
_SAME_CURRENT_RATIO = 1.5
"""The instant at which an arc strikes moves its current by about this much."""
_LONGEST_PAUSE = timedelta(days=90)
"""After a quiet season the weak spot has been mended, or it was none."""
_LEAST_FOR_A_TREND = 4
_TREND_SIGMAS = 1.28
"""Faults that come at random pass this one time in ten."""


@dataclass(frozen=True, eq=False)
class BriefFault:
    """As much of a self-clearing fault as a series needs."""

    id: str
    time: str
    instant: datetime
    site: str | None
    phases: str
    current_a: float | None
    distance_from: str | None
    interval_km: tuple[float, float] | None
    """None without a place."""
    candidates: tuple[Candidate, ...]

    @classmethod
    def of(cls, event: dict[str, Any]) -> "BriefFault | None":
        if event["kind"] != "fault" or SELF_CLEARING not in event["flags"] or not event["time"]:
            return None
        instant = datetime.fromisoformat(event["time"])
        places = tuple(
            Candidate(c["line"], c["offset_km"], c["distance_km"], c["probability"]) for c in event["candidates"]
        )
        return cls(
            event["id"],
            event["time"],
            instant.replace(tzinfo=instant.tzinfo or UTC),
            event["site"],
            (event["fault_type"] or "").removesuffix("G"),
            event["current_a"],
            event.get("distance_from") or event["meter"],
            tuple(event["interval_km"] or [places[0].distance_km] * 2) if places else None,
            places,
        )

    @property
    def width_km(self) -> float:
        return max(self.interval_km[1] - self.interval_km[0], _SAME_STRETCH_KM) if self.interval_km else math.inf

    def gap_km(self, other: "BriefFault") -> float:
        """Between two placed faults. Infinite where they cannot be at one place, as on two laterals."""
        assert self.interval_km and other.interval_km
        pairs = ((ours, theirs) for ours in self.candidates for theirs in other.candidates if ours.line == theirs.line)
        gap_km = min((abs(ours.offset_km - theirs.offset_km) for ours, theirs in pairs), default=math.inf)
        if self.distance_from == other.distance_from:
            overlap = max(self.interval_km[0], other.interval_km[0]) <= min(self.interval_km[1], other.interval_km[1])
        else:
            overlap = gap_km <= (self.width_km + other.width_km) / 2
        return gap_km if overlap or gap_km <= _SAME_STRETCH_KM else math.inf


@dataclass(eq=False)
class Series:
    first: BriefFault
    last: BriefFault
    sharpest: BriefFault
    """A new fault is held against this one alone, so that one wide interval cannot join two places."""
    faults: dict[str, BriefFault] = field(default_factory=dict)

    def add(self, fault: BriefFault) -> None:
        self.faults[fault.id] = fault
        self._choose([self.first, self.last, self.sharpest, fault])

    def remove(self, event_id: str) -> None:
        if self.faults.pop(event_id) in (self.first, self.last, self.sharpest) and self.faults:
            self._choose(list(self.faults.values()))

    def mismatch(self, fault: BriefFault) -> tuple[int, float] | None:
        """Less is a better match, and any by place is better than one by current. None if it is not of this series."""
        pause = max(fault.instant - self.last.instant, self.first.instant - fault.instant)
        if (fault.site, fault.phases) != (self.last.site, self.last.phases) or pause > _LONGEST_PAUSE:
            return None
        if fault.interval_km and self.sharpest.interval_km:
            gap_km = fault.gap_km(self.sharpest)
            return (0, gap_km) if gap_km < math.inf else None
        ours_a, theirs_a = self.sharpest.current_a, fault.current_a
        ratio = max(ours_a / theirs_a, theirs_a / ours_a) if ours_a and theirs_a else _SAME_CURRENT_RATIO
        return (1, ratio) if ratio <= _SAME_CURRENT_RATIO else None

    def to_json(self) -> dict[str, Any]:
        faults = sorted(self.faults.values(), key=lambda fault: fault.instant)
        currents_a = sorted(fault.current_a for fault in faults if fault.current_a)
        return {
            "site": self.last.site,
            "phases": self.last.phases or None,
            "count": len(faults),
            "first_time": self.first.time,
            "last_time": self.last.time,
            "coming_faster": _is_coming_faster([fault.instant for fault in faults]),
            "current_a": currents_a[len(currents_a) // 2] if currents_a else None,
            **_pooled([f for f in faults if f.interval_km and f.distance_from == self.sharpest.distance_from]),
            "ids": [fault.id for fault in faults],
        }

    def _choose(self, among: list[BriefFault]) -> None:
        among.sort(key=lambda fault: fault.instant)
        self.first, self.last, self.sharpest = among[0], among[-1], min(among, key=lambda fault: fault.width_km)


class Recurrences:
    """Sorts events into series as they come. It forgets all but the latest `most` self-clearing faults."""

    def __init__(self, most: float = math.inf) -> None:
        self._most = most
        self._series: list[Series] = []
        self._series_of: dict[str, Series] = {}

    @property
    def series(self) -> list[Series]:
        """Those of two faults or more, the one that struck last at the end."""
        return sorted((one for one in self._series if len(one.faults) > 1), key=lambda one: one.last.instant)

    def add(self, event: dict[str, Any]) -> Series | None:
        """The series that the event is now in. A revision takes the place of the answer before it."""
        fault = BriefFault.of(event)
        self._forget(event["id"])
        if fault is None:
            return None
        matches = [(mismatch, one) for one in self._series if (mismatch := one.mismatch(fault))]
        if matches:
            series = min(matches, key=lambda match: match[0])[1]
        else:
            self._series.append(series := Series(fault, fault, fault))
        series.add(fault)
        self._series_of[fault.id] = series
        if len(self._series_of) > self._most:
            self._forget(next(iter(self._series_of)))
        return series

    def marked(self, event: Event) -> Event:
        """Adds the event, and gives it back saying whether it is one of a series."""
        series = self.add(event.to_json())
        if series is None or len(series.faults) < 2:
            return event
        recurrence = {"count": len(series.faults), "first_time": series.first.time}
        return replace(flagged(event, "recurring"), recurrence=recurrence)

    def _forget(self, event_id: str) -> None:
        if series := self._series_of.pop(event_id, None):
            series.remove(event_id)
            if not series.faults:
                self._series.remove(series)


def _is_coming_faster(instants: list[datetime]) -> bool | None:
    """Laplace's test: at a steady rate, those between the first and the last lie evenly between them."""
    span = instants[-1] - instants[0]
    if len(instants) < _LEAST_FOR_A_TREND or not span:
        return None
    shares = [(instant - instants[0]) / span for instant in instants[1:-1]]
    return (sum(shares) - len(shares) / 2) / math.sqrt(len(shares) / 12) > _TREND_SIGMAS


def _pooled(placed: list[BriefFault]) -> dict[str, Any]:
    """Means by inverse variance. Wrong line data moves every fault alike, so the interval is a mean too."""
    if not placed:
        return dict.fromkeys(("line", "offset_km", "distance_km", "distance_from", "interval_km"))
    by_line: dict[str, list[tuple[float, Candidate]]] = {}
    for fault in placed:
        for place in fault.candidates:
            by_line.setdefault(place.line, []).append(((place.probability + 1e-9) / fault.width_km**2, place))
    line, places = max(by_line.items(), key=lambda item: sum(weight for weight, _ in item[1]))
    distance_km = _mean([(weight, place.distance_km) for weight, place in places])
    low_km, high_km = (
        _mean([(fault.width_km**-2, fault.interval_km[end]) for fault in placed if fault.interval_km]) for end in (0, 1)
    )
    return {
        "line": line,
        "offset_km": _mean([(weight, place.offset_km) for weight, place in places]),
        "distance_km": distance_km,
        "distance_from": placed[0].distance_from,
        "interval_km": [min(low_km, distance_km), max(high_km, distance_km)] if high_km > low_km else None,
    }


def _mean(weighted: list[tuple[float, float]]) -> float:
    return round(sum(weight * value for weight, value in weighted) / sum(weight for weight, _ in weighted), 6)
