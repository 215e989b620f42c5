"""What the decoders of frames and of text lines both hand on."""

from dataclasses import dataclass

from faultpin._phases import Array
from faultpin._samples.waveforms import CHANNELS, RESIDUALS

INPUTS = (*CHANNELS, *RESIDUALS)


@dataclass(frozen=True, eq=False)
class Batch:
    """Consecutive samples as the ADC sent them. A batch without rows says that the ADC has stopped."""

    counts: Array
    """A column for each of `inputs`. NaN marks a missing sample."""
    boot: int
    counter: int
    """The number of the first row."""
    rate_hz: float
    inputs: tuple[int, ...]
    """Which of INPUTS the ADC sends, in rising order."""
    scales: tuple[float, ...]
    """Primary volts or amperes for a count of each."""


@dataclass
class LinkCounters:
    """Totals since the start. A text line counts as a frame."""

    frames: int = 0
    bad_frames: int = 0
    newer_frames: int = 0
    garbage_bytes: int = 0
    gaps: int = 0
    lost_samples: int = 0
    restarts: int = 0
