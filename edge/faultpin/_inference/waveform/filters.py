"""What the anti-alias filter, and any decimation after it, did to the samples."""

import math
from functools import lru_cache

import numpy as np

from faultpin._phases import Array
from faultpin._samples import board_filter
from faultpin._samples.resample import decimation_taps
from faultpin._samples.waveforms import DEFAULT_RATE_HZ, Waveforms
from faultpin._site.model import BOARD_FILTER, AntiAlias

_CUTOFF_SHARES = (0.3, 0.4, 0.47)
"""Of the sampling rate. A designer puts the cutoff somewhat below half of it."""
_PART_TOLERANCE = 0.02


def possible_filters(stated: AntiAlias | None, waveforms: Waveforms) -> list[AntiAlias]:
    """The filter to fit with, and then those that it may be instead."""
    if stated:
        return [stated, AntiAlias(stated.family, stated.order, stated.cutoff_hz * (1 + _PART_TOLERANCE))]
    recorded_hz, usual = waveforms.rate_hz * waveforms.decimation, AntiAlias()
    others = [
        AntiAlias(family, order, share * recorded_hz)
        for family in ("butterworth", "bessel")
        for order in (2, 4, 6)
        for share in _CUTOFF_SHARES
    ]
    # A faster converter may still stand behind the filter of a slow one.
    others += [usual] * 3 * (recorded_hz > DEFAULT_RATE_HZ)
    return [AntiAlias(usual.family, usual.order, usual.cutoff_hz * recorded_hz / DEFAULT_RATE_HZ), *others]


def responses(filters: list[AntiAlias], waveforms: Waveforms, s: Array) -> Array:
    """(filter, frequency), each without its delay: every channel shares that, so it only moves the clock."""
    rows = []
    for anti_alias in filters:
        poles = 2 * math.pi * anti_alias.cutoff_hz * _poles(anti_alias.family, anti_alias.order)
        rows.append(np.exp(-s * (1 / poles).sum().real) / (1 - s[:, None] / poles).prod(axis=1))
        if anti_alias.family == BOARD_FILTER.family:
            rows[-1] *= board_filter.taps_shape(s)
    if waveforms.decimation == 1:
        return np.array(rows)
    recorded_hz = waveforms.rate_hz * waveforms.decimation
    taps = decimation_taps(waveforms.decimation, waveforms.frequency_hz / recorded_hz)
    return np.asarray(rows * (np.exp(-np.outer(s, np.arange(len(taps)) - len(taps) // 2) / recorded_hz) @ taps))


@lru_cache(maxsize=32)
def _poles(family: str, order: int) -> Array:
    """For a gain of -3 dB at 1 rad/s. Of the board's ladder, for a corner there."""
    if family == BOARD_FILTER.family:
        return np.roots(board_filter.ladder_denominator()[::-1]) / (2 * math.pi * BOARD_FILTER.cutoff_hz)
    if family == "butterworth":
        return np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    factorial = math.factorial
    falling = [factorial(order + k) / (2**k * factorial(k) * factorial(order - k)) for k in range(order + 1)]
    radians = np.linspace(0, 6, 601)
    loss = np.abs(np.polyval(falling, 1j * radians)) / falling[-1]
    return np.asarray(np.roots(falling) / np.interp(math.sqrt(2), loss, radians))
