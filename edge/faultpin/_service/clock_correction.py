"""Gives samples the rate at which they were really taken, where the ADC's clock is off.

With a clock 1% fast the system frequency reads 1% low, and so does every reactance per km: the distance is 1% long.
"""

from collections.abc import Sequence
from dataclasses import replace

from faultpin._link.clock import Drift, SampleClock
from faultpin._link.stream import Block
from faultpin._samples.waveforms import Capture
from faultpin._service.measure import measure

SUSPECT = "adc_clock_suspect"
_LEAST_CORRECTION = 1e-3
"""A crystal is well within this, and the jitter of a link can feign half of it."""
_LEAST_CHANGE = 3e-4
"""Keeps the rate from changing between the captures of one fault."""
_LEAST_SUSPECT = 2e-3
"""Less than this is lost in the errors of the CTs and VTs."""
_MOST_DRIFT = 0.1
"""No oscillator is this far out. Such samples are a replay at another speed."""
_USUAL_OFFSET = 5e-3
"""An interconnected system is seldom further from its nominal frequency."""


class ClockCorrection:
    def __init__(self, clock: SampleClock, nominal_hz: float) -> None:
        self._clock = clock
        self._nominal_hz = nominal_hz
        self._drift: Drift | None = None
        self._is_trusted = False
        self._judged_run: int | None = None
        self._reads_off_nominal = False

    def follow(self, recent: Sequence[Block]) -> None:
        """Takes up the clock's newest measurement, unless the system frequency in these blocks speaks against it."""
        drift = self._clock.recent_drift
        if drift is None or drift is self._drift:
            return
        self._drift = drift
        self._is_trusted = drift.is_steady and abs(drift.share) < _MOST_DRIFT
        is_new = abs(drift.share - self._clock.assumed_drift) >= _LEAST_SUSPECT
        if self._is_trusted and is_new and (offset := self._offset(recent)) is not None:
            corrected = (1 + offset) * (1 + drift.share) - 1
            self._is_trusted = abs(corrected) <= max(abs(offset) + _LEAST_SUSPECT, _USUAL_OFFSET)
        share = drift.share if self._is_trusted and abs(drift.share) >= _LEAST_CORRECTION else 0.0
        if not share or abs(share - self._clock.assumed_drift) >= _LEAST_CHANGE:
            self._clock.assumed_drift = share

    def true_rate_hz(self, stated_hz: float) -> float:
        return stated_hz * (1 + self._clock.assumed_drift)

    def applied_to(self, run: int, capture: Capture) -> Capture:
        waveforms, hindsight = capture.waveforms, capture.hindsight
        if not self._is_trusted and self._is_suspect(run, capture):
            return replace(capture, waveforms=replace(waveforms, flags=(*waveforms.flags, SUSPECT)))
        if not self._clock.assumed_drift:
            return capture
        waveforms = replace(waveforms, rate_hz=self.true_rate_hz(waveforms.rate_hz))
        hindsight = hindsight and replace(hindsight, samples_per_cycle=waveforms.samples_per_cycle)
        return replace(capture, waveforms=waveforms, hindsight=hindsight)

    def _is_suspect(self, run: int, capture: Capture) -> bool:
        if self._drift and abs(self._drift.share) < _MOST_DRIFT:
            return abs(self._drift.share) > _LEAST_SUSPECT
        if run != self._judged_run and not capture.is_review:
            # Only a run's first trigger follows a steady state. Before a later one, the network may be ringing.
            before = Block(capture.waveforms.values[: capture.trigger_index], capture.waveforms.rate_hz, True)
            self._judged_run, self._reads_off_nominal = run, abs(self._offset([before]) or 0) > _USUAL_OFFSET
        return run == self._judged_run and self._reads_off_nominal

    def _offset(self, blocks: Sequence[Block]) -> float | None:
        """Of the system frequency from the nominal, as a share, by the stated rate."""
        measured_hz = measure(blocks, self._nominal_hz)["frequency_hz"]
        return measured_hz and measured_hz / self._nominal_hz - 1
