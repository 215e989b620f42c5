"""Meter readings for state estimation: a CSV table with the columns id, kind, bus, line, phase, value and sigma."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from faultpin._errors import RecordError
from faultpin._records.rows import DELIMITERS, is_missing, number, split_cells, thousands_mark, ungrouped
from faultpin._site.model import Site
from faultpin._site.topology import voltage_ratios
from faultpin._text import read_lines

LIMIT_BYTES = 8 * 2**20
_MOST_LINES = 250_000
COLUMNS = ("id", "kind", "bus", "line", "phase", "value", "sigma")
LINE_KINDS = ("flow_kw", "flow_kvar", "current_a", "current_deg")
PSEUDO_KINDS = ("pseudo_kw", "pseudo_kvar")
KINDS = ("voltage_v", "voltage_deg", "load_kw", "load_kvar", *LINE_KINDS, *PSEUDO_KINDS)
_LEG_NAMES = {"AB": "AB", "BA": "AB", "BC": "BC", "CB": "BC", "CA": "CA", "AC": "CA"}
_HEADER_LINES = 100
_MOST_PROBLEMS = 20
_LARGEST = 1e9
_LEAST_SIGMA = 1e-9
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Measurement:
    """`value` and `sigma` are in the unit that `kind` ends with."""

    id: str
    kind: str
    bus: str
    line: str | None
    phase: str
    """A, B or C; or AB, BC or CA for the pseudo-measurement of a delta load."""
    value: float
    sigma: float


def read_measurements(path: Path, site: Site) -> list[Measurement]:
    """Raises `RecordError`, which lists the problems with their lines. A meter without a value is left out."""
    rows = [(line_number, cells) for line_number, cells in _rows(path) if not _did_not_report(cells)]
    if not rows:
        raise RecordError(path, "has no measurements under its headings")
    parser = _RowParser(site, [cells[key] for _, cells in rows for key in ("value", "sigma")])
    measurements, problems = [], []
    for line_number, cells in rows:
        try:
            measurements.append(parser.parse(cells))
        except ValueError as error:
            problems.append(f"line {line_number}: {error}")
    if len(problems) > _MOST_PROBLEMS:
        problems[_MOST_PROBLEMS:] = [f"and {len(problems) - _MOST_PROBLEMS} more lines"]
    if problems:
        raise RecordError(path, problems)
    return measurements


def _did_not_report(cells: dict[str, str]) -> bool:
    """A row that was cut short has no phase, and is an error."""
    return is_missing(cells["value"]) and bool(cells["phase"])


def _rows(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    lines = read_lines(path, LIMIT_BYTES, _MOST_LINES, RecordError)
    first, delimiter, headings = _find_headings(path, lines)
    for line_number, line in enumerate(lines[first + 1 :], first + 2):
        cells = split_cells(line, delimiter)
        if not any(cells) or [cell.lower() for cell in cells] == headings:
            continue
        if any(cells[len(headings) :]):
            raise RecordError(path, f"line {line_number} has {len(cells)} values under {len(headings)} headings")
        yield line_number, dict.fromkeys(COLUMNS, "") | dict(zip(headings, cells, strict=False))


def _find_headings(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """Title rows may come first. The `line` column may be left out where no row needs it."""
    needed = [name for name in COLUMNS if name != "line"]
    missing = needed
    for index, line in enumerate(lines[:_HEADER_LINES]):
        for delimiter in DELIMITERS:
            headings = [cell.lower() for cell in split_cells(line, delimiter)]
            missing = min(missing, [name for name in needed if name not in headings], key=len)
            if not missing:
                if repeated := [name for name in COLUMNS if headings.count(name) > 1]:
                    raise RecordError(path, f"has more than one column {repeated[0]!r}")
                return index, delimiter, headings
    raise RecordError(path, f"lacks the column {', '.join(missing)}: its headings must be {','.join(COLUMNS)}")


def _has_decimal_commas(cells: list[str]) -> bool:
    """Beside decimal points, or always before three digits, a comma may group thousands. That is not guessed at."""
    return not any("." in cell for cell in cells) and any("," in c and not _GROUPED.fullmatch(c) for c in cells)


class _RowParser:
    def __init__(self, site: Site, numbers: list[str]) -> None:
        self._site = site
        self._decimal_commas = _has_decimal_commas(numbers)
        self._thousands = thousands_mark(" ".join(numbers))
        self._live = voltage_ratios(site)
        self._buses = _by_any_case(self._live)
        self._lines = _by_any_case(site.line_named)
        self._ids: set[str] = set()

    def parse(self, cells: dict[str, str]) -> Measurement:
        name, kind, phase = cells["id"], cells["kind"].lower(), cells["phase"].upper()
        if not name or name in self._ids:
            raise ValueError(f"id {name[:40]!r} is used twice" if name else "id is empty")
        self._ids.add(name)
        if kind not in KINDS:
            raise ValueError(f"kind must be one of {', '.join(KINDS)}, not {cells['kind'][:40]!r}")
        if kind in PSEUDO_KINDS and phase in _LEG_NAMES:
            phase = _LEG_NAMES[phase]
        elif phase not in ("A", "B", "C"):
            raise ValueError(f"phase must be A, B or C, not {cells['phase'][:40]!r}")
        bus = self._buses.get(cells["bus"]) or self._buses.get(cells["bus"].casefold())
        if bus is None:
            raise ValueError(f"bus {cells['bus'][:40]!r} is not a live bus of site {self._site.name!r}")
        value, sigma = self._number(cells, "value"), self._number(cells, "sigma")
        if sigma < _LEAST_SIGMA:
            raise ValueError(f"sigma must be above 0, not {cells['sigma']}")
        return Measurement(name, kind, bus, self._line(cells["line"], kind, bus, phase), phase, value, sigma)

    def _line(self, written: str, kind: str, bus: str, phase: str) -> str | None:
        if kind not in LINE_KINDS:
            return None
        name = self._lines.get(written) or self._lines.get(written.casefold())
        if name is None:
            raise ValueError(f"line {written[:40]!r} is not in the site file" if written else f"{kind} needs a line")
        line = self._site.line_named[name]
        if bus not in (line.from_bus, line.to_bus):
            raise ValueError(f"line {name!r} does not end at bus {bus!r}")
        if not line.closed or phase not in line.phases:
            raise ValueError(f"line {name!r} has no phase {phase}" if line.closed else f"line {name!r} is open")
        return name

    def _number(self, cells: dict[str, str], column: str) -> float:
        cell = cells[column]
        try:
            plain = ungrouped(cell, self._thousands) if self._thousands else cell
            value = number(plain.replace(",", ".") if self._decimal_commas else plain)
        except ValueError:
            raise ValueError(f"{column} {cell[:40]!r} is not a plain number such as 1234.5") from None
        if not abs(value) < _LARGEST:
            raise ValueError(f"{column} is missing or out of range")
        return value


def _by_any_case(names: Iterable[str]) -> dict[str, str]:
    """Each name under itself, and under its folded case unless two names share that."""
    folded: dict[str, list[str]] = {}
    for name in names:
        folded.setdefault(name.casefold(), []).append(name)
    return {key: alike[0] for key, alike in folded.items() if len(alike) == 1} | {name: name for name in names}
