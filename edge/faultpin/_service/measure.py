"""RMS values and frequency for the status."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from faultpin._link.stream import Block
from faultpin._phases import Array
from faultpin._samples.waveforms import columns_by_name

_MOST_CYCLES = 10
_LEAST_CYCLES = 4
_LEAST_COHERENCE = 0.9


def measure(blocks: Sequence[Block], nominal_hz: float) -> dict[str, Any]:
    """Over the last whole cycles of consecutive blocks. Null where there are too few, or no steady voltage."""
    nothing = {"rms": None, "frequency_hz": None}
    if not blocks:
        return nothing
    rate_hz = blocks[-1].rate_hz
    values = np.vstack([block.values for block in blocks])
    cycles = min(int(len(values) * nominal_hz / rate_hz), _MOST_CYCLES)
    if cycles < _LEAST_CYCLES:
        return nothing
    values = values[-round(cycles * rate_hz / nominal_hz) :]
    channels = columns_by_name(values)
    values = np.column_stack(list(channels.values()))
    known = np.isfinite(values)
    values = np.where(known, values, 0.0)
    rms = np.sqrt((values**2).sum(axis=0) / np.maximum(known.sum(axis=0), 1))
    return {
        "rms": {channel: float(f"{value:.4g}") for channel, value in zip(channels, rms, strict=True)},
        "frequency_hz": _frequency_hz(values[:, :3], rate_hz, nominal_hz),
    }


def _frequency_hz(voltages: Array, rate_hz: float, nominal_hz: float) -> float | None:
    """From how far the phasors of the three voltages turn in a cycle, which is unique within half the nominal."""
    lag = round(rate_hz / nominal_hz)
    steps = np.arange(len(voltages) - lag)
    kernel = np.hanning(len(steps)) * np.exp(-2j * np.pi * nominal_hz / rate_hz * steps)
    earlier, later = kernel @ voltages[:-lag], kernel @ voltages[lag:]
    turn = np.vdot(earlier, later)
    if abs(turn) <= _LEAST_COHERENCE * max(np.vdot(earlier, earlier).real, np.vdot(later, later).real):
        return None
    beyond_nominal = np.angle(turn * np.exp(-2j * np.pi * nominal_hz * lag / rate_hz))
    return round(nominal_hz + float(beyond_nominal) * rate_hz / (2 * math.pi * lag), 3)
