"""The binary frame, as docs/serial-frames.md lays it out, and its decoder."""

import struct
import zlib
from dataclasses import dataclass

import numpy as np

from faultpin._link.batch import Batch, LinkCounters
from faultpin._samples.waveforms import RATE_RANGE_HZ

SYNC = b"\xa5\x5a"
FRAME_FORMAT = 1
HEADER = struct.Struct("<2sBBHIfff")
"""Sync, format, rows, boot, counter, rate in Hz, volts per count, amperes per count."""
ROW_BYTES = 12
CRC_BYTES = 4
MOST_ROWS = 64
MISSING_COUNT = -32768
COUNTER_MODULUS = 2**32

_CRC_RESIDUE = 0x2144DF1C
"""The CRC-32 of any message that ends in its own CRC-32."""
_LARGEST_SCALE = 1e9


@dataclass
class _Run:
    """Frames that follow one another and state the same rate and scales."""

    boot: int
    counter: int
    stated: tuple[float, float, float]
    payloads: list[bytes]

    def to_batch(self) -> Batch:
        rate_hz, volts_per_count, amps_per_count = self.stated
        counts = np.frombuffer(b"".join(self.payloads), "<i2").reshape(-1, 6)[:, : 6 if amps_per_count else 3]
        values = counts.astype(float)
        if len(counts) and counts.min() == MISSING_COUNT:
            values[counts == MISSING_COUNT] = np.nan
        return Batch(values, self.boot, self.counter, rate_hz, volts_per_count, amps_per_count)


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
        while size - at >= header_bytes:
            header = unpack_header(data, at)
            sync, version, rows, boot, counter = header[:5]
            if sync != SYNC or version != FRAME_FORMAT or rows > MOST_ROWS:
                self._note_other_format(sync, version)
                at = _next_sync(data, at)
                continue
            end = at + header_bytes + rows * ROW_BYTES + CRC_BYTES
            if end > size and not final:
                break
            if end > size or zlib.crc32(data[at:end]) != _CRC_RESIDUE:
                self._counters.bad_frames += 1
                at = _next_sync(data, at)
                continue
            stated = header[5:]
            if (boot, counter, stated) != expected or not rows:
                if not _is_usable(*stated):
                    self._counters.bad_frames += 1
                    at = end
                    continue
                runs.append(_Run(boot, counter, stated, []))
            runs[-1].payloads.append(data[at + header_bytes : end - CRC_BYTES])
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


def _is_usable(rate_hz: float, volts_per_count: float, amps_per_count: float) -> bool:
    return (
        RATE_RANGE_HZ[0] <= rate_hz <= RATE_RANGE_HZ[1]
        and 0 < abs(volts_per_count) < _LARGEST_SCALE
        and abs(amps_per_count) < _LARGEST_SCALE
    )
