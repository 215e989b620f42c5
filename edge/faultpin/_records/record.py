"""A recording as its file holds it, whatever the format."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from faultpin._phases import Array

LIMIT_BYTES = 256 * 2**20
LIMIT_SAMPLES = 16_000_000
LIMIT_LINES = 20_000_000
LIMIT_CHANNELS = 5000
LONGEST_NAME = 256
"""A channel's name is cut to this."""
LARGEST_VALUE = 1e30
"""Scopes and recorders mark a missing sample with a number beyond this, such as 9.9e37."""
UNKNOWN_START = datetime(1970, 1, 1)


def check_size(*, samples: int = 0, channels: int = 0) -> None:
    """Raises ValueError, before the memory is taken."""
    if channels > LIMIT_CHANNELS:
        raise ValueError(f"has more than the limit of {LIMIT_CHANNELS:,} analog channels")
    if samples > LIMIT_SAMPLES:
        raise ValueError(f"has more than the limit of {LIMIT_SAMPLES:,} samples")


@dataclass(frozen=True, eq=False)
class Channel:
    """One analog channel."""

    name: str
    phase: str
    """As the recorder wrote it. Often empty."""
    unit: str
    """V or A for any voltage or current, whatever the file's multiple or spelling. Other units are as written."""
    values: Array = field(repr=False)
    """Primary values, one for each of the record's `times_s`. NaN marks a missing sample."""
    skew_s: float = 0.0
    """How long after `times_s` this channel was sampled."""
    limits: tuple[float, float] | None = None
    """The lowest and highest value that the file says the channel can hold."""
    ratio: float = 1.0
    """The file's own ratio, where that turned secondary values into these."""
    circuit: str = ""
    """What the recorder says the channel watches. Often empty."""


@dataclass(frozen=True, eq=False)
class DigitalChannel:
    """One digital channel. It starts as `initial`, and turns over at each of `changes_s`."""

    name: str
    initial: bool
    changes_s: Array = field(repr=False)
    """From the record's first sample."""

    def edges_s(self, to_state: bool) -> Array:
        return self.changes_s[int(self.initial == to_state) :: 2]


@dataclass(frozen=True)
class RelayDistance:
    """The relay's own distance to the fault."""

    value: float
    unit: str | None
    """km, mi or %. None where it is in whatever unit the line's length was set in."""


@dataclass(frozen=True, eq=False)
class Record:
    """The channels of a COMTRADE, SEL event or CSV file."""

    path: Path
    station: str
    device_id: str
    start: datetime
    """The time of the first sample, with a zone only if the file states one. On 1 January 1970 if it has no date."""
    frequency_hz: float | None
    """The nominal power frequency, if the file states it."""
    rates_hz: tuple[float, ...]
    """Each sample rate, in order of first use. Empty where the samples have only uneven timestamps."""
    times_s: Array = field(repr=False)
    """From the first sample."""
    channels: tuple[Channel, ...] = field(repr=False)
    prefiltered: bool = False
    """Whether a relay's protection filter had been applied to the samples."""
    digitals: tuple[DigitalChannel, ...] = field(default=(), repr=False)
    relay_distance: RelayDistance | None = None
