"""Cuts a stream of samples into captures, one around each trigger."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from faultpin._detect.trigger import find_triggers, new_state
from faultpin._phases import Array
from faultpin._samples.resample import at_analysis_rate
from faultpin._samples.waveforms import Capture, Waveforms

BEFORE_S = 0.1
AFTER_S = 0.12
"""Long enough for a good fit, and short enough for the alarm to leave within 200 ms."""
_CHUNK_ROWS = 2048


class Detector:
    def __init__(self, rate_hz: float, frequency_hz: float, channel_count: int = 6) -> None:
        self._rate_hz = rate_hz
        self._frequency_hz = frequency_hz
        self._before = round(BEFORE_S * rate_hz)
        self._after = round(AFTER_S * rate_hz)
        rows = 1 << (self._before + self._after + _CHUNK_ROWS).bit_length()
        self._ring = np.empty((rows, channel_count))
        self._found = np.empty(_CHUNK_ROWS, np.int64)
        self._pending: list[int] = []
        self._anchor = (0, datetime.min)
        self.restart()

    @property
    def is_capturing(self) -> bool:
        return bool(self._pending)

    def feed(self, values: Array, start: datetime) -> list[Capture]:
        """Takes the next rows, the first of them sampled at `start`. A NaN never triggers."""
        self._anchor = (self._count, start)
        values = np.require(values, float, ["C", "W"])
        captures = []
        for first in range(0, len(values), _CHUNK_ROWS):
            chunk = values[first : first + _CHUNK_ROWS]
            if found_count := find_triggers(chunk, self._ring, self._state, self._found):
                self._pending += self._found[:found_count].tolist()
            self._count += len(chunk)
            while self._pending and self._pending[0] + self._after <= self._count:
                captures.append(self._capture(self._pending.pop(0)))
        return captures

    def restart(self) -> list[Capture]:
        """For a break in the stream: gives the captures under way, cut short, and forgets the steady state."""
        captures = [self._capture(trigger) for trigger in self._pending]
        self._pending = []
        self._ring[:] = np.nan
        self._state = new_state(self._rate_hz / self._frequency_hz)
        self._count: int = 0
        return captures

    def _capture(self, trigger: int) -> Capture:
        first, end = max(trigger - self._before, 0), min(trigger + self._after, self._count)
        anchor_count, anchor_time = self._anchor
        start = anchor_time + timedelta(seconds=(first - anchor_count) / self._rate_hz)
        values = self._ring.take(np.arange(first, end), axis=0, mode="wrap")
        waveforms = Waveforms(values, self._rate_hz, self._frequency_hz, start)
        return Capture(waveforms, trigger - first, first / self._rate_hz)


def captures_in(waveforms: Waveforms) -> list[Capture]:
    """The captures that the service would have made of a whole record."""
    waveforms = at_analysis_rate(waveforms)
    detector = Detector(waveforms.rate_hz, waveforms.frequency_hz, waveforms.values.shape[1])
    captures = detector.feed(waveforms.values, waveforms.start) + detector.restart()
    return [replace(capture, waveforms=replace(capture.waveforms, flags=waveforms.flags)) for capture in captures]
