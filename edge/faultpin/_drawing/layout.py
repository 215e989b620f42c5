"""Where each bus and branch of a site goes on the page."""

import math
from collections import Counter, defaultdict, deque
from dataclasses import dataclass

from faultpin._drawing.svg import Point
from faultpin._site.model import Line, Site
from faultpin._site.topology import Edge, reference_bus

WIDTH_PX = 960
_MARGIN_PX = 56
_TALLEST_MAP_PX = 640
_ROW_PX = (34, 60)
_TREE_PX = 420
_BOW_PX = 26
_BOW_STEPS = 16


@dataclass(frozen=True)
class Plan:
    buses: dict[str, Point]
    routes: list[tuple[Edge, list[Point]]]
    """Each runs from the branch's `from` bus to its `to` bus."""
    bars: list[list[Point]]
    """A bus drawn out up or down, to reach the row of a lateral."""
    height_px: float


def plan_of(site: Site) -> Plan:
    """A map where the site has coordinates for most of its buses, else a one-line diagram."""
    edges: list[Edge] = [*site.transformers, *site.regulators, *site.switches, *site.lines]
    tree = _spanning_tree(site, edges)
    is_mapped = 2 * len(site.coordinates) > len(tree) and len(set(site.coordinates.values())) > 1
    buses = _map(site, tree) if is_mapped else _diagram(site, tree)
    height_px = max(y for _, y in buses.values()) + _MARGIN_PX
    routes, bars = [], []
    bows: Counter[frozenset[str]] = Counter()
    for edge in edges:
        start, end = buses[edge.from_bus], buses[edge.to_bus]
        pair = frozenset((edge.from_bus, edge.to_bus))
        in_tree = any(step and step[1] is edge for step in (tree[edge.from_bus], tree[edge.to_bus]))
        if in_tree and not is_mapped:
            is_forward = (step := tree[edge.to_bus]) is not None and step[1] is edge
            row_y = end[1] if is_forward else start[1]
            routes.append((edge, [(start[0], row_y), (end[0], row_y)]))
            bars += [[(x, y), (x, row_y)] for x, y in (start, end) if y != row_y]
        elif in_tree:
            routes.append((edge, [start, end]))
        else:
            bows[pair] += 1
            routes.append((edge, _bow(start, end, _BOW_PX * (2 - 1 / bows[pair]))))
    return Plan(buses, routes, bars, height_px)


def stretch(route: list[Point], start: float, end: float) -> list[Point]:
    """The part of a route between two fractions of its length. Its points are evenly spaced."""
    steps = len(route) - 1
    low, high = sorted(steps * min(max(fraction, 0.0), 1.0) for fraction in (start, end))
    return [_between(route, low), *route[math.floor(low) + 1 : math.ceil(high)], _between(route, high)]


def _between(route: list[Point], position: float) -> Point:
    step = min(int(position), len(route) - 2)
    (x0, y0), (x1, y1) = route[step : step + 2]
    return x0 + (x1 - x0) * (position - step), y0 + (y1 - y0) * (position - step)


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


def _map(site: Site, tree: _Tree) -> dict[str, Point]:
    xs, ys = zip(*site.coordinates.values(), strict=True)
    left, top = min(xs), max(ys)
    scale = 1 / max((max(xs) - left) / (WIDTH_PX - 2 * _MARGIN_PX), (top - min(ys)) / _TALLEST_MAP_PX)
    indent_px = (WIDTH_PX - (max(xs) - left) * scale) / 2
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


def _diagram(site: Site, tree: _Tree) -> dict[str, Point]:
    """The longest way on from each bus runs straight to the right; laterals lie as near to it as there is room."""
    mean_km = sum(line.length_km for line in site.lines) / len(site.lines)
    across: dict[str, float] = {}
    children: dict[str, list[str]] = defaultdict(list)
    for bus, step in tree.items():
        across[bus] = 0.0
        if step:
            # Half by length and half by count, so that the shortest line can still be seen.
            across[bus] = across[step[0]] + 1 + (step[1].length_km / mean_km if isinstance(step[1], Line) else 0.5)
            children[step[0]].append(bus)
    reach = dict(across)
    for bus in reversed(tree):
        children[bus].sort(key=lambda child: -reach[child])
        reach[bus] = reach[children[bus][0]] if children[bus] else across[bus]

    rows = _rows([bus for bus, step in tree.items() if step is None], children, across, reach)
    top, count = min(rows.values()), len(set(rows.values()))
    row_px = min(max(_TREE_PX / count, _ROW_PX[0]), _ROW_PX[1])
    scale = (WIDTH_PX - 2 * _MARGIN_PX) / max(across.values())
    return {bus: (_MARGIN_PX + across[bus] * scale, _MARGIN_PX + (rows[bus] - top) * row_px) for bus in tree}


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
