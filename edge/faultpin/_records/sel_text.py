"""SEL event reports as plain text, as the EVE command prints them: a row of headings, then blocks of one cycle."""

import re
from datetime import datetime, timedelta
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from faultpin._phases import Array
from faultpin._records.comtrade_config import parse_moment
from faultpin._records.record import UNKNOWN_START, Channel, Record
from faultpin._records.relay_distance import HEADER_CHARACTERS, relay_distance
from faultpin._text import each_line

RMS_TO_INSTANTANEOUS = 2**0.5
"""An event report scales its samples so that a wave's crest reads as its RMS value."""
_HEADER_LINES = 100
_MOST_ROWS = 200_000
_MOST_COLUMNS = 64
_HEADING = re.compile(r"3?[IV][A-Z0-9]{1,4}|FREQ", re.IGNORECASE)
_STAMP = re.compile(r"Date: *([\d/-]{6,10}) +Time: *([\d:.]{8,18})")
_CYCLE_MARK = re.compile(r"\s*(?:\[\d+\][\s>*]*)?")
_VALUE = r"(?:\s++|(?=-)|^)(-?\d{1,9}+(?:\.\d{1,9}+)?)[>*]?"
_FREQUENCY = re.compile(r"\bN?FREQ(?:UENCY)? *[:=]+ *([456]\d(?:\.\d{1,4})?)", re.IGNORECASE)
_SAMPLES_PER_CYCLE = np.array([4, 8, 16, 32, 64, 128])


def is_text_report(text: str) -> bool:
    """Of a file's first few thousand characters."""
    return bool(re.search(r"(?im)^\s*FID\s?=|CURRENTS +\(", text)) and _headings(text) is not None


def parse_text_report(path: Path, text: str) -> Record:
    """Raises ValueError."""
    found = _headings(text)
    if found is None:
        raise ValueError("is not a SEL event report: no row of headings names IA, IB and IC")
    above, names = found
    rows, blocks, trigger_row = _rows(text, len(above) + 1, names)
    volts = 1e3 if "KV" in " ".join([line for line in above if line.strip()][-3:]).upper() else 1.0
    channels = tuple(_channel(name, rows[:, k], volts) for k, name in enumerate(names))
    stated = _FREQUENCY.search(text)
    measured_hz = [float(np.median(channel.values)) for channel in channels if channel.unit == "Hz"]
    tracked_hz = next((hz for hz in measured_hz if 40 < hz < 70), float(stated[1]) if stated else 60.0)
    rate_hz = tracked_hz * _samples_per_cycle(blocks, rows)
    device_id, station, trigger = _identity(above)
    return Record(
        path=path,
        station=station,
        device_id=device_id,
        start=trigger - timedelta(seconds=trigger_row / rate_hz) if trigger else UNKNOWN_START,
        frequency_hz=50.0 if tracked_hz < 55 else 60.0,
        rates_hz=(rate_hz,),
        times_s=np.arange(len(rows)) / rate_hz,
        channels=channels,
        prefiltered=True,
        relay_distance=relay_distance(text[-HEADER_CHARACTERS:]),
    )


def _headings(text: str) -> tuple[list[str], list[str]] | None:
    """The lines above the headings, and the analog columns' names."""
    lines = list(islice(each_line(text), _HEADER_LINES))
    for index, line in enumerate(lines):
        names = list(takewhile(_HEADING.fullmatch, line.split()[:_MOST_COLUMNS]))
        if {"IA", "IB", "IC"} <= {name[:2].upper() for name in names}:
            return lines[:index], names
    return None


def _rows(text: str, first: int, names: list[str]) -> tuple[Array, list[int], int]:
    """The samples, the number of them in each block, and the row of the trigger."""
    row = re.compile(_VALUE * len(names))
    rows: list[tuple[str, ...]] = []
    blocks, trigger_row = [0], 0
    for number, line in enumerate(islice(each_line(text), first, None), first + 1):
        match = row.match(line)
        if (match or _CYCLE_MARK.fullmatch(line)) and ">" in line:
            trigger_row = trigger_row or len(rows)
        if match:
            rows.append(match.groups())
            blocks[-1] += 1
            if len(rows) > _MOST_ROWS:
                raise ValueError(f"has more than the limit of {_MOST_ROWS:,} rows for an event report as text")
        elif _CYCLE_MARK.fullmatch(line):
            blocks += [0] * bool(blocks[-1])
        elif rows and re.match(r"\s*-?\d", line):
            raise ValueError(f"line {number} is truncated or damaged: {len(names)} values belong in it")
        elif rows and line.split()[: len(names)] != names:
            break
    if not rows:
        raise ValueError("is truncated: it holds no samples")
    return np.array(rows, dtype=float), [count for count in blocks if count], trigger_row


def _samples_per_cycle(blocks: list[int], rows: Array) -> int:
    """By the blocks, or by the strongest wave where a terminal lost or doubled the empty lines."""
    if len(blocks) > 2 and np.median(blocks) in _SAMPLES_PER_CYCLE:
        return int(np.median(blocks))
    waves = (rows - rows.mean(axis=0)) / (rows.std(axis=0) + 1e-30)
    turns = np.exp(-2j * np.pi * np.arange(len(rows)) / _SAMPLES_PER_CYCLE[:, None])
    return int(_SAMPLES_PER_CYCLE[(np.abs(turns @ waves) ** 2).sum(axis=1).argmax()])


def _identity(lines: list[str]) -> tuple[str, str, datetime | None]:
    """The relay's name, the station's and the trigger's time."""
    for line, following in zip(lines, [*lines[1:], ""], strict=True):
        if stamp := _STAMP.search(line):
            station = "" if "FID" in following else following.split("Serial Number")[0].strip()
            trigger = parse_moment([stamp[1], stamp[2]], month_first=True)[0]
            return line[: stamp.start()].strip(), station, None if trigger.date() == UNKNOWN_START.date() else trigger
    return "", "", None


def _channel(name: str, values: Array, volts: float) -> Channel:
    if name.upper() in ("FREQ", "VDC"):
        return Channel(name, "", "Hz" if name.upper() == "FREQ" else "V", values)
    unit, scale = ("V", volts) if name.upper().lstrip("3").startswith("V") else ("A", 1.0)
    return Channel(name, "", unit, values * scale * RMS_TO_INSTANTANEOUS)
