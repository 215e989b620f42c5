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
    delimiter: str = ",",
    convert: Callable[[str], float] = number,
) -> Array:
    """The chosen columns, passing over empty rows. Raises ValueError that names the line."""
    blocks = [np.empty((0, len(columns)))]
    for start in range(0, len(lines), _CHUNK_LINES):
        chunk = lines[start : start + _CHUNK_LINES]
        if not any(chunk):
            continue
        try:
            blocks.append(np.loadtxt(chunk, delimiter=delimiter, usecols=columns, ndmin=2, comments=None))
        except ValueError:
            blocks.append(_parse_cell_by_cell(chunk, first_line_number + start, columns, delimiter, convert))
    rows = np.concatenate(blocks)
    rows[np.isinf(rows)] = np.nan
    return rows


def split_cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        cells = None
    return [cell.strip() for cell in cells or line.split(delimiter)]


def _parse_cell_by_cell(
    lines: Sequence[str],
    first_line_number: int,
    columns: Sequence[int],
    delimiter: str,
    convert: Callable[[str], float],
) -> Array:
    rows = []
    needed = max(columns) + 1
    for line_number, line in enumerate(lines, first_line_number):
        cells = split_cells(line, delimiter)
        if not any(cells):
            continue
        if len(cells) < needed:
            raise ValueError(f"line {line_number} is truncated: it has {len(cells)} of {needed} values")
        row = []
        for column in columns:
            try:
                row.append(convert(cells[column]))
            except ValueError:
                raise ValueError(f"line {line_number}: {cells[column][:40]!r} is not a plain number") from None
        rows.append(row)
    return np.array(rows).reshape(-1, len(columns))
