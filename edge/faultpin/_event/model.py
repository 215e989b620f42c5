"""The event, and the answers of single methods that it is made from."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from faultpin._event.describe import describe

EVENT_FORMAT = 1
RECLAIM_S = 60.0
"""A breaker that closes within this time of a fault's end is reclosing."""


@dataclass(frozen=True)
class Candidate:
    """One place where the fault may be."""

    line: str
    offset_km: float
    distance_km: float
    probability: float
    resistance_ohm: float | None = None


@dataclass(frozen=True)
class Section:
    """A part of one line, in km from its `from` bus."""

    line: str
    from_km: float
    to_km: float


@dataclass(frozen=True)
class End:
    """Where a stretch stops. `bus` is None partway along a line."""

    line: str
    offset_km: float
    distance_km: float
    bus: str | None = None


@dataclass(frozen=True)
class Stretch:
    """A connected piece of the network to patrol. `line`, `offset_km` and `distance_km` are its likeliest place."""

    ends: tuple[End, ...]
    """Nearest first. More than two where it forks."""
    length_km: float
    probability: float
    line: str
    offset_km: float
    distance_km: float
    sections: tuple[Section, ...]


@dataclass(frozen=True)
class Estimate:
    """What one method said. Without candidates, `reason` says why it has no place to offer."""

    method: str
    candidates: tuple[Candidate, ...] = ()
    interval_km: tuple[float, float] | None = None
    fault_type: str | None = None
    """Only from a method that types the fault itself."""
    type_confidence: float | None = None
    reason: str | None = None
    flags: tuple[str, ...] = ()
    unseen_lines: tuple[str, ...] = ()
    """Lines along which this method cannot tell one place from another."""
    sources: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By meter, from `scan`: the source behind it as the record shows it, with a site file's keys."""
    set_aside: tuple[str, ...] = ()
    """Meters that were left out because they disagreed grossly with the others."""
    outside: bool = False
    """Whether the method found that no fault on the watched lines explains the measurements."""
    stretches: tuple[Stretch, ...] = ()

    @property
    def distance_km(self) -> float | None:
        return self.candidates[0].distance_km if self.candidates else None

    def to_json(self) -> dict[str, Any]:
        best = self.candidates[0] if self.candidates else None
        return {
            "method": self.method,
            "fault_type": self.fault_type,
            "type_confidence": self.type_confidence,
            "line": best and best.line,
            "offset_km": best and best.offset_km,
            "distance_km": self.distance_km,
            "interval_km": self.interval_km,
            "resistance_ohm": best and best.resistance_ohm,
            "reason": self.reason,
            "flags": self.flags,
            "unseen_lines": self.unseen_lines,
            "sources": self.sources,
            "set_aside": self.set_aside,
        }


@dataclass(frozen=True)
class Event:
    """A fault or a disturbance. The attributes are the fields of the event's JSON."""

    id: str
    time: str | None
    site: str | None
    meter: str | None
    kind: str
    inputs: tuple[str, ...] = ()
    revision: int = 0
    fault_type: str | None = None
    type_confidence: float | None = None
    inception_s: float | None = None
    window_s: tuple[float, float] | None = None
    duration_s: float | None = None
    shot: int | None = None
    line: str | None = None
    offset_km: float | None = None
    distance_km: float | None = None
    distance_from: str | None = None
    """The meter that distances count from: the site's first that has data."""
    interval_km: tuple[float, float] | None = None
    resistance_ohm: float | None = None
    current_a: float | None = None
    candidates: tuple[Candidate, ...] = ()
    method: str | None = None
    reason: str | None = None
    estimates: tuple[Estimate, ...] = ()
    flags: tuple[str, ...] = ()
    phasors: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By meter, as in a snapshot."""
    open_phases: str | None = None
    """Where a conductor has parted."""
    earth_current_a: float | None = None
    recurrence: dict[str, Any] | None = None
    """`count` and `first_time` of the series of self-clearing faults that this is one of."""
    stretches: tuple[Stretch, ...] = ()
    """Where to patrol, likeliest first."""
    circuit: str | None = None
    """Of a record with several, the one that this event was read from."""
    circuits: tuple[dict[str, Any], ...] = ()
    """What each of them saw."""
    relays: tuple[dict[str, Any], ...] = ()
    """For each record that tells of any: its trip, the breaker's times, and the relay's own distance."""
    percent_of_line: float | None = None
    far_end: str | None = None
    """The bus at the other end of the line. None where the network branches and no meter marks an end."""
    far_end_km: float | None = None
    display_unit: str = "km"
    """Of the event's sentence. Its fields are always in km."""
    latitude: float | None = None
    longitude: float | None = None
    """Of the place at which to start the patrol."""
    position_error_km: float | None = None
    """The most by which the line can lie away from there, where the site file gives only part of its route."""
    geo_uri: str | None = None
    geojson: dict[str, Any] | None = None
    line_ohm: dict[str, tuple[float, float]] | None = None
    """`z1` and `z0` from `distance_from` to the place, as the site file gave them at the time."""

    def __str__(self) -> str:
        return describe(self.to_json())

    def to_json(self) -> dict[str, Any]:
        """Plain lists, dicts and finite numbers, ready for `json.dumps`."""
        fields = vars(self) | {
            "candidates": [asdict(candidate) for candidate in self.candidates],
            "stretches": [asdict(stretch) for stretch in self.stretches],
            "estimates": [estimate.to_json() for estimate in self.estimates],
        }
        return {"format": EVENT_FORMAT} | {key: _plain(value) for key, value in fields.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return round(float(value), 6) if math.isfinite(value) else None
    return value
