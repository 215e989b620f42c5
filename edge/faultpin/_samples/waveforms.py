"""Evenly spaced samples of one meter, and the stretch of them around a trigger."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from faultpin._phases import Array

CHANNELS = ("VA", "VB", "VC", "IA", "IB", "IC")
RESIDUALS = ("VN", "IN")
DEFAULT_RATE_HZ = 1500.0
RATE_RANGE_HZ = (100.0, 1e6)
"""What a live stream's frames or settings may state."""


def phase_column_count(width: int) -> int:
    """How many of `width` columns belong to phases. The rest are the residuals."""
    return width - width % 3


def without_currents(columns: Array) -> Array:
    """Of `Waveforms.columns`, those that a meter without a line keeps."""
    if columns.shape[1] % 3 == 0:
        return columns[:, :3]
    return np.column_stack([columns[:, :3], columns[:, -2], np.full(len(columns), np.nan)])


def columns_by_name(columns: Array) -> dict[str, Array]:
    """Of `Waveforms.columns`, each phase channel, and each residual that has samples."""
    count = phase_column_count(columns.shape[1])
    residuals = zip(RESIDUALS, columns.T[count:], strict=False)
    phases = dict(zip(CHANNELS[:count], columns.T, strict=False))
    return phases | {name: wave for name, wave in residuals if not np.isnan(wave).all()}


@dataclass(frozen=True, eq=False)
class Waveforms:
    values: Array
    """A row for each sample and a column for each of CHANNELS, in primary volts to earth and amperes.

    NaN marks a missing sample. A voltage-only meter has three columns.
    """
    rate_hz: float
    frequency_hz: float
    """Nominal: 50 or 60."""
    start: datetime
    """The time of the first row. It has no zone where the recorder stated none."""
    flags: tuple[str, ...] = ()
    """What the reader knows against these samples, as keys of `FLAG_TEXTS`."""
    residuals: Array | None = None
    """A column for each of RESIDUALS, if either was measured: VA + VB + VC and IA + IB + IC. NaN for the other."""
    decimation: int = 1
    """How many of the record's rows `at_analysis_rate` made into each of these."""

    @classmethod
    def of_columns(
        cls, columns: Array, rate_hz: float, frequency_hz: float, start: datetime, flags: tuple[str, ...] = ()
    ) -> "Waveforms":
        return cls(columns, rate_hz, frequency_hz, start, flags).with_columns(columns)

    @property
    def columns(self) -> Array:
        """The values, and after them both residuals if there are any: 3, 6, 5 or 8 columns."""
        return self.values if self.residuals is None else np.hstack([self.values, self.residuals])

    @property
    def by_name(self) -> dict[str, Array]:
        return columns_by_name(self.columns)

    def with_columns(self, columns: Array) -> "Waveforms":
        """Other samples, laid out as `columns`."""
        count = phase_column_count(columns.shape[1])
        if count == columns.shape[1]:
            return replace(self, values=columns, residuals=None)
        return replace(self, values=np.ascontiguousarray(columns[:, :count]), residuals=columns[:, count:].copy())

    @property
    def has_currents(self) -> bool:
        return self.values.shape[1] == len(CHANNELS)

    @property
    def samples_per_cycle(self) -> float:
        return self.rate_hz / self.frequency_hz

    @property
    def duration_s(self) -> float:
        return len(self.values) / self.rate_hz


@dataclass(frozen=True, eq=False)
class Hindsight:
    """The phases' samples as recorded, for a change that builds up too slowly to show within one capture."""

    earlier: tuple[Array, ...]
    """A few cycles from just before the trigger and, where the samples reach that far, from well before it."""
    lately: Array
    """The capture's own rows or, for a review, all since the last."""
    samples_per_cycle: float
    age_s: float
    """From the trigger to a review's first row."""


@dataclass(frozen=True, eq=False)
class Capture:
    """The cycles before and after one trigger."""

    waveforms: Waveforms
    trigger_index: int
    offset_s: float
    """From the start of the stream, or its last restart, to the first row."""
    is_review: bool = False
    """Nothing triggered: these few cycles show what stands at the start of the samples, or a while after a trigger."""
    hindsight: Hindsight | None = None
