"""Turns waveforms into the frames that an ADC board would send."""

import zlib
from dataclasses import dataclass

import numpy as np

from faultpin._errors import FaultpinError
from faultpin._link.frames import (
    COUNTER_MODULUS,
    CRC_BYTES,
    FRAME_FORMAT,
    HEADER,
    MISSING_COUNT,
    MOST_ROWS,
    ROW_BYTES,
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
    """Each call picks the scales that just hold its waveforms, so any record fits 16 bits."""

    boot: int = 0
    counter: int = 0
    _stated: tuple[float, float, float] = (DEFAULT_RATE_HZ, 1.0, 1.0)

    def restart(self) -> None:
        self.boot, self.counter = (self.boot + 1) % 2**16, 0

    def frames(self, waveforms: Waveforms) -> list[bytes]:
        """Frames of `rows_per_frame` rows, the last one shorter, that go on from the frames before."""
        if not RATE_RANGE_HZ[0] <= waveforms.rate_hz <= RATE_RANGE_HZ[1]:
            lowest, highest = RATE_RANGE_HZ
            raise FaultpinError(f"frames carry {lowest:.0f} to {highest:.0f} Hz, not {waveforms.rate_hz:.0f} Hz")
        values = waveforms.values
        scales = (_scale(values[:, :3]), _scale(values[:, 3:]) if waveforms.has_currents else 0.0)
        self._stated = (waveforms.rate_hz, *scales)
        scaled = np.rint(values / np.repeat(scales, 3)[: values.shape[1]])
        scaled[~np.isfinite(scaled)] = MISSING_COUNT
        counts = np.zeros((len(values), 6), "<i2")
        counts[:, : values.shape[1]] = scaled
        payload, step = counts.tobytes(), ROW_BYTES * rows_per_frame(waveforms.rate_hz)
        return [self._frame(payload[at : at + step]) for at in range(0, len(payload), step)]

    def stop_frame(self) -> bytes:
        """Tells the receiver that nothing follows, so that it need not wait for the silence to show it."""
        return self._frame(b"")

    def _frame(self, payload: bytes) -> bytes:
        rows = len(payload) // ROW_BYTES
        body = HEADER.pack(SYNC, FRAME_FORMAT, rows, self.boot, self.counter, *self._stated) + payload
        self.counter = (self.counter + rows) % COUNTER_MODULUS
        return body + zlib.crc32(body).to_bytes(CRC_BYTES, "little")


def _scale(values: Array) -> float:
    peak = np.abs(values).max(initial=_LEAST_PEAK, where=np.isfinite(values))
    return float(np.float32(peak / _PEAK_COUNT))
