"""Places on the network, told by the towers, roads and rivers that the site file lists."""

import math
from dataclasses import dataclass
from typing import Any

from faultpin._event.names import bus_words
from faultpin._site.lengths import DISPLAY_UNITS
from faultpin._site.model import Landmark, Site
from faultpin._site.route import Degrees, is_doubted
from faultpin._site.topology import bus_distances_km

_AT_KM = 0.005


@dataclass(frozen=True)
class Bearing:
    """The way from a place to a landmark."""

    landmark: Landmark
    away_km: float
    toward_bus: str
    """The end of the place's own line by which the way leaves, or toward which it runs."""


def nearest_landmark(site: Site, line_name: str, offset_km: float) -> Bearing | None:
    """Nearest along the lines, as a patrol follows them. None where no landmark can be reached."""
    bearings = [_bearing(site, line_name, offset_km, landmark) for landmark in site.landmarks]
    return min((b for b in bearings if math.isfinite(b.away_km)), key=lambda b: b.away_km, default=None)


def directions(site: Site, line_name: str, offset_km: float) -> str | None:
    """Such as "240 m from Tower 12, toward bus 4"."""
    bearing = nearest_landmark(site, line_name, offset_km)
    if bearing is None:
        return None
    if bearing.away_km < _AT_KM:
        return f"at {bearing.landmark.name}"
    line = site.line_named[line_name]
    onward_bus = line.to_bus if bearing.toward_bus == line.from_bus else line.from_bus
    way = DISPLAY_UNITS[site.display_unit].walk(bearing.away_km)
    return f"{way} from {bearing.landmark.name}, toward {bus_words(onward_bus)}"


def landmark_position(site: Site, line_name: str, offset_km: float) -> tuple[str, Degrees] | None:
    """The nearest landmark's name, and where it stands."""
    bearing = nearest_landmark(site, line_name, offset_km)
    if bearing is None or bearing.landmark.position_deg is None or is_doubted(site, bearing.landmark.position_deg):
        return None
    return bearing.landmark.name, bearing.landmark.position_deg


def found_on(site: Site | None, event: dict[str, Any]) -> tuple[str, float] | None:
    """The line and offset at which a crew found the fault, if the site still has such a place."""
    found = event.get("confirmed")
    line = site.line_named.get(found["line"]) if site and found else None
    return (line.name, found["offset_km"]) if found and line and found["offset_km"] <= line.length_km else None


def _bearing(site: Site, line_name: str, offset_km: float, landmark: Landmark) -> Bearing:
    line, its_line = site.line_named[line_name], site.line_named[landmark.line]
    if line is its_line:
        toward_bus = line.to_bus if landmark.offset_km > offset_km else line.from_bus
        return Bearing(landmark, abs(landmark.offset_km - offset_km), toward_bus)
    its_ends = ((its_line.from_bus, landmark.offset_km), (its_line.to_bus, its_line.length_km - landmark.offset_km))
    away_km, toward_bus = min(
        (own_km + bus_distances_km(site, own_bus).get(its_bus, math.inf) + its_km, own_bus)
        for own_bus, own_km in ((line.from_bus, offset_km), (line.to_bus, line.length_km - offset_km))
        for its_bus, its_km in its_ends
    )
    return Bearing(landmark, away_km, toward_bus)
