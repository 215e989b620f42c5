"""Where on the earth a place on a line is, from the landmarks and buses that have a latitude and longitude.

Between two known points the line is taken as straight, also where buses lie between them. Nothing is guessed past the
last one. If the conductor between two points is L long and they stand D apart, Stewart's theorem puts the place at the
share t of it within sqrt(t (1 - t) (L² - D²)) of the straight line's, however the line winds.
"""

import heapq
import math
from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count, pairwise

from faultpin._site.lengths import DISPLAY_UNITS
from faultpin._site.model import Line, Site
from faultpin._site.topology import Edge, all_edges, edge_length_km

Degrees = tuple[float, float]
"""Latitude and longitude."""

_EARTH_RADIUS_KM = 6371.0
_SHORT_BY = 1.25
_SHORT_BY_KM = 0.2
"""A stated length may fall short of the survey by this factor and this much. Beyond that, a position is mistyped."""
_SAME_KM = 1e-6
_MOST_WARNINGS = 5


@dataclass(frozen=True)
class Fix:
    """A place on a line."""

    offset_km: float
    position_deg: Degrees
    error_km: float
    """The most by which the line can lie away from this position."""


@dataclass(frozen=True)
class _Known:
    """A stated position, as seen from one line. Its offset is outside the line if it stands on another."""

    offset_km: float
    position_deg: Degrees
    name: str


def apart_km(first_deg: Degrees, second_deg: Degrees) -> float:
    """By the haversine formula."""
    north, east = (math.radians(b - a) for a, b in zip(first_deg, second_deg, strict=True))
    narrowing = math.cos(math.radians(first_deg[0])) * math.cos(math.radians(second_deg[0]))
    haversine = math.sin(north / 2) ** 2 + narrowing * math.sin(east / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(min(math.sqrt(haversine), 1))


def wrapped_deg(longitude: float) -> float:
    return (longitude + 180) % 360 - 180


def fix_at(site: Site, line_name: str, offset_km: float) -> Fix | None:
    """None where the site file does not show where that is."""
    known = _known_points(site).get(line_name, [])
    after = bisect_left(known, offset_km, key=lambda point: point.offset_km)
    for first, second in pairwise(known[max(after - 2, 0) : after + 2]):
        if first.offset_km - _SAME_KM <= offset_km <= second.offset_km + _SAME_KM and _is_possible(first, second):
            return _between(first, second, offset_km)
    return None


def course(site: Site, line_name: str, from_km: float, to_km: float) -> list[list[Fix]]:
    """The pieces of a part of a line whose way is known, each through every known point on it."""
    pieces: list[list[Fix]] = []
    for first, second in pairwise(_known_points(site).get(line_name, [])):
        start_km, end_km = max(first.offset_km, from_km), min(second.offset_km, to_km)
        if end_km > start_km and _is_possible(first, second):
            if not pieces or pieces[-1][-1].offset_km < start_km:
                pieces.append([_between(first, second, start_km)])
            pieces[-1].append(_between(first, second, end_km))
    return pieces


def position_warnings(site: Site) -> list[str]:
    unit = DISPLAY_UNITS[site.display_unit]
    return [
        f"{first.name} and {second.name} stand "
        f"{unit.length(apart_km(first.position_deg, second.position_deg))} apart, with only "
        f"{unit.length(second.offset_km - first.offset_km)} of line between them. "
        "Check their latitudes and longitudes: no coordinates are given for a fault there."
        for first, second in _impossible_pairs(site)[:_MOST_WARNINGS]
    ]


def is_doubted(site: Site, position_deg: Degrees) -> bool:
    """Whether this stated position is one of two that cannot both be right."""
    return any(point.position_deg == position_deg for pair in _impossible_pairs(site) for point in pair)


def _impossible_pairs(site: Site) -> list[tuple[_Known, _Known]]:
    """Each once, although every line between the two has them."""
    pairs = (pair for known in _known_points(site).values() for pair in pairwise(known) if not _is_possible(*pair))
    return list({frozenset(point.name for point in pair): pair for pair in pairs}.values())


def _is_possible(first: _Known, second: _Known) -> bool:
    along_km = second.offset_km - first.offset_km
    return apart_km(first.position_deg, second.position_deg) <= _SHORT_BY * along_km + _SHORT_BY_KM


def _between(first: _Known, second: _Known, offset_km: float) -> Fix:
    along_km, straight_km = second.offset_km - first.offset_km, apart_km(first.position_deg, second.position_deg)
    share = min(max((offset_km - first.offset_km) / along_km, 0.0), 1.0) if along_km else 0.0
    # Along the great circle: over 100 km, a straight line in degrees is hundreds of metres from it.
    x, y, z = (
        (1 - share) * a + share * b
        for a, b in zip(_direction(first.position_deg), _direction(second.position_deg), strict=True)
    )
    position_deg = math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))
    return Fix(offset_km, position_deg, math.sqrt(share * (1 - share) * abs(along_km**2 - straight_km**2)))


def _direction(position_deg: Degrees) -> tuple[float, float, float]:
    north, east = map(math.radians, position_deg)
    return math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)


@lru_cache(maxsize=16)
def _known_points(site: Site) -> dict[str, list[_Known]]:
    """By line and in order: its own, and the nearest past each of its ends."""
    own: dict[str, list[_Known]] = defaultdict(list)
    for mark in sorted(site.landmarks, key=lambda mark: mark.offset_km):
        if mark.position_deg:
            own[mark.line].append(_Known(mark.offset_km, mark.position_deg, mark.name))
    if not own and not site.bus_positions_deg:
        return {}
    nearest = _nearest_to_buses(site, own)
    found = {}
    for line in site.lines:
        behind, beyond = (
            [point for way, point in nearest[bus].items() if way != id(line)][:1]
            for bus in (line.from_bus, line.to_bus)
        )
        points = [replace(point, offset_km=-point.offset_km) for point in behind] + own[line.name]
        found[line.name] = points + [replace(point, offset_km=line.length_km + point.offset_km) for point in beyond]
    return found


def _nearest_to_buses(site: Site, own: dict[str, list[_Known]]) -> dict[str, dict[int, _Known]]:
    """For each bus, the nearest known points by two different branches, with their distances as offsets.

    The keys are the branches' identities, or 0 for the bus's own position. An open point joins places all the same.
    """
    joined: dict[str, list[tuple[str, Edge]]] = defaultdict(list)
    starts = [(0.0, bus, 0, _Known(0.0, at, f"bus {bus!r}")) for bus, at in site.bus_positions_deg.items()]
    for edge in all_edges(site):
        if isinstance(edge, Line) and (points := own[edge.name]):
            starts.append((points[0].offset_km, edge.from_bus, id(edge), points[0]))
            starts.append((edge.length_km - points[-1].offset_km, edge.to_bus, id(edge), points[-1]))
        else:
            joined[edge.from_bus].append((edge.to_bus, edge))
            joined[edge.to_bus].append((edge.from_bus, edge))
    turns = count()
    queue = sorted((km, next(turns), bus, way, point) for km, bus, way, point in starts)
    nearest: dict[str, dict[int, _Known]] = defaultdict(dict)
    while queue:
        km, _, bus, way, point = heapq.heappop(queue)
        reached = nearest[bus]
        is_repeat = way in reached or any(other.position_deg is point.position_deg for other in reached.values())
        if len(reached) == 2 or 0 in reached or is_repeat:
            continue
        reached[way] = replace(point, offset_km=km)
        for other, edge in joined[bus]:
            if id(edge) != way:
                onward_km = km + edge_length_km(edge)
                heapq.heappush(queue, (onward_km, next(turns), other, id(edge), point))
    return nearest
