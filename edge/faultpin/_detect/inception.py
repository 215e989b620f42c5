"""The instant at which a fault began, by the forward-backward Butterworth method (Oliveira Neto, UFV, 2010).

The published rule takes the peak of the filtered currents' energy over the whole record. That peak can be a filter
edge, a later reflection or the breaker's opening, and a fault at a voltage zero hardly has one. So the filter runs on
the change from a cycle earlier, the first rise near the trigger is taken, and where nothing rises the answer is the
sample at which the change left the noise.
"""

import math
from functools import lru_cache

import numpy as np
from numba import njit

from faultpin._phases import Array
from faultpin._samples.waveforms import DEFAULT_RATE_HZ

CUTOFF_HZ = 430.0
_ORDER = 3
_NOISE_MULTIPLE = 4.0
_LEAST_SHARE_OF_STEP = 0.01
_SEARCH_S = 0.0014


@lru_cache(maxsize=8)
def highpass_coefficients(cutoff_hz: float, rate_hz: float) -> tuple[Array, Array]:
    """Numerator and denominator by the bilinear transform. Importing scipy.signal would cost the box 75 MiB."""
    angles = np.pi * (2 * np.arange(_ORDER) + _ORDER + 1) / (2 * _ORDER)
    analogue = math.tan(math.pi * cutoff_hz / rate_hz) / np.exp(1j * angles)
    denominator = np.poly((1 + analogue) / (1 - analogue)).real
    numerator = np.poly(np.ones(_ORDER))
    return numerator * np.polyval(denominator, -1) / np.polyval(numerator, -1), denominator


@njit(cache=True, nogil=True)
def filter_both_ways(numerator: Array, denominator: Array, values: Array) -> Array:
    """Filters each column forward and then backward, from rest, which leaves no delay."""
    result = values.copy()
    rows, order = len(values), len(denominator) - 1
    for column in range(values.shape[1]):
        for backward in (False, True):
            memory = np.zeros(order + 1)
            for step in range(rows):
                row = rows - 1 - step if backward else step
                sample = result[row, column]
                output = numerator[0] * sample + memory[0]
                for tap in range(order):
                    memory[tap] = memory[tap + 1] + numerator[tap + 1] * sample - denominator[tap + 1] * output
                result[row, column] = output
    return result


def find_inception(change: Array, trigger: int, rate_hz: float, cycle: int) -> int:
    """The row of the inception. `change` is each channel less its steady state; `cycle` is a cycle's rows."""
    first = max(trigger - 2 * cycle, 0)
    change = np.nan_to_num(change[first : trigger + cycle])
    trigger -= first
    quiet = slice(0, max(trigger - cycle // 2, 1))
    onset = min(_onset(change[:, kind : kind + 3], trigger, quiet, cycle) for kind in range(0, change.shape[1], 3))

    cutoff_hz = CUTOFF_HZ * min(1.0, rate_hz / DEFAULT_RATE_HZ)
    filtered = filter_both_ways(*highpass_coefficients(cutoff_hz, rate_hz), np.ascontiguousarray(change[:, -3:]))
    energy = (filtered**2).sum(axis=1)
    reach = round(_SEARCH_S * rate_hz)
    for row in range(max(onset - 1, 1), min(onset + reach, len(energy) - 1)):
        if (
            energy[row - 1] <= energy[row] >= energy[row + 1]
            and energy[row] > _NOISE_MULTIPLE**2 * energy[quiet].mean()
        ):
            return first + row
    return first + max(onset - 1, 0)


def _onset(change: Array, trigger: int, quiet: slice, cycle: int) -> int:
    """The first row of the unbroken run of change that reaches the trigger."""
    size = np.abs(change).max(axis=1)
    level = max(_NOISE_MULTIPLE * math.sqrt((change[quiet] ** 2).mean()), _LEAST_SHARE_OF_STEP * size.max())
    row = trigger
    while row > max(trigger - cycle // 2, 0) and size[row - 1] > level:
        row -= 1
    return row
