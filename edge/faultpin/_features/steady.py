"""The steady state before a trigger: its frequency, phasors and harmonics."""

import math
from dataclasses import dataclass

import numpy as np

from faultpin._features.least_squares import harmonics_below_nyquist, phasors_in, rms, solve, tones
from faultpin._phases import Array
from faultpin._samples.waveforms import Waveforms

HARMONICS = (1, 3, 5, 7, 11)
_GUARD_CYCLES = 0.4
_LONGEST_CYCLES = 5.0
_SHORTEST_CYCLES = 1.3
_FREQUENCY_RANGE = 0.1
_STEADY_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class SteadyState:
    radians_per_row: float
    phasors: Array
    sigma: Array
    waveform: Array
    """The steady state carried on through every row of the capture."""


def fit_steady_state(waveforms: Waveforms, trigger: int) -> SteadyState:
    """Fits the last few cycles, or fewer where they hold the tail of an earlier event."""
    cycle = waveforms.samples_per_cycle
    end = max(trigger - round(_GUARD_CYCLES * cycle), min(trigger, math.ceil(cycle)))
    long_fit, long_misfit = _fit(waveforms, max(end - round(_LONGEST_CYCLES * cycle), 0), end)
    if long_misfit < _STEADY_SHARE or _is_only_noise(waveforms.values[:end] - long_fit.waveform[:end]):
        return long_fit
    short_fit, short_misfit = _fit(waveforms, max(end - round(_SHORTEST_CYCLES * cycle), 0), end)
    return short_fit if short_misfit < long_misfit / 3 else long_fit


def _is_only_noise(residual: Array) -> bool:
    """Noise differs from one sample to the next by as much as it is large. The tail of an event does not."""
    return bool((rms(np.diff(residual, axis=0)) > 0.8 * rms(residual)).all())


def _fit(waveforms: Waveforms, start: int, end: int) -> tuple[SteadyState, float]:
    values, rows = waveforms.values[start:end], np.arange(start, end)
    radians_per_row = measure_frequency(values[:, :3], 2 * math.pi / waveforms.samples_per_cycle)
    orders = harmonics_below_nyquist(HARMONICS, radians_per_row)
    every_row = np.arange(len(waveforms.values))
    columns = np.column_stack([tones(every_row, radians_per_row, orders), np.ones(len(every_row))])
    coefficients = solve(columns[rows], values)
    waveform = columns @ coefficients
    scatter = rms(values - waveform[rows])
    phasors = phasors_in(coefficients)
    sizes = np.abs(phasors).reshape(-1, 3).max(axis=1)
    misfit = float((scatter.reshape(-1, 3).max(axis=1) / np.maximum(sizes, 1e-9)).max())
    return SteadyState(radians_per_row, phasors, scatter / math.sqrt(len(rows)), waveform), misfit


def measure_frequency(voltages: Array, nominal: float) -> float:
    """From the rate at which the voltage phasors turn. A dead or unsteady line keeps the nominal frequency."""
    # A displaced neutral swings at a frequency of its own.
    voltages = voltages - voltages.mean(axis=1, keepdims=True)
    rows = np.arange(len(voltages)) - len(voltages) / 2
    if len(rows) * nominal < 2.4 * math.pi:
        return nominal
    measured = nominal
    for _ in range(4):
        columns = tones(rows, measured, harmonics_below_nyquist(HARMONICS, measured))
        columns = np.column_stack([columns[:, :2] * rows[:, None] / len(rows), columns, np.ones(len(rows))])
        coefficients = solve(columns, voltages)
        slopes, phasors = phasors_in(coefficients), phasors_in(coefficients, 2)
        step = np.vdot(phasors, slopes).imag / (np.vdot(phasors, phasors).real + 1e-30) / len(rows)
        measured += float(step)
        if abs(measured / nominal - 1) > _FREQUENCY_RANGE:
            return nominal
        if abs(step) * len(rows) < 3e-3:
            break
    misfit = np.linalg.norm(rms(voltages - columns @ coefficients))
    return measured if misfit < 0.2 * np.linalg.norm(phasors) else nominal
