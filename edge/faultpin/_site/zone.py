"""The protected zone: the lines in front of the meters, and the ends at which the site file leaves it open."""

from dataclasses import dataclass
from functools import lru_cache

from faultpin._site.model import Meter, Site
from faultpin._site.topology import bus_distances_km, leaf_buses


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
