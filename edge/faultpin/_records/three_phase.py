"""What a set of channels does, cycle by cycle: enough to tell a live set of voltages, and where a fault shows."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from faultpin._phases import Array
from faultpin._records.record import Record

_BETWEEN_HZ = 55.0
_LEAST_BALANCED_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Levels:
    rms: Array
    """A row for each cycle and a column for each channel, without any offset."""
    sum_rms: Array

    @classmethod
    def of(cls, record: Record, indices: Iterable[int]) -> "Levels":
        hz = record.frequency_hz if 45 < (record.frequency_hz or 0) < 65 else None
        cycles = np.floor(record.times_s * (hz or _BETWEEN_HZ) + 1e-6)
        starts = np.flatnonzero(np.diff(cycles, prepend=-1))
        counts = np.diff(starts, append=len(cycles))
        waves = [np.nan_to_num(record.channels[index].values) for index in indices]

        def rms(wave: Array) -> Array:
            mean, square = (np.add.reduceat(part, starts) / counts for part in (wave, wave**2))
            return np.asarray(np.sqrt(np.maximum(square - mean**2, 0))[: max(len(starts) - 1, 1)])

        return cls(np.column_stack([rms(wave) for wave in waves]), rms(np.sum(waves, axis=0)))

    @property
    def is_three_phase(self) -> bool:
        """Balanced for a while. Noise, an idle input and a voltage induced on a dead line never are."""
        largest = self.rms.max(axis=1)
        cancels = self.sum_rms < (0.5 if self.rms.shape[1] == 3 else 1.9) * largest
        is_balanced = (self.rms.min(axis=1) > 0.6 * largest) & (largest > 0.2 * largest.max()) & cancels
        return bool(is_balanced.sum() >= min(_LEAST_BALANCED_SHARE * len(largest), 3))

    @property
    def heaviest_cycle(self) -> int:
        return int((self.rms - self.rms[0]).max(axis=1).argmax())

    @property
    def rise(self) -> float:
        return float((self.rms - self.rms[0]).max())

    def change_at(self, cycle: int) -> float:
        """Since the first cycle, as a share of the level."""
        return float(np.abs(self.rms[cycle] - self.rms[0]).max() / (self.rms[[0, cycle]].max() + 1e-30))
