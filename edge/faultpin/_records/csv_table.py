"""CSV as scopes and spreadsheets save it: any title rows, a row of names, perhaps one of units, then the samples."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import chain, islice, pairwise, repeat
from pathlib import Path

import numpy as np

from faultpin._phases import Array
from faultpin._records.record import LARGEST_VALUE, LONGEST_NAME, UNKNOWN_START, Channel, Record
from faultpin._records.rows import line_start, number, parse_rows, split_cells, table_text, thousands_mark, ungrouped
from faultpin._records.sel_text import is_text_report, parse_text_report
from faultpin._records.timing import times_from_stamps
from faultpin._records.units import base_unit, split_headings
from faultpin._text import each_line

_HEADER_LINES = 500
_JUDGED_CELLS = 200
_JUDGED_ROWS = 5
_HEAD_CHARACTERS = 8192
_DELIMITERS = "\t;|,"
_TIME_WORD = re.compile(
    r"^(?:time ?stamp|date[ /]?time|time|zeit|temps|tempo|tiempo|время|时间|x-axis|[tx])(?: in )?[ _/]*"
)
_TIME_UNITS = {
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds", "с", "сек", "秒"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds", "мс"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "usec", "microsecond", "microseconds", "мкс"), 1e-6),
    "ns": 1e-9,
}
_DATE_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d")
_DAY = r"(\d{1,4})([-/.])(\d{1,2})[-/.](\d{1,4})"
_CLOCK = re.compile(rf"(?:{_DAY}[T ]+)?(\d{{1,2}}):(\d\d):(\d\d(?:[.,]\d+)?)")
_DAY_S = 86400
# Wider than what can be read, so that a row of odd numbers is refused, not passed over as a title.
_NUMERIC = re.compile(r"[-+−(]?[.,]?\d[\d.,:/eETZ\s'+)-]*")
_GROUPING = re.compile(r"(?<=\d)[\s'](?=\d{3}(?!\d))")
_DECIMAL_POINT = re.compile(r"\.\d")
_DECIMAL_POINT_PAST_DATE = re.compile(r"^.{30}.*?\.\d", re.MULTILINE)
_COLUMN_GAP = re.compile(r"(?<=\S) ++(?=[^\s(\[])")
_SPACING_HEADINGS = ["Start", "Increment"]
_UNIX_TIME_S = (1e9, 4e9)


def parse_csv(path: Path, data: bytes) -> Record:
    text = table_text(data)
    if is_text_report(text[:_HEAD_CHARACTERS]):
        return parse_text_report(path, text)
    is_lined_up = not any(mark in text[-2000:] for mark in _DELIMITERS)

    def delimited(some_lines: str) -> str:
        return _COLUMN_GAP.sub("\t", some_lines) if is_lined_up else some_lines

    lines = [delimited(line) for line in islice(each_line(text), _HEADER_LINES)]
    delimiter, first = _find_samples(lines)
    names, units = _headings([split_cells(line, delimiter) for line in lines[:first]])
    first_cells = split_cells(lines[first], delimiter)
    time_column, unit_s = _time_column(names, units)
    if time_column >= len(first_cells):
        raise ValueError(f"line {first + 1} has no time")
    # A column of text is passed over, but one bad cell must not make a channel vanish.
    judged = [first_cells, *(split_cells(line, delimiter) for line in lines[first + 1 : first + _JUDGED_ROWS])]
    columns = [k for k, name in enumerate(names[: len(first_cells)]) if name and _holds_values(judged, k)]
    columns = [k for k in columns if k != time_column and names[k] not in _SPACING_HEADINGS]
    days = [k for k in columns if re.fullmatch(_DAY, first_cells[k])]
    columns = [k for k in columns if k not in days]
    origin = _date_time(first_cells[time_column])
    clock = None if origin else _CLOCK.fullmatch(" ".join(first_cells[k] for k in [*days[:1], time_column]))
    # Beside decimal points, a comma may group thousands. Unless a number holds both, that is refused, not guessed.
    point = _DECIMAL_POINT_PAST_DATE if origin or clock or days else _DECIMAL_POINT
    decimal_commas = not point.search(text, line_start(text, first))
    thousands = thousands_mark(" ".join(cell for line in lines[first:] for cell in split_cells(line, delimiter)[:50]))

    def prepare(some_lines: str) -> str:
        """Far quicker than cell by cell."""
        is_plain = decimal_commas and delimiter != "," and not thousands
        return delimited(some_lines.replace(",", ".") if is_plain else some_lines)

    convert = _converter(origin, decimal_commas, thousands)
    rows = parse_rows(text, first, [time_column, *columns], len(names), delimiter, convert, prepare, thousands != ".")
    if clock:
        origin, unit_s = _day(clock) + timedelta(seconds=_clock_s(clock)), 1.0
        rows[:, 0] = np.unwrap(rows[:, 0], period=_DAY_S)
    times_s, rates_hz = times_from_stamps(rows[:, 0] * unit_s)
    if origin is None and _UNIX_TIME_S[0] < rows[0, 0] * unit_s < _UNIX_TIME_S[1]:
        origin = datetime.fromtimestamp(rows[0, 0] * unit_s, UTC)
    channels = tuple(_channel(names[k], units[k], rows[:, place]) for place, k in enumerate(columns, 1))
    return Record(path, "", "", origin or UNKNOWN_START, None, rates_hz, times_s, channels)


def _is_value(cell: str) -> bool:
    with suppress(ValueError):
        number(cell)
        return True
    return bool(_NUMERIC.fullmatch(cell))


def _holds_values(rows: list[list[str]], column: int) -> bool:
    later = (cells[column] for cells in rows[1:] if column < len(cells))
    return _is_value(rows[0][column]) or any(map(_NUMERIC.fullmatch, later))


def _find_samples(lines: list[str]) -> tuple[str, int]:
    """The delimiter, and the first row that is mostly numbers and is followed by another of its width."""
    filled = [(index, line) for index, line in enumerate(lines) if line.strip(' "' + _DELIMITERS)]
    for (index, line), (_, following) in pairwise(filled):
        delimiter = next((mark for mark in _DELIMITERS if mark in line), ",")
        rows = [split_cells(text, delimiter) for text in (line, following)]
        if len(rows[0]) == len(rows[1]) and all(_is_sample_row(cells[:_JUDGED_CELLS]) for cells in rows):
            return delimiter, index
    raise ValueError("holds no table of samples: it needs a column of times and one for each channel")


def _is_sample_row(cells: list[str]) -> bool:
    numbers = sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells)
    return numbers >= 2 and numbers > 2 * sum(not _is_value(cell) for cell in cells)


def _headings(rows: list[list[str]]) -> tuple[list[str], list[str]]:
    """Names and units, from the last rows above the samples."""
    rows = [cells for cells in rows if sum(bool(cell.strip("-=")) for cell in cells) >= 2]
    if not rows:
        raise ValueError("has no row of headings: add one such as time,VA,VB,VC,IA,IB,IC")
    last = [cell.strip("()[]") for cell in rows[-1]]
    if len(rows) > 1 and 3 * sum(base_unit(cell)[0] in ("V", "A") for cell in last) >= sum(map(bool, last)):
        headings, below = rows[-2], last
    else:
        headings, below = rows[-1], []
    pairs = split_headings([cell.lstrip("# ") for cell in _without_empty_tail(headings)])
    units = [
        stated if stated.strip("-") else unit
        for (_, unit), stated in zip(pairs, chain(below, repeat("")), strict=False)
    ]
    return [name for name, _ in pairs], units


def _without_empty_tail(cells: list[str]) -> list[str]:
    return cells[: max(k for k, cell in enumerate(cells) if cell) + 1]


def _time_column(names: list[str], units: list[str]) -> tuple[int, float]:
    """Its index, and its unit in seconds."""
    if names[-2:] == _SPACING_HEADINGS and units[-1]:  # the scope numbers its rows, and states their spacing
        return 0, number(units[-1])
    for column, name in enumerate(names):
        rest = _TIME_WORD.sub("", name.lower())
        if name and rest in _TIME_UNITS:
            unit = "" if ":" in units[column] else units[column].lower() or rest  # such as hh:mm:ss
            if unit not in _TIME_UNITS:
                raise ValueError(f"column {name!r} is in {unit!r}: give its times in s, ms, us or ns")
            return column, _TIME_UNITS[unit]
    raise ValueError("has no column of times: head one 'time', in seconds, or 'time (ms)'")


def _date_time(cell: str) -> datetime | None:
    return datetime.fromisoformat(cell) if _DATE_TIME.match(cell) else None


def _clock_s(clock: re.Match[str]) -> float:
    return 3600 * int(clock[5]) + 60 * int(clock[6]) + float(clock[7].replace(",", "."))


def _day(clock: re.Match[str]) -> datetime:
    """Day first where points part it. Of 03/04/2026 no one can say, so that record has no date."""
    if not clock[1]:
        return UNKNOWN_START
    first, second, last = int(clock[1]), int(clock[3]), int(clock[4])
    year = last + 2000 * (last < 100)
    orders = [(year, second, first), (year, first, second)][: 1 if clock[2] == "." else 2]
    days = set()
    for order in [(first, second, last)] if len(clock[1]) == 4 else orders:
        with suppress(ValueError):
            days.add(datetime(*order))
    return days.pop() if len(days) == 1 and 1900 <= min(days).year < 3000 else UNKNOWN_START


def _converter(origin: datetime | None, decimal_commas: bool, thousands: str | None) -> Callable[[str], float]:
    def convert(cell: str) -> float:
        if origin and (time := _date_time(cell)):
            if (time.tzinfo is None) != (origin.tzinfo is None):
                raise ValueError("only some times have a zone")
            return (time - origin).total_seconds()
        if ":" in cell and (clock := _CLOCK.fullmatch(cell)):
            return _clock_s(clock)
        cell = _GROUPING.sub("", cell)
        if thousands:
            return number(ungrouped(cell, thousands))
        return number(cell.replace(",", ".") if decimal_commas else cell)

    return convert


def _channel(name: str, written_unit: str, values: Array) -> Channel:
    unit, scale = base_unit(written_unit)
    return Channel(name[:LONGEST_NAME], "", unit, np.where(np.abs(values) < LARGEST_VALUE, values, np.nan) * scale)
