"""Turns a site into a circuit."""

import math
from collections.abc import Collection
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import Legendre, leggauss, legvander

from faultpin._grid.lines import susceptance_us_per_km
from faultpin._phases import POSITIVE, Array, balanced_matrix, phase_indices
from faultpin._site.model import Line, Link, Load, SeriesCapacitor, Site, Source
from faultpin._site.topology import voltage_ratios
from faultpin._site.windings import link_incidence, windings
from faultpin_hil._simulator.circuit import Indices, SwitchedCircuit, Valve, across
from faultpin_hil._simulator.conditions import Supply

# Lengths are in radians of a line's slowest wave at the highest frequency that is recorded.
_RAD_PER_NODE = 0.9
_LUMPED_RAD = 0.12
_LONGEST_ELEMENT_RAD = 8.0
_VARISTOR_SLOPE = 0.02

LineEnd = tuple[str, str]
"""A line's name and one of its buses."""
Place = tuple[str, float]
"""A line's name and an offset along it in km."""


class TransientNetwork:
    """A site's circuit, and where its buses, breakers and sources are in it.

    `breaker_ends` get an ideal breaker, which also serves as an ammeter. `taps` get nodes for a fault, and `joints`
    get a closed switch in each conductor. A tap lies on the `to` side of a joint at the same place.
    """

    def __init__(
        self,
        site: Site,
        supply: Supply,
        bandwidth_hz: float,
        breaker_ends: set[LineEnd],
        taps: Collection[Place] = (),
        joints: Collection[Place] = (),
    ) -> None:
        self.site = site
        self.circuit = SwitchedCircuit(site.frequency_hz, supply)
        self.buses = {bus: self.circuit.nodes(3) for bus in voltage_ratios(site)}
        self.breakers: dict[LineEnd, list[int]] = {}
        self.line_sides: dict[LineEnd, list[int]] = {}
        self.taps: dict[Place, list[int]] = {place: [] for place in taps}
        self.joints: dict[Place, list[int]] = {place: [] for place in joints}
        self._bandwidth_hz = bandwidth_hz
        self._supply = supply
        self._constants: dict[object, tuple[list[int], Array, Array]] = {}
        for end in sorted(breaker_ends):
            self.line_sides[end] = self.circuit.nodes(3)
            self.breakers[end] = self.circuit.series(self.buses[end[1]], self.line_sides[end], 0j)
        self.sources = {source.name: self.add_source(source) for source in site.closed_sources}
        self.infeeds = [(source.bus, self.sources[source.name]) for source in site.closed_sources]
        """The bus and the branches of each source, and of any inverter that is added."""
        self._add_lines()
        for link in site.closed_links:
            if link.from_bus in self.buses:
                self._add_link(link)
        for transformer in site.transformers:
            if transformer.from_bus in self.buses:
                wound = windings(transformer)
                nodes = self.buses[transformer.from_bus] + self.buses[transformer.to_bus]
                self.circuit.branches(nodes, wound.incidence, wound.matrix_ohm)

    def phase_v(self, bus: str) -> float:
        """The nominal RMS voltage to earth."""
        assert self.site.nominal_kv is not None  # see `completed`
        return self.site.nominal_kv * voltage_ratios(self.site)[bus] * 1e3 / math.sqrt(3)

    def add_source(self, source: Source) -> list[int]:
        branches = self.circuit.branches(
            self.buses[source.bus], -np.eye(3), balanced_matrix(source.z1_ohm, source.z0_ohm)
        )
        self.circuit.drive(branches, self.emf_v(source))
        return branches

    def emf_v(self, source: Source) -> Array:
        turn = np.exp(1j * math.radians(source.angle_deg + self._supply.angle_deg))
        return source.emf_pu * self.phase_v(source.bus) * turn * POSITIVE

    def rated_leg_v(self, load: Load) -> float:
        phase_v = load.kv * 1e3 / math.sqrt(3) if load.kv else self.phase_v(load.bus)
        return phase_v * math.sqrt(3) if load.connection == "delta" else phase_v

    def _add_link(self, link: Link) -> None:
        self.circuit.branches(self.buses[link.from_bus] + self.buses[link.to_bus], link_incidence(link), link.z_ohm)

    def _add_lines(self) -> None:
        live = {line.name: line for line in self.site.closed_lines if line.from_bus in self.buses}
        for coupling in self.site.couplings:
            if all(name in live for name in coupling.lines):
                self._add_corridor([live.pop(name) for name in coupling.lines], coupling.z0m_ohm_per_km)
        for line in live.values():
            self._add_corridor([line], 0j)

    def _add_corridor(self, lines: list[Line], z0m_ohm_per_km: complex) -> None:
        """One line, or two that are coupled, with three nodes for each at every place along the way."""
        present, z, b = self._per_km(lines, z0m_ohm_per_km)
        names, length_km = [line.name for line in lines], lines[0].length_km
        capacitors = [capacitor for capacitor in self.site.series_capacitors if capacitor.line in names]
        taps, joints = ([place for place in places if place[0] in names] for places in (self.taps, self.joints))
        start = [node for line in lines for node in self._terminal(line, line.from_bus)]
        end = [node for line in lines for node in self._terminal(line, line.to_bus)]
        places_km = sorted({0.0, length_km, *(km for _, km in taps + joints), *(c.offset_km for c in capacitors)})
        sides = {}
        for km in places_km:
            here = [capacitor for capacitor in capacitors if capacitor.offset_km == km]
            jointed = [name for name, joint_km in joints if joint_km == km]
            # Sets of nodes, with the capacitors between the first two and the joints between the last two.
            count = 1 + bool(here) + bool(jointed)
            first, last = ([start] if km == 0 else []), ([end] if km == length_km else [])
            row = [*first, *(self.circuit.nodes(len(start)) for _ in range(count - len(first + last))), *last]
            if here:
                self._add_capacitors([row[0][k] for k in present], [row[1][k] for k in present], here)
            if jointed:
                switches = self.circuit.series(row[-2], row[-1], 0j)
                self.joints |= {(name, km): _three_of(switches, names.index(name)) for name in jointed}
            sides[km] = row[0], row[-1]
        for from_km, to_km in pairwise(places_km):
            ends = [sides[from_km][1][k] for k in present], [sides[to_km][0][k] for k in present]
            self._add_stretch(*ends, z * (to_km - from_km), b * (to_km - from_km))
        for name, km in taps:
            # A fault at the very end is still on the line's side of a capacitor there.
            side = 1 if km < length_km or (name, km) in joints else 0
            self.taps[name, km] = _three_of(sides[km][side], names.index(name))

    def _per_km(self, lines: list[Line], z0m_ohm_per_km: complex) -> tuple[list[int], Array, Array]:
        """Which of the lines' phases are present, and their impedance and susceptance."""
        kind = (z0m_ohm_per_km, *((line.conductor, line.phases) for line in lines))
        if kind not in self._constants:
            z = np.full((3 * len(lines),) * 2, z0m_ohm_per_km / 3)
            b = np.zeros(z.shape)
            present = []
            for number, line in enumerate(lines):
                own = slice(3 * number, 3 * number + 3)
                z[own, own] = line.in_abc(line.conductor.z_ohm_per_km)
                b[own, own] = 1e-6 * susceptance_us_per_km(line, self.site.frequency_hz).real
                present += [3 * number + phase for phase in phase_indices(line.phases)]
            self._constants[kind] = present, z[present][:, present], b[present][:, present]
        return self._constants[kind]

    def _terminal(self, line: Line, bus: str) -> list[int]:
        return self.line_sides.get((line.name, bus), self.buses[bus])

    def _add_stretch(self, start: list[int], end: list[int], z_ohm: Array, b_siemens: Array) -> None:
        if not b_siemens.any():
            self.circuit.series(start, end, z_ohm)
            return
        length_rad = math.sqrt(np.abs(z_ohm.imag @ b_siemens).sum(axis=1).max())
        length_rad *= self._bandwidth_hz / self.site.frequency_hz
        count = max(math.ceil(length_rad / _LONGEST_ELEMENT_RAD), 1)
        order = 1 if length_rad < _LUMPED_RAD else math.ceil(length_rad / count / _RAD_PER_NODE) + 1
        node_shares, branch_shares, incidence = _line_element(order, len(start))
        for near, far in pairwise([start, *(self.circuit.nodes(len(start)) for _ in range(count - 1)), end]):
            nodes = near + self.circuit.nodes((order - 1) * len(start)) + far
            self.circuit.branches(nodes, incidence, np.kron(branch_shares, z_ohm / count))
            self.circuit.capacitance(nodes, np.kron(node_shares, b_siemens / count))

    def _add_capacitors(self, start: Indices, end: Indices, banks: list[SeriesCapacitor]) -> None:
        x_ohm = sum(bank.x_ohm for bank in banks)
        self.circuit.capacitance([*start, *end], across(len(start)).T @ across(len(start)) / x_ohm)
        protective_a = min((bank.protective_a for bank in banks if bank.protective_a), default=None)
        if protective_a is None:
            return
        level_v = math.sqrt(2) * protective_a * x_ohm
        for pair in (*zip(start, end, strict=True), *zip(end, start, strict=True)):
            (varistor,) = self.circuit.series(pair[:1], pair[1:], _VARISTOR_SLOPE * x_ohm, closed=False)
            self.circuit.bias(varistor, -level_v)
            self.circuit.valves.append(Valve(varistor, pair, (1.0, -1.0), level_v))


def _three_of(indices: list[int], line_number: int) -> list[int]:
    return indices[3 * line_number : 3 * line_number + 3]


@cache
def _line_element(order: int, phase_count: int) -> tuple[Array, Array, Array]:
    """A stretch of line as a spectral element: its nodes' and branches' shares of the length, and their incidence.

    Voltages are held at the Lobatto points and currents at the Gauss points. Order 1 is the nominal pi. Unlike a ladder
    of pi sections, whose error falls as the square of their number, its error falls exponentially with the order.
    """
    polynomial = Legendre.basis(order)
    node_places = np.array([-1, *np.real(polynomial.deriv().roots()), 1])
    node_shares = 1 / (order * (order + 1) * polynomial(node_places) ** 2)
    branch_places, branch_weights = leggauss(order)
    slopes = np.column_stack([Legendre.basis(k).deriv()(branch_places) for k in range(order + 1)])
    incidence = -branch_weights[:, None] * slopes @ np.linalg.inv(legvander(node_places, order))
    return np.diag(node_shares), np.diag(branch_weights / 2), np.kron(incidence, np.eye(phase_count))
