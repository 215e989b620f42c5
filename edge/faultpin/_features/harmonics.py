"""The phasors of the harmonics that the grid always carries, before the fault and in its window."""

import math

import numpy as np

from faultpin._features.least_squares import decays, harmonics_below_nyquist, phasors_in, rms, solve, tones
from faultpin._features.observation import Observation, Phasors

_ORDERS = (5, 7)
_LEAST_CYCLES = 2.0
_GUARD_CYCLES = 0.4


def harmonic_phasors(observation: Observation) -> list[Phasors]:
    """One for each order, with its own `frequency_hz`. Empty without two cycles on each side of the inception."""
    waveforms, frequency_hz = observation.waveforms, observation.phasors.frequency_hz
    if waveforms is None or frequency_hz is None or observation.window_s is None or observation.inception_s is None:
        return []
    cycle = waveforms.rate_hz / frequency_hz
    before = np.arange(round(observation.inception_s * waveforms.rate_hz - _GUARD_CYCLES * cycle))
    during = np.arange(*(round(time_s * waveforms.rate_hz) for time_s in observation.window_s))
    if min(len(before), len(during)) < _LEAST_CYCLES * cycle:
        return []
    orders = harmonics_below_nyquist(_ORDERS, 2 * math.pi / cycle)
    fits, sigmas = [], []
    for rows in (before, during):
        columns = np.column_stack([tones(rows, 2 * math.pi / cycle, (*orders, 1)), decays(len(rows), cycle, 3)])
        fits.append(solve(columns, waveforms.values[rows]))
        sigmas.append(rms(waveforms.values[rows] - columns @ fits[-1]) / math.sqrt(len(rows)))
    return [
        Phasors(phasors_in(fits[0], 2 * k), phasors_in(fits[1], 2 * k), sigmas[0], sigmas[1], order * frequency_hz)
        for k, order in enumerate(orders)
    ]
