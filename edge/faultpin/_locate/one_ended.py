"""The textbook one-ended methods, for comparison with what relays report.

Both walk the faulted loop's voltage down the lines until it is in phase with a stand-in for the fault's current. They
ignore charging current, taps and series capacitors, and they state no interval.
"""

import numpy as np

from faultpin._event.model import Estimate
from faultpin._event.stretches import with_stretches
from faultpin._inference.case import Case
from faultpin._phases import Array, fault_paths
from faultpin._site.model import Line
from faultpin._site.topology import bus_distances_km, neighbours
from faultpin._site.zone import protected_zone

_OVERREACH = 0.1


def reactance(case: Case) -> Estimate:
    """Takes the measured current for the fault's. Load and remote infeed then pass resistance off as distance."""
    return _locate("reactance", case, incremental=False)


def takagi(case: Case) -> Estimate:
    """Takes the change of current (Takagi and others, 1982). It fails where the sources' and line's angles differ."""
    return _locate("takagi", case, incremental=True)


def _locate(method: str, case: Case, *, incremental: bool) -> Estimate:
    name = next((name for name, phasors in case.phasors.items() if phasors.has_currents), None)
    if name is None:
        return Estimate(method, reason="This method needs a meter that measures currents.")
    site, meter, phasors = case.site, case.site.meter_named[name], case.phasors[name]
    loop = fault_paths(case.fault_type[:2])[:, 0]
    current_a = phasors.fault[3:]
    polarising = np.conj(loop @ (phasors.change[3:] if incremental else current_a))
    zone, reached_km = protected_zone(site, (name,)), bus_distances_km(site, meter.bus)
    places: list[tuple[float, str, float]] = []
    queue: list[tuple[str, Line, Array]] = [(meter.bus, site.line_named[meter.line or ""], phasors.fault[:3])]
    walked = set()
    while queue:
        bus, line, volts = queue.pop(0)
        walked.add(line.name)
        drop_per_km = line.in_abc(line.conductor.z_ohm_per_km) @ current_a
        if per_km := (loop @ drop_per_km * polarising).imag:
            away_km = (loop @ volts * polarising).imag / per_km
            inside_km = min(max(away_km, 0.0), line.length_km)
            offset_km = inside_km if bus == line.from_bus else line.length_km - inside_km
            places.append((abs(away_km - inside_km), line.name, offset_km))
        far_bus = line.to_bus if bus == line.from_bus else line.from_bus
        onward = [(far_bus, volts - drop_per_km * line.length_km)]
        for at_bus, at_volts in onward:
            for other, edge in neighbours(site)[at_bus]:
                if edge in site.closed_links and other not in dict(onward) and reached_km[other] >= reached_km[at_bus]:
                    onward.append((other, at_volts))
                elif isinstance(edge, Line) and edge.name in zone.lines - walked and other != bus:
                    queue.append((at_bus, edge, at_volts))
    least_miss_km = min((miss_km for miss_km, _, _ in places), default=np.inf)
    if least_miss_km > _OVERREACH * zone.reach_km:
        return Estimate(method, reason="By this method the fault lies outside the lines.")
    best = [(line, offset_km) for miss_km, line, offset_km in places if miss_km <= least_miss_km]
    found = tuple(case.candidate(line, offset_km, 1 / len(best)) for line, offset_km in best)
    return with_stretches(Estimate(method, found), site, case.origin.bus)
