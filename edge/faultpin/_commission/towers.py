"""A line's towers from a CSV table: a name, and a distance from the near end or a latitude and longitude."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from pathlib import Path

from faultpin._commission.sections import LineSection
from faultpin._errors import InputError
from faultpin._records.rows import DELIMITERS, number, split_cells
from faultpin._site.lengths import KM_PER_UNIT, DisplayUnit, unit_symbol
from faultpin._site.model import Landmark
from faultpin._site.route import apart_km
from faultpin._text import read_lines

_LIMIT_BYTES = 4 * 2**20
_MOST_LINES = 20_000
_HEADER_LINES = 100
_MOST_PROBLEMS = 20
_KINDS = ("tower", "structure", "pole", "pylon", "mast")
_NAMES = ("name", "landmark", "number", "no", "nr", "num", "id")
_DISTANCES = ("distance", "dist", "offset", "chainage", "cumulative")
_ANGLES = {"latitude": ("latitude", "lat"), "longitude": ("longitude", "lon", "long", "lng")}
_SEXAGESIMAL = re.compile(r"([-+]?)([\d.]+)(?:[°º ] *(?:([\d.]+)(?:['′’ ] *(?:([\d.]+)(?:[\"″”]|'')?)?)?)?)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_OVERRUN = 0.02
"""Of the line's length. Two surveys differ by this much."""
_ROUTE_MISMATCH = 0.05
"""Sag and slopes make a conductor longer than its route on the map, but by less than this."""


@dataclass(frozen=True)
class _Columns:
    name: int
    kind: str
    """What a bare number is the number of."""
    distance: int | None
    unit: str | None
    position: tuple[int, int] | None


@dataclass(frozen=True)
class _Tower:
    name: str
    distance_km: float | None
    position_deg: tuple[float, float] | None


def read_towers(path: Path, sections: Sequence[LineSection], unit: DisplayUnit) -> tuple[list[Landmark], list[str]]:
    """The towers, each on its section, and notes on them. Raises `InputError`."""
    towers, length_km, notes = _towers(path), sum(section.length_km for section in sections), []
    if all(tower.distance_km is None for tower in towers):
        towers, route_km = _by_positions(path, towers, length_km, unit)
        notes.append(
            f"The towers' distances come from their positions, with {towers[0].name} at the near end and "
            f"{towers[-1].name} at the far end. Their route of {unit.length(route_km)} was scaled to the line's length."
        )
    last = max(towers, key=lambda tower: tower.distance_km or 0.0)
    last_km = last.distance_km or 0.0
    reach = f"{last.name} is at {unit.length(last_km)}, and the line is {unit.length(length_km)} long"
    if last_km > (1 + _OVERRUN) * length_km:
        raise InputError(path, f"{reach}: check the units of both")
    if last_km < 0.7 * length_km:
        notes.append(f"The last tower is far from the end: {reach}. Check the units of both.")
    return [_landmark(tower, sections) for tower in towers], notes


def _landmark(tower: _Tower, sections: Sequence[LineSection]) -> Landmark:
    offset_km = tower.distance_km or 0.0
    for section in sections:
        if offset_km <= section.length_km + 1e-9 or section is sections[-1]:
            break
        offset_km -= section.length_km
    return Landmark(tower.name, section.name, min(offset_km, section.length_km), tower.position_deg)


def _by_positions(path: Path, towers: list[_Tower], length_km: float, unit: DisplayUnit) -> tuple[list[_Tower], float]:
    positions = [tower.position_deg for tower in towers if tower.position_deg]
    along_km = list(accumulate((apart_km(*pair) for pair in pairwise(positions)), initial=0.0))
    if abs(along_km[-1] / length_km - 1) > _ROUTE_MISMATCH:
        raise InputError(
            path,
            f"the towers' route is {unit.length(along_km[-1])} long, and the line {unit.length(length_km)}: "
            "list the whole line's towers in order from the near end, or add a column distance_km",
        )
    scale = length_km / along_km[-1]
    return [replace(tower, distance_km=km * scale) for tower, km in zip(towers, along_km, strict=True)], along_km[-1]


def _towers(path: Path) -> list[_Tower]:
    lines = read_lines(path, _LIMIT_BYTES, _MOST_LINES)
    first, delimiter, headings, columns = _find_headings(path, lines)
    rows = dict(_rows(path, lines, first + 1, delimiter, headings))
    distances = [_figure(cells, columns) for cells in rows.values()]
    columns = columns if any(distances) else replace(columns, distance=None)
    # A mark that somewhere has other than three digits after it is a decimal mark.
    decimal_marks = {mark for cell in distances for mark in ".," if mark in cell and not _GROUPED.fullmatch(cell)}
    towers, problems = [], []
    for at, cells in rows.items():
        try:
            if any(cells[len(headings) :]):
                raise ValueError(f"has {len(cells)} values under {len(headings)} headings")
            towers.append(_tower(cells, columns, decimal_marks))
        except ValueError as cause:
            problems.append(f"line {at} {cause}")
    if problems or not towers:
        raise InputError(path, problems[:_MOST_PROBLEMS] or "has no towers under its headings")
    return towers


def _rows(
    path: Path, lines: list[str], start: int, delimiter: str, headings: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """With their line numbers. A quoted cell may run over several lines."""
    reader = csv.reader((f"{line}\n" for line in lines[start:]), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [" ".join(cell.replace("\0", "").split()) for cell in row]
            if any(cells) and cells != headings and not (cells[0].startswith("#") and not any(cells[1:])):
                yield start + reader.line_num, cells + [""] * (len(headings) - len(cells))
    except csv.Error as cause:
        raise InputError(path, f"line {start + reader.line_num}: {cause}") from cause


def _tower(cells: list[str], columns: _Columns, decimal_marks: set[str]) -> _Tower:
    if not (name := cells[columns.name]):
        raise ValueError("has no name")
    position_deg = None
    if columns.position and any(cells[column] for column in columns.position):
        latitude, longitude = (cells[column] for column in columns.position)
        position_deg = _degrees(latitude, "latitude", "NS", 90), _degrees(longitude, "longitude", "EW", 180)
    distance_km = None
    if columns.distance is not None and columns.unit:
        distance_km = _distance(_figure(cells, columns), columns.unit, decimal_marks) * KM_PER_UNIT[columns.unit]
    elif position_deg is None:
        raise ValueError("has neither a distance nor a latitude and longitude")
    return _Tower(f"{columns.kind} {name}" if name[0].isdigit() else name, distance_km, position_deg)


def _figure(cells: list[str], columns: _Columns) -> str:
    """A row's distance, without the column's unit if it repeats that."""
    if columns.distance is None or columns.unit is None:
        return ""
    return unicodedata.normalize("NFKC", cells[columns.distance]).removesuffix(columns.unit).strip()


def _distance(cell: str, unit: str, decimal_marks: set[str]) -> float:
    # No line is long enough for thousands of km or miles.
    if (grouped := _GROUPED.fullmatch(cell)) and unit in ("m", "ft") and grouped[1] not in decimal_marks:
        raise ValueError(f"has {cell} {unit}, where {grouped[1]!r} could mark decimals or thousands: give whole {unit}")
    try:
        value = number("".join(cell.split()).replace(",", "."))
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise ValueError(f"has the distance {cell[:40]!r}, which is not a plain number of 0 or more")
    return value


def _degrees(cell: str, what: str, letters: str, most: float) -> float:
    """Decimal degrees, or degrees, minutes and seconds, with a sign or a compass letter."""
    text = cell.upper().replace("．", ".").replace(",", ".").replace("−", "-")
    figures = text.strip(f"{letters} ")
    try:
        match = _SEXAGESIMAL.fullmatch(figures)
        parts = [float(part or 0) for part in match.groups()[1:]] if match else [abs(float(figures)), 0, 0]
    except ValueError:
        parts = [math.nan] * 3
    degrees = parts[0] + parts[1] / 60 + parts[2] / 3600
    if not degrees <= most or max(parts[1:]) >= 60:
        raise ValueError(f"has the {what} {cell[:40]!r}, which must be degrees from -{most} to {most}, as in 51.5012")
    return -degrees if figures.startswith("-") or letters[1] in (text[0], text[-1]) else degrees


def _find_headings(path: Path, lines: list[str]) -> tuple[int, str, list[str], _Columns]:
    """Title rows may come first."""
    for index, line in enumerate(lines[:_HEADER_LINES]):
        for delimiter in DELIMITERS:
            headings = split_cells(line, delimiter)
            if columns := _columns(path, [re.findall(r"[^\W_]+", heading.lower()) for heading in headings]):
                return index, delimiter, headings, columns
    raise InputError(
        path,
        "needs a column headed name or tower, and one headed distance_km (or _m, _mi, _ft) or latitude and longitude",
    )


def _columns(path: Path, headings: list[list[str]]) -> _Columns | None:
    """`headings` are each a list of words. None where they are not those of a table of towers."""
    names = [at for at, words in enumerate(headings) if words and set(words) <= {*_KINDS, *_NAMES}]
    units = [next((u for u in map(unit_symbol, words) if u in KM_PER_UNIT), None) for words in headings]
    found = {
        "distance": [
            at
            for at, words in enumerate(headings)
            if (set(words) & set(_DISTANCES) and not set(words) & {"span", "next", "previous"})
            or (len(words) == 1 and units[at])
        ],
        **{key: [at for at, words in enumerate(headings) if words and words[0] in own] for key, own in _ANGLES.items()},
    }
    has_position = bool(found["latitude"] and found["longitude"])
    if not names or not (found["distance"] or has_position):
        return None
    if repeated := [key for key, columns in found.items() if len(columns) > 1]:
        raise InputError(path, f"has more than one column of {repeated[0]}: keep one")
    if bool(found["latitude"]) != bool(found["longitude"]):
        raise InputError(path, "needs both the columns latitude and longitude, or neither")
    distance = next(iter(found["distance"]), None)
    if distance is not None and units[distance] is None:
        raise InputError(path, "needs the unit in the heading of its distances, as in distance_km or Distance (ft)")
    # A column "id" may be only a database's row number.
    name = min(
        names, key=lambda at: ("name" not in headings[at], "id" in headings[at], not set(headings[at]) & set(_KINDS))
    )
    kind = next((word for word in headings[name] if word in _KINDS), "tower").capitalize()
    position = (found["latitude"][0], found["longitude"][0]) if has_position else None
    return _Columns(name, kind, distance, None if distance is None else units[distance], position)
