"""The fit in time of place, resistance, arc voltage and instant, from one meter's samples.

It needs no steady cycle, so it places faults that clear themselves or restrike, and earth faults on coil-earthed and
unearthed networks, where the distance lies in the surge that charges the healthy phases. It assumes that the site file
holds up to half the sampling rate, and that the fault is a resistance in series with a square wave.
"""

from dataclasses import replace

import numpy as np

from faultpin._event.model import Candidate, Estimate
from faultpin._inference.case import Case
from faultpin._inference.estimate import POOR_REDUCED_CHI_SQUARE, rivalry
from faultpin._inference.prefault import estimate_prefault
from faultpin._inference.waveform.feeder import faultable_spans
from faultpin._inference.waveform.fit import WaveformFit, fit_waveform
from faultpin._phases import TO_SEQUENCES, Array, fault_paths
from faultpin._site.topology import bus_distances_km
from faultpin._site.zone import protected_zone

_METHOD = "waveform"
_MOST_LINES = 150
"""The work grows with the lines, and beyond these it would keep the next event waiting."""
_LEAST_CYCLE_ROWS = 12
_LEAST_BEFORE_CYCLES = 1.8
_TAIL = 0.05
_LEAST_PROBABILITY = 0.002
_USELESS_WIDTH = 0.7
_SURE_OF_ARC = 0.99
_LEAST_ARC_SHARE = 0.01
"""Of the crest. A smaller square wave can be the model's own error."""
_BRIEF_CYCLES = 2.5
_LOOSE_Z0_RATIO = 5.0
"""With V0 this many times V2, the neutral's earthing and not the line sets an earth fault's current."""
_SPOILING = {
    "no_prefault": "The record holds no steady state from before the fault.",
    "energised_onto_fault": "The line was dead before the fault.",
    "prefiltered": "The recorder filtered the transient out of these samples.",
    "stuck_channel": "A channel is stuck.",
}


def locate(case: Case) -> Estimate:
    alone = _one_meter(case)
    if isinstance(alone, str):
        return Estimate(_METHOD, reason=alone)
    model = estimate_prefault(alone, protected_zone(case.site, tuple(alone.observations)))
    if not len(faultable_spans(model, fault_paths(case.fault_type))):
        return Estimate(_METHOD, reason="No line in front of the meter has the phases of this fault.")
    fit = fit_waveform(alone, model)
    if fit is None:
        return Estimate(_METHOD, reason="Too few samples of the fault are sound.")
    return _estimate(alone, fit)


def could_improve(case: Case, phasor_estimate: Estimate) -> bool:
    """Whether the waveform may be better founded than the phasors, or may show an arc that they cannot."""
    alone = _one_meter(case)
    if isinstance(alone, str):
        return False
    return _lacks_steady_cycle(alone) or _has_loose_neutral(alone)


def better_of(case: Case, phasor_estimate: Estimate, waveform_estimate: Estimate) -> Estimate:
    """`auto`'s answer."""
    if waveform_estimate.interval_km is None or "poor_fit" in waveform_estimate.flags:
        return phasor_estimate
    return waveform_estimate


def _lacks_steady_cycle(case: Case) -> bool:
    seen = next(iter(case.observations.values()))
    is_brief = seen.duration_s is not None and seen.duration_s * case.site.frequency_hz < _BRIEF_CYCLES
    return is_brief or bool(case.strikes) or "short_window" in seen.flags


def _has_loose_neutral(case: Case) -> bool:
    zero_v, _, negative_v = np.abs(TO_SEQUENCES @ next(iter(case.phasors.values())).change[:3])
    return case.fault_type in ("AG", "BG", "CG") and bool(zero_v > _LOOSE_Z0_RATIO * negative_v)


def _one_meter(case: Case) -> Case | str:
    """The case with only the first meter whose samples can be fitted, or else why there is none."""
    site = case.site
    names = [name for name, seen in case.observations.items() if seen.waveforms and seen.waveforms.has_currents]
    if not names:
        return "This method needs the samples of a meter with currents."
    seen, zone = case.observations[names[0]], protected_zone(site, (names[0],))
    waveforms = seen.waveforms
    assert waveforms is not None
    obstacles = {reason: flag in seen.flags for flag, reason in _SPOILING.items()} | {
        "The record holds too little from before the fault.": (seen.inception_s or 0.0) * site.frequency_hz
        < _LEAST_BEFORE_CYCLES,
        "The record is too slow to show the transient.": waveforms.samples_per_cycle < _LEAST_CYCLE_ROWS,
        "An earth fault's transient needs all three voltages to earth and all three currents.": "G" in case.fault_type
        and bool({"line_to_line_voltages", "two_cts"} & {*waveforms.flags}),
        "The meter must be at an end of the lines.": not zone.terminals,
        "The site file does not state the loads and sources in front of the meter.": bool(zone.open_ends),
        "This method does not model coupled lines or series capacitors.": bool(
            site.couplings or site.series_capacitors
        ),
        f"This method takes at most {_MOST_LINES} lines.": len(site.closed_lines) > _MOST_LINES,
    }
    reason = next((reason for reason, stands in obstacles.items() if stands), None)
    return reason or replace(case, observations={names[0]: seen}, origin_name=case.origin.name)


def _estimate(case: Case, fit: WaveformFit) -> Estimate:
    scan, layout = fit.scan, fit.model.network.layout
    spans = [layout.spans[span] for span in scan.span]
    raised = {
        "poor_fit": scan.reduced_chi_square > POOR_REDUCED_CHI_SQUARE,
        "susceptance_estimated": any(span.line.conductor.b_us_per_km is None for span in layout.spans),
        "arcing": scan.arc_probability > _SURE_OF_ARC and scan.arc_v[scan.best] > _LEAST_ARC_SHARE * fit.crest_v,
    }
    flags = tuple(flag for flag, is_raised in raised.items() if is_raised)
    reached_km = bus_distances_km(case.site, case.origin.bus)
    start_km, length_km, from_km, to_km = np.array(
        [
            (s.start_km, s.length_km, reached_km[s.line.from_bus], reached_km[s.line.to_bus] + s.line.length_km)
            for s in spans
        ]
    ).T[:, :, None]
    offset_km = start_km + length_km * scan.fraction
    mass = scan.mass.sum(axis=0)
    low_km, high_km = _quantiles(np.minimum(from_km + offset_km, to_km - offset_km), mass, [_TAIL, 1 - _TAIL])
    if high_km - low_km > _USELESS_WIDTH * fit.model.zone.reach_km:
        return Estimate(_METHOD, reason="The waveform fits every place about as well.", flags=flags)
    ohm = (scan.mass * scan.resistance_ohm).sum(axis=0)
    names = np.array([span.line.name for span in spans])
    found: list[Candidate] = []
    for line in dict.fromkeys(names.tolist()):
        on_line = names == line
        if (probability := mass[on_line].sum()) >= _LEAST_PROBABILITY:
            (middle_km,) = _quantiles(offset_km[on_line], mass[on_line], [0.5])
            found.append(case.candidate(line, middle_km, probability, float(ohm[on_line].sum() / probability)))
    candidates = tuple(sorted(found, key=lambda candidate: -candidate.probability))
    # The places are a grid, so no interval is narrower than its step.
    step_km, answer_km = float(np.diff(offset_km).max()), candidates[0].distance_km
    interval_km = (max(min(low_km, answer_km) - step_km, 0.0), max(high_km, answer_km) + step_km)
    return Estimate(_METHOD, candidates, interval_km, flags=(*flags, *rivalry(candidates)))


def _quantiles(values: Array, mass: Array, shares: list[float]) -> list[float]:
    order = values.argsort(axis=None)
    below = np.cumsum(mass.ravel()[order])
    return [float(value) for value in values.ravel()[order][np.searchsorted(below, np.array(shares) * below[-1])]]
