"""OpenDSS elements as plain data: their terminals, and their admittances between phases.

Admittances are read from OpenDSS's own matrices, so line codes, geometries and cables all come over alike.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faultpin._importer.script import Engine
from faultpin._phases import PHASES, Array

Node = tuple[str, int]
"""A bus, and the number of one of its nodes."""


class NotCarriedError(Exception):
    """A site file has no way to state this element. The message says why."""


@dataclass(frozen=True, eq=False)
class Element:
    kind: str
    name: str
    buses: tuple[str, ...]
    nodes: Array
    """(terminal, conductor): 0 is earth, 1 to 3 are the phases, and any other is a neutral."""
    admittance_s: Array
    volts: Array
    amperes: Array
    """Into it. Both are indexed as `nodes`, and are those of the load flow."""

    @classmethod
    def active(cls, engine: Engine, load_flow: Array | None) -> "Element":
        """`load_flow` is its voltages and its currents, or None for an element that was open."""
        element = engine.CktElement
        kind, _, name = element.Name().lower().partition(".")
        buses = tuple(bus.partition(".")[0].lower() for bus in element.BusNames())
        nodes = np.array(element.NodeOrder()).reshape(len(buses), -1)
        admittance_s = np.array(element.YPrim()).view(complex).reshape(nodes.size, -1).T
        volts, amperes = np.zeros((2, *nodes.shape)) if load_flow is None else load_flow.reshape(2, *nodes.shape)
        return cls(kind, name, buses, nodes, admittance_s, volts, amperes)

    @property
    def label(self) -> str:
        return f"{self.kind}.{self.name}"

    @cached_property
    def conductor_nodes(self) -> list[Node]:
        return [(bus, node) for bus, nodes in zip(self.buses, self.nodes.tolist(), strict=True) for node in nodes]

    @cached_property
    def live_nodes(self) -> list[Node]:
        """Each that is not earth, once."""
        return [node for node in dict.fromkeys(self.conductor_nodes) if node[1]]

    @property
    def is_shunt(self) -> bool:
        return self.kind == "vsource" or len({bus for bus, _ in self.live_nodes}) <= 1

    def phases(self, terminal: int) -> str:
        return "".join(letter for node, letter in enumerate(PHASES, 1) if node in self.nodes[terminal])

    def between_phases(self) -> Array:
        """Over ABC of each distinct bus, with earthed conductors dropped and neutrals left floating."""
        distinct = list(dict.fromkeys(self.buses))
        places = [(distinct.index(bus), node) for bus, node in self.conductor_nodes]
        phases = [(bus, node) for bus in range(len(distinct)) for node in (1, 2, 3)]
        neutrals = sorted({place for place in places if place[1] > 3})
        joins = np.array([[place == target for target in phases + neutrals] for place in places], float)
        whole, count = joins.T @ self.admittance_s @ joins, len(phases)
        through_neutrals = whole[:count, count:] @ np.linalg.pinv(whole[count:, count:]) @ whole[count:, :count]
        return np.asarray(whole[:count, :count] - through_neutrals)


def pair(z: complex) -> list[float]:
    """As a site file writes an impedance. Rounding can leave a zero part slightly negative."""
    return [float(part) if part > 1e-9 * abs(z) else 0.0 for part in (z.real, z.imag)]
