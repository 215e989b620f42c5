"""What connects to what, how far apart places are, and which voltage each bus has."""

import heapq
import math
from collections import defaultdict
from functools import lru_cache

from faultpin._site.model import Line, Link, Site, Transformer

Edge = Line | Link | Transformer


def all_edges(site: Site) -> list[Edge]:
    """The open ones too."""
    return [*site.transformers, *site.regulators, *site.switches, *site.lines]


def edge_length_km(edge: Edge) -> float:
    return edge.length_km if isinstance(edge, Line) else 0.0


@lru_cache(maxsize=16)
def neighbours(site: Site) -> dict[str, list[tuple[str, Edge]]]:
    """For each bus, the buses that a closed element joins it to."""
    found: dict[str, list[tuple[str, Edge]]] = defaultdict(list)
    edges: tuple[Edge, ...] = (*site.closed_lines, *site.closed_links, *site.transformers)
    for edge in edges:
        found[edge.from_bus].append((edge.to_bus, edge))
        found[edge.to_bus].append((edge.from_bus, edge))
    return dict(found)


def leaf_buses(site: Site) -> list[str]:
    """The buses with a single neighbour, however many parallel lines lead to it."""
    return [bus for bus, joined in neighbours(site).items() if len({other for other, _ in joined}) == 1]


@lru_cache(maxsize=64)
def bus_distances_km(site: Site, origin_bus: str, without_line: str | None = None) -> dict[str, float]:
    """The shortest way along the network to every bus that can be reached, nearest first."""
    distances_km: dict[str, float] = {}
    queue = [(0.0, origin_bus)]
    while queue:
        distance_km, bus = heapq.heappop(queue)
        if bus in distances_km:
            continue
        distances_km[bus] = distance_km
        for other, edge in neighbours(site).get(bus, ()):
            if not isinstance(edge, Line):
                heapq.heappush(queue, (distance_km, other))
            elif edge.name != without_line:
                heapq.heappush(queue, (distance_km + edge.length_km, other))
    return distances_km


def distance_km(site: Site, origin_bus: str, line_name: str, offset_km: float) -> float:
    """Along the network from a bus to a place on a line."""
    line = site.line_named[line_name]
    to_bus_km = bus_distances_km(site, origin_bus)
    return min(
        to_bus_km.get(line.from_bus, math.inf) + offset_km,
        to_bus_km.get(line.to_bus, math.inf) + line.length_km - offset_km,
    )


def places_at(site: Site, origin_bus: str, away_km: float) -> list[tuple[str, float]]:
    """Every line and offset at a given distance from a bus."""
    to_bus_km = bus_distances_km(site, origin_bus)
    places = []
    for line in site.closed_lines:
        if line.from_bus not in to_bus_km:
            continue
        offsets_km = (away_km - to_bus_km[line.from_bus], line.length_km - away_km + to_bus_km[line.to_bus])
        for offset_km in sorted({round(min(max(km, 0.0), line.length_km), 9) for km in offsets_km}):
            if abs(distance_km(site, origin_bus, line.name, offset_km) - away_km) < 1e-6:
                places.append((line.name, offset_km))
    return places


def reference_bus(site: Site) -> str:
    """The bus at which `nominal_kv` holds: the first source's, else the first meter's."""
    if site.sources:
        return site.sources[0].bus
    return site.meters[0].bus if site.meters else site.lines[0].from_bus


@lru_cache(maxsize=16)
def voltage_ratios(site: Site) -> dict[str, float]:
    """Each connected bus's nominal voltage, as a multiple of `nominal_kv`."""
    ratios: dict[str, float] = {}
    for root in (reference_bus(site), *(source.bus for source in site.closed_sources)):
        stack = [(root, 1.0)]
        while stack:
            bus, ratio = stack.pop()
            if bus in ratios:
                continue
            ratios[bus] = ratio
            for other, edge in neighbours(site).get(bus, ()):
                step = edge.kv[1] / edge.kv[0] if isinstance(edge, Transformer) else 1.0
                stack.append((other, ratio * step if bus == edge.from_bus else ratio / step))
    return ratios
