"""Loads that stand in for what a site file cannot state: above all, service transformers and the homes behind them.

A stand-in draws what the part drew in OpenDSS's load flow, losses included. That alone is not enough, since a fault
halves the voltage or worse, and what the homes draw then is part of the measured current. So each stand-in also keeps
the voltage law of the loads behind it, with its rated voltage chosen so that it sits where they sat on that law.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from faultpin._grid.loads import LoadLegs
from faultpin._importer.elements import Element, Node
from faultpin._importer.shunts import FIXED_IMPEDANCE, LEAST_KVA, Demand
from faultpin._phases import PHASES
from faultpin._site.model import Load

_NO_EARTH_RETURN = 1e-3
"""Of the phases' currents or admittances. Windings in delta leak less than this to earth."""


@dataclass(frozen=True)
class _Leg:
    bus: str
    phases: str
    kv: float
    """Its voltage in the load flow, as from line to line."""
    kva: complex


def groups_beyond(elements: list[Element], reached: set[str]) -> list[list[Element]]:
    """The elements at buses that were not reached, in groups that are joined there."""
    at_node: dict[Node, list[Element]] = defaultdict(list)
    for element in elements:
        for node in element.live_nodes:
            if node[0] not in reached:
                at_node[node].append(element)
    groups = []
    while at_node:
        group: dict[Element, None] = {}
        waiting = at_node.pop(next(iter(at_node)))
        while waiting:
            group[element := waiting.pop()] = None
            waiting += [other for node in element.live_nodes for other in at_node.pop(node, ())]
        groups.append(list(group))
    return groups


def stand_ins(group: list[Element], demands: list[Demand], reached: set[str]) -> Iterator[Load]:
    """For what a group of elements takes from the reached buses: a load for each leg, and each law among `demands`."""
    legs = list(_legs(group, reached))
    by_law: dict[Load, list[Demand]] = defaultdict(list)
    for demand in demands:
        if abs(demand.kva) > LEAST_KVA:
            by_law[demand.law].append(demand)
    merged = [_merged(alike) for alike in by_law.values()] or [Demand(FIXED_IMPEDANCE, 1, 1.0)]
    total_kva, gross_kva = sum(demand.kva for demand in merged), sum(abs(demand.kva) for demand in merged)
    for leg in legs:
        beside_kv = [other.kv for other in legs if other.bus == leg.bus]
        losses_kva = leg.kva - total_kva / len(legs)
        for demand in merged:
            kva = demand.kva / len(legs) + losses_kva * abs(demand.kva) / gross_kva
            if abs(kva) > LEAST_KVA:
                yield _drawing(demand.law, leg, kva, rated_kv=sum(beside_kv) / len(beside_kv) / demand.pu)


def _merged(alike: list[Demand]) -> Demand:
    pu = np.average([demand.pu for demand in alike], weights=[abs(demand.kva) for demand in alike])
    return Demand(alike[0].law, sum(demand.kva for demand in alike) or LEAST_KVA, float(pu))


def _drawing(law: Load, leg: _Leg, kva: complex, rated_kv: float) -> Load:
    """The load of this law that draws `kva` in the load flow."""
    connection = "wye" if len(leg.phases) == 1 else "delta"
    load, pu = replace(law, bus=leg.bus, phases=leg.phases, connection=connection, kv=rated_kv), leg.kv / rated_kv
    active, reactive = LoadLegs([load], [0], [rated_kv]).factors(np.array([pu]))[0] * pu**2
    return replace(load, kw=round(float(kva.real / active), 6), kvar=round(float(kva.imag / reactive), 6))


def _legs(group: list[Element], reached: set[str]) -> Iterator[_Leg]:
    """From phase to earth, or between phases where no current returns through the earth."""
    volts: dict[Node, complex] = {}
    amperes: dict[str, dict[int, complex]] = defaultdict(lambda: defaultdict(complex))
    for element in group:
        for (bus, node), v, a in zip(element.conductor_nodes, element.volts.flat, element.amperes.flat, strict=True):
            if bus in reached and 1 <= node <= 3 and v:
                volts[bus, node] = v
                amperes[bus][node] += a
    for bus, taken_a in amperes.items():
        nodes = sorted(taken_a)
        unbalanced = abs(sum(taken_a.values())) > _NO_EARTH_RETURN * sum(map(abs, taken_a.values()))
        if len(nodes) == 1 or unbalanced or any(_passes_earth_current(element, bus) for element in group):
            for node in nodes:
                kv = volts[bus, node] / 1e3
                yield _Leg(bus, PHASES[node - 1], math.sqrt(3) * abs(kv), kv * taken_a[node].conjugate())
        else:
            for first, second in [nodes] if len(nodes) == 2 else [[1, 2], [2, 3], [3, 1]]:
                kv = (volts[bus, first] - volts[bus, second]) / 1e3
                leg_a = (taken_a[first] - taken_a[second]) / len(nodes)
                yield _Leg(bus, PHASES[first - 1] + PHASES[second - 1], abs(kv), kv * leg_a.conjugate())


def _passes_earth_current(element: Element, bus: str) -> bool:
    """Whether it would draw current if all the voltages of the bus rose alike. Balanced load cannot show that."""
    own = [at == bus and node > 0 for at, node in element.conductor_nodes]
    admittance_s = element.admittance_s[np.ix_(own, own)]
    return bool(abs(admittance_s.sum()) > _NO_EARTH_RETURN * np.abs(admittance_s).sum())
