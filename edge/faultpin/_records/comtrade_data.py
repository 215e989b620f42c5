"""The data part of a COMTRADE record: timestamps, analog values and digital states."""

from collections.abc import Callable
from functools import partial
from itertools import accumulate

import numpy as np

from faultpin._phases import Array
from faultpin._records.comtrade_config import AnalogChannel, Config
from faultpin._records.digital import digitals_of_texts, digitals_of_words
from faultpin._records.record import LARGEST_VALUE, Channel, DigitalChannel, check_size
from faultpin._records.rows import line_start, parse_rows, table_text
from faultpin._records.timing import times_from_rates, times_from_stamps
from faultpin._text import each_line

_BINARY_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_MISSING_MARKERS = {"ASCII": 99999, "BINARY": -(2**15), "BINARY32": -(2**31), "FLOAT32": float(np.finfo("f4").min)}
_MISSING_MARKER_1991 = 999999
_NO_STAMP = 2**32 - 1
_PADDING = b"\x1a\x00\r\n "
_SEPARATORS = str.maketrans("", "", ', \t"')

_Digitals = tuple[DigitalChannel, ...]
_Samples = tuple[Array, Array, bool, Callable[[Array], _Digitals]]
"""The stamps, the stored values, whether the data end within a sample, and the digital channels at given times."""


def parse_data(data: bytes, config: Config) -> tuple[Array, tuple[float, ...], tuple[Channel, ...], _Digitals]:
    """The sample times, the rates, and the analog and digital channels. Raises ValueError."""
    stamps, stored, ends_mid_sample, digitals_at = (_ascii if config.data_type == "ASCII" else _binary)(data, config)
    rates_hz, ends = (list(column) for column in zip(*config.segments, strict=True))
    if ends != sorted(ends) or sum(ends) == len(stored):  # some recorders give each rate's own count
        ends = list(accumulate(ends))
    # Recorders that count from zero state one sample more or fewer than they write.
    if len(stored) < ends[-1] - (0 if ends_mid_sample else 1):
        raise ValueError(f"is truncated: it holds {len(stored)} of {ends[-1]} samples")
    if not len(stored):
        raise ValueError("holds no samples")
    if all(rates_hz):
        times_s = times_from_rates(list(zip(rates_hz, ends, strict=True)), stamps * config.stamp_s)
        rates = tuple(dict.fromkeys(rates_hz))
    else:
        times_s, rates = times_from_stamps(stamps * config.stamp_s)
    is_old_text = config.is_1991 and config.data_type == "ASCII"
    marker = float(_MISSING_MARKER_1991 if is_old_text else _MISSING_MARKERS[config.data_type])
    channels = tuple(_channel(channel, stored[:, k], marker) for k, channel in enumerate(config.analog))
    return times_s, rates, channels, digitals_at(times_s)


def _ascii(data: bytes, config: Config) -> _Samples:
    text = table_text(data).rstrip(_PADDING.decode())
    first, last = text[: line_start(text, 1)], text[text.rfind("\n") + 1 :]
    if "\x00" in first or (data.strip(_PADDING) and "," not in text[: line_start(text, 100)]):
        raise ValueError("is not the comma-separated text that the configuration says it is")
    needed = 2 + len(config.analog)
    ends_mid_sample = last.count(",") + 1 < needed + bool(config.digital_names)
    ends_mid_sample &= last.count(",") < first.count(",")
    rows = parse_rows(
        text.removesuffix(last) if ends_mid_sample else text, 0, range(1, needed), needed + len(config.digital_names)
    )
    tails = (line.split(",", needed)[-1] for line in each_line(text) if line.strip(", \t"))
    digitals_at = partial(digitals_of_texts, config.digital_names, tails, bits_of=lambda t: t.translate(_SEPARATORS))
    return rows[:, 0], rows[:, 1:], ends_mid_sample, digitals_at


def _binary(data: bytes, config: Config) -> _Samples:
    layout = np.dtype(
        [
            ("number", "<u4"),
            ("stamp", "<u4"),
            ("analog", _BINARY_TYPES[config.data_type], (len(config.analog),)),
            ("digital", "<u2", (-(-len(config.digital_names) // 16),)),
        ]
    )
    count = len(data) // layout.itemsize
    unpadded_bytes = len(data.rstrip(_PADDING))
    rows = np.frombuffer(data, layout, min(count, -(-unpadded_bytes // layout.itemsize)))
    check_size(samples=len(rows))
    # With the wrong row length, sample numbers are read from the middle of other fields.
    advances = np.diff(rows["number"][:100].astype(np.int64))
    if len(rows) > 2 and np.median(np.abs(advances)) > 1 and len(rows) != config.segments[-1][1]:
        raise ValueError(
            f"is not {config.data_type} data of {len(config.analog)} analog and {len(config.digital_names)} "
            "digital channels, as the configuration says it is"
        )
    stamps = rows["stamp"].astype(float)
    stamps[1:] += 2.0**32 * np.cumsum(np.diff(stamps) < -(2**31))  # the counter wraps
    stamps[rows["stamp"] == _NO_STAMP] = np.nan
    digitals_at = partial(digitals_of_words, config.digital_names, rows["digital"])
    return stamps, rows["analog"], unpadded_bytes > count * layout.itemsize, digitals_at


def _channel(channel: AnalogChannel, stored: Array, marker: float) -> Channel:
    with np.errstate(invalid="ignore", over="ignore"):  # FLOAT32 can hold signalling NaNs
        values = stored.astype(float)
        marked = values == marker
        if marked.any() and not _is_measured(marker, values[~marked], channel.stored_range):
            values[marked] = np.nan
        values *= channel.gain
        values += channel.offset
    values[np.abs(values) > LARGEST_VALUE] = np.nan
    low, high = sorted(end * channel.gain + channel.offset for end in channel.stored_range)
    limits = (low, high) if low < high else None
    return Channel(
        channel.name, channel.phase, channel.unit, values, channel.skew_s, limits, channel.ratio, channel.circuit
    )


def _is_measured(marker: float, others: Array, stored_range: tuple[float, float]) -> bool:
    """Some writers scale a channel so that its peak is the very number that marks a missing sample."""
    low, high = stored_range
    is_allowed = low <= marker <= high or ((others < low) | (others > high)).any()
    return bool(is_allowed and (others / marker > 0.8).any())
