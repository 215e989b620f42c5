"""OpenDSS elements as plain data: their terminals, and their admittances between phases.

Admittances are read from OpenDSS's own matrices, so line codes, geometries and cables all come over alike.
"""

from dataclasses import dataclass

import numpy as np

from faultpin._importer.script import Engine
from faultpin._phases import PHASES, Array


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

    @classmethod
    def active(cls, engine: Engine) -> "Element":
        element = engine.CktElement
        kind, _, name = element.Name().lower().partition(".")
        buses = tuple(bus.partition(".")[0].lower() for bus in element.BusNames())
        nodes = np.array(element.NodeOrder()).reshape(len(buses), -1)
        return cls(kind, name, buses, nodes, np.array(element.YPrim()).view(complex).reshape(nodes.size, -1).T)

    @property
    def label(self) -> str:
        return f"{self.kind}.{self.name}"

    @property
    def is_shunt(self) -> bool:
        return len({bus for bus, nodes in zip(self.buses, self.nodes, strict=True) if nodes.any()}) <= 1

    def phases(self, terminal: int) -> str:
        return "".join(letter for node, letter in enumerate(PHASES, 1) if node in self.nodes[terminal])

    def between_phases(self) -> Array:
        """Over ABC of each distinct bus, with earthed conductors dropped and neutrals left floating."""
        distinct = list(dict.fromkeys(self.buses))
        places = [
            (distinct.index(bus), int(n)) for bus, nodes in zip(self.buses, self.nodes, strict=True) for n in nodes
        ]
        phases = [(bus, node) for bus in range(len(distinct)) for node in (1, 2, 3)]
        neutrals = sorted({place for place in places if place[1] > 3})
        joins = np.array([[place == target for target in phases + neutrals] for place in places], float)
        whole, count = joins.T @ self.admittance_s @ joins, len(phases)
        through_neutrals = whole[:count, count:] @ np.linalg.pinv(whole[count:, count:]) @ whole[count:, :count]
        return np.asarray(whole[:count, :count] - through_neutrals)


def pair(z: complex) -> list[float]:
    """As a site file writes an impedance. Rounding can leave a zero part slightly negative."""
    return [float(part) if part > 1e-9 * abs(z) else 0.0 for part in (z.real, z.imag)]
