"""What the decoders of frames and of text lines both hand on."""

from dataclasses import dataclass

from faultpin._phases import Array


@dataclass(frozen=True, eq=False)
class Batch:
    """Consecutive samples as the ADC sent them. A batch without rows says that the ADC has stopped."""

    counts: Array
    """Six columns, or three from an ADC that has no currents. NaN marks a missing sample."""
    boot: int
    counter: int
    """The number of the first row."""
    rate_hz: float
    volts_per_count: float
    amps_per_count: float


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
