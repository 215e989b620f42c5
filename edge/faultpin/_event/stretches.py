"""From where on the lines a method puts the fault, to the connected pieces of network that a crew can patrol."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from faultpin._event.model import Candidate, End, Estimate, Section, Stretch
from faultpin._phases import Array
from faultpin._site.model import Line, Site
from faultpin._site.topology import Edge, bus_distances_km, distance_km, edge_length_km, neighbours

INTERVAL_PROBABILITY = 0.9
_HELD_PROBABILITY = 0.95
"""By all the stretches together: enough that they take in the interval, without the long thin tails."""
_PLATEAU_RATIO = 0.8
"""A place nearly as likely as the last one taken is taken too, so that a level stretch is not cut at random."""
_APART_KM = 0.2
"""Two or three spans. Across a smaller gap a crew walks on, and does not drive to a second place."""
_SURE_SHARE = 0.95
"""Of the stretches' probability. Those after the first lose most to the cut tails, so this is about nine in ten."""
_TIE_RATIO = 0.9
_SAME_KM = 1e-6


@dataclass(frozen=True, eq=False)
class Cells:
    """Short pieces of line and the probability of each, as (row, cell). A row runs along one line."""

    lines: Sequence[str]
    from_km: Array
    to_km: Array
    probability: Array


@dataclass(frozen=True)
class _Point:
    line: str
    offset_km: float
    probability: float = 0.0


def with_stretches(estimate: Estimate, site: Site, origin_bus: str, cells: Cells | None = None) -> Estimate:
    """Also flags `ambiguous` and `tie`. Without cells, the candidates and any interval are all that is known."""
    points = [_Point(c.line, c.offset_km, c.probability) for c in estimate.candidates]
    if cells is not None:
        sections, points = _likeliest(cells, estimate.candidates)
    elif estimate.interval_km:
        points = [replace(point, probability=INTERVAL_PROBABILITY * point.probability) for point in points]
        sections = _of_points(points) + _within(site, origin_bus, estimate.interval_km, points)
    else:
        ranked = np.array([point.probability for point in points])
        points = [point for point, kept in zip(points, _held(ranked, ranked), strict=True) if kept]
        sections = _of_points(points)
    return _flagged(estimate, _stretches(site, origin_bus, sections, points))


def widened(estimate: Estimate, site: Site, origin_bus: str, interval_km: tuple[float, float]) -> Estimate:
    """With a wider interval than its own probabilities give, and the stretches drawn out to match."""
    estimate = replace(estimate, interval_km=interval_km)
    points = [_Point(stretch.line, stretch.offset_km, stretch.probability) for stretch in estimate.stretches]
    sections = [section for stretch in estimate.stretches for section in stretch.sections]
    sections += _within(site, origin_bus, interval_km, points)
    return _flagged(estimate, _stretches(site, origin_bus, sections, points))


def _flagged(estimate: Estimate, stretches: tuple[Stretch, ...]) -> Estimate:
    flags = tuple(flag for flag in estimate.flags if flag not in ("ambiguous", "tie"))
    shares = [stretch.probability for stretch in stretches]
    if len(shares) > 1 and shares[0] < _SURE_SHARE * sum(shares):
        flags += ("ambiguous", "tie") if shares[1] >= _TIE_RATIO * shares[0] else ("ambiguous",)
    return replace(estimate, stretches=stretches, flags=flags)


def _held(density: Array, probability: Array) -> Array:
    """Which cells hold the probability in the least length of line."""
    order = np.argsort(-density)
    last = min(int(np.searchsorted(np.cumsum(probability[order]), _HELD_PROBABILITY)), len(order) - 1)
    return np.asarray(density >= _PLATEAU_RATIO * density[order[last]])


def _likeliest(cells: Cells, candidates: Sequence[Candidate]) -> tuple[list[Section], list[_Point]]:
    """What to patrol; and points that carry its probability, in the order in which they would be looked at."""
    rows, columns = np.nonzero(cells.probability > 1e-9 * cells.probability.max())
    from_km, to_km, probability = (part[rows, columns] for part in (cells.from_km, cells.to_km, cells.probability))
    density = probability / (to_km - from_km + _SAME_KM)
    kept = np.flatnonzero(_held(density, probability))
    sections, peaks = [], []
    for run in np.split(kept, np.flatnonzero((np.diff(rows[kept]) != 0) | (np.diff(columns[kept]) != 1)) + 1):
        line, peak = cells.lines[rows[run[0]]], run[density[run].argmax()]
        sections.append(Section(line, float(from_km[run[0]]), float(to_km[run[-1]])))
        point = _Point(line, float(from_km[peak] + to_km[peak]) / 2, float(probability[run].sum()))
        peaks.append((density[peak], point))
    points = [_Point(candidate.line, candidate.offset_km) for candidate in candidates]
    points += [point for _, point in sorted(peaks, key=lambda pair: -pair[0])]
    return sections + _of_points(points[:1]), points


def _of_points(points: Iterable[_Point]) -> list[Section]:
    return [Section(point.line, point.offset_km, point.offset_km) for point in points]


def _within(site: Site, origin_bus: str, interval_km: Sequence[float], points: Iterable[_Point]) -> list[Section]:
    """What lies within the interval on the way to any of the points in it, or straight on past it.

    A lateral that is as far away, but that no point lies on or leads to, has been ruled out by the measurements.
    """
    bus_km, (low_km, high_km) = bus_distances_km(site, origin_bus), interval_km

    def leads(near: str, far: str, edge: Edge) -> bool:
        return abs(bus_km[near] + edge_length_km(edge) - bus_km[far]) < _SAME_KM

    slopes: dict[tuple[str, str], None] = {}
    queue: list[tuple[str, bool]] = []
    for point in points:
        line = site.line_named[point.line]
        if low_km - _SAME_KM <= distance_km(site, origin_bus, line.name, point.offset_km) <= high_km + _SAME_KM:
            for bus, other in ((line.from_bus, line.to_bus), (line.to_bus, line.from_bus)):
                slopes[line.name, bus] = None
                queue.append((bus, leads(other, bus, line)))
    walked = set(queue)
    for bus, outward in queue:
        if bus_km[bus] > high_km if outward else bus_km[bus] < low_km:
            continue
        for other, edge in neighbours(site)[bus]:
            near, far = (bus, other) if outward else (other, bus)
            if isinstance(edge, Line) and (outward or leads(near, far, edge)):
                slopes[edge.name, near] = None
            if leads(near, far, edge) and (other, outward) not in walked:
                walked.add((other, outward))
                queue.append((other, outward))
    sections = []
    for name, bus in slopes:
        line = site.line_named[name]
        # In a mesh, the distance rises from both ends of a line to a crest.
        crest_km = (bus_km[line.from_bus] + bus_km[line.to_bus] + line.length_km) / 2
        first_km, last_km = max(low_km - bus_km[bus], 0.0), min(high_km, crest_km) - bus_km[bus]
        if last_km - first_km > _SAME_KM:
            sections.append(_from_bus(line, bus, first_km, last_km))
    return sections


def _stretches(site: Site, origin_bus: str, sections: list[Section], points: list[_Point]) -> tuple[Stretch, ...]:
    """Each has the probability of the points on it, and the first of them as its likeliest place."""
    sections = _merged(site, sections)
    pieces = _connected(site, _merged(site, [*sections, *_bridges(site, sections)]))
    on_line: dict[str, list[tuple[Section, int]]] = {}
    for number, piece in enumerate(pieces):
        for section in piece:
            on_line.setdefault(section.line, []).append((section, number))
    held: dict[int, list[_Point]] = {}
    for point in points:
        for section, number in on_line.get(point.line, ()):
            if section.from_km - _SAME_KM <= point.offset_km <= section.to_km + _SAME_KM:
                held.setdefault(number, []).append(point)
    found = [_stretch(site, origin_bus, pieces[number], its_points) for number, its_points in held.items()]
    # Those that tie keep the order of the candidates.
    return tuple(sorted(found, key=lambda stretch: -round(stretch.probability, 6)))


def _merged(site: Site, sections: Iterable[Section]) -> list[Section]:
    merged: list[Section] = []
    for section in sorted(sections, key=lambda section: (section.line, section.from_km)):
        length_km = site.line_named[section.line].length_km
        from_km, to_km = (
            0.0 if km < _SAME_KM else length_km if km > length_km - _SAME_KM else float(km)
            for km in (section.from_km, section.to_km)
        )
        if merged and merged[-1].line == section.line and from_km - merged[-1].to_km <= _APART_KM:
            merged[-1] = replace(merged[-1], to_km=max(merged[-1].to_km, to_km))
        else:
            merged.append(Section(section.line, from_km, to_km))
    return merged


def _bridges(site: Site, sections: list[Section]) -> Iterator[Section]:
    """The shortest ways through buses that join sections which are not apart."""
    starts = [
        (gap_km, number, bus, (_from_bus(line, bus, 0.0, gap_km),))
        for number, section in enumerate(sections)
        for line in [site.line_named[section.line]]
        for bus, gap_km in ((line.from_bus, section.from_km), (line.to_bus, line.length_km - section.to_km))
        if gap_km <= _APART_KM
    ]
    # Every section spreads out at once. Where two fronts meet there is a way between them.
    queue: list[tuple[float, int, int, str, tuple[Section, ...]]]
    queue = sorted((km, turn, number, bus, way) for turn, (km, number, bus, way) in enumerate(starts))
    first: dict[str, tuple[float, int, tuple[Section, ...]]] = {}
    meetings, turn = [], len(queue)
    while queue:
        km, _, number, bus, way = heapq.heappop(queue)
        if bus in first:
            other_km, other_number, other_way = first[bus]
            meetings.append((km + other_km, number, other_number, way + other_way))
            continue
        first[bus] = km, number, way
        for other, edge in neighbours(site)[bus]:
            if km + edge_length_km(edge) <= _APART_KM:
                step = (Section(edge.name, 0.0, edge.length_km),) if isinstance(edge, Line) else ()
                heapq.heappush(queue, (km + edge_length_km(edge), turn := turn + 1, number, other, way + step))
    groups = _Groups()
    for km, number, other_number, way in sorted(meetings, key=lambda meeting: meeting[0]):
        if km <= _APART_KM and groups.join(number, other_number):
            yield from way


def _connected(site: Site, sections: list[Section]) -> list[list[Section]]:
    groups = _Groups()
    for section in sections:
        for bus in filter(None, _buses(site, section)):
            groups.join(section, _junction(site, bus))
    pieces: dict[object, list[Section]] = {}
    for section in sections:
        pieces.setdefault(groups.root(section), []).append(section)
    return list(pieces.values())


def _stretch(site: Site, origin_bus: str, sections: list[Section], points: list[_Point]) -> Stretch:
    def ends_of(section: Section) -> list[End]:
        return [
            End(section.line, km, distance_km(site, origin_bus, section.line, km), bus)
            for km, bus in zip((section.from_km, section.to_km), _buses(site, section), strict=True)
        ]

    sections = [section for section in sections if section.to_km > section.from_km] or sections
    sections.sort(key=lambda section: min(end.distance_km for end in ends_of(section)))
    every = sorted((end for section in sections for end in ends_of(section)), key=lambda end: end.distance_km)
    meeting = Counter(_junction(site, end.bus) for end in every if end.bus)
    ends = [end for end in every if not end.bus or meeting[_junction(site, end.bus)] == 1]
    if len(ends) < 2:  # a single point, or a ring
        ends = [every[0], every[-1]]
    return Stretch(
        tuple(ends),
        sum(section.to_km - section.from_km for section in sections),
        min(sum(point.probability for point in points), 1.0),
        points[0].line,
        points[0].offset_km,
        distance_km(site, origin_bus, points[0].line, points[0].offset_km),
        tuple(sections),
    )


def _from_bus(line: Line, bus: str, first_km: float, last_km: float) -> Section:
    if bus == line.from_bus:
        return Section(line.name, first_km, last_km)
    return Section(line.name, line.length_km - last_km, line.length_km - first_km)


def _buses(site: Site, section: Section) -> tuple[str | None, str | None]:
    """At each of its ends, if it reaches one."""
    line = site.line_named[section.line]
    at = {0.0: line.from_bus, line.length_km: line.to_bus}
    return at.get(section.from_km), at.get(section.to_km)


def _junction(site: Site, bus: str) -> str:
    """One name for all the buses that switches, regulators and transformers make one place."""
    buses = [bus]
    for at in buses:
        buses += {other for other, edge in neighbours(site)[at] if not isinstance(edge, Line)}.difference(buses)
    return min(buses)


class _Groups:
    """Disjoint sets."""

    def __init__(self) -> None:
        self._parent: dict[object, object] = {}

    def root(self, member: object) -> object:
        while (parent := self._parent.get(member, member)) != member:
            self._parent[member] = member = self._parent.get(parent, parent)
        return member

    def join(self, one: object, other: object) -> bool:
        """False if they were in one group already."""
        one, other = self.root(one), self.root(other)
        self._parent[one] = other
        return one != other
