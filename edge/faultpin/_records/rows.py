"""Delimited lines of numbers as an array."""

import csv
import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from faultpin._phases import Array
from faultpin._records.record import LIMIT_LINES, check_size
from faultpin._text import check_lines, chunks_of_lines, decode

DELIMITERS = ",;\t|"
"""Of a table with headings, in the order in which they are tried."""
_MOST_VALUES = 64_000_000
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "-")
_GROUPED = {
    mark: re.compile(rf"(?<![\d.,])[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{decimal}\d+)?(?![\d.,])")
    for mark, decimal in (".,", ",.")
}
_BOTH_MARKS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:(\.)\d{3}(?:\.\d{3})*,|(,)\d{3}(?:,\d{3})*\.)\d+(?![\d.,])")


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def number(cell: str) -> float:
    """NaN for an empty cell. Raises ValueError."""
    cell = cell.strip().replace("−", "-")
    return math.nan if cell.lower() in _MISSING else float(cell)


def thousands_mark(cells: str) -> str | None:
    """The point or comma that groups thousands, if a number such as 1.234,5 proves it. 1.234 alone does not."""
    match = _BOTH_MARKS.search(cells)
    return match[1] or match[2] if match else None


def ungrouped(cell: str, mark: str) -> str:
    """With a decimal point and no grouping. Raises ValueError where `mark` stands anywhere else."""
    if mark in cell and not _GROUPED[mark].fullmatch(cell.strip().lstrip("+-−")):
        raise ValueError("mixes points and commas as separators")
    return cell.replace(mark, "").replace(",", ".")


def table_text(data: bytes) -> str:
    """Raises ValueError for one past the limits."""
    text = decode(data)
    check_lines(text, LIMIT_LINES)
    return text


def parse_rows(
    text: str,
    skipped_lines: int,
    columns: Sequence[int],
    width: int,
    delimiter: str = ",",
    convert: Callable[[str], float] = number,
    prepare: Callable[[str], str] = str,
    has_decimal_points: bool = True,
) -> Array:
    """The chosen columns of rows of up to `width` cells, passing over empty rows. Raises ValueError with the line.

    `prepare` may rewrite some whole lines at a time, and must keep their number. Where a point may be anything but a
    decimal point, every cell goes through `convert`.
    """
    check_size(channels=len(columns) - 1)
    blocks, row_count, line_number = [np.empty((0, len(columns)))], 0, skipped_lines + 1
    for chunk in chunks_of_lines(text, line_start(text, skipped_lines)):
        if chunk.strip(f"{delimiter} \t\n"):
            lines = prepare(chunk).split("\n")
            filled = [line for line in lines if line.strip(f"{delimiter} \t")]
            block = _parse_plain(filled, columns, width, delimiter) if has_decimal_points else None
            if block is None:
                numbered = enumerate((split_cells(line, delimiter) for line in lines), line_number)
                block = np.array([_row(cells, at, columns, width, convert) for at, cells in numbered if any(cells)])
            block[np.isinf(block)] = np.nan
            blocks.append(block.reshape(-1, len(columns)))
            row_count += len(block)
            check_size(samples=row_count)
            if row_count * len(columns) > _MOST_VALUES:
                raise ValueError(f"has more than the limit of {_MOST_VALUES:,} values as text")
        line_number += chunk.count("\n") + 1
    return np.concatenate(blocks)


def line_start(text: str, index: int) -> int:
    """The end of the text if it has no such line."""
    start = 0
    for _ in range(index):
        start = text.find("\n", start) + 1 or len(text)
    return start


def split_cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        cells = None
    return [cell.strip() for cell in cells or line.split(delimiter)]


def _parse_plain(lines: Sequence[str], columns: Sequence[int], width: int, delimiter: str) -> Array | None:
    """The fast way. None where some row needs a closer look."""
    if not lines or max(line.rstrip(delimiter).count(delimiter) for line in lines) >= width:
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
            cell = cells[column][:40]
            is_mixed = re.fullmatch(r"[-+−]?\d*[.,][\d.,]+", cell)
            hint = ": the file mixes points and commas as separators. Save it with one decimal mark" if is_mixed else ""
            raise ValueError(f"line {line}: {cell!r} is not a plain number{hint}") from None
    return row
