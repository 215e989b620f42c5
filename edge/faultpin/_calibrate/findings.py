"""Where crews found faults: a CSV table with the columns record, line, and offset_km or offset_mi."""

import math
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from faultpin._calibrate.readings import Place
from faultpin._errors import RecordError
from faultpin._records.rows import DELIMITERS, number, split_cells
from faultpin._site.lengths import DISPLAY_UNITS, KM_PER_UNIT
from faultpin._site.model import Site
from faultpin._text import read_lines

_LIMIT_BYTES = 2**20
_MOST_LINES = 2000
_COLUMNS = ("record", "line")
_UNIT_OF_COLUMN = {"offset_km": "km", "offset_mi": "mi"}
_HEADER_LINES = 100
_OVERRUN = 0.02
"""Of a line's length. A fault at its last tower may be reported a little past the stated end."""


@dataclass(frozen=True)
class Finding:
    record: str
    """As typed: `[METER=]FILE`, or `FILE#ID` for a snapshot."""
    line: str
    offset: str
    unit: str


def read_findings(path: Path) -> list[Finding]:
    """Title rows may come first, and other columns are passed over."""
    lines = read_lines(path, _LIMIT_BYTES, _MOST_LINES, RecordError)
    first, delimiter, headings = _headings(path, lines)
    column = next(name for name in _UNIT_OF_COLUMN if name in headings)
    findings = []
    for line_number, line in enumerate(lines[first + 1 :], first + 2):
        cells = split_cells(line, delimiter)
        if not any(cells) or line.lstrip().startswith("#") or [_heading(cell) for cell in cells] == headings:
            continue
        if any(cells[len(headings) :]):
            raise RecordError(path, f"line {line_number} has {len(cells)} values under {len(headings)} headings")
        row = dict(zip(headings, cells, strict=False))
        if not row.get("record"):
            raise RecordError(path, f"line {line_number} names no record")
        findings.append(Finding(row["record"], row.get("line", ""), row.get(column, ""), _UNIT_OF_COLUMN[column]))
    return findings


def place_on(site: Site, line_name: str, offset: str | float, unit: str = "km") -> Place:
    """Raises ValueError with the cause."""
    alike = [line for line in site.lines if line.name.casefold() == line_name.casefold()]
    line = site.line_named.get(line_name) or (alike[0] if len(alike) == 1 else None)
    if line is None:
        raise ValueError(f"the site has no line {line_name[:40]!r}")
    try:
        # No line is long enough for a comma to group thousands.
        figure = unicodedata.normalize("NFKC", str(offset)).lower().removesuffix(unit).replace(",", ".")
        km = number(figure) * KM_PER_UNIT[unit]
    except ValueError:
        km = math.nan
    if math.isnan(km):
        raise ValueError(f"the offset {str(offset)[:40]!r} is not a plain number such as 12.5")
    if not 0 <= km <= (1 + _OVERRUN) * line.length_km:
        stated, length = map(DISPLAY_UNITS[site.display_unit].as_stated, (km, line.length_km))
        raise ValueError(f"{stated} is not on line {line.name!r}, which is {length} long")
    return Place(line.name, min(km, line.length_km))


def _headings(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    for index, line in enumerate(lines[:_HEADER_LINES]):
        for delimiter in DELIMITERS:
            headings = [_heading(cell) for cell in split_cells(line, delimiter)]
            if all(headings.count(name) == 1 for name in _COLUMNS) and 1 in map(headings.count, _UNIT_OF_COLUMN):
                return index, delimiter, headings
    raise RecordError(path, "must have one column under each of the headings record,line,offset_km (or offset_mi)")


def _heading(cell: str) -> str:
    return "_".join(cell.lower().split())
