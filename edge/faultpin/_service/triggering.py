"""Runs the detector over the link's blocks, and starts it afresh at every break."""

from datetime import datetime, timedelta

from faultpin._detect.detector import Detector
from faultpin._link.stream import Block
from faultpin._samples.waveforms import Capture, without_currents


class Triggering:
    """A run is a stretch of samples without a break. Each capture comes with the number of its run."""

    def __init__(self, frequency_hz: float, channel_count: int, filter_delay_s: float = 0.0) -> None:
        """Captures are dated `filter_delay_s` before their rows were sent."""
        self._filter_delay = timedelta(seconds=filter_delay_s)
        self.frequency_hz = frequency_hz
        self._channel_count = channel_count
        self._detector: Detector | None = None
        self._run = 0

    @property
    def is_capturing(self) -> bool:
        """Whether something has triggered, and its capture waits for more samples."""
        return self._detector is not None and self._detector.is_capturing

    def feed(self, block: Block, start: datetime) -> list[tuple[int, Capture]]:
        captures = []
        if self._detector and not block.continues:
            captures = [(self._run, capture) for capture in self._detector.restart()]
            self._detector = None
            self._run += 1
        if len(block.values):
            values = block.values if self._channel_count > 3 else without_currents(block.values)
            self._detector = self._detector or Detector(block.rate_hz, self.frequency_hz, values.shape[1])
            captures += [(self._run, capture) for capture in self._detector.feed(values, start - self._filter_delay)]
        return captures
