"""Turns waveforms into the frames that an ADC board would send."""

import struct
import zlib
from dataclasses import dataclass

import numpy as np

from faultpin._errors import FaultpinError
from faultpin._link.batch import INPUTS
from faultpin._link.frames import (
    COUNTER_MODULUS,
    CRC_BYTES,
    HEADER,
    MISSING_COUNT,
    MOST_ROWS,
    STATED_1,
    STATED_2,
    SYNC,
)
from faultpin._phases import Array
from faultpin._samples.waveforms import DEFAULT_RATE_HZ, RATE_RANGE_HZ, Waveforms

_FRAME_S = 0.01
_PEAK_COUNT = 32000
_LEAST_PEAK = 1e-6


def rows_per_frame(rate_hz: float) -> int:
    return min(max(int(_FRAME_S * rate_hz), 1), MOST_ROWS)


@dataclass
class Adc:
    """Each call picks the scales that just hold its waveforms, so any record fits 16 bits.

    Waveforms with a residual go in format 2, and others in format 1.
    """

    boot: int = 0
    counter: int = 0
    _format: int = 1
    _stated: bytes = STATED_1.pack(DEFAULT_RATE_HZ, 1.0, 1.0)

    def restart(self) -> None:
        self.boot, self.counter = (self.boot + 1) % 2**16, 0

    def frames(self, waveforms: Waveforms) -> list[bytes]:
        """Frames of `rows_per_frame` rows, the last one shorter, that go on from the frames before."""
        if not RATE_RANGE_HZ[0] <= waveforms.rate_hz <= RATE_RANGE_HZ[1]:
            lowest, highest = RATE_RANGE_HZ
            raise FaultpinError(f"frames carry {lowest:.0f} to {highest:.0f} Hz, not {waveforms.rate_hz:.0f} Hz")
        channels = waveforms.by_name
        values = np.column_stack(list(channels.values()))
        if len(channels) == waveforms.values.shape[1]:
            volts, amps = _scale(values[:, :3]), _scale(values[:, 3:]) if waveforms.has_currents else 0.0
            scales, width = ([volts] * 3 + [amps] * 3)[: len(channels)], 6
            self._format, self._stated = 1, STATED_1.pack(waveforms.rate_hz, volts, amps)
        else:
            scales, width = [_scale(wave) for wave in channels.values()], len(channels)
            bits = sum(1 << INPUTS.index(name) for name in channels)
            self._format, self._stated = 2, STATED_2.pack(waveforms.rate_hz, bits) + struct.pack(f"<{width}f", *scales)
        scaled = np.rint(values / scales)
        scaled[~np.isfinite(scaled)] = MISSING_COUNT
        counts = np.zeros((len(values), width), "<i2")
        counts[:, : len(channels)] = scaled
        step = rows_per_frame(waveforms.rate_hz)
        return [self._frame(counts[at : at + step]) for at in range(0, len(counts), step)]

    def stop_frame(self) -> bytes:
        """Tells the receiver that nothing follows, so that it need not wait for the silence to show it."""
        return self._frame(np.empty(0))

    def _frame(self, counts: Array) -> bytes:
        rows = len(counts)
        body = HEADER.pack(SYNC, self._format, rows, self.boot, self.counter) + self._stated + counts.tobytes()
        self.counter = (self.counter + rows) % COUNTER_MODULUS
        return body + zlib.crc32(body).to_bytes(CRC_BYTES, "little")


def _scale(values: Array) -> float:
    peak = np.abs(values).max(initial=_LEAST_PEAK, where=np.isfinite(values))
    return float(np.float32(peak / _PEAK_COUNT))
