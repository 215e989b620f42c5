"""The pipeline that one would write first, as a program: `python -m faultpin_hil._benchmark.baseline PORT`.

It unpacks one frame at a time. For every new cycle it runs scipy's forward-backward Butterworth high-pass over the last
three, and triggers on the peak. It locates, stores and publishes nothing, so the comparison flatters it.
"""

import struct
import sys
import zlib
from collections import deque

import numpy as np
import serial
from scipy import signal

from faultpin._link.frames import CRC_BYTES, HEADER, STATED_1, SYNC
from faultpin._samples.waveforms import DEFAULT_RATE_HZ
from faultpin._settings import DEFAULT_BAUD

_HEADER = struct.Struct(HEADER.format + STATED_1.format[1:])
_ROW = struct.Struct("<6h")
_CYCLE_ROWS = 25
_WINDOW_CYCLES = 3
_CUTOFF_HZ = 300.0
_PEAK_SHARE = 0.05


class PlainPipeline:
    def __init__(self) -> None:
        self.triggers = 0
        self._unread = b""
        self._window: deque[list[float]] = deque(maxlen=_WINDOW_CYCLES * _CYCLE_ROWS)
        self._rows = 0
        self._high_pass = signal.butter(4, _CUTOFF_HZ, "highpass", fs=DEFAULT_RATE_HZ)

    def feed(self, data: bytes) -> None:
        data = self._unread + data
        at = 0
        while 0 <= (start := data.find(SYNC, at)) <= len(data) - _HEADER.size:
            _, _, rows, _, _, _, volts, amps = _HEADER.unpack_from(data, start)
            end = start + _HEADER.size + rows * _ROW.size
            if end + CRC_BYTES > len(data):
                break
            if zlib.crc32(data[start:end]).to_bytes(CRC_BYTES, "little") != data[end : end + CRC_BYTES]:
                at = start + 1
                continue
            for counts in _ROW.iter_unpack(data[start + _HEADER.size : end]):
                self._add([count * (volts if index < 3 else amps) for index, count in enumerate(counts)])
            at = end + CRC_BYTES
        self._unread = data[at:]

    def _add(self, row: list[float]) -> None:
        self._window.append(row)
        self._rows += 1
        if self._rows % _CYCLE_ROWS == 0 and len(self._window) == self._window.maxlen:
            window = np.array(self._window)
            middle = signal.filtfilt(*self._high_pass, window, axis=0)[_CYCLE_ROWS:-_CYCLE_ROWS]
            self.triggers += bool((np.abs(middle).max(axis=0) > _PEAK_SHARE * np.abs(window).max(axis=0)).any())


def main(path: str) -> None:
    pipeline = PlainPipeline()
    with serial.Serial(path, DEFAULT_BAUD) as port:
        print("ready", flush=True)
        while True:
            pipeline.feed(port.read(max(port.in_waiting, 1)))


if __name__ == "__main__":
    main(sys.argv[1])
