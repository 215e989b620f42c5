"""The fault on a plain line, from both of its ends and with no common clock (Tziouvaras, Roberts and Benmouyal, 2001).

Worked from either end by the long-line equations, the negative-sequence voltage has the same size at the fault. That
needs no angles between the ends, no fault resistance and no Z0. A three-phase fault uses the change of the positive
sequence. It fails on a line with taps, and where one end feeds almost nothing.
"""

import numpy as np

from faultpin._event.model import Estimate
from faultpin._grid.circuit import Points
from faultpin._grid.network import Network, network_of
from faultpin._inference.case import Case
from faultpin._phases import TO_SEQUENCES, Array
from faultpin._site.model import Meter

_FRACTIONS = np.linspace(0, 1, 101)
_OVERREACH = 0.05


def locate(case: Case) -> Estimate:
    meters = [case.site.meter_named[name] for name, phasors in case.phasors.items() if phasors.has_currents]
    if len(meters) != 2:
        return Estimate("two-ended", reason="This method needs currents from both ends of the line.")
    network = network_of(case.site, case.phasors[meters[0].name].frequency_hz, 1.0)
    routes = [_route(network, near, far) for near, far in (meters, meters[::-1])]
    if not routes[0] or not routes[1]:
        return Estimate("two-ended", reason="This method needs a plain line between two meters, with no taps.")
    spans = [(branch, side) for branch, side in routes[0] if branch < len(network.layout.spans)]
    numbers = np.repeat([branch for branch, _ in spans], len(_FRACTIONS))
    fractions = np.concatenate([_FRACTIONS[::-1] if side else _FRACTIONS for _, side in spans])
    points = Points.along(network, numbers, fractions)
    sequence = TO_SEQUENCES[1 if case.fault_type == "ABC" else 2]
    near_v, far_v = (
        np.abs(points.sample(_carry(network, route, case.phasors[meter.name].change)) @ sequence)
        for meter, route in zip(meters, routes, strict=True)
    )
    gap = near_v - far_v
    crossings = np.flatnonzero((gap[:-1] * gap[1:] <= 0) & (gap[:-1] != gap[1:]))
    if len(crossings):
        # Where a source is capacitive the sizes cross twice, and the fault is where the voltage is largest.
        at = crossings[near_v[crossings].argmax()]
        share = gap[at] / (gap[at] - gap[at + 1]) * (numbers[at] == numbers[at + 1])
        fraction = fractions[at] + share * (fractions[at + 1] - fractions[at])
    else:
        at = np.abs(gap).argmin()
        fraction = fractions[at]
        if abs(gap[at]) > _OVERREACH * np.ptp(gap) or np.ptp(gap) < _OVERREACH * near_v.max():
            return Estimate("two-ended", reason="The two ends agree on no place between them.")
    span = network.layout.spans[numbers[at]]
    return Estimate("two-ended", (case.candidate(span.line.name, span.start_km + fraction * span.length_km),))


def _route(network: Network, near: Meter, far: Meter) -> list[tuple[int, int]]:
    """Each branch, and the end it is entered by, from one meter to the other. Empty if anything else joins on."""
    layout = network.layout
    route = [layout.terminal[near.line or "", near.bus]]
    goal = layout.terminal[far.line or "", far.bus]
    while (last := (route[-1][0], 1 - route[-1][1])) != goal:
        bus = layout.ends[last]
        onward = [(int(branch), int(side)) for branch, side in np.argwhere(layout.ends == bus) if branch != last[0]]
        if len(onward) != 1 or bus in network.loads.bus or bus in network.source_bus or onward[0] in route:
            return []
        route += onward
    whole = all(layout.present[branch].all() for branch, _ in route if branch < len(layout.spans))
    return route if whole and all(branch < len(layout.spans) + len(layout.capacitors) for branch, _ in route) else []


def _carry(network: Network, route: list[tuple[int, int]], readings: Array) -> Array:
    """The bus voltages along a route, were there no fault on it."""
    voltages = np.zeros((network.bus_count, 3), complex)
    volts, amperes = readings[:3], readings[3:]
    for branch, side in route:
        near, far = (slice(3, 6), slice(0, 3)) if side else (slice(0, 3), slice(3, 6))
        admittance = network.branch_s[branch]
        onward = np.linalg.solve(admittance[near, far], amperes - admittance[near, near] @ volts)
        voltages[network.layout.ends[branch, [side, 1 - side]]] = volts, onward
        volts, amperes = onward, -admittance[far, near] @ volts - admittance[far, far] @ onward
    return voltages
