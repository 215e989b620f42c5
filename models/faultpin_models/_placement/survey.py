"""Bolted faults spread evenly over a network, and the voltages that each leaves at every bus."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from faultpin._errors import NetworkError
from faultpin._grid.circuit import Points, Readout
from faultpin._grid.network import network_of
from faultpin._grid.solver import Solver, fault_currents
from faultpin._phases import Array, sequence_values
from faultpin._site.model import Line, Meter, Site

_USUAL_COUNTS = (150, 500)
_LIVE_PU = 0.5
_BUSES_AT_ONCE = 64


@dataclass(frozen=True)
class Place:
    """A fault lies in the middle of the stretch that it stands for."""

    line: str
    from_km: float
    to_km: float

    @property
    def offset_km(self) -> float:
        return (self.from_km + self.to_km) / 2


class Survey:
    """One switching state. Loads are taken as impedances during a fault, so that all faults solve at once."""

    def __init__(self, site: Site, count: int | None = None) -> None:
        self.site = site
        self.solver = Solver(network_of(site))
        network = self.solver.network
        is_live = np.abs(self.solver.healthy.voltages) > _LIVE_PU * network.bus_nominal_v[:, None]
        index = network.layout.bus_index
        self.three_phase_buses = {bus for bus in buses_of(site) if bus in index and is_live[index[bus]].all()}
        self.lines = [ln for ln in site.closed_lines if ln.from_bus in index and is_live[index[ln.from_bus]].any()]
        if not self.lines:
            raise NetworkError(f"no line of site {site.name!r} is live in one of its switching states")
        self.places = _spread(self.lines, count)

    def places_for(self, fault_type: str) -> list[Place]:
        return [place for place in self.places if can_have(self.site.line_named[place.line], fault_type)]

    def residual_pu(self, fault_type: str, buses: Sequence[str]) -> Array:
        """(fault, bus, phase), as a share of the voltage before the fault. A dead bus reads 1: it sees nothing."""
        network, circuit, healthy_v = self.solver.network, self.solver.circuit, self.solver.healthy.voltages
        points = Points.on_lines(network, [(place.line, place.offset_km) for place in self.places_for(fault_type)])
        fault_a = fault_currents(fault_type, 0.0, points.sample(healthy_v), circuit.thevenin_ohm(points))
        residual = np.ones((len(fault_a), len(buses), 3), np.float32)
        live = [number for number, bus in enumerate(buses) if bus in self.three_phase_buses]
        for first in range(0, len(live), _BUSES_AT_ONCE):
            numbers = live[first : first + _BUSES_AT_ONCE]
            readout = Readout(network, [Meter(buses[number], buses[number]) for number in numbers])
            change_v = readout.response(circuit.voltages(readout.weights), points) @ fault_a[:, :, None]
            residual[:, numbers] = np.abs(1 + change_v[:, :, 0] / readout.read(healthy_v)).reshape(-1, len(numbers), 3)
        return residual


def buses_of(site: Site) -> list[str]:
    branches = site.transformers + site.lines + site.switches + site.regulators
    return in_order(bus for part in branches for bus in (part.from_bus, part.to_bus))


def in_order(buses: Iterable[str]) -> list[str]:
    """Each once, with 9 before 10."""
    return sorted(set(buses), key=lambda bus: (len(bus), bus))


def can_have(line: Line, fault_type: str) -> bool:
    return set(fault_type) - {"G"} <= set(line.phases)


def _spread(lines: list[Line], count: int | None) -> list[Place]:
    """Evenly by impedance, with one on each line at least. Without a count, a third of the shortest line apart."""
    ohm = np.array([abs(sequence_values(ln.in_abc(ln.conductor.z_ohm_per_km))[0]) * ln.length_km for ln in lines])
    count = count or int(np.clip(round(3 * ohm.sum() / ohm.min()), *_USUAL_COUNTS))
    counts = np.ones(len(lines), int)
    for _ in range(count - len(lines)):
        counts[(ohm / (counts + 0.5)).argmax()] += 1
    return [
        Place(line.name, line.length_km * step / steps, line.length_km * (step + 1) / steps)
        for line, steps in zip(lines, counts.tolist(), strict=True)
        for step in range(steps)
    ]
