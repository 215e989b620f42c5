"""The lines between a meter and a place, and their impedance."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from faultpin._phases import phase_indices
from faultpin._site.model import Conductor, Line, Site, Transformer
from faultpin._site.topology import Edge, bus_distances_km, edge_length_km, neighbours

_SAME_KM = 1e-9


@dataclass(frozen=True)
class Way:
    """The shortest, from the meter outward."""

    legs: tuple[tuple[Line, float], ...]
    """Each line, and how many km of it. Only the last is cut short."""
    passes_transformer: bool

    @property
    def sequence_ohm(self) -> tuple[complex, complex] | None:
        """Z1 and Z0. None through a transformer, whose two sides' ohms do not add."""
        if self.passes_transformer:
            return None
        z1, z0 = np.sum([km * np.array(sequence_ohm_per_km(line)) for line, km in self.legs], axis=0)
        return complex(z1), complex(z0)


def way_to(site: Site, origin_bus: str, line_name: str, offset_km: float) -> Way | None:
    """None where no closed branch leads there."""
    line, to_bus_km = site.line_named[line_name], bus_distances_km(site, origin_bus)
    if line.from_bus not in to_bus_km or not line.closed:
        return None
    ends = (line.from_bus, offset_km), (line.to_bus, line.length_km - offset_km)
    bus, last_km = min(ends, key=lambda end: to_bus_km[end[0]] + end[1])
    edges: list[Edge] = []
    while bus != origin_bus:
        bus, edge = _steps_back(site, origin_bus)[bus]
        edges.append(edge)
    legs = [(edge, edge.length_km) for edge in reversed(edges) if isinstance(edge, Line)]
    return Way((*legs, (line, last_km)), any(isinstance(edge, Transformer) for edge in edges))


def sequence_ohm_per_km(line: Line) -> tuple[complex, complex]:
    """Z1 and Z0 from the means of the phases that it has. With one phase, both are that phase's impedance."""
    return _sequence_ohm_per_km(line.conductor, line.phases)


@lru_cache(maxsize=1024)
def _sequence_ohm_per_km(conductor: Conductor, phases: str) -> tuple[complex, complex]:
    matrix, count = conductor.z_ohm_per_km, len(phases)
    if len(matrix) > count:
        matrix = matrix[np.ix_(phase_indices(phases), phase_indices(phases))]
    own = np.trace(matrix) / count
    mutual = (matrix.sum() - count * own) / max(count * (count - 1), 1)
    return complex(own - mutual), complex(own + 2 * mutual)


@lru_cache(maxsize=64)
def _steps_back(site: Site, origin_bus: str) -> dict[str, tuple[str, Edge]]:
    """For each bus, the one before it and the branch between them."""
    to_bus_km = bus_distances_km(site, origin_bus)
    steps: dict[str, tuple[str, Edge]] = {}
    for bus, km in to_bus_km.items():
        for other, edge in neighbours(site).get(bus, ()):
            is_shortest = km + edge_length_km(edge) < to_bus_km[other] + _SAME_KM
            if is_shortest and other != origin_bus:
                steps.setdefault(other, (bus, edge))
    return steps
