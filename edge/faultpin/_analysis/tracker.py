"""Follows one meter's captures, to tell a fault from its growth, its clearing and a reclose."""

from dataclasses import replace

import numpy as np

from faultpin._analysis.sighting import Sighting
from faultpin._classify.verdict import Finding, judge, open_poles
from faultpin._detect.detector import AFTER_S
from faultpin._features.observation import Observation, Phasors
from faultpin._phases import POSITIVE, TO_SEQUENCES
from faultpin._samples.waveforms import Capture
from faultpin._site.model import Meter

_FAULT_MEMORY_S = 2.0
_GROWTH_MEMORY_S = 1.0
_RECLAIM_S = 60.0
_AFTERMATH_S = 0.04
_REVERSAL_S = 0.2
_REVERSAL_LEAST_A = 200.0
_OPEN_SHARE = 0.1
_CLEARED_SHARE = 0.3
_STRONGER_MULTIPLE = 2.5
_LIGHT_SAG = 0.1
_STANDING_EARTH_SHARE = 0.25


class Tracker:
    def __init__(self, meter: Meter | None) -> None:
        self._meter = meter
        self._pickup_a = meter.pickup_a if meter else None
        self.restart()

    def restart(self) -> None:
        self._fault: Sighting | None = None
        self._dismissed: Sighting | None = None
        self._latest: Sighting | None = None
        """The last capture, measured from the healthy state before the first of its run."""

    def dismiss(self, sighting: Sighting) -> None:
        """For a suspect that the network model found to be no fault, so that it cannot hide one that follows."""
        if self._fault is sighting:
            self._fault = sighting.first_shot
        self._dismissed = sighting

    def follow(self, capture: Capture) -> Sighting | None:
        """A new sighting; or an earlier one again, where its fault has grown far stronger; or None."""
        seen = Sighting.of_capture(capture, self._meter)
        if self._fault and self._latest and self._is_still_on(self._fault, self._latest, seen):
            return self._continue(self._fault, self._latest, seen)
        if self._latest and _is_sagging(self._latest, seen):
            # The step back from a sag, taken alone, can look like a fault of its own.
            seen = self._from_baseline(self._latest, seen)
            if "short_window" in seen.observation.flags or _is_reversal(self._latest, seen):
                return None
            if not seen.verdict.may_be_fault:
                self._latest = seen
                return None
        elif self._latest and self._latest is self._dismissed and _is_next_stage(self._latest, seen):
            seen = self._from_baseline(self._latest, seen)
        elif self._latest and _is_growing(self._latest, seen):
            seen = self._from_baseline(self._latest, seen)
            seen.flag("growing")
        elif seen.verdict.finding is Finding.OPENING and not self._is_reclaiming(seen):
            seen = self._standing_fault(seen) or seen
        if self._fault and self._is_reclaiming(seen):
            _as_next_shot(seen, self._fault)
        self._latest = seen
        if seen.verdict.may_be_fault:
            self._fault = seen
        return None if seen.verdict.finding is Finding.NOTHING else seen

    def _is_still_on(self, fault: Sighting, latest: Sighting, seen: Sighting) -> bool:
        if fault.duration_s is None:
            return _gap_s(latest, seen) < _FAULT_MEMORY_S
        reclosed = seen.verdict.may_be_fault and _gap_s(fault, seen) > fault.duration_s + _AFTERMATH_S / 2
        return not reclosed and _gap_s(fault, seen) < fault.duration_s + _AFTERMATH_S

    def _is_reclaiming(self, seen: Sighting) -> bool:
        """Whether the last fault was cleared so lately that this may be its reclose, or the rest of its trip."""
        fault = self._fault
        if fault is None or fault.duration_s is None or _gap_s(fault, seen) > _RECLAIM_S:
            return False
        before_a, earlier_a = (np.abs(s.observation.phasors.pre[3:]) for s in (seen, fault.first_shot or fault))
        return seen.observation.energised or bool((before_a < _OPEN_SHARE * earlier_a).any())

    def _continue(self, fault: Sighting, latest: Sighting, seen: Sighting) -> Sighting | None:
        now = self._latest = self._from_baseline(latest, seen)
        window_s = fault.observation.window_s or (0.0, 0.0)
        if seen.verdict.finding is Finding.OPENING or now.verdict.size < _CLEARED_SHARE * fault.verdict.size:
            if fault.duration_s is None and (seen.inception_s or 0.0) > fault.offset_s + window_s[0]:
                fault.duration_s = _gap_s(fault, seen)
            return None
        if not now.verdict.may_be_fault or "short_window" in now.observation.flags:
            return None
        if now.verdict.size > _STRONGER_MULTIPLE * fault.verdict.size and fault.verdict.sag < _LIGHT_SAG:
            # A flashover says far more about the place than the trickle before it did.
            fault.observation, fault.verdict, fault.offset_s = now.observation, now.verdict, now.offset_s
            fault.duration_s = None if now.duration_s is None else _gap_s(fault, seen) + now.duration_s
            fault.flag("growing")
            return fault
        if now.verdict.fault_type != fault.verdict.fault_type and now.verdict.size > 0.7 * fault.verdict.size:
            fault.flag("evolving")
        if fault.duration_s is None and now.duration_s is not None:
            fault.duration_s = _gap_s(fault, seen) + now.duration_s
        return None

    def _from_baseline(self, earlier: Sighting, seen: Sighting) -> Sighting:
        """`seen`, with the healthy state from before `earlier` in place of its own."""
        old, new = earlier.observation.phasors, seen.observation.phasors
        turn = np.exp(1j * np.angle(np.vdot(old.fault[:3], new.pre[:3])))
        # The fault may have been drawing current even then, and the earth current shows how much.
        standing_a = abs(old.pre[3:].sum()) * (np.arange(len(old.pre)) >= 3)
        pre_sigma = standing_a if old.pre_sigma is None else np.maximum(old.pre_sigma, standing_a)
        phasors = replace(new, pre=old.pre * turn, pre_sigma=pre_sigma)
        observation = replace(seen.observation.without_flag("energised_onto_fault"), phasors=phasors)
        return replace(seen, observation=observation, verdict=judge(observation, self._pickup_a))

    def _standing_fault(self, opening: Sighting) -> Sighting | None:
        """A breaker that opens on an earth fault which was there from the first sample."""
        phasors = opening.observation.phasors
        standing = phasors.pre
        if not phasors.has_currents or open_poles(phasors).any():
            return None
        if abs(standing[3:].sum()) < _STANDING_EARTH_SHARE * np.abs(standing[3:]).max():
            return None
        # Turned onto phase A, the two healthy phases agree, and their mean is the state without the fault.
        turned = standing.reshape(2, 3) / POSITIVE
        faulted = np.abs(turned[1] - turned[1].mean()).argmax()
        healthy = np.outer(np.delete(turned, faulted, axis=1).mean(axis=1), POSITIVE).ravel()
        observation = Observation(
            Phasors(healthy, standing, 0.03 * np.abs(healthy), phasors.pre_sigma, phasors.frequency_hz),
            flags=(*(flag for flag in opening.observation.flags if flag == "acb_rotation"), "no_prefault"),
        )
        verdict = judge(observation, self._pickup_a)
        if verdict.finding is not Finding.FAULT:
            return None
        return replace(opening, observation=observation, verdict=verdict, duration_s=0.0)


def _gap_s(earlier: Sighting, later: Sighting) -> float:
    return (later.inception_s or 0.0) - (earlier.inception_s or 0.0)


def _as_next_shot(seen: Sighting, earlier: Sighting) -> None:
    """A reclose that draws the first shot's unbalanced current again has met the same fault."""
    first = earlier.first_shot or earlier
    seen.shot, seen.first_shot = earlier.shot + 1, first
    old, new = first.observation.phasors, seen.observation.phasors
    if new.has_currents and first.verdict.fault_type != "ABC" and seen.verdict.finding is not Finding.OPENING:
        first_a, before_a, now_a = (abs(TO_SEQUENCES[2] @ state[3:]) for state in (old.change, old.pre, new.fault))
        all_closed = np.abs(new.fault[3:]).min() > _OPEN_SHARE * np.abs(old.pre[3:]).min()
        if (
            all_closed
            and now_a > before_a + 0.7 * first_a
            and seen.verdict.finding in (Finding.SUSPECT, Finding.CLOSING)
        ):
            seen.verdict = replace(seen.verdict, finding=Finding.FAULT)


def _is_next_stage(earlier: Sighting, seen: Sighting) -> bool:
    """Whether `seen` cut the earlier one's window short, so that neither shows the whole change alone."""
    return "evolving" in earlier.observation.flags and seen.verdict.may_be_fault and _gap_s(earlier, seen) < AFTER_S


def _is_sagging(earlier: Sighting, seen: Sighting) -> bool:
    return earlier.verdict.finding is Finding.BEHIND and _gap_s(earlier, seen) < _FAULT_MEMORY_S


def _is_reversal(earlier: Sighting, seen: Sighting) -> bool:
    """A fault on a parallel line is fed backwards, then forwards once its near breaker has opened."""
    heavy = earlier.verdict.size > 2 * np.abs(earlier.observation.phasors.pre[3:]).max() + _REVERSAL_LEAST_A
    same_phase = set(earlier.verdict.fault_type) & set(seen.verdict.fault_type) - {"G"}
    return bool(heavy and same_phase and _gap_s(earlier, seen) < _REVERSAL_S)


def _is_growing(earlier: Sighting, seen: Sighting) -> bool:
    """Whether both are steps of one earth fault that began too small to alarm."""
    return (
        _gap_s(earlier, seen) < _GROWTH_MEMORY_S
        and earlier.verdict.finding is Finding.SMALL
        and seen.verdict.finding in (Finding.SMALL, Finding.SUSPECT, Finding.FAULT)
        and earlier.verdict.fault_type == seen.verdict.fault_type
        and seen.verdict.fault_type in ("AG", "BG", "CG")
    )
