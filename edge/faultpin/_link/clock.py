"""When each sample was taken.

Bytes arrive late by a varying amount, so arrival is no time for a sample. The samples are counted instead, and the
count is tied to the monotonic clock by the least-delayed arrival of every few seconds, which also takes out the drift
of the ADC's crystal. The wall clock comes in only at the end, so a step in it disturbs nothing.
"""

import math
import statistics
from collections import deque
from dataclasses import dataclass

_WINDOW_S = 5.0
_LONGEST_LEAD_S = 30.0
"""Samples that are replayed faster than they were taken may get this far ahead of the clock."""
_LEAST_DRIFT_SPAN_S = 60.0
_RECENT_WINDOWS = 12
"""An RC oscillator follows the temperature, so only the last minute counts."""
_LEAST_WINDOWS = 2
_LEAST_STEADY_WINDOWS = 5
_STEADY_ERROR = 5e-4


@dataclass(frozen=True)
class Drift:
    share: float
    """How much faster the ADC samples than it says."""
    is_steady: bool
    """Whether enough windows agree on it, as they do not for a link that stalls or drops rows uncounted."""


class SampleClock:
    """All times are seconds on the monotonic clock."""

    def __init__(self) -> None:
        self.recent_drift: Drift | None = None
        """Kept across breaks, since the crystal stays the same."""
        self.assumed_drift = 0.0
        """A share to allow for in advance. Left to the windows, 1% would put the times out by 50 ms."""
        self._window_drifts: deque[float] = deque(maxlen=_RECENT_WINDOWS)
        self._next_s = self._least_delay_s = -math.inf
        self._anchor(-math.inf, -math.inf)

    def stamp(self, duration_s: float, arrival_s: float, *, continues: bool) -> float:
        """The time of the first row of a block that spans `duration_s`."""
        true_s = duration_s / (1 + self.assumed_drift)
        latest_s = arrival_s - true_s
        if (not continues and latest_s > self._next_s) or self._next_s - latest_s > _LONGEST_LEAD_S:
            self._anchor(latest_s, arrival_s)
        self._least_delay_s = min(self._least_delay_s, latest_s - self._next_s)
        if arrival_s - self._window_start_s >= _WINDOW_S:
            self._correct(arrival_s)
        start_s = self._next_s
        self._next_s += true_s
        self._allowed_s += true_s - duration_s
        return start_s

    def _anchor(self, sample_s: float, arrival_s: float) -> None:
        self._next_s = sample_s
        self._window_start_s = arrival_s
        self._least_delay_s = math.inf
        self._settled_s: float | None = None
        self._corrected_s = self._allowed_s = 0.0
        self.drift_ppm: float | None = None
        """How much faster the ADC samples than it says. None until a minute has shown it."""

    def _correct(self, arrival_s: float) -> None:
        self._next_s += self._least_delay_s
        if self._settled_s is None:
            self._settled_s = arrival_s  # The first correction is the anchor's own delay, not drift.
        else:
            moved_s = self._least_delay_s + self._allowed_s
            self._corrected_s += moved_s
            self._note_window(-moved_s / (arrival_s - self._window_start_s))
            if arrival_s - self._settled_s >= _LEAST_DRIFT_SPAN_S:
                self.drift_ppm = -1e6 * self._corrected_s / (arrival_s - self._settled_s)
        self._window_start_s, self._least_delay_s, self._allowed_s = arrival_s, math.inf, 0.0

    def _note_window(self, share: float) -> None:
        shares = self._window_drifts
        shares.append(share)
        if len(shares) >= _LEAST_WINDOWS:
            median = statistics.median(shares)
            # The standard error of a median, from the median deviation.
            error = 1.86 * statistics.median(abs(one - median) for one in shares) / math.sqrt(len(shares))
            self.recent_drift = Drift(median, len(shares) >= _LEAST_STEADY_WINDOWS and error <= _STEADY_ERROR)
