"""The protected zone: the lines in front of the meters, and the ends at which the site file leaves it open."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from faultpin._phases import Array
from faultpin._site.model import Line, Meter, Site
from faultpin._site.topology import bus_distances_km, leaf_buses, neighbours

WAVE_KM_PER_S = 290_000.0


@dataclass(frozen=True)
class ProtectedZone:
    terminals: tuple[Meter, ...]
    """Meters at the edge of the zone. Their measured voltages stand for everything behind them."""
    lines: frozenset[str]
    """Those in front of the terminals, on which a fault is ours."""
    open_ends: tuple[str, ...]
    """Buses with an infeed that nobody measured or stated."""
    reach_km: float
    """From the first meter to the farthest bus in front of it."""


@lru_cache(maxsize=64)
def protected_zone(site: Site, meter_names: tuple[str, ...]) -> ProtectedZone:
    meters = [site.meter_named[name] for name in meter_names]
    terminals: dict[str, Meter] = {}
    hidden: set[str] = set()
    for meter in meters:
        if meter.line is None:
            continue
        line = site.line_named[meter.line]
        behind = bus_distances_km(site, meter.bus, meter.line).keys()
        meshed = line.from_bus in behind and line.to_bus in behind
        watched_behind = any(other.bus in behind and other.bus != meter.bus for other in meters)
        fed = any(source.bus == meter.bus for source in site.closed_sources) or not site.closed_sources
        if fed or not (meshed or watched_behind):
            terminals.setdefault(meter.bus, meter)
        if not (meshed or watched_behind or any(other.bus == meter.bus and other is not meter for other in meters)):
            hidden |= behind
    reached_km = bus_distances_km(site, meters[0].bus)
    lines = frozenset(
        line.name for line in site.closed_lines if line.from_bus in reached_km and {line.from_bus, line.to_bus} - hidden
    )
    lines |= {meter.line for meter in meters if meter.line}
    # A twin circuit is in the model for its coupling, but a fault on it belongs to whoever measures it.
    metered = {meter.line for meter in meters}
    lines -= {name for pair in site.couplings if metered & set(pair.lines) for name in set(pair.lines) - metered}
    open_ends: tuple[str, ...] = ()
    if not site.closed_sources and not (site.loads and terminals):
        leaves = set(leaf_buses(site)) - terminals.keys() - hidden
        open_ends = tuple(bus for bus in reached_km if bus in leaves)
    reach_km = max(km for bus, km in reached_km.items() if bus not in hidden or bus in terminals)
    return ProtectedZone(tuple(terminals.values()), lines, open_ends, reach_km)


@lru_cache(maxsize=64)
def enclosed_lines(site: Site, meter_names: tuple[str, ...]) -> frozenset[str]:
    """The zone's three-phase lines that have a terminal on each side, through whose CTs they are fed."""
    zone = protected_zone(site, meter_names)
    measured = {meter.bus: meter.line for meter in zone.terminals}

    def is_measured(line: Line, bus: str) -> bool:
        beyond = bus_distances_km(site, bus, line.name)
        return measured.get(bus, line.name) == line.name and not measured.keys().isdisjoint(beyond)

    lines = [site.line_named[name] for name in zone.lines if len(measured) > 1]
    return frozenset(
        line.name
        for line in lines
        if len(line.phases) == 3 and is_measured(line, line.from_bus) and is_measured(line, line.to_bus)
    )


@lru_cache(maxsize=64)
def zone_impedance_ohm(site: Site, meter_name: str) -> Array:
    """The 3 x 3 impedance from a meter to the electrically farthest bus of its zone, as a distance relay is set."""
    lines, origin = protected_zone(site, (meter_name,)).lines, site.meter_named[meter_name].bus
    reached_km = bus_distances_km(site, origin)
    to_bus_ohm = {origin: np.zeros((3, 3), complex)}
    for bus in filter(to_bus_ohm.__contains__, reached_km):
        for other, edge in neighbours(site)[bus]:
            if not isinstance(edge, Line):
                to_bus_ohm.setdefault(other, to_bus_ohm[bus])
            elif edge.name in lines:
                to_bus_ohm.setdefault(
                    other, to_bus_ohm[bus] + edge.in_abc(edge.conductor.z_ohm_per_km) * edge.length_km
                )
    farthest = max(to_bus_ohm, key=lambda bus: np.abs(to_bus_ohm[bus]).max())
    # A long line, shorted at its end, reads the tangent of its electrical length.
    radians = min(2 * math.pi * site.frequency_hz * reached_km[farthest] / WAVE_KM_PER_S, 1.2) + 1e-9
    return np.asarray(to_bus_ohm[farthest] * math.tan(radians) / radians)
