"""A quick sign of an arc in a heavy fault: the third harmonic that its square wave of voltage drives."""

import math

import numpy as np

from faultpin._features.least_squares import decays, harmonics_below_nyquist, phasors_in, rms, solve, tones
from faultpin._features.observation import Observation

_LEAST_SHARE = 0.002
"""Of the fault's current. An arc of a fiftieth of the crest drives about this much through an inductive loop."""
_SIGMAS = 2.5
"""Few, since an arc's own changes swell the scatter, and a wrong sign costs no more than one fit."""
_HIGHEST_V = 50e3
"""To earth. Above this an arc's few kV are lost in the ringing of the lines."""


def shows_square_wave(seen: Observation) -> bool:
    """Whether the third harmonic of the most changed current is new, and stands clear of the noise."""
    waveforms, frequency_hz = seen.waveforms, seen.phasors.frequency_hz
    if waveforms is None or seen.window_s is None or seen.inception_s is None or frequency_hz is None:
        return False
    radians, cycle = 2 * math.pi * frequency_hz / waveforms.rate_hz, waveforms.samples_per_cycle
    orders, change_a = harmonics_below_nyquist((1, 3, 5, 7), radians), np.abs(seen.phasors.change[3:])
    start, end, inception = (round(at_s * waveforms.rate_hz) for at_s in (*seen.window_s, seen.inception_s))
    before, during = np.arange(max(inception - round(cycle / 2), 0)), np.arange(start, end)
    if len(orders) < 2 or min(len(before), len(during)) < cycle or seen.phasors.healthy_v > _HIGHEST_V:
        return False
    thirds, variance = [], 0.0
    for rows in (before, during):
        columns = np.column_stack([tones(rows, radians, orders), decays(len(rows), cycle, 3)])
        amps = waveforms.values[rows, 3 + change_a.argmax(), None]
        coefficients = solve(columns, amps)
        thirds.append(phasors_in(coefficients, 2)[0])
        variance += rms(amps - columns @ coefficients)[0] ** 2 / len(rows)
    return bool(abs(thirds[1] - thirds[0]) > max(_LEAST_SHARE * change_a.max(), _SIGMAS * math.sqrt(variance)))
