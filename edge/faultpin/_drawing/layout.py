"""Where each bus and branch of a site goes in a picture that is not to scale."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict, deque
from dataclasses import dataclass

import numpy as np

from faultpin._drawing.svg import WIDE_PX, Point
from faultpin._site.model import Line, Site
from faultpin._site.topology import Edge, all_edges, reference_bus

_MARGIN_PX = 40
_TALLEST_MAP_PX = 640
_ROW_PX = (34, 60)
_TREE_PX = 420
_LEAST_STEP_PX = 60
"""On a phone, a trunk whose buses would stand closer runs down the page instead."""
_UPRIGHT_STEP_PX = 44
_UPRIGHT_PX = (220, 620)
_BOW_PX = 26
_BOW_STEPS = 16
_SAME_SHARE = 1e-6


@dataclass(frozen=True)
class Route:
    """A branch, or a part of one, from its `from` bus toward its `to` bus."""

    edge: Edge
    points: list[Point]
    shares: list[float]
    """How far along the branch each point is, from 0 to 1."""

    @classmethod
    def evenly(cls, edge: Edge, points: list[Point]) -> "Route":
        return cls(edge, points, [step / (len(points) - 1) for step in range(len(points))])

    def at(self, share: float) -> Point:
        x, y = (float(np.interp(share, self.shares, values)) for values in zip(*self.points, strict=True))
        return x, y

    def part(self, low: float, high: float) -> list[Point]:
        """What it has of the branch between two shares."""
        if high < self.shares[0] - _SAME_SHARE or low > self.shares[-1] + _SAME_SHARE:
            return []
        between = self.points[bisect_right(self.shares, low) : bisect_left(self.shares, high)]
        return [self.at(low), *between, self.at(high)]


@dataclass(frozen=True)
class Plan:
    buses: dict[str, Point]
    routes: list[Route]
    bars: list[list[Point]]
    """A bus drawn out sideways, to reach the row of a lateral."""
    width_px: float
    height_px: float
    px_per_km: float | None = None
    """Only of a map to scale."""


def is_laid_out(site: Site) -> bool:
    """Whether the site has an x and y for most of its buses."""
    buses = {bus for edge in all_edges(site) for bus in (edge.from_bus, edge.to_bus)}
    return 2 * len(site.coordinates) > len(buses) and len(set(site.coordinates.values())) > 1


def plan_of(site: Site, width_px: int) -> Plan:
    """By the site's x and y where it has them, else a one-line diagram."""
    edges, is_mapped = all_edges(site), is_laid_out(site)
    tree = _spanning_tree(site, edges)
    buses, is_upright = (_map(site, tree, width_px), False) if is_mapped else _diagram(site, tree, width_px)
    routes, bars = [], []
    bows: Counter[frozenset[str]] = Counter()
    for edge in edges:
        ends = [buses[edge.from_bus], buses[edge.to_bus]]
        pair = frozenset((edge.from_bus, edge.to_bus))
        child = next((bus for bus in (edge.from_bus, edge.to_bus) if (step := tree[bus]) and step[1] is edge), None)
        if child is None:
            bows[pair] += 1
            points = _bow(ends[0], ends[1], _BOW_PX * (2 - 1 / bows[pair]))
        elif is_mapped:
            points = ends
        else:
            points = [(buses[child][0], y) if is_upright else (x, buses[child][1]) for x, y in ends]
            bars += [[end, point] for end, point in zip(ends, points, strict=True) if end != point]
        routes.append(Route.evenly(edge, points))
    return Plan(buses, routes, bars, width_px, max(y for _, y in buses.values()) + _MARGIN_PX)


_Tree = dict[str, tuple[str, Edge] | None]
"""Each bus's parent and the branch from it, parents first. None for a root."""


def _spanning_tree(site: Site, edges: list[Edge]) -> _Tree:
    """Breadth first. An open point is crossed only to reach what nothing else does."""
    joined: dict[str, list[tuple[str, Edge]]] = defaultdict(list)
    for edge in edges:
        joined[edge.from_bus].append((edge.to_bus, edge))
        joined[edge.to_bus].append((edge.from_bus, edge))
    tree: _Tree = {}
    for root in (reference_bus(site), *joined):
        closed: deque[tuple[str, tuple[str, Edge] | None]] = deque([(root, None)])
        opened: deque[tuple[str, tuple[str, Edge] | None]] = deque()
        while closed or opened:
            bus, step = (closed or opened).popleft()
            if bus not in tree:
                tree[bus] = step
                for other, edge in joined[bus]:
                    (closed if getattr(edge, "closed", True) else opened).append((other, (bus, edge)))
    return tree


def _map(site: Site, tree: _Tree, width_px: int) -> dict[str, Point]:
    xs, ys = zip(*site.coordinates.values(), strict=True)
    left, top = min(xs), max(ys)
    scale = 1 / max((max(xs) - left) / (width_px - 2 * _MARGIN_PX), (top - min(ys)) / _TALLEST_MAP_PX)
    indent_px = (width_px - (max(xs) - left) * scale) / 2
    buses = {
        bus: (indent_px + (x - left) * scale, _MARGIN_PX + (top - y) * scale)
        for bus, (x, y) in site.coordinates.items()
    }
    # A bus without coordinates, such as a regulator's other side, sits on a neighbour: a child for a root.
    steps = [(bus, step[0]) for bus, step in tree.items() if step]
    for known, unknown in [*reversed(steps), *((parent, bus) for bus, parent in steps)]:
        if known in buses:
            buses.setdefault(unknown, buses[known])
    return {bus: buses.get(bus, (_MARGIN_PX, _MARGIN_PX)) for bus in tree}


def _diagram(site: Site, tree: _Tree, width_px: int) -> tuple[dict[str, Point], bool]:
    """The way to the far end's meter, or else the longest, runs straight. Laterals lie as near as there is room.

    Also says whether that way is down the page, and not to the right.
    """
    mean_km = sum(line.length_km for line in site.lines) / len(site.lines)
    across: dict[str, float] = {}
    children: dict[str, list[str]] = defaultdict(list)
    for bus, step in tree.items():
        across[bus] = 0.0
        if step:
            # Half by length and half by count, so that the shortest line can still be seen.
            across[bus] = across[step[0]] + 1 + (step[1].length_km / mean_km if isinstance(step[1], Line) else 0.5)
            children[step[0]].append(bus)
    reach, to_far_end = dict(across), [meter.bus for meter in site.meters if meter.line][1:2]
    while to_far_end and (step := tree[to_far_end[-1]]):
        to_far_end.append(step[0])
    for bus in reversed(tree):
        children[bus].sort(key=lambda child: (child not in to_far_end, -reach[child]))
        reach[bus] = reach[children[bus][0]] if children[bus] else across[bus]

    rows = _rows([bus for bus, step in tree.items() if step is None], children, across, reach)
    top, count = min(rows.values()), len(set(rows.values()))
    room_px, trunk = width_px - 2 * _MARGIN_PX, max(across.values())
    steps = sum(row == 0 for row in rows.values()) - 1
    if is_upright := width_px < WIDE_PX and steps * _LEAST_STEP_PX > room_px:
        scale = min(max(steps * _UPRIGHT_STEP_PX, _UPRIGHT_PX[0]), _UPRIGHT_PX[1]) / trunk
        row_px = min(room_px / count, 1.5 * _ROW_PX[1])
        first_px = (width_px - (count - 1) * row_px) / 2
    else:
        scale, row_px, first_px = room_px / trunk, min(max(_TREE_PX / count, _ROW_PX[0]), _ROW_PX[1]), _MARGIN_PX
    places = {bus: (_MARGIN_PX + across[bus] * scale, first_px + (rows[bus] - top) * row_px) for bus in tree}
    return {bus: (y, x) if is_upright else (x, y) for bus, (x, y) in places.items()}, is_upright


def _rows(
    roots: list[str], children: dict[str, list[str]], across: dict[str, float], reach: dict[str, float]
) -> dict[str, int]:
    """Row 0 holds the main trunk. Each lateral takes the side with more room, and its own laterals stay there."""
    rows: dict[str, int] = {}
    placed: list[tuple[float, float, int]] = []
    waiting: list[tuple[float, str, tuple[int, ...]]] = [(0.0, bus, (1,)) for bus in reversed(roots)]
    while waiting:
        left, first, sides = waiting.pop()
        in_the_way = [row for start, end, row in placed if start <= reach[first] + 1 and end >= left]
        row = min((side * (1 + max((side * r for r in in_the_way), default=-1)) for side in sides), key=abs)
        placed.append((left, reach[first], row))
        trunk = [first]
        while children[trunk[-1]]:
            trunk.append(children[trunk[-1]][0])
        rows |= dict.fromkeys(trunk, row)
        sides = (1, -1) if row == 0 else (row // abs(row),)
        # The farthest lateral is placed first, so that no bar crosses a line.
        waiting += [(across[bus], child, sides) for bus in trunk for child in children[bus][1:]]
    return rows


def _bow(start: Point, end: Point, bow_px: float) -> list[Point]:
    """An arc, so that a tie or a second circuit does not hide what lies between its ends."""
    dx, dy = end[0] - start[0], end[1] - start[1]
    aside = math.copysign(bow_px, dx) / (math.hypot(dx, dy) or 1)
    shares = [(step / _BOW_STEPS, 4 * step * (_BOW_STEPS - step) / _BOW_STEPS**2) for step in range(_BOW_STEPS + 1)]
    return [(start[0] + dx * t + dy * aside * lift, start[1] + dy * t - dx * aside * lift) for t, lift in shares]
