"""Measures the first steady, energised stretch of some waveforms, at whatever frequency they have."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from faultpin._features.least_squares import rms
from faultpin._features.steady import fit_steady_state
from faultpin._phases import Array
from faultpin._samples.waveforms import Waveforms

_SEARCH_HZ = (10.0, 400.0)
_SEARCH_S = 0.1
_WINDOW_CYCLES = (5.0, 3.0, 1.8)
_MOST_CYCLES_SEARCHED = 50
_STEADY_VOLTAGE = 0.05
_STEADY_CURRENT = 0.05
_ABOVE_NOISE = 12.0
"""In standard errors of the phasor, which puts its angle within about five degrees."""


@dataclass(frozen=True, eq=False)
class Reading:
    frequency_hz: float
    phasors: Array
    alive: Array
    """Whether each channel's wave stands clear of its noise."""
    at_s: float

    @property
    def from_va(self) -> Array:
        return np.asarray(self.phasors * np.exp(-1j * np.angle(self.phasors[0])))

    @property
    def power_kva(self) -> complex | None:
        """Into the line."""
        return complex(np.vdot(self.phasors[3:], self.phasors[:3])) / 1e3 if len(self.phasors) > 3 else None


def steady_reading(waveforms: Waveforms) -> Reading | None:
    """The first, because a record begins before its fault. None if no voltage is steady soon after it appears."""
    levels = np.abs(np.nan_to_num(waveforms.values[:, :3])).max(axis=1)
    energised = int(np.argmax(levels > levels.max() / 4))
    # An early fault can pull the spectrum's peak far off, so the usual frequencies are tried too.
    guesses_hz = [50.0, 60.0, *filter(None, [_strongest_frequency_hz(waveforms, energised)])]
    for cycle, cycles, guess_hz in product(range(_MOST_CYCLES_SEARCHED), _WINDOW_CYCLES, guesses_hz):
        start = energised + round(cycle * waveforms.samples_per_cycle)
        rows = math.ceil(cycles * waveforms.rate_hz / guess_hz)
        if start + rows <= len(levels) and (reading := _fit(replace(waveforms, frequency_hz=guess_hz), start, rows)):
            return reading
    return None


def _strongest_frequency_hz(waveforms: Waveforms, start: int) -> float | None:
    voltages = np.nan_to_num(waveforms.values[start : start + round(_SEARCH_S * waveforms.rate_hz), :3])
    size = max(round(waveforms.rate_hz), 1)
    tapered = (voltages - voltages.mean(axis=0)) * np.hanning(len(voltages))[:, None]
    power = (np.abs(np.fft.rfft(tapered, size, axis=0)) ** 2).sum(axis=1)
    frequencies_hz = np.fft.rfftfreq(size, 1 / waveforms.rate_hz)
    power[(frequencies_hz < _SEARCH_HZ[0]) | (frequencies_hz > min(_SEARCH_HZ[1], waveforms.rate_hz / 3))] = 0
    return float(frequencies_hz[power.argmax()]) if power.any() else None


def _fit(waveforms: Waveforms, start: int, rows: int) -> Reading | None:
    """None if the window is not steady."""
    values = waveforms.values[start : start + rows]
    known = (~np.isnan(values)).mean(axis=0)
    if ((known > 0) & (known < 0.9)).any():  # a gap; a channel with no samples at all is dead
        return None
    state = fit_steady_state(replace(waveforms, values=values), rows)
    residue = values - state.waveform
    sizes, scatter = np.abs(state.phasors), rms(residue)
    alive = sizes > np.maximum(_ABOVE_NOISE * state.sigma, 1e-6 * rms(values))
    if not alive[:3].any() or scatter[:3].max() > _STEADY_VOLTAGE * sizes[:3].max():
        return None
    if waveforms.has_currents and scatter[3:].max() > _STEADY_CURRENT * sizes[3:].max() and _changes(residue[:, 3:]):
        return None
    frequency_hz = state.radians_per_row * waveforms.rate_hz / (2 * math.pi)
    return Reading(frequency_hz, state.phasors, alive, start / waveforms.rate_hz)


def _changes(residue: Array) -> bool:
    """Noise and harmonics on a light load are as strong in every part of the window. An event is not."""
    parts = [rms(part).max() for part in np.array_split(residue, 3)]
    return bool(max(parts) > 2 * min(parts))
