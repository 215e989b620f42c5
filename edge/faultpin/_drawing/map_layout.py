"""Where the lines of a site go on a map to scale, from its latitudes and longitudes. North is up."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from faultpin._drawing.layout import Plan, Route
from faultpin._drawing.svg import Point
from faultpin._site.model import Line, Site
from faultpin._site.route import Degrees, apart_km, course, wrapped_deg

_KM_PER_DEGREE = apart_km((0, 0), (1, 0))
_MARGIN_PX = 44
_HEIGHT_PX = (220, 420)
_LEAST_VIEW_KM = 0.8
"""Enough to show a few towers around a short stretch."""
_NEAR_BUS_SHARE = 0.02
"""Of the map's width. A station is drawn at the first tower, if that is this near."""


def known_share(site: Site) -> float:
    """Of the site's length of line, how much a map can show."""
    pieces = [piece for line in site.lines for piece in course(site, line.name, 0, line.length_km)]
    known_km = sum(piece[-1].offset_km - piece[0].offset_km for piece in pieces)
    return known_km / sum(line.length_km for line in site.lines)


def map_plan(site: Site, width_px: int, around: Sequence[Degrees] = ()) -> Plan:
    """Of all that the site has positions for, or a close view that holds the positions `around`."""
    pieces = [(line, piece) for line in site.lines for piece in course(site, line.name, 0, line.length_km)]
    view = _View(around or [fix.position_deg for _, piece in pieces for fix in piece], width_px, bool(around))
    routes: list[Route] = []
    buses: dict[str, Point] = {}
    for line, piece in pieces:
        placed = [(fix.offset_km, view.at(fix.position_deg)) for fix in piece]
        routes += view.clipped(line, placed)
        for bus, bus_km, (end_km, at) in ((line.from_bus, 0.0, placed[0]), (line.to_bus, line.length_km, placed[-1])):
            if abs(end_km - bus_km) * view.px_per_km <= _NEAR_BUS_SHARE * width_px and view.holds(at):
                buses.setdefault(bus, at)
    return Plan(buses, routes, [], width_px, view.height_px, view.px_per_km)


class _View:
    """Degrees of longitude are narrowed as at the middle latitude."""

    def __init__(self, positions_deg: Sequence[Degrees], width_px: int, is_close: bool) -> None:
        latitudes, first_east = [north for north, _ in positions_deg], positions_deg[0][1]
        easts = [wrapped_deg(east - first_east) for _, east in positions_deg]
        self._middle_deg = (min(latitudes) + max(latitudes)) / 2, first_east + (min(easts) + max(easts)) / 2
        self._narrowing = math.cos(math.radians(self._middle_deg[0]))
        wide_km = max((max(easts) - min(easts)) * self._narrowing * _KM_PER_DEGREE, _LEAST_VIEW_KM)
        tall_km = max((max(latitudes) - min(latitudes)) * _KM_PER_DEGREE, _LEAST_VIEW_KM / 2)
        margin_px = _MARGIN_PX * (1.5 if is_close else 1)
        self.px_per_km = min((width_px - 2 * margin_px) / wide_km, (_HEIGHT_PX[1] - 2 * margin_px) / tall_km)
        self.width_px, self.height_px = width_px, max(tall_km * self.px_per_km + 2 * margin_px, _HEIGHT_PX[0])

    def at(self, position_deg: Degrees) -> Point:
        north, east = position_deg[0] - self._middle_deg[0], wrapped_deg(position_deg[1] - self._middle_deg[1])
        px_per_degree = _KM_PER_DEGREE * self.px_per_km
        return self.width_px / 2 + east * self._narrowing * px_per_degree, self.height_px / 2 - north * px_per_degree

    def holds(self, at: Point) -> bool:
        return 0 <= at[0] <= self.width_px and 0 <= at[1] <= self.height_px

    def clipped(self, line: Line, placed: list[tuple[float, Point]]) -> Iterator[Route]:
        """The parts of a line that are in view."""
        parts: list[list[tuple[float, Point]]] = []
        for (from_km, start), (to_km, end) in pairwise(placed):
            if shares := self._shares_in_view(start, end):
                first, last = (
                    (
                        from_km + t * (to_km - from_km),
                        (start[0] + t * (end[0] - start[0]), start[1] + t * (end[1] - start[1])),
                    )
                    for t in shares
                )
                if not (parts and math.isclose(parts[-1][-1][0], first[0])):
                    parts.append([first])
                parts[-1].append(last)
        return (Route(line, [at for _, at in part], [km / line.length_km for km, _ in part]) for part in parts)

    def _shares_in_view(self, start: Point, end: Point) -> tuple[float, float] | None:
        """Liang and Barsky's clipping."""
        low, high = 0.0, 1.0
        for first, last, size in zip(start, end, (self.width_px, self.height_px), strict=True):
            if first != last:
                enters, leaves = sorted((edge - first) / (last - first) for edge in (0, size))
                low, high = max(low, enters), min(high, leaves)
            elif not 0 <= first <= size:
                return None
        return (low, high) if low < high else None
