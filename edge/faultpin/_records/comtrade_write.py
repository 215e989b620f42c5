"""Writes waveforms as COMTRADE with 16-bit binary data, the form that the most viewers open."""

import math
from datetime import UTC, timedelta
from enum import StrEnum

import numpy as np

from faultpin._records.comtrade_config import parse_config
from faultpin._samples.waveforms import Waveforms

_PEAK_COUNTS = 32000  # short of the range, so that no reader takes a peak for clipping
_MISSING = -32768
_LONGEST_NAME = 64


class TimeQuality(StrEnum):
    """The standard's codes, of which none means "not known"."""

    EXACT = "0"
    WITHIN_1_S = "A"
    WITHIN_10_S = "B"
    UNRELIABLE = "F"


def comtrade_files(
    waveforms: Waveforms,
    station: str,
    device_id: str,
    trigger_s: float = 0.0,
    time_quality: TimeQuality = TimeQuality.EXACT,
) -> tuple[bytes, bytes]:
    """The .cfg and the .dat. Revision 1999, or 2013 in UTC if the start has a zone, which 1999 cannot state.

    `trigger_s` counts from the first sample.
    """
    channels = waveforms.by_name
    count, width = len(waveforms.values), len(channels)
    values = np.column_stack(list(channels.values()))
    known = np.isfinite(values)
    values = np.where(known, values, 0.0)
    gains = [float(f"{peak / _PEAK_COUNTS:.8e}") or 1.0 for peak in np.abs(values).max(axis=0, initial=0.0)]
    stamp_us = max(1, math.ceil(1e6 * waveforms.duration_s / (2**32 - 2)))
    rows = np.zeros(count, _row_layout(width))
    rows["number"] = np.arange(1, count + 1)
    rows["stamp"] = np.round(np.arange(count) * 1e6 / (waveforms.rate_hz * stamp_us))
    rows["analog"] = np.where(known, np.round(values / gains), _MISSING)

    has_zone = waveforms.start.tzinfo is not None
    start = waveforms.start.astimezone(UTC) if has_zone else waveforms.start
    lines = [f"{as_field(station)},{as_field(device_id)},{2013 if has_zone else 1999}", f"{width},{width}A,0D"]
    for number, (name, gain) in enumerate(zip(channels, gains, strict=True), 1):
        lines.append(f"{number},{name},{name[1]},,{'V' if name[0] == 'V' else 'A'},{gain:.8e},0,0,-32767,32767,1,1,P")
    lines += [f"{waveforms.frequency_hz:g}", "1", f"{waveforms.rate_hz:.12g},{count}"]
    lines += [f"{moment:%d/%m/%Y,%H:%M:%S.%f}" for moment in (start, start + timedelta(seconds=trigger_s))]
    lines += ["BINARY", str(stamp_us)]
    if has_zone:
        lines += ["0,0", f"{time_quality},3"]  # UTC, from a source that tells of no leap seconds
    return "".join(f"{line}\r\n" for line in lines).encode(), rows.tobytes()


def is_whole(cfg: bytes, dat: bytes) -> bool:
    """Whether files from `comtrade_files` reached the disk. What did not is missing, or reads as zeros."""
    try:
        config = parse_config(cfg.decode())
        numbers = np.frombuffer(dat, _row_layout(len(config.analog)))["number"]
    except ValueError:
        return False
    is_counted = len(numbers) == config.segments[-1][1] and np.array_equal(numbers, np.arange(len(numbers)) + 1)
    return is_counted and cfg.endswith(b"\r\n") and b"\0" not in cfg


def _row_layout(width: int) -> np.dtype:
    return np.dtype([("number", "<u4"), ("stamp", "<u4"), ("analog", "<i2", (width,))])


def as_field(text: str) -> str:
    return "".join(c if c.isprintable() and c != "," else " " for c in text)[:_LONGEST_NAME]
