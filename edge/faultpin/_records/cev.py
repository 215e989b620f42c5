"""SEL compressed event reports (.CEV): rows of labels, each followed by its values, and then the samples."""

import math
import re
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path

import numpy as np

from faultpin._phases import Array
from faultpin._records.digital import digitals_of_texts
from faultpin._records.record import LARGEST_VALUE, UNKNOWN_START, Channel, DigitalChannel, Record, RelayDistance
from faultpin._records.rows import line_start, number, parse_rows, split_cells, table_text
from faultpin._records.sel_text import RMS_TO_INSTANTANEOUS, is_text_report, parse_text_report
from faultpin._records.units import NO_RATIO, base_unit, split_heading
from faultpin._text import each_line

_HEADER_LINES = 100
_HEAD_CHARACTERS = 8192
_LABELS = re.compile(r'\n[^\S\n]*+"')


def parse_cev(path: Path, data: bytes) -> Record:
    text = table_text(data).replace("\x02", "").replace("\x03", "")
    if is_text_report(text[:_HEAD_CHARACTERS]):
        return parse_text_report(path, text)
    summary, headings, first = _header(text)
    trigger_column = [heading.upper() for heading in headings].index("TRIG")
    per_cycle = _positive(summary, "SAM/CYC_A")
    if settings := _LABELS.search(text, line_start(text, first) - 1):
        text = text[: settings.start()]
    rows = parse_rows(text, first, range(trigger_column), len(headings) + 1)
    expected = per_cycle * _positive(summary, "NUM_OF_CYC", 1.0)
    # A report that goes on to its settings is whole, whatever its summary says.
    if not len(rows) or (not settings and len(rows) < expected - 1):
        raise ValueError(f"is truncated: it holds {len(rows)} of {expected:.0f} samples")
    # The relay samples in step with the frequency that it measures.
    tracked_hz = _positive(summary, "FREQ", _positive(summary, "NFREQ", 60.0))
    rate_hz = per_cycle * tracked_hz
    start = _start(summary, _trigger_row(text[line_start(text, first) :], trigger_column) / rate_hz)
    channels = tuple(_channel(headings[k], rows[:, k], summary) for k in range(trigger_column))
    times_s = np.arange(len(rows)) / rate_hz
    return Record(
        path=path,
        station=summary.get("SID", summary.get("TID", "")),
        device_id=summary.get("RID", summary.get("FID", "")),
        start=start,
        frequency_hz=_positive(summary, "NFREQ", 50.0 if tracked_hz < 55 else 60.0),
        rates_hz=(rate_hz,),
        times_s=times_s,
        channels=channels,
        prefiltered=True,
        digitals=_digitals(text[line_start(text, first) :], headings, trigger_column + 1, times_s),
        relay_distance=_location(summary),
    )


def _digitals(text: str, headings: list[str], column: int, times_s: Array) -> tuple[DigitalChannel, ...]:
    """One heading names them all, and one cell holds them in hexadecimal, first name first. "*" is a spare bit."""

    def bits_of(cell: str) -> str:
        cell = cell.strip(' "')
        return f"{int(cell, 16):0{4 * len(cell)}b}" if re.fullmatch(r"[0-9a-fA-F]+", cell) else ""

    names = "".join(headings[column : column + 1]).split()
    cells = ("".join(line.split(",")[column : column + 1]) for line in each_line(text) if line.strip(", \t"))
    return tuple(channel for channel in digitals_of_texts(names, cells, times_s, bits_of) if channel.name != "*")


def _location(summary: dict[str, str]) -> RelayDistance | None:
    """A relay that found none writes dollar signs."""
    value = summary.get("LOCATION", "")
    return RelayDistance(float(value), None) if re.fullmatch(r"-?\d{1,6}(\.\d{1,9})?", value) else None


def _header(text: str) -> tuple[dict[str, str], list[str], int]:
    """The labelled values, the headings of the samples' columns, and the index of the line after them."""
    summary: dict[str, str] = {}
    labels: list[str] = []
    for index, line in enumerate(islice(each_line(text), _HEADER_LINES)):
        cells = split_cells(line, ",")
        words = [cell.upper() for cell in cells]
        if "TRIG" in words[1:]:
            return summary, cells, index + 1
        if {"FID", "MONTH", "SAM/CYC_A"} & set(words):
            labels = words
        elif labels and any(cells):
            summary = dict(zip(labels, cells, strict=False)) | summary
            labels = []
    raise ValueError("is not a SEL compressed event report: no row of headings has a TRIG column")


def _positive(summary: dict[str, str], label: str, default: float | None = None) -> float:
    with suppress(ValueError):
        if 1e-3 < (value := number(summary.get(label, ""))) < 1e6:
            return value
    if default is None:
        raise ValueError(f"its summary gives no {label}")
    return default


def _trigger_row(text: str, column: int) -> int:
    """The row marked ">". The mark of the largest current, "*", takes its place where both fall on one row."""
    marks = ["".join(line.split(",")[column : column + 1]).strip(' "') for line in each_line(text) if line.strip()]
    return next((marks.index(mark) for mark in ">*" if mark in marks), 0)


def _start(summary: dict[str, str], trigger_s: float) -> datetime:
    try:
        year, month, day, hour, minute = (int(summary[label]) for label in ("YEAR", "MONTH", "DAY", "HOUR", "MIN"))
        seconds = float(summary["SEC"]) + float(summary.get("MSEC", 0)) / 1e3 - trigger_s
        return datetime(year + 2000 * (year < 100), month, day, hour, minute) + timedelta(seconds=seconds)
    except (KeyError, ValueError, OverflowError):
        return UNKNOWN_START


def _channel(heading: str, values: Array, summary: dict[str, str]) -> Channel:
    name, written_unit = split_heading(heading)
    is_wave = "DC" not in name.upper()
    if not written_unit and is_wave:  # older relays give currents no unit, and write "VAkV"
        if name.lower().endswith("kv"):
            name, written_unit = name[:-2], "kV"
        else:
            written_unit = {"I": "A", "V": "V"}.get(name[:1].upper(), "")
    (unit, scale), ratio = base_unit(written_unit), 1.0
    if unit in ("V", "A") and is_wave:
        scale *= RMS_TO_INSTANTANEOUS
        if summary.get("PRIM_VAL", "").upper() == "NO":
            ratio = _positive(summary, f"{'PTR' if unit == 'V' else 'CTR'}_{name.upper()}", math.nan)
    if math.isnan(ratio):
        unit, ratio = f"{unit} {NO_RATIO}", 1.0
    values = np.where(np.abs(values) < LARGEST_VALUE, values, np.nan)
    return Channel(name, "", unit, values * scale * ratio, ratio=ratio)
