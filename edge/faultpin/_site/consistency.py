"""Checks that the parts of a site, each valid alone, make one network."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from faultpin._site.model import Site
from faultpin._site.topology import Edge, reference_bus, voltage_ratios


def network_problems(site: Site) -> Iterator[str]:
    """Every problem. An empty name was reported where it was read, so it is passed over here."""
    if not site.closed_lines:
        yield "lines: a site needs at least one closed line"
        return
    yield from _repeated_names(site)
    yield from _bus_problems(site)
    yield from _line_reference_problems(site)
    yield from _coupling_problems(site)


def _repeated_names(site: Site) -> Iterator[str]:
    for kind in ("lines", "sources", "transformers", "switches", "regulators", "meters"):
        for name, count in Counter(part.name for part in getattr(site, kind)).items():
            if name and count > 1:
                yield f"{kind} {name!r}: name is used {count} times"


def _bus_problems(site: Site) -> Iterator[str]:
    buses: set[str] = set()
    for kind in ("lines", "transformers", "switches", "regulators"):
        edges: tuple[Edge, ...] = getattr(site, kind)
        for edge in edges:
            buses |= {edge.from_bus, edge.to_bus}
            if edge.from_bus and edge.from_bus == edge.to_bus:
                yield f"{kind} {edge.name!r}: from and to are the same bus"
    users = [(f"sources {source.name!r}", source.bus) for source in site.sources]
    users += [(f"meters {meter.name!r}", meter.bus) for meter in site.meters]
    users += [(f"loads entry {number}", load.bus) for number, load in enumerate(site.loads, 1)]
    users += [("coordinates", bus) for bus in site.coordinates | site.bus_positions_deg]
    yield from (f"{where}: bus {bus!r} is not on the network" for where, bus in users if bus and bus not in buses)
    if "" in buses or not buses >= {reference_bus(site), *(source.bus for source in site.sources)}:
        return
    # What an open point cuts off is merely dead; what nothing joins at all is a misspelt bus.
    joined = voltage_ratios(_all_closed(site))
    for line in site.lines:
        if line.from_bus not in joined:
            yield f"lines {line.name!r}: is not connected to the rest of the network"
    live = voltage_ratios(site)
    for meter in site.meters:
        if meter.bus in buses and meter.bus not in live:
            yield f"meters {meter.name!r}: bus {meter.bus!r} is cut off from the rest of the network"


def _all_closed(site: Site) -> Site:
    kinds = ("lines", "sources", "switches", "regulators")
    closed: dict[str, Any] = {kind: tuple(replace(part, closed=True) for part in getattr(site, kind)) for kind in kinds}
    return replace(site, **closed)


def _line_reference_problems(site: Site) -> Iterator[str]:
    for meter in site.meters:
        line = site.line_named.get(meter.line or "")
        if not meter.line:
            continue
        if line is None:
            yield f"meters {meter.name!r}: line {meter.line!r} is not in lines"
        elif meter.bus not in (line.from_bus, line.to_bus):
            yield f"meters {meter.name!r}: line {meter.line!r} does not end at bus {meter.bus!r}"
        elif not line.closed:
            yield f"meters {meter.name!r}: line {meter.line!r} is open"
    for kind in ("series_capacitors", "landmarks"):
        for number, part in enumerate(getattr(site, kind), 1):
            line = site.line_named.get(part.line)
            if part.line and line is None:
                yield f"{kind} entry {number}: line {part.line!r} is not in lines"
            elif line and part.offset_km > line.length_km:
                yield f"{kind} entry {number}: offset_km is past the {line.length_km:g} km of line {line.name!r}"


def _coupling_problems(site: Site) -> Iterator[str]:
    compensated = {capacitor.line for capacitor in site.series_capacitors}
    uses = Counter(name for coupling in site.couplings for name in coupling.lines)
    for number, coupling in enumerate(site.couplings, 1):
        where = f"couplings entry {number}"
        first, second = (site.line_named.get(name) for name in coupling.lines)
        if first is None or second is None:
            missing = [name for name in coupling.lines if name and name not in site.line_named]
            yield from (f"{where}: line {name!r} is not in lines" for name in missing)
        elif uses[first.name] > 1 or uses[second.name] > 1:
            yield f"{where}: a line can be coupled to only one other"
        elif (first.from_bus, first.to_bus) != (second.from_bus, second.to_bus) or abs(
            first.length_km - second.length_km
        ) > 0:
            yield f"{where}: both lines need the same from, to and length_km"
        elif {first.phases, second.phases} != {"ABC"} or compensated & set(coupling.lines):
            yield f"{where}: both lines need three phases, with any series capacitor on a line section of its own"
