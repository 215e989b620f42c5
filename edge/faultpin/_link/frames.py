"""The binary frames, as docs/serial-frames.md lays them out, and their decoder."""

import struct
import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from faultpin._link.batch import INPUTS, Batch, LinkCounters
from faultpin._samples.waveforms import RATE_RANGE_HZ

SYNC = b"\xa5\x5a"
FRAME_FORMAT = 2
"""The newest."""
HEADER = struct.Struct("<2sBBHI")
"""Sync, format, rows, boot, counter. What the ADC states of its samples follows."""
STATED_1 = struct.Struct("<fff")
"""Rate in Hz, volts per count, amperes per count."""
STATED_2 = struct.Struct("<fH")
"""Rate in Hz, and a bit for each of INPUTS. A scale for each of those follows."""
CRC_BYTES = 4
MOST_ROWS = 64
MISSING_COUNT = -32768
COUNTER_MODULUS = 2**32

_CRC_RESIDUE = 0x2144DF1C
"""The CRC-32 of any message that ends in its own CRC-32."""
_LARGEST_SCALE = 1e9
_LEAST_FRAME_BYTES = HEADER.size + STATED_1.size + CRC_BYTES
_INPUT_BITS_AT = HEADER.size + 4


@dataclass(frozen=True)
class _Stated:
    rate_hz: float
    inputs: tuple[int, ...]
    scales: tuple[float, ...]
    width: int
    """Counts in a row. Format 1 has six even without currents."""


@dataclass
class _Run:
    """Frames that follow one another and state the same rate and scales."""

    boot: int
    counter: int
    stated: _Stated
    payloads: list[bytes]

    def to_batch(self) -> Batch:
        stated = self.stated
        counts = np.frombuffer(b"".join(self.payloads), "<i2").reshape(-1, stated.width)[:, : len(stated.inputs)]
        values = counts.astype(float)
        if len(counts) and counts.min() == MISSING_COUNT:
            values[counts == MISSING_COUNT] = np.nan
        return Batch(values, self.boot, self.counter, stated.rate_hz, stated.inputs, stated.scales)


class FrameDecoder:
    """Finds the frames in a stream of bytes, however it is cut up. Nothing that fails its CRC gets through."""

    def __init__(self, counters: LinkCounters) -> None:
        self._counters = counters
        self._unread = b""

    def feed(self, data: bytes, *, final: bool = False) -> list[Batch]:
        """With `final`, no more bytes are coming, so a frame that is still incomplete is garbage."""
        data = self._unread + data
        runs: list[_Run] = []
        expected = None
        at = frames = frame_bytes = 0
        size, header_bytes, unpack_header = len(data), HEADER.size, HEADER.unpack_from
        while size - at >= _LEAST_FRAME_BYTES:
            sync, version, rows, boot, counter = unpack_header(data, at)
            if sync != SYNC or not 1 <= version <= FRAME_FORMAT or rows > MOST_ROWS:
                self._note_other_format(sync, version)
                at = _next_sync(data, at)
                continue
            width = 6 if version == 1 else data[at + _INPUT_BITS_AT].bit_count()
            samples_at = at + header_bytes + (STATED_1.size if version == 1 else STATED_2.size + 4 * width)
            end = samples_at + 2 * width * rows + CRC_BYTES
            if end > size and not final:
                break
            if end > size or zlib.crc32(data[at:end]) != _CRC_RESIDUE:
                self._counters.bad_frames += 1
                at = _next_sync(data, at)
                continue
            stated = (version, data[at + header_bytes : samples_at])
            if (boot, counter, stated) != expected or not rows:
                if (usable := _usable(*stated)) is None:
                    self._counters.bad_frames += 1
                    at = end
                    continue
                runs.append(_Run(boot, counter, usable, []))
            runs[-1].payloads.append(data[samples_at : end - CRC_BYTES])
            expected = (boot, counter + rows, stated) if rows else None
            frames += 1
            frame_bytes += end - at
            at = end
        at = size if final else at
        self._unread = data[at:]
        self._counters.frames += frames
        self._counters.garbage_bytes += at - frame_bytes
        return [run.to_batch() for run in runs]

    def _note_other_format(self, sync: bytes, version: int) -> None:
        if sync == SYNC and version > FRAME_FORMAT:
            self._counters.newer_frames += 1


def _next_sync(data: bytes, at: int) -> int:
    """A bad header's length cannot be trusted, so the search goes on from its second byte."""
    found = data.find(SYNC, at + 1)
    return found if found >= 0 else len(data) - 1


@lru_cache(maxsize=4)
def _usable(version: int, stated: bytes) -> _Stated | None:
    """None for an impossible rate or scale, or inputs that do not make three phases."""
    if version == 1:
        rate_hz, volts, amps = STATED_1.unpack(stated)
        scales = (volts,) * 3 + (amps,) * (3 if amps else 0)
        bits, width = (1 << len(scales)) - 1, 6
    else:
        rate_hz, bits = STATED_2.unpack_from(stated)
        width = (len(stated) - STATED_2.size) // 4
        scales = struct.unpack_from(f"<{width}f", stated, STATED_2.size)
    inputs = tuple(k for k in range(len(INPUTS)) if bits >> k & 1)
    currents = sum(INPUTS[k].startswith("I") for k in inputs)  # IN stands in for one missing phase
    is_whole = inputs[:3] == (0, 1, 2) and currents in (0, 3, 4) and not bits >> len(INPUTS)
    is_possible = RATE_RANGE_HZ[0] <= rate_hz <= RATE_RANGE_HZ[1] and all(0 < abs(k) < _LARGEST_SCALE for k in scales)
    return _Stated(rate_hz, inputs, scales, width) if is_whole and is_possible else None
