"""A reclose has no load flow before it and often a half-open line, so the first shot's place is surer."""

from dataclasses import replace

import numpy as np

from faultpin._analysis.on_site import SITE_FIELDS
from faultpin._elements.directional import loop_impedance_ohm
from faultpin._event.model import Estimate, Event
from faultpin._event.revise import flagged, with_answer
from faultpin._features.observation import Phasors

_SAME_SHARE = 0.25
"""By this much a fault's loop and currents can differ with the load gone and the far end open."""


def as_next_shot(event: Event, first: Event) -> Event:
    """With the first shot's type and place, where the two agree."""
    event = flagged(event, "energised_onto_fault")
    if event.kind != "fault" or not first.candidates or not _is_same_fault(first, event):
        return event
    flags = tuple(flag for flag in event.flags if flag not in event.estimates[0].flags)
    event = replace(event, fault_type=first.fault_type, type_confidence=first.type_confidence, flags=flags)
    flags = (*first.estimates[0].flags, "first_shot_used")
    answer = Estimate(
        first.method or "auto", first.candidates, first.interval_km, flags=flags, stretches=first.stretches
    )
    kept = {key: getattr(first, key) for key in ("distance_from", *SITE_FIELDS)}
    return replace(with_answer(event, answer), **kept)


def _is_same_fault(first: Event, later: Event) -> bool:
    """The same phases carry the current, and the loop has the same reactance."""
    meter = next((name for name in later.phasors if name in first.phasors), None)
    same_phases = set(later.fault_type or "") | {"G"} == set(first.fault_type or "") | {"G"}
    readings = [Phasors.from_json(shot.phasors[meter]) for shot in (first, later) if meter is not None]
    if not readings or not readings[0].has_currents:
        return same_phases
    was_a, now_a = (np.abs(phasors.fault[3:]) for phasors in readings)
    was_ohm, now_ohm = (loop_impedance_ohm(replace(p, pre=0 * p.pre), first.fault_type or "") for p in readings)
    alike = same_phases or np.abs(now_a - was_a).max() < _SAME_SHARE * was_a.max()
    return bool(alike and abs((now_ohm - was_ohm).imag) < _SAME_SHARE * max(abs(was_ohm), abs(now_ohm)))
