"""Whether records of different meters show one fault, by their waveforms.

A fault drives each sequence network with its own current, and the positive and negative ones have the same
impedances. So the change of the negative sequence over that of the positive is the same complex number in every
voltage and current of the network. It needs no clock and no line data, and it differs between the fault types.
Two faults of one type are told apart by the system's frequency before each, and by fitting both ends together.
"""

import hashlib
import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from faultpin._analysis.batch import analyse_snapshot
from faultpin._detect.detector import captures_in
from faultpin._errors import FaultpinError
from faultpin._event.model import Event
from faultpin._features.observation import WAVE_SIGMAS, Observation, Phasors
from faultpin._features.observe import observe
from faultpin._features.rotation import in_abc
from faultpin._neural.networks import NeuralNets
from faultpin._phases import TO_SEQUENCES, Array
from faultpin._records.inputs import Recording, Span
from faultpin._site.model import Site
from faultpin._site.topology import distance_km, voltage_ratios

WIDEST_CLOCKS_S = 27 * 3600.0
"""The time zones span 26 hours, and summer time adds one."""
_ZONE_STEP_S = 900.0
_CLOCK_ERROR_S = 2.0
_SAME_FREQUENCY_HZ = 0.05
"""Two recorders agree to about 0.01 Hz, and to this in a power swing."""
_OTHER_FREQUENCY_HZ = 0.1
_NOMINAL_WITHIN_HZ = 0.01
_SAME_RATIO = 0.7
"""Neighbouring types, such as AG and AB, lie 1 apart. Series capacitors and CT errors move a ratio by up to 0.45."""
_FAULT_SAG = 0.05
_READABLE_SAG = 0.02
_FAULT_LOAD_SHARE = 0.3
_EARTHED_SHARE, _UNEARTHED_SHARE = 0.15, 0.03
"""Zero sequence over positive. A line that is not transposed gives a few per cent in a fault between phases."""
_PLAUSIBLE_MISFIT = 1.3
"""Two ends whose errors are independent stay below this nine times in ten."""
_MOST_TRIGGERS = 30
_MOST_COMPARED = 4
_NO_HEALTHY_STATE = {"no_prefault", "energised_onto_fault", "stuck_channel"}
_NO_ZERO_SEQUENCE = {"two_cts", "line_to_line_voltages"}


class DifferentFaults(FaultpinError, ValueError):
    """Records that were given as one event's are not."""


@dataclass(frozen=True, eq=False, slots=True)
class Signature:
    """As little of a record as it takes to tell which others show the same fault."""

    label: str
    meter: str
    span: Span | None
    digest: bytes
    frequency_hz: float | None = None
    phasors: Phasors | None = None
    """Of the first stage of its fault. None where it does not show one begin, and then nothing can be said."""
    ratios: tuple[complex, ...] = ()
    """Negative sequence over positive, in the change of the currents and of the voltages, at each stage."""
    is_earthed: bool | None = None
    """Whether the fault goes to earth. None unless that is plain either way."""

    @classmethod
    def of(cls, recording: Recording, site: Site) -> "Signature":
        waveforms, rotation = recording.waveforms, site.meter_named[recording.meter].rotation
        known = recording.label, recording.meter, recording.span, hashlib.sha256(waveforms.values.tobytes()).digest()
        with np.errstate(all="ignore"):
            seen = [observe(capture) for capture in captures_in(waveforms)[:_MOST_TRIGGERS]]
            frequency_hz = seen[0].phasors.frequency_hz if seen else None
            stages = [(one.phasors, abc) for one in seen if _is_large((abc := in_abc(one, rotation)).phasors)]
            if not stages or not _begins_a_fault(stages[0][1]):
                return cls(*known, frequency_hz)
            stages[1:] = [stage for stage in stages[1:] if _has_grown(stage[0])]
            changes = [change for _, abc in stages for change in _sequence_changes(abc)]
        sizes = [np.abs(phasors.change[-3:]).max() for phasors, _ in stages]
        first = next(phasors for (phasors, _), size in zip(stages, sizes, strict=True) if size >= max(sizes) / 4)
        shares = [abs(zero / positive) for zero, positive, _ in changes]
        is_earthed = True if min(shares) > _EARTHED_SHARE else None
        # Either V0 or I0 can be small, at a stiff bus or at an unearthed one, but not both.
        if max(shares) < _UNEARTHED_SHARE and len(shares) > 1 and not _NO_ZERO_SEQUENCE & set(waveforms.flags):
            is_earthed = False if first.has_currents else None
        ratios = tuple(complex(negative / positive) for _, positive, negative in changes)
        return cls(*known, frequency_hz, first, ratios, is_earthed)


@dataclass(frozen=True, eq=False)
class Comparer:
    site: Site
    networks: NeuralNets

    def check(self, signatures: list[Signature], *, are_named: bool) -> bool:
        """Of records given as one event's: whether that is sure. Raises DifferentFaults where they cannot be."""
        showing = sorted(signatures, key=lambda one: (not one.phasors, not self.site.meter_named[one.meter].line))
        # A feeder's many voltage meters are each held against the first few alone.
        pairs = [*combinations(showing[:_MOST_COMPARED], 2), *((showing[0], one) for one in showing[_MOST_COMPARED:])]
        for first, second in pairs:
            if difference := self.difference(first, second):
                raise _not_one_fault(first, second, difference)
        doubted = [pair for pair in pairs if not (clocks_agree(*pair) and frequencies_agree(*pair))]
        if not doubted:
            # Simulators and converters give every record one start, so that proves nothing.
            is_one_start = are_named and not any(apart_s(*pair) for pair in pairs)
            return not (is_one_start and _PLAUSIBLE_MISFIT < self.misfit(signatures) < math.inf)
        fits = self.fit_together(signatures)
        for first, second in doubted:
            if (doubt := self._strong_doubt(first, second)) and not fits:
                raise _not_one_fault(first, second, f"{doubt}, and no one fault explains both")
        if any(self._strong_doubt(*pair) for pair in doubted):
            return False
        return fits or not any(first.phasors and second.phasors for first, second in doubted)

    def _strong_doubt(self, first: Signature, second: Signature) -> str | None:
        """A clock that was never set, or an ADC's that runs fast, could also cause these."""
        if (seconds := apart_s(first, second) or 0.0) > WIDEST_CLOCKS_S:
            return f"their dates are {seconds / 86400:.1f} days apart"
        # A relay whose sampling follows the system's frequency always reads the nominal one.
        measured_hz = [one.frequency_hz or self.site.frequency_hz for one in (first, second)]
        if all(abs(hz - self.site.frequency_hz) > _NOMINAL_WITHIN_HZ for hz in measured_hz) and (
            frequency_gap_hz(first, second) > _OTHER_FREQUENCY_HZ
        ):
            return "the frequency before the fault was {:.2f} Hz in one and {:.2f} Hz in the other".format(*measured_hz)
        return None

    def difference(self, first: Signature, second: Signature) -> str | None:
        """What rules out that they are one fault, whatever their clocks and the line data."""
        if first.digest == second.digest and first.phasors and first.phasors.has_currents:
            return "they hold the same samples"
        return "they show different fault types" if self.types_differ(first, second) else None

    def types_differ(self, first: Signature, second: Signature) -> bool:
        if not (first.ratios and second.ratios):
            return False
        levels = {voltage_ratios(self.site).get(self.site.meter_named[one.meter].bus) for one in (first, second)}
        if len(levels) > 1:
            # A transformer turns the two sequences opposite ways, and may stop the third.
            return all(abs(abs(ours) - abs(theirs)) > _SAME_RATIO for ours in first.ratios for theirs in second.ratios)
        if {first.is_earthed, second.is_earthed} == {True, False}:
            return True
        return all(abs(ours - theirs) > _SAME_RATIO for ours in first.ratios for theirs in second.ratios)

    def fit_together(self, signatures: list[Signature]) -> bool:
        """Whether one fault on the site's lines explains them all. With poor line data, not even a true pair does."""
        return self.misfit(signatures) <= _PLAUSIBLE_MISFIT

    def misfit(self, signatures: list[Signature]) -> float:
        """How far their joint place is from each end's own, in reaches of its interval: the root sum of squares.

        The joint fit by itself is too willing: on a site without sources it puts two faults halfway between them.
        """
        meters = {one.meter: one.phasors for one in signatures if one.phasors}
        joint = self._placed(meters) if len(meters) > 1 else None
        if not joint or not joint.interval_km or {"poor_fit", "meter_set_aside"} & set(joint.flags):
            return math.inf
        misfits = []
        for name in [name for name, phasors in meters.items() if phasors.has_currents][:_MOST_COMPARED]:
            own = self._placed({name: meters[name]})
            if own.interval_km and own.distance_km is not None:
                away_km = distance_km(
                    self.site, self.site.meter_named[name].bus, joint.line or "", joint.offset_km or 0
                )
                own_reach_km = own.interval_km[away_km > own.distance_km] - own.distance_km
                reach_km = math.hypot(own_reach_km, float(np.ptp(joint.interval_km)) / 2, 1e-9)
                misfits.append((away_km - own.distance_km) / reach_km)
        return math.hypot(*misfits)

    def _placed(self, meters: dict[str, Phasors]) -> Event:
        return analyse_snapshot(self.site, meters, None, "", "auto", self.networks)


def apart_s(first: Signature, second: Signature) -> float | None:
    """Between their starts. None without both dates."""
    return abs((first.span[0] - second.span[0]).total_seconds()) if first.span and second.span else None


def clocks_agree(first: Signature, second: Signature) -> bool:
    """Whether they overlap in time, once one clock is moved to the other's zone."""
    if not (first.span and second.span):
        return False
    earliest_s = (second.span[0] - first.span[1]).total_seconds() - _CLOCK_ERROR_S
    latest_s = (second.span[1] - first.span[0]).total_seconds() + _CLOCK_ERROR_S
    zone_s = latest_s // _ZONE_STEP_S * _ZONE_STEP_S
    return zone_s >= earliest_s and abs(zone_s) <= WIDEST_CLOCKS_S


def frequencies_agree(first: Signature, second: Signature) -> bool:
    return frequency_gap_hz(first, second) <= _SAME_FREQUENCY_HZ


def frequency_gap_hz(first: Signature, second: Signature) -> float:
    return abs(first.frequency_hz - second.frequency_hz) if first.frequency_hz and second.frequency_hz else 0.0


def _not_one_fault(first: Signature, second: Signature, why: str) -> DifferentFaults:
    return DifferentFaults(f"{first.label} and {second.label} are not two ends of one fault: {why}")


def _sag(phasors: Phasors) -> float:
    return float(abs(TO_SEQUENCES[1] @ phasors.change[:3]) / phasors.healthy_v)


def _is_large_current(phasors: Phasors) -> bool:
    if not phasors.has_currents:
        return False
    noise_a = 0.0 if phasors.pre_sigma is None else WAVE_SIGMAS * phasors.pre_sigma[3:].max()
    least_a = _FAULT_LOAD_SHARE * np.abs(phasors.pre[3:]).max() + noise_a
    return bool(abs(TO_SEQUENCES[1] @ phasors.change[3:]) > least_a)


def _is_large(phasors: Phasors) -> bool:
    return _sag(phasors) > _FAULT_SAG or _is_large_current(phasors)


def _has_grown(phasors: Phasors) -> bool:
    """A current that rose or, without currents, a voltage that fell. A breaker that opens makes no current rise."""
    rise = (np.abs(phasors.fault) - np.abs(phasors.pre))[-3:] * (1 if phasors.has_currents else -1)
    return bool(rise.max() > np.abs(phasors.change[-3:]).max() / 10)


def _begins_a_fault(seen: Observation) -> bool:
    """A record may also begin with the line dead, or with the fault already there."""
    return bool(seen.phasors.live_before.all()) and not _NO_HEALTHY_STATE & set(seen.flags) and _has_grown(seen.phasors)


def _sequence_changes(seen: Observation) -> list[Array]:
    """The two ends may have measured different stages of a fault that evolves, so its last cycle counts too."""
    phasors = seen.phasors
    states = [phasors.fault, *([seen.final] if "evolving" in seen.flags and seen.final is not None else [])]
    readable = [slice(0, 3)] * (_sag(phasors) > _READABLE_SAG) + [slice(3, 6)] * _is_large_current(phasors)
    return [TO_SEQUENCES @ (state - phasors.pre)[part] for state in states for part in readable]
