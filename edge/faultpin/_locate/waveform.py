"""The fit in time of place, resistance, arc voltage and instant, from one meter's samples.

It needs no steady cycle, so it places faults that clear themselves or restrike, and earth faults on coil-earthed and
unearthed networks, where the distance lies in the surge that charges the healthy phases. It assumes that the site file
holds up to half the sampling rate, and that the fault is a resistance in series with a square wave.
"""

from dataclasses import replace

import numpy as np

from faultpin._event.model import Estimate
from faultpin._event.stretches import widened, with_stretches
from faultpin._features.arc_harmonic import shows_square_wave
from faultpin._features.observation import Observation
from faultpin._inference.case import Case
from faultpin._inference.estimate import POOR_REDUCED_CHI_SQUARE
from faultpin._inference.prefault import estimate_prefault
from faultpin._inference.waveform.feeder import faultable_spans
from faultpin._inference.waveform.fit import WaveformFit, fit_waveform
from faultpin._inference.waveform.posterior import places
from faultpin._phases import TO_SEQUENCES, fault_paths
from faultpin._site.zone import protected_zone

_METHOD = "waveform"
_MOST_LINES = 150
"""The work grows with the lines, and beyond these it would keep the next event waiting."""
_LEAST_CYCLE_ROWS = 12
_LEAST_BEFORE_CYCLES = 1.8
_USELESS_WIDTH = 0.7
"""Of the feeder's length."""
_HOPELESS_CHI_SQUARE = 50.0
_SURE_OF_ARC = 0.99
_LEAST_ARC_SHARE = 0.01
"""Of the crest. A smaller square wave can be the model's own error."""
_BRIEF_CYCLES = 2.5
_LOOSE_Z0_RATIO = 5.0
"""With V0 this many times V2, the neutral's earthing and not the line sets an earth fault's current."""
_RIVAL_PROBABILITY = 0.1
_RIVAL_REACH = 0.03
"""Candidates nearer to each other than this share of the feeder's length give the same distance."""
_UNSTATED_LOAD_SHARE = 0.1
"""Of the fault's current. A smaller load moves the place by less than the lines' own data do."""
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
    if isinstance(alone, str) or not case.site.closed_sources:
        return False
    return (
        _lacks_steady_cycle(alone)
        or _has_loose_neutral(alone)
        or _ties_under_infeed(case, phasor_estimate)
        or shows_square_wave(_seen(alone))
    )


def better_of(case: Case, phasor_estimate: Estimate, waveform_estimate: Estimate) -> Estimate:
    """`auto`'s answer. Both rest on the same line data, so one is chosen and they are never averaged."""
    by_phasors, by_waveform = phasor_estimate.interval_km, waveform_estimate.interval_km
    if by_waveform is None or (phasor_estimate.outside and not _lacks_steady_cycle(case)):
        return phasor_estimate
    if by_phasors is None or case.strikes:
        return waveform_estimate
    is_alone, is_poor = len(case.observations) == 1, "poor_fit" in waveform_estimate.flags
    breaks_phasors = _lacks_steady_cycle(case) or (is_alone and "arcing" in waveform_estimate.flags)
    if breaks_phasors and not is_poor:
        return waveform_estimate
    # A poor fit's interval has been widened to match, but must still be much the narrower to be believed.
    is_narrower = np.ptp(by_waveform) * (2 if is_poor else 1) < np.ptp(by_phasors)
    chosen, (low_km, high_km) = (waveform_estimate, by_waveform) if is_narrower else (phasor_estimate, by_phasors)
    other = phasor_estimate if is_narrower else waveform_estimate
    are_apart = by_phasors[1] < by_waveform[0] or by_waveform[1] < by_phasors[0]
    if not are_apart or "poor_fit" in other.flags or (is_narrower and _has_loose_neutral(case)):
        return chosen
    other_km = other.candidates[0].distance_km
    chosen = widened(chosen, case.site, case.origin.bus, (min(low_km, other_km), max(high_km, other_km)))
    return replace(chosen, flags=(*chosen.flags, "methods_disagree"))


def _seen(case: Case) -> Observation:
    return next(iter(case.observations.values()))


def _lacks_steady_cycle(case: Case) -> bool:
    seen = _seen(case)
    is_brief = seen.duration_s is not None and seen.duration_s * case.site.frequency_hz < _BRIEF_CYCLES
    return is_brief or bool(case.strikes) or "short_window" in seen.flags


def _has_loose_neutral(case: Case) -> bool:
    zero_v, _, negative_v = np.abs(TO_SEQUENCES @ _seen(case).phasors.change[:3])
    return case.fault_type in ("AG", "BG", "CG") and bool(zero_v > _LOOSE_Z0_RATIO * negative_v)


def _ties_under_infeed(case: Case, estimate: Estimate) -> bool:
    """A generator lets places at different distances read alike at the power frequency, and only there."""
    if len(case.observations) > 1 or len(case.site.closed_sources) < 2 or not estimate.candidates:
        return False
    rivals_km = [one.distance_km for one in estimate.candidates if one.probability > _RIVAL_PROBABILITY]
    reach_km = protected_zone(case.site, tuple(case.observations)).reach_km
    return len(rivals_km) > 1 and bool(np.ptp(rivals_km) > _RIVAL_REACH * reach_km)


def _one_meter(case: Case) -> Case | str:
    """The case with only the first meter whose samples can be fitted, or else why there is none."""
    site = case.site
    names = [name for name, seen in case.observations.items() if seen.waveforms and seen.waveforms.has_currents]
    if not names:
        return "This method needs the samples of a meter with currents."
    seen, zone = case.observations[names[0]], protected_zone(site, (names[0],))
    waveforms, alone = seen.waveforms, replace(case, observations={names[0]: seen}, origin_name=case.origin.name)
    assert waveforms is not None
    obstacles = {reason: flag in seen.flags for flag, reason in _SPOILING.items()} | {
        "The record holds too little from before the fault.": (seen.inception_s or 0.0) * site.frequency_hz
        < _LEAST_BEFORE_CYCLES,
        "The record is too slow to show the transient.": waveforms.samples_per_cycle < _LEAST_CYCLE_ROWS,
        "An earth fault's transient needs all three voltages to earth and all three currents.": "G" in case.fault_type
        and bool({"line_to_line_voltages", "two_cts"} & {*waveforms.flags}),
        "The meter must be at an end of the lines.": not zone.terminals,
        "The site file does not state the loads and sources in front of the meter.": bool(zone.open_ends),
        "The site file does not state the loads, which take part of the transient.": not site.loads
        and len(site.closed_sources) < 2
        and np.abs(seen.phasors.pre[3:]).max() > _UNSTATED_LOAD_SHARE * np.abs(seen.phasors.change[3:]).max(),
        "The site file does not state the lines' susceptance, which carries this fault's current.": any(
            line.conductor.b_us_per_km is None for line in site.closed_lines
        )
        and _has_loose_neutral(alone),
        "This method does not model coupled lines or series capacitors.": bool(
            site.couplings or site.series_capacitors
        ),
        f"This method takes at most {_MOST_LINES} lines.": len(site.closed_lines) > _MOST_LINES,
    }
    reason = next((reason for reason, stands in obstacles.items() if stands), None)
    return reason or alone


def _estimate(case: Case, fit: WaveformFit) -> Estimate:
    scan = fit.scan
    if not fit.reduced_chi_square < _HOPELESS_CHI_SQUARE:
        return Estimate(_METHOD, reason="No place on the site's lines explains the waveform.", flags=("poor_fit",))
    is_poor = fit.reduced_chi_square > POOR_REDUCED_CHI_SQUARE
    has_arc = scan.arc_probability > _SURE_OF_ARC and scan.arc_v[scan.best] > _LEAST_ARC_SHARE * fit.crest_v
    raised = {
        "poor_fit": is_poor,
        "susceptance_estimated": any(line.conductor.b_us_per_km is None for line in case.site.closed_lines),
        "arcing": has_arc and not is_poor,
    }
    flags = tuple(flag for flag, is_raised in raised.items() if is_raised)
    candidates, interval_km, cells = places(case, fit)
    if np.ptp(interval_km) > _USELESS_WIDTH * fit.model.zone.reach_km:
        return Estimate(_METHOD, reason="The waveform fits every place about as well.", flags=flags)
    return with_stretches(Estimate(_METHOD, candidates, interval_km, flags=flags), case.site, case.origin.bus, cells)
