"""Puts unevenly timed samples on an even grid, without inventing any where the recorder kept no wave."""

import numpy as np

from faultpin._phases import Array

_POINTS = 6
"""Interpolating through six samples is good to about 0.1% at eight samples a cycle."""
_FEWEST_PER_CYCLE = 7.5
_BLOCK = 2**16
_SAME_INSTANT = 1e-4  # of a step


def highest_rate_hz(times_s: Array, rates_hz: tuple[float, ...]) -> float:
    if rates_hz:
        return max(rates_hz)
    # Timestamps are rounded, so the shortest step alone would overstate the rate.
    steps_s = np.diff(times_s)
    short_s = np.quantile(steps_s, 0.1, method="lower")
    return float(1 / steps_s[np.abs(steps_s / short_s - 1) < 0.02].mean())


class EvenGrid:
    """The grid starts at the first sample and ends at the last stretch of wave.

    It is NaN across pauses, and across slow stretches: recorders fill those with one RMS or peak value a cycle.
    """

    def __init__(self, times_s: Array, rate_hz: float, frequency_hz: float) -> None:
        self._times_s = times_s
        self._rate_hz = rate_hz
        steps_s = np.diff(times_s)
        beside_s = np.pad(steps_s, 1, mode="edge")
        is_slow = steps_s > max(1 / (_FEWEST_PER_CYCLE * frequency_hz), 1.5 / rate_hz)
        is_pause = steps_s > 1.5 * np.maximum(np.maximum(beside_s[:-2], beside_s[2:]), 1 / rate_hz)
        breaks = np.flatnonzero(is_slow | is_pause)
        firsts, lasts = np.append(0, breaks + 1), np.append(breaks, len(times_s) - 1)
        usable = lasts - firsts >= _POINTS - 1
        self._firsts, self._lasts = firsts[usable], lasts[usable]
        self.count = int(times_s[self._lasts[-1]] * rate_hz + 0.01) + 1 if usable.any() else 0
        self._is_even = self.count == len(times_s) and bool(
            np.abs(times_s * rate_hz - np.arange(self.count)).max() < 100 * _SAME_INSTANT
        )

    def resample(self, values: Array, skew_s: float) -> Array:
        if self._is_even and abs(skew_s * self._rate_hz) < _SAME_INSTANT:
            return values
        even = np.empty(self.count)
        for start in range(0, self.count, _BLOCK):
            wanted_s = np.arange(start, min(start + _BLOCK, self.count)) / self._rate_hz
            even[start : start + _BLOCK] = self._interpolate(values, wanted_s, skew_s)
        return even

    def _interpolate(self, values: Array, grid_s: Array, skew_s: float) -> Array:
        times_s, slack_s = self._times_s, 0.01 / self._rate_hz
        stretch = np.maximum(np.searchsorted(times_s[self._firsts], grid_s + slack_s, side="right") - 1, 0)
        first, last = self._firsts[stretch], self._lasts[stretch]
        wanted_s = grid_s - skew_s
        # A skewed channel is carried up to one step past the ends of a stretch.
        reach_s = slack_s + min(abs(skew_s), 1 / self._rate_hz)
        inside = (grid_s >= times_s[first] - slack_s) & (grid_s <= times_s[last] + slack_s)
        inside &= (wanted_s >= times_s[first] - reach_s) & (wanted_s <= times_s[last] + reach_s)
        lowest = np.clip(np.searchsorted(times_s, wanted_s) - _POINTS // 2, first, last - _POINTS + 1)[inside]
        offsets_s = [times_s[lowest + k] - wanted_s[inside] for k in range(_POINTS)]
        total = np.zeros(len(lowest))
        for k, own_s in enumerate(offsets_s):  # Lagrange's polynomial
            weight = np.prod([other_s / (other_s - own_s) for j, other_s in enumerate(offsets_s) if j != k], axis=0)
            total += np.where(np.abs(weight) < 1e-6, 0.0, weight * values[lowest + k])
        result = np.full(len(grid_s), np.nan)
        result[inside] = total
        return result
