"""Sorts what arrived on MQTT to the cases that were played, and sets each alarm beside its truth.

Only arrival times are used, since a box's clock need not agree with the bench's.
"""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from faultpin._site.model import Site
from faultpin._site.topology import distance_km
from faultpin_hil._bench.cases import BenchCase, Truth, type_words
from faultpin_hil._rig.subscriber import Arrival

_LARGEST = 1e12


@dataclass(frozen=True)
class Alarm:
    """An event that SCADA would alarm on, as last refined. A field that a faulty box garbles reads as None."""

    id: str
    arrival_s: float
    """Of the first message that made it an alarm."""
    is_fault: bool
    """False where the box says only that its analysis failed."""
    shot: int
    fault_type: str | None
    distance_km: float | None
    distance_from: str | None
    interval_km: tuple[float, float] | None
    lines: tuple[str | None, ...]
    """Of the candidates, best first."""
    flags: tuple[str | None, ...]
    reason: str | None
    open_phases: str | None = None

    @property
    def said_type(self) -> str:
        """An open conductor needs both its flag and its phases, and one without the other is right for nothing."""
        is_flagged = "open_conductor" in self.flags
        words = type_words(self.fault_type, self.open_phases or ("?" if is_flagged else None))
        return f"{words}, unflagged" if self.open_phases and not is_flagged else words


@dataclass(frozen=True)
class Answer:
    """What came for one truth."""

    truth: Truth
    alarm: Alarm | None = None
    latency_ms: float | None = None

    @property
    def error_km(self) -> float | None:
        """Positive where the box says too far."""
        if self.alarm is None or self.alarm.distance_km is None or self.truth.distance_km is None:
            return None
        return self.alarm.distance_km - self.truth.distance_km

    @property
    def is_in_interval(self) -> bool:
        interval_km, true_km = self.alarm and self.alarm.interval_km, self.truth.distance_km
        return bool(interval_km and true_km is not None and interval_km[0] <= true_km <= interval_km[1])


@dataclass(frozen=True, eq=False)
class Outcome:
    case: BenchCase
    answers: tuple[Answer, ...]
    false_alarms: tuple[Alarm, ...]


@dataclass(frozen=True, eq=False)
class Played:
    case: BenchCase
    start_s: float
    """The `time.monotonic()` of its first sample."""


def alarms_in(arrivals: Sequence[Arrival]) -> list[Alarm]:
    """One for each id, however often it was repeated or refined."""
    by_id: dict[str, list[Arrival]] = {}
    for arrival in arrivals:
        by_id.setdefault(str(arrival.event.get("id")), []).append(arrival)
    alarms = []
    for event_id, copies in by_id.items():
        if raising := [copy for copy in copies if _is_alarming(copy.event)]:
            latest = max(copies, key=lambda copy: _number(copy.event.get("revision")) or 0)
            is_fault = any(copy.event.get("kind") == "fault" for copy in raising)
            alarms.append(_alarm(event_id, raising[0].arrival_s, is_fault, latest.event))
    return sorted(alarms, key=lambda alarm: alarm.arrival_s)


def outcomes_of(played: Sequence[Played], arrivals: Sequence[Arrival], site: Site) -> list[Outcome]:
    """An alarm belongs to the latest case in which something had happened by the time that it arrived."""
    happenings_s = [entry.start_s + entry.case.quiet_s for entry in played]
    shares: list[list[Alarm]] = [[] for _ in played]
    for alarm in alarms_in(arrivals):
        if played and alarm.arrival_s >= played[0].start_s:
            shares[max(bisect.bisect(happenings_s, alarm.arrival_s) - 1, 0)].append(alarm)
    return [outcome_of(entry, alarms, site) for entry, alarms in zip(played, shares, strict=True)]


def outcome_of(played: Played, alarms: Sequence[Alarm], site: Site) -> Outcome:
    """Each truth takes the first alarm with its shot's number that came after its inception. The rest are false."""
    unclaimed, answers = list(alarms), []
    for truth in played.case.truths:
        inception_s = played.start_s + (truth.inception_s or 0.0)
        alarm = next((a for a in unclaimed if a.is_fault and a.shot == truth.shot and a.arrival_s >= inception_s), None)
        if alarm is None:
            answers.append(Answer(truth))
            continue
        unclaimed.remove(alarm)
        latency_ms = None if truth.inception_s is None else 1e3 * (alarm.arrival_s - inception_s)
        answers.append(Answer(_counted_like(alarm, truth, site), alarm, latency_ms))
    return Outcome(played.case, tuple(answers), tuple(unclaimed))


def _counted_like(alarm: Alarm, truth: Truth, site: Site) -> Truth:
    """An answer that a peer has refined may count its distance from the peer's meter."""
    origin = site.meter_named.get(alarm.distance_from or "")
    if origin is None or truth.line is None or truth.offset_km is None:
        return truth
    away_km = _number(distance_km(site, origin.bus, truth.line, truth.offset_km))
    return truth if away_km is None else replace(truth, distance_km=away_km)


def _is_alarming(event: dict[str, Any]) -> bool:
    return event.get("kind") == "fault" or "analysis_failed" in _list(event.get("flags"))


def _alarm(event_id: str, arrival_s: float, is_fault: bool, event: dict[str, Any]) -> Alarm:
    ends_km = [km for end in _list(event.get("interval_km")) if (km := _number(end)) is not None]
    return Alarm(
        event_id,
        arrival_s,
        is_fault,
        int(_number(event.get("shot")) or 1),
        _text(event.get("fault_type")),
        _number(event.get("distance_km")),
        _text(event.get("distance_from")),
        (ends_km[0], ends_km[1]) if len(ends_km) == 2 else None,
        tuple(_text(place.get("line")) for place in _list(event.get("candidates")) if isinstance(place, dict)),
        tuple(map(_text, _list(event.get("flags")))),
        _text(event.get("reason")),
        _text(event.get("open_phases")),
    )


def _number(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and abs(value) <= _LARGEST else None


def _text(value: object) -> str | None:
    return value if isinstance(value, str) else None


def _list(value: object) -> list[Any]:
    return value if isinstance(value, list) else []
