"""Delimited lines of numbers as an array."""

import csv
import math
from collections.abc import Callable, Sequence

import numpy as np

from faultpin._phases import Array

_CHUNK_LINES = 4096
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "-")


def number(cell: str) -> float:
    """NaN for an empty cell. Raises ValueError."""
    cell = cell.strip().replace("−", "-")
    return math.nan if cell.lower() in _MISSING else float(cell)


def parse_rows(
    lines: Sequence[str],
    first_line_number: int,
    columns: Sequence[int],
    width: int,
    delimiter: str = ",",
    convert: Callable[[str], float] = number,
) -> Array:
    """The chosen columns of rows of up to `width` cells, passing over empty rows. Raises ValueError with the line."""
    blocks = [np.empty((0, len(columns)))]
    for start in range(0, len(lines), _CHUNK_LINES):
        chunk = lines[start : start + _CHUNK_LINES]
        block = _parse_plain(chunk, columns, width, delimiter)
        if block is None:
            numbered = enumerate((split_cells(line, delimiter) for line in chunk), first_line_number + start)
            block = np.array([_row(cells, at, columns, width, convert) for at, cells in numbered if any(cells)])
        blocks.append(block.reshape(-1, len(columns)))
    rows = np.concatenate(blocks)
    rows[np.isinf(rows)] = np.nan
    return rows


def split_cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        cells = None
    return [cell.strip() for cell in cells or line.split(delimiter)]


def _parse_plain(lines: Sequence[str], columns: Sequence[int], width: int, delimiter: str) -> Array | None:
    """The fast way. None where some row needs a closer look."""
    if not any(lines) or max(line.rstrip(delimiter).count(delimiter) for line in lines) >= width:
        return None
    try:
        return np.loadtxt(lines, delimiter=delimiter, usecols=columns, ndmin=2, comments=None)
    except ValueError:
        return None


def _row(
    cells: list[str], line: int, columns: Sequence[int], width: int, convert: Callable[[str], float]
) -> list[float]:
    if any(cells[width:]):  # every value after a stray delimiter would land in the wrong channel
        raise ValueError(f"line {line} has {len(cells)} values where {width} belong")
    if len(cells) <= max(columns):
        raise ValueError(f"line {line} is truncated: it has {len(cells)} of {width} values")
    row = []
    for column in columns:
        try:
            row.append(convert(cells[column]))
        except ValueError:
            raise ValueError(f"line {line}: {cells[column][:40]!r} is not a plain number") from None
    return row
