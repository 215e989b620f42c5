"""From an interval of distance to the stretches of line that a crew must patrol."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from faultpin._site.model import Line, Site
from faultpin._site.topology import bus_distances_km, distance_km

_SAME_KM = 1e-4


@dataclass(frozen=True)
class Stretch:
    """In km from the line's `from` bus."""

    line: str
    from_km: float
    to_km: float


def stretches_of(
    site: Site, origin_bus: str, interval_km: Sequence[float], places: Sequence[tuple[str, float]]
) -> list[Stretch]:
    """What lies within the interval on the way to any of the candidate places, or straight on past it. Nearest first.

    A lateral that is as far away, but that no candidate lies on or leads to, has been ruled out by the measurements.
    """
    bus_km = bus_distances_km(site, origin_bus)
    lines = [line for line in site.closed_lines if line.from_bus in bus_km]
    lines.sort(key=lambda line: min(bus_km[line.from_bus], bus_km[line.to_bus]))
    return [
        stretch
        for line in lines
        for stretch in _within(line, bus_km, *interval_km)
        if any(_is_in_line_with(site, origin_bus, stretch, *place) for place in places)
    ]


def _within(line: Line, bus_km: dict[str, float], low_km: float, high_km: float) -> list[Stretch]:
    """In a mesh, the distance rises from both ends to a crest."""
    from_km, back_km = bus_km[line.from_bus], bus_km[line.to_bus] + line.length_km
    crest_km = min(max((back_km - from_km) / 2, 0.0), line.length_km)
    rising = (max(low_km - from_km, 0.0), min(high_km - from_km, crest_km))
    falling = (max(back_km - high_km, crest_km), min(back_km - low_km, line.length_km))
    spans = [(first, last) for first, last in (rising, falling) if last - first > _SAME_KM]
    if len(spans) == 2 and rising[1] == falling[0]:
        spans = [(rising[0], falling[1])]
    return [Stretch(line.name, *span) for span in spans]


def _is_in_line_with(site: Site, origin_bus: str, stretch: Stretch, line_name: str, offset_km: float) -> bool:
    if stretch.line == line_name:
        return True
    line, middle_km = site.line_named[stretch.line], (stretch.from_km + stretch.to_km) / 2
    between_km = min(
        middle_km + distance_km(site, line.from_bus, line_name, offset_km),
        line.length_km - middle_km + distance_km(site, line.to_bus, line_name, offset_km),
    )
    farther_km = distance_km(site, origin_bus, line.name, middle_km) - distance_km(
        site, origin_bus, line_name, offset_km
    )
    return math.isclose(between_km, abs(farther_km), abs_tol=_SAME_KM)
