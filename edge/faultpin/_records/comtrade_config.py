"""The configuration part of a COMTRADE record (IEEE C37.111 of 1991, 1999 and 2013)."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

from faultpin._records.record import LONGEST_NAME, UNKNOWN_START, check_size
from faultpin._records.units import NO_RATIO, base_unit
from faultpin._text import check_lines, each_line

_MOST_LINES = 100_000
_MOST_RATES = 999
_DATA_TYPES = ("ASCII", "BINARY", "BINARY32", "FLOAT32")
_COUNTS = re.compile(r"\s*\d+\s*,\s*(\d{1,6})\s*A\s*,\s*(\d{1,6})\s*D[\s,]*", re.IGNORECASE)
_CLOCK = re.compile(r"(\d{1,2}):\s*(\d{1,2}):\s*(\d{1,2})(?:[.,:](\d+))?")
_ZONE = re.compile(r"([+-]?)(\d{1,2})(?:[h:](\d{1,2})?)?", re.IGNORECASE)


@dataclass(frozen=True)
class AnalogChannel:
    """A stored number times `gain`, plus `offset`, is a primary value in `unit`."""

    name: str
    phase: str
    unit: str
    gain: float
    offset: float
    skew_s: float
    stored_range: tuple[float, float]
    """NaN where the file gives none."""
    ratio: float
    circuit: str


@dataclass(frozen=True)
class Config:
    station: str
    device_id: str
    is_1991: bool
    analog: tuple[AnalogChannel, ...]
    digital_names: tuple[str, ...]
    frequency_hz: float | None
    segments: tuple[tuple[float, int], ...]
    """Each rate with the number of its last sample. A rate of 0 leaves the timing to the timestamps."""
    start: datetime
    data_type: str
    stamp_s: float
    """The length of one count of a timestamp."""


class _Lines:
    """The lines that are not empty, one at a time."""

    def __init__(self, text: str) -> None:
        self._left = ((number, line) for number, line in enumerate(each_line(text), 1) if line.strip())
        self._number = 0

    def take(self, what: str, required: bool = True) -> list[str]:
        self._number, line = next(self._left, (self._number, ""))
        if required and not line:
            raise ValueError(f"is truncated: it ends before {what}")
        return [cell.strip() for cell in line.split(",")]

    def problem(self, message: str) -> ValueError:
        return ValueError(f"line {self._number}: {message}")

    def number(self, cell: str, what: str, default: float | None = None) -> float:
        if not cell and default is not None:
            return default
        if not math.isnan(value := _optional_number(cell)):
            return value
        raise self.problem(f"{what} must be a number, not {cell[:40]!r}")


def parse_config(text: str) -> Config:
    """Raises ValueError that names the line."""
    check_lines(text, _MOST_LINES)
    lines = _Lines(text)
    names = lines.take("the station's name")
    # Vendors write years such as 1997, 2001 and 2011. What follows shows the layout, so the year only orders dates.
    year = names.pop() if len(names) > 2 else ""
    is_1991 = year in ("", "1991")
    counts = _COUNTS.fullmatch(",".join(lines.take("the channel counts")))
    if not counts:
        raise lines.problem("a COMTRADE file has its channel counts here, such as 8,6A,2D")
    check_size(channels=int(counts[1]))
    analog = tuple(_analog_channel(lines) for _ in range(int(counts[1])))
    digital_names = tuple(_digital_name(lines.take("the last digital channel")) for _ in range(int(counts[2])))
    cells = lines.take("the line frequency")
    if any(cells[1:]):
        raise lines.problem("the line frequency belongs here: are the channel counts right?")
    frequency_hz = lines.number(cells[0], "the line frequency", 0.0)
    segments = _segments(lines)
    start_cells = lines.take("the start time")
    lines.take("the trigger time")
    data_type = lines.take("the data type")[0].upper()
    if data_type not in _DATA_TYPES:
        raise lines.problem(f"the data type must be one of {', '.join(_DATA_TYPES)}, not {data_type[:40]!r}")
    multiplier = _optional_number(lines.take("the time multiplier", required=False)[0])
    start, unit_s = parse_moment(start_cells, month_first=is_1991)
    return Config(
        station=", ".join(names[:-1] or names),
        device_id=names[-1] if len(names) > 1 else "",
        is_1991=is_1991,
        analog=analog,
        digital_names=digital_names,
        frequency_hz=frequency_hz if frequency_hz > 0 else None,
        segments=segments,
        start=start.replace(tzinfo=_zone(lines.take("the time code", required=False)[0])),
        data_type=data_type,
        stamp_s=unit_s * (multiplier if multiplier > 0 else 1.0),
    )


def _optional_number(cell: str) -> float:
    with suppress(ValueError):
        if abs(value := float(cell)) < 1e40:
            return value
    return math.nan


def _analog_channel(lines: _Lines) -> AnalogChannel:
    cells = lines.take("the last analog channel")
    while len(cells) > 13 and not cells[-1]:
        cells.pop()
    if len(cells) > 13 and not math.isnan(_optional_number(cells[5])):
        raise lines.problem("has too many commas: COMTRADE numbers need decimal points")
    if len(cells) > 13:  # commas in the name
        cells[1:-11] = [", ".join(cells[1:-11])]
    if len(cells) < 7:
        raise lines.problem("an analog channel belongs here: are the channel counts right?")
    cells += [""] * (13 - len(cells))
    _, name, phase, circuit, written_unit, gain, offset, skew_us, low, high, primary, secondary, side = cells
    ratio = 1.0
    unit, scale = base_unit(written_unit)
    if side.upper().startswith("S"):
        ratio = _optional_number(primary) / (_optional_number(secondary) or math.nan)
        if not 1e-12 < ratio < 1e12 and unit in ("V", "A"):
            unit = f"{unit} {NO_RATIO}"
        ratio = ratio if 1e-12 < ratio < 1e12 else 1.0
        scale *= ratio
    return AnalogChannel(
        name=name[:LONGEST_NAME],
        phase=phase,
        unit=unit,
        gain=scale * lines.number(gain, "the channel's multiplier"),
        offset=scale * lines.number(offset, "the channel's offset", 0.0),
        skew_s=1e-6 * lines.number(skew_us, "the channel's skew", 0.0),
        stored_range=(_optional_number(low), _optional_number(high)),
        ratio=ratio * (base_unit(written_unit)[1] if "/" in written_unit else 1.0),
        circuit=circuit[:LONGEST_NAME],
    )


def _digital_name(cells: list[str]) -> str:
    """Past five cells, the name has commas in it."""
    while len(cells) > 5 and not cells[-1]:
        cells.pop()
    return ", ".join(cells[1 : max(2, len(cells) - 3)])


def _segments(lines: _Lines) -> tuple[tuple[float, int], ...]:
    count = int(lines.number(lines.take("the number of rates")[0], "the number of rates"))
    if count > _MOST_RATES:
        raise lines.problem(f"there are more than the limit of {_MOST_RATES} sample rates")
    segments = []
    for _ in range(max(count, 1)):
        rate, end, *_ = [*lines.take("the sample rate"), ""]
        rate_hz, last = lines.number(rate, "the sample rate", 0.0), lines.number(end, "the last sample's number")
        if not (rate_hz == 0 or 1e-6 < rate_hz < 1e9) or not 0 <= last < 1e12:
            raise lines.problem(f"{rate},{end} is not a sample rate and the number of its last sample")
        segments.append((rate_hz, int(last)))
    return tuple(segments)


def parse_moment(cells: list[str], month_first: bool) -> tuple[datetime, float]:
    """The start, and the unit of the timestamps: nanoseconds if the start is written to the nanosecond."""
    day = _date(cells[0], month_first)
    clock = _CLOCK.search(",".join(cells))
    if not clock:
        return day, 1e-6
    fraction = clock[4] or "0"
    seconds = 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3]) + float(f"0.{fraction}")
    return day + timedelta(seconds=seconds), 1e-9 if len(fraction) == 9 else 1e-6


def _date(cell: str, month_first: bool) -> datetime:
    """In the revision's order, else in the only other order that makes a date. A bad date never stops the reading."""
    parts = re.findall(r"\d{1,4}", cell)[:3]
    if len(parts) < 3:
        return UNKNOWN_START
    first, second, year = map(int, parts)
    if len(parts[0]) == 4:
        orders = [(first, second, year)]
    else:
        year += 0 if year >= 100 else 2000 if year < 70 else 1900
        orders = [(year, first, second), (year, second, first)][:: 1 if month_first else -1]
    for year, month, day in orders:
        with suppress(ValueError):
            if 1900 <= year < 3000:
                return datetime(year, month, day)
    return UNKNOWN_START


def _zone(time_code: str) -> timezone | None:
    match = _ZONE.fullmatch(time_code)
    if not match or int(match[2]) > 14:
        return None
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset)
