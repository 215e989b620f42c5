"""A state with no step to measure it by: it stood when the samples began, or it came about too slowly to trigger."""

import math
from dataclasses import replace

import numpy as np

from faultpin._features import repair, wiring
from faultpin._features.neutral import is_displacement
from faultpin._features.observation import Observation, Phasors
from faultpin._features.steady import measure_frequency
from faultpin._features.transient import fit_phasors
from faultpin._phases import POSITIVE, TO_SEQUENCES
from faultpin._samples.waveforms import Waveforms

_CYCLES = 2.0
_HEALTHY_SHARE = 0.4
"""Of the fault's current: how far apart two healthy phases may be."""
_FAULT_CURRENT_TURN = np.exp(-0.7j)
_MOST_POSITIVE_MULTIPLE = 4.0
"""Of the negative sequence, in any fault that leaves a phase healthy."""
_STEADY_SHARE = 0.01
_STAND_IN_SHARE = 0.05
"""How far a healthy phase during a fault is from its state before."""


def observe_standing(waveforms: Waveforms) -> Observation | None:
    """The last two cycles as both states. None if there are fewer and they are not steady, or under one."""
    cycle = waveforms.samples_per_cycle
    whole = np.flatnonzero(~np.isnan(waveforms.values).any(axis=1))
    rows = whole[whole > whole.max(initial=0) - _CYCLES * cycle]
    if len(rows) < cycle:
        return None
    start, end = int(rows[0]), int(rows[-1]) + 1
    radians_per_row = measure_frequency(waveforms.values[start:end, :3], 2 * math.pi / cycle)
    state, sigma = fit_phasors(repair.fill(waveforms.values[start:end], radians_per_row)[0], start, radians_per_row)
    if end - start < _CYCLES * cycle - 1 and sigma[:3].max() > _STEADY_SHARE * np.abs(state[:3]).max():
        return None
    if (signs := wiring.polarities(state, sigma)) is not None:
        return observe_standing(wiring.corrected(waveforms, signs))
    window_s = (start / waveforms.rate_hz, end / waveforms.rate_hz)
    phasors = Phasors(state, state, sigma, sigma)
    return Observation(phasors, window_s=window_s, flags=waveforms.flags, onset=0.0, final=state)


def with_healthy_phase_before(observation: Observation) -> Observation:
    """A healthy phase stands in for the state before the fault. A balanced state has none, and shows no change."""
    phasors = observation.phasors
    turned = phasors.fault.reshape(-1, 3) / POSITIVE
    # A fault adds a current that lags by 0 to 85 degrees, and takes away voltage.
    drawn = (turned[-1] * (turned[0].sum() * _FAULT_CURRENT_TURN).conjugate()).real
    drawn = drawn if phasors.has_currents else -np.abs(turned[0])
    volts = np.abs(turned[0])
    drawn = np.where(volts < volts.max() / 2, drawn.max(), drawn)
    # The earth current turns two healthy phases opposite ways, so their mean is better than either.
    apart = np.abs(turned[-1] - turned[-1, drawn.argmin()])
    healthy = apart <= _HEALTHY_SHARE * apart.max()
    pre = np.outer(turned[:, healthy].mean(axis=1), POSITIVE).ravel()
    if phasors.has_currents:
        # A healthy phase's voltage swells and turns. But the source drops both sequences alike, which gives it exactly.
        _, positive_v, negative_v = TO_SEQUENCES @ phasors.fault[:3]
        _, positive_a, negative_a = TO_SEQUENCES @ (phasors.fault - pre)[3:]
        if abs(positive_a) < _MOST_POSITIVE_MULTIPLE * abs(negative_a):
            pre[:3] = (positive_v - negative_v * positive_a / negative_a) * POSITIVE
    if is_displacement((phasors.fault[:3] - turned[0].mean() * POSITIVE)[None]):
        pre[:3] = turned[0].mean() * POSITIVE
    phasors = replace(phasors, pre=pre, pre_sigma=_STAND_IN_SHARE * np.abs(pre))
    return replace(observation, phasors=phasors).with_flag("no_prefault")
