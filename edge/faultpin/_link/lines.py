"""Samples as comma-separated text, a line each, which is what a first prototype of an ADC sends."""

import re

import numpy as np

from faultpin._link.batch import Batch, LinkCounters
from faultpin._link.frames import COUNTER_MODULUS
from faultpin._samples.waveforms import DEFAULT_RATE_HZ

LONGEST_LINE_BYTES = 256
_LARGEST_VALUE = 1e12
_FIELD = rb" *[-+]?[0-9.]{1,24}(?:[eE][-+]?[0-9]{1,3})? *"
_TWO_LINES = {
    width: re.compile(rb"\n(?:%s(?:,%s){%d},?\r?\n){2}" % (_FIELD, _FIELD, width - 1)) for width in (6, 7, 3, 4, 8, 9)
}


def find_lines(data: bytes) -> tuple[int, int] | None:
    """Where two whole lines of samples begin, and how many fields they have."""
    found = [(match.start() + 1, width) for width, pattern in _TWO_LINES.items() if (match := pattern.search(data))]
    return min(found, default=None)


class LineDecoder:
    """Lines of three, six or eight values, with or without a sample counter before them."""

    def __init__(self, counters: LinkCounters, width: int) -> None:
        self._counters = counters
        self._width = width
        self._has_counter = width in (4, 7, 9)
        self._unread = b""
        self._boot = 0
        self._next_counter = 0

    def feed(self, data: bytes, *, final: bool = False) -> list[Batch]:
        *lines, self._unread = (self._unread + data).split(b"\n")
        if final or len(self._unread) > LONGEST_LINE_BYTES:
            self._counters.garbage_bytes += len(self._unread)
            self._unread = b""
        runs: list[tuple[int, int, list[list[float]]]] = []
        expected = None
        for line in filter(bytes.strip, lines):
            row = self._parse(line)
            if row is None:
                self._reject(line)
                continue
            counter = int(row.pop(0)) % COUNTER_MODULUS if self._has_counter else self._next_counter
            if (self._boot, counter) != expected:
                runs.append((self._boot, counter, []))
            runs[-1][2].append(row)
            self._next_counter = (counter + 1) % COUNTER_MODULUS
            expected = (self._boot, self._next_counter)
            self._counters.frames += 1
        count = self._width - self._has_counter
        stated = (DEFAULT_RATE_HZ, tuple(range(count)), (1.0,) * count)
        return [Batch(np.array(rows), boot, counter, *stated) for boot, counter, rows in runs]

    def _parse(self, line: bytes) -> list[float] | None:
        try:
            row = list(map(float, line.rstrip(b", \r").split(b",")))
        except ValueError:
            return None
        return row if len(row) == self._width and sum(map(abs, row)) < _LARGEST_VALUE else None

    def _reject(self, line: bytes) -> None:
        self._counters.bad_frames += 1
        self._counters.garbage_bytes += len(line) + 1
        if not self._has_counter:
            # Nothing tells how many samples the bad line swallowed, and a wrong guess would look like a phase jump.
            self._boot += 1
