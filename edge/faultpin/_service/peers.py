"""Pairs this box's events with those that other boxes publish. It has no clock and no I/O.

A peer's clock may be hours out, and its events may come late, after an outage. So a peer's times are corrected by
how far its last status showed its clock to be out. Pairing two different faults would give a confident wrong place,
so events that are not close in time must also agree in type, shot and system frequency.
"""

import json
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from faultpin._event.model import Event
from faultpin._features.observation import Phasors

_CLOSE_S = 0.03
_FARTHEST_S = 2.0
_FREQUENCY_TOLERANCE_HZ = 0.05
_MOST_KEPT = 200
_MOST_DISTURBANCES = 20
_LOAD_FLOW_EVERY_S = 3600.0
"""A disturbance is paired only for its load flow, which changes little in less than this."""


@dataclass(frozen=True, eq=False)
class _MeterEvent:
    """One box's view of one event."""

    id: str
    time_s: float
    phasors: Phasors
    fault_type: object
    shot: object

    @classmethod
    def of(cls, event: dict[str, Any], meter_name: str) -> "_MeterEvent":
        phasors = Phasors.from_json(event["phasors"][meter_name])
        return cls(str(event["id"])[:100], _seconds(event["time"]), phasors, event.get("fault_type"), event.get("shot"))

    def resembles(self, other: "_MeterEvent") -> bool:
        ours_hz, theirs_hz = self.phasors.frequency_hz, other.phasors.frequency_hz
        return (
            (not self.fault_type or not other.fault_type or self.fault_type == other.fault_type)
            and (not self.shot or not other.shot or self.shot == other.shot)
            and (not ours_hz or not theirs_hz or abs(ours_hz - theirs_hz) <= _FREQUENCY_TOLERANCE_HZ)
        )


@dataclass
class _Peer:
    online: bool | None = None
    clock_ahead_s: float | None = None
    rejected: int = 0
    unpaired: deque[_MeterEvent] = field(default_factory=lambda: deque(maxlen=_MOST_KEPT))
    seen_ids: deque[str] = field(default_factory=lambda: deque(maxlen=_MOST_KEPT))

    def gap_s(self, ours: _MeterEvent, theirs: _MeterEvent) -> float:
        """Infinite if they cannot be the same event."""
        apart_s, ahead_s = theirs.time_s - ours.time_s, self.clock_ahead_s or 0.0
        # A status is delayed on its way, so clocks that seem a little apart may well agree.
        if abs(apart_s) <= _CLOSE_S and abs(ahead_s) <= _FARTHEST_S:
            return abs(apart_s)
        gap_s = abs(apart_s - ahead_s)
        return gap_s if gap_s <= _CLOSE_S or (gap_s <= _FARTHEST_S and ours.resembles(theirs)) else math.inf


@dataclass(eq=False)
class Pairing:
    """One of this box's events, in its newest revision, with all that peers have reported of it."""

    event: Event
    meter_event: _MeterEvent
    peer_phasors: dict[str, Phasors] = field(default_factory=dict)


class Peers:
    def __init__(self, site_name: str, names: Sequence[str]) -> None:
        self._site_name = site_name
        self._peers = {name: _Peer() for name in names}
        self._own: deque[Pairing] = deque(maxlen=_MOST_KEPT)
        self._disturbances: deque[Pairing] = deque(maxlen=_MOST_DISTURBANCES)
        self._load_flows_s: deque[float] = deque(maxlen=_MOST_KEPT)

    def health(self) -> list[dict[str, Any]]:
        return [
            {"meter": name, "online": peer.online, "rejected_messages": peer.rejected}
            for name, peer in self._peers.items()
        ]

    def add_own(self, event: Event) -> None:
        if event.revision:
            for own in [own for own in self._own if own.event.id == event.id]:
                # After a flashover, nothing tells which of the fault's stages a peer's phasors are of.
                if own.event.window_s != event.window_s:
                    self._own.remove(own)
                own.event = event
            for own in [own for own in self._disturbances if own.event.id == event.id]:
                self._disturbances.remove(own)
        elif self._peers and event.meter in event.phasors:
            kept = self._disturbances if event.kind == "disturbance" else self._own
            kept.append(Pairing(event, _MeterEvent.of(event.to_json(), event.meter)))

    def add_event(self, name: str, payload: bytes) -> None:
        peer = self._peers[name]
        try:
            event = self._parse(name, payload)
            if event.get("revision") or not event["phasors"]:
                return
            meter_event = _MeterEvent.of(event, name)
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            peer.rejected += 1
            return
        if meter_event.id not in peer.seen_ids:
            peer.seen_ids.append(meter_event.id)
            peer.unpaired.append(meter_event)

    def add_status(self, name: str, payload: bytes, received_s: float | None) -> None:
        """`received_s` is by this box's wall clock; None for a retained status, whose age is unknown."""
        peer = self._peers[name]
        try:
            status = self._parse(name, payload)
            peer.online = status["online"] is True
            if peer.online and received_s is not None:
                peer.clock_ahead_s = _seconds(status["time"]) - received_s
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            peer.rejected += 1

    def pair(self) -> list[Pairing]:
        """Pairs the nearest in time first. Returns the events of which more is now known."""
        grown = set()
        for name, peer in self._peers.items():
            waiting = [own for own in self._own if name not in own.peer_phasors]
            gaps = [(peer.gap_s(own.meter_event, theirs), own, theirs) for own in waiting for theirs in peer.unpaired]
            for _, own, theirs in sorted((gap for gap in gaps if gap[0] < math.inf), key=lambda gap: gap[0]):
                if name not in own.peer_phasors and theirs in peer.unpaired:
                    own.peer_phasors[name] = theirs.phasors
                    peer.unpaired.remove(theirs)
                    grown.add(own)
        return [own for own in self._own if own in grown] + list(filter(self._gains_load_flow, self._disturbances))

    def _gains_load_flow(self, own: Pairing) -> bool:
        """A peer's report stays free for a fault of ours that is yet to come."""
        known, ours = len(own.peer_phasors), own.meter_event
        if not known and any(abs(ours.time_s - kept_s) < _LOAD_FLOW_EVERY_S for kept_s in self._load_flows_s):
            return False
        for name, peer in self._peers.items():
            gaps_s = {theirs: peer.gap_s(ours, theirs) for theirs in peer.unpaired}
            if name not in own.peer_phasors and min(gaps_s.values(), default=math.inf) < math.inf:
                own.peer_phasors[name] = min(gaps_s, key=gaps_s.__getitem__).phasors
                self._load_flows_s.append(ours.time_s)
        return len(own.peer_phasors) > known

    def _parse(self, name: str, payload: bytes) -> dict[str, Any]:
        message = json.loads(payload)
        if not isinstance(message, dict) or (message["site"], message["meter"]) != (self._site_name, name):
            raise ValueError("is from another site or meter")
        return message


def _seconds(text: str) -> float:
    moment = datetime.fromisoformat(text)
    if moment.tzinfo is None:
        raise ValueError("has no time zone")
    return moment.timestamp()
