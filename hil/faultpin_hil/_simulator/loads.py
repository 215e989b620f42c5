"""Loads as circuit elements.

A load that follows its voltage by a law of its own does so over many cycles. Within a record it is taken to be the
impedance that draws its power at the voltage before the incident.
"""

from functools import cache

import numpy as np

from faultpin._grid.loads import LoadLegs, leg_incidences
from faultpin._phases import Array
from faultpin._site.model import Load
from faultpin_hil._simulator.circuit import identity
from faultpin_hil._simulator.network import TransientNetwork

# A negative load is a generator: an EMF behind this impedance on its own rating, so it feeds little into a fault.
_GENERATOR_PU = 0.2 + 1j


def depends_on_voltage(load: Load) -> bool:
    """Whether the load's elements can only be sized once the voltage at its bus is known."""
    return load.model != "impedance" or load.kw < 0


def add_load(network: TransientNetwork, load: Load, bus_v: Array | None = None, *, closed: bool = True) -> list[int]:
    """Returns the branches that carry its current. `bus_v` is the bus's RMS phasors, if they are known yet."""
    circuit, nodes = network.circuit, network.buses[load.bus]
    legs, rated_v = _legs(load.connection, load.phases), network.rated_leg_v(load)
    rated_va = 1e3 * complex(load.kw, load.kvar) / len(legs)
    if rated_va == 0 or (load.kw < 0 and bus_v is None):
        return []
    if bus_v is None or not depends_on_voltage(load):
        z_ohm = np.array([rated_v**2 / rated_va.conjugate()] * len(legs))
    else:
        leg_v = legs @ bus_v
        rated_kv = rated_v / 1e3 * (np.sqrt(3) if load.connection == "wye" else 1)
        z_ohm = 1 / LoadLegs([load], [0], [rated_kv]).admittances(bus_v[None])
        if load.kw < 0:
            inner_ohm = _GENERATOR_PU * rated_v**2 / abs(rated_va)
            branches = circuit.branches(nodes, legs, inner_ohm, closed=closed)
            circuit.drive(branches, leg_v * (inner_ohm / z_ohm - 1))
            return branches
    if load.kvar >= 0:
        return circuit.branches(nodes, legs, z_ohm * identity(len(legs)), closed=closed)
    plates = circuit.nodes(len(legs))
    circuit.capacitance(plates, np.diag(-1 / z_ohm.imag))
    incidence = np.hstack([legs, -np.eye(len(legs))])
    return circuit.branches(nodes + plates, incidence, np.diag(z_ohm.real + 1e-6), closed=closed)


@cache
def _legs(connection: str, phases: str) -> Array:
    return np.array(leg_incidences(Load("", 0, 0, connection, phases=phases)))
