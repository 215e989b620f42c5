"""A fault that was already burning when the samples began. Its healthiest phase stands in for the state before.

A three-phase fault has no such phase, and passes for heavy load.
"""

import math
from dataclasses import replace

import numpy as np

from faultpin._features.observation import Observation, Phasors
from faultpin._features.transient import fit_phasors
from faultpin._phases import POSITIVE
from faultpin._samples.waveforms import Waveforms

_FIRST_CYCLE, _LAST_CYCLE = 1.0, 3.0
_LEAST_FAULT_A = 250.0
_SAGGED_SHARE = 0.85
_HEALTHY_DOUBT_SHARE = 0.05


def observe_start(waveforms: Waveforms) -> Observation | None:
    """The first cycles as both states, for want of a step to trigger on. None if they are not all there."""
    cycle = waveforms.samples_per_cycle
    start, end = round(_FIRST_CYCLE * cycle), round(_LAST_CYCLE * cycle)
    values = waveforms.values[start:end]
    if len(values) < end - start or np.isnan(values).any():
        return None
    state, sigma = fit_phasors(values, start, 2 * math.pi / cycle)
    window_s = (start / waveforms.rate_hz, end / waveforms.rate_hz)
    return Observation(Phasors(state, state, sigma, sigma), window_s=window_s, flags=(*waveforms.flags, "no_prefault"))


def with_healthy_before(observation: Observation) -> Observation:
    """Unchanged, unless it lacks the state before an unbalanced fault. Its phases must rotate ABC."""
    phasors = observation.phasors
    if "no_prefault" not in observation.flags or not phasors.has_currents:
        return observation
    volts, amperes = np.abs(phasors.fault).reshape(2, 3)
    healthy, faulted = amperes.argmin(), amperes.argmax()
    # An open pole or a dead CT unbalances the currents too, but it does not pull down the others' voltage.
    if amperes[faulted] < 2 * amperes[healthy] + _LEAST_FAULT_A or volts[faulted] > _SAGGED_SHARE * volts[healthy]:
        return observation
    pre = np.outer(phasors.fault.reshape(2, 3)[:, healthy] / POSITIVE[healthy], POSITIVE).ravel()
    return replace(observation, phasors=replace(phasors, pre=pre, pre_sigma=_HEALTHY_DOUBT_SHARE * np.abs(pre)))
