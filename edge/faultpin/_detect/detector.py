"""Cuts a stream of samples into captures: one around each trigger, and a few reviews of what stands between them."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from faultpin._detect.trigger import CONFIRMING_SAMPLES, find_triggers, new_state
from faultpin._kernel_cache import guard_imported_kernels
from faultpin._phases import Array
from faultpin._samples.resample import at_analysis_rate
from faultpin._samples.waveforms import Capture, Hindsight, Waveforms, phase_column_count

guard_imported_kernels()

BEFORE_S = 0.1
AFTER_S = 0.12
"""Long enough for a good fit, and short enough for the alarm to leave within 200 ms."""
REVIEWED_S = 2.0
"""For this long after a trigger, a review follows every `_REVIEW_EVERY_S`. Back-up protection has tripped by then."""
_REVIEW_EVERY_S = 0.25
_REVIEW_CYCLES = 3
_STORM_TRIGGERS = 12
_HINDSIGHT_S = 1.0
"""An arc on soil has built up by then, and the load has not moved far."""
_EARLIER_CYCLES = 5
_LATELY_CYCLES = 12
_CHUNK_ROWS = 2048


class _Pending(NamedTuple):
    row: int
    """Of a trigger, or of the end of a review."""
    is_review: bool
    cause: int
    """The row of the trigger or the stir that called for it."""


class Detector:
    def __init__(self, rate_hz: float, frequency_hz: float, channel_count: int = 6) -> None:
        self._rate_hz = rate_hz
        self._frequency_hz = frequency_hz
        self._before = round(BEFORE_S * rate_hz)
        self._after = round(AFTER_S * rate_hz)
        self._review_rows = round(_REVIEW_CYCLES * rate_hz / frequency_hz)
        rows = 1 << (round((_HINDSIGHT_S + REVIEWED_S) * rate_hz) + _CHUNK_ROWS).bit_length()
        self._ring = np.empty((rows, channel_count))
        self._found = np.empty(_CHUNK_ROWS, np.int64)
        self._anchor = (0, datetime.min)
        self._reset()

    @property
    def is_capturing(self) -> bool:
        """Not in a storm of triggers, as from a restriking fault: hurrying for each would cost the box too much."""
        return self._burst < _STORM_TRIGGERS and any(not one.is_review for one in self._pending)

    def feed(self, values: Array, start: datetime) -> list[Capture]:
        """Takes the next rows of `Waveforms.columns`, the first of them sampled at `start`. A NaN never triggers."""
        self._anchor = (self._count, start)
        values = np.require(values, float, ["C", "W"])
        captures = []
        for first in range(0, len(values), _CHUNK_ROWS):
            chunk = values[first : first + _CHUNK_ROWS]
            if found_count := find_triggers(chunk, self._ring, self._state, self._found):
                for trigger in self._found[:found_count].tolist():
                    if trigger < 0:
                        self._stir(-trigger)
                    else:
                        self._schedule(trigger)
            self._count += len(chunk)
            while self._pending and self._is_complete(self._pending[0]):
                captures.append(self._capture(*self._pending.pop(0)))
        return captures

    def restart(self) -> list[Capture]:
        """For a break in the stream: gives the captures under way, cut short, and forgets the steady state."""
        under_way = [one for one in self._pending if not one.is_review or one.row <= self._review_rows]
        captures = [self._capture(*pending) for pending in under_way if self._count]
        self._reset()
        return captures

    def _reset(self) -> None:
        self._pending = [_Pending(self._review_rows, True, 0)]
        self._ring[:] = np.nan
        self._burst = 0
        """Triggers since the reviews last ran out."""
        self._state = new_state(self._rate_hz / self._frequency_hz)
        self._count = 0

    def _schedule(self, trigger: int) -> None:
        """A trigger calls off the reviews that it would spoil, but only cuts short the one of the first cycles."""
        self._burst = self._burst + 1 if self._pending else 1
        kept = [
            _Pending(min(row, trigger), is_review, cause)
            for row, is_review, cause in self._pending
            if row <= trigger or row == self._review_rows
        ]
        delays_s = np.arange(_REVIEW_EVERY_S, REVIEWED_S, _REVIEW_EVERY_S)
        reviews = [_Pending(trigger + round(s * self._rate_hz), True, trigger) for s in delays_s]
        self._pending = [*kept, _Pending(trigger, False, trigger), *reviews]

    def _stir(self, row: int) -> None:
        """Too slight a change for a capture gets a second of reviews, unless some are still to come."""
        if not self._pending or self._pending[-1].row < row:
            delays_s = np.arange(_REVIEW_EVERY_S, _HINDSIGHT_S, _REVIEW_EVERY_S)
            self._pending += [_Pending(row + round(s * self._rate_hz), True, row) for s in delays_s]

    def _is_complete(self, pending: _Pending) -> bool:
        return pending.row + (CONFIRMING_SAMPLES if pending.is_review else self._after) <= self._count

    def _capture(self, row: int, is_review: bool, trigger: int) -> Capture:
        before, after = (self._review_rows, 0) if is_review else (self._before, self._after)
        first, end = max(row - before, 0), min(row + after, self._count)
        anchor_count, anchor_time = self._anchor
        start = anchor_time + timedelta(seconds=(first - anchor_count) / self._rate_hz)
        values = self._ring.take(np.arange(first, end), axis=0, mode="wrap")
        waveforms = Waveforms.of_columns(values, self._rate_hz, self._frequency_hz, start)
        cycle = waveforms.samples_per_cycle
        lately = self._phases(end - round(_LATELY_CYCLES * cycle), end) if is_review else waveforms.values
        hindsight = Hindsight(self._earlier(trigger, cycle), lately, cycle, max(first - trigger, 0) / self._rate_hz)
        return Capture(waveforms, 0 if is_review else row - first, first / self._rate_hz, is_review, hindsight)

    def _earlier(self, trigger: int, cycle: float) -> tuple[Array, ...]:
        count, last = round(_EARLIER_CYCLES * cycle), trigger - round(cycle)
        # Resampling leaves a record's first rows missing.
        oldest = max(trigger - round(_HINDSIGHT_S * self._rate_hz), round(cycle / 4))
        firsts = [max(last - count, oldest), *[oldest] * (oldest + count < last)]
        return tuple(self._phases(first, min(first + count, last)) for first in firsts if first < last)

    def _phases(self, first: int, end: int) -> Array:
        return self._ring.take(np.arange(first, end), axis=0, mode="wrap")[:, : phase_column_count(self._ring.shape[1])]


def captures_in(waveforms: Waveforms, *, reviews: bool = False) -> list[Capture]:
    """The captures that the service would have made of a whole record: those of triggers, and if asked the reviews."""
    waveforms = at_analysis_rate(waveforms)
    columns = waveforms.columns
    detector = Detector(waveforms.rate_hz, waveforms.frequency_hz, columns.shape[1])
    captures = detector.feed(columns, waveforms.start) + detector.restart()
    return [
        replace(capture, waveforms=replace(capture.waveforms, flags=waveforms.flags, decimation=waveforms.decimation))
        for capture in captures
        if reviews or not capture.is_review
    ]


def capture_like(model: Capture, waveforms: Waveforms, shift_s: float) -> Capture | None:
    """The same stretch of another meter's record, whose times are `shift_s` later. None if it lacks the trigger."""
    rate_hz, like = waveforms.rate_hz, model.waveforms
    first, trigger, end = (
        round((model.offset_s + shift_s + rows / like.rate_hz) * rate_hz)
        for rows in (0, model.trigger_index, len(like.values))
    )
    first, cycle = max(first, 0), waveforms.samples_per_cycle
    if not (0 if model.is_review else cycle) <= trigger < len(waveforms.values) - cycle:
        return None
    start = waveforms.start + timedelta(seconds=first / rate_hz)
    residuals = None if waveforms.residuals is None else waveforms.residuals[first:end]
    stretch = replace(waveforms, values=waveforms.values[first:end], residuals=residuals, start=start)
    return Capture(stretch, trigger - first, first / rate_hz, model.is_review)
