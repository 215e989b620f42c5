"""The estimator's state: the current in every branch, load leg and supply, with the voltages that they set up.

With voltages alone as the state, a current through a switch or a few metres of line is the difference of two nearly
equal numbers. With branch currents it is well conditioned. The voltages stay, tied to the currents by one equation for
each branch, because that keeps every row sparse and holds on a mesh too.
"""

from functools import lru_cache
from typing import TypeAlias

import numpy as np
from scipy import sparse

from faultpin._grid.lines import phase_mask
from faultpin._grid.network import Network
from faultpin._phases import Array

Forms: TypeAlias = sparse.csr_array
"""Each row is a phasor, as complex weights of the unknowns."""


class Unknowns:
    """Rows of the forms are indexed (bus, phase), (branch, end, phase), (leg) or (supply, phase), flattened."""

    def __init__(self, network: Network, supply_buses: tuple[int, ...]) -> None:
        """At `supply_buses`, current may enter the network."""
        self.network = network
        self.supply_buses = np.array(supply_buses, int)
        layout, loads = network.layout, network.loads
        carried = _carried_phases(network)
        self.live = np.zeros((network.bus_count, 3), bool)
        """Which phases each bus has."""
        np.logical_or.at(self.live, layout.ends, carried[:, None])
        kept = np.concatenate(
            [self.live.ravel(), carried.ravel(), np.ones(len(loads.bus), bool), self.live[self.supply_buses].ravel()]
        )
        first_current, first_leg, first_supply = np.cumsum([self.live.size, carried.size, len(loads.bus)])
        # The buses are numbered for elimination, and a branch goes with the later of its two. At each bus the loads
        # come first and the voltages last, as they are in the fewest rows and in the most.
        owners = [np.arange(network.bus_count).repeat(3), layout.ends.max(axis=1).repeat(3), loads.bus]
        owner = np.concatenate([*owners, self.supply_buses.repeat(3)])
        order = np.lexsort((-np.arange(len(kept)), owner))
        self._kept = order[kept[order]]
        self.count = len(self._kept)
        self.bus_ends = np.cumsum(np.bincount(owner[self._kept]))
        """The unknowns are in the order of their buses, and this is where those of each bus end."""
        every = Forms(sparse.eye_array(len(kept), dtype=complex, format="csr")[:, self._kept])
        self.voltage = every[:first_current]
        self.leg_current = every[first_leg:first_supply]
        self.supply_current = every[first_supply:]

        to_legs = _picking(network, loads.bus, loads.incidence[:, None])
        self.leg_voltage = to_legs @ self.voltage
        to_supplies = _picking(network, self.supply_buses)
        self.taken = Forms(to_legs.T @ self.leg_current - to_supplies.T @ self.supply_current)
        """The current that leaves the network at each bus."""

        to_ends = _picking(network, layout.ends.ravel())
        self.terminal_current, branch_laws = _branches(network, to_ends @ self.voltage, every[first_current:first_leg])
        balance = Forms(to_ends.T @ self.terminal_current + self.taken)
        self.laws = stack([branch_laws[np.flatnonzero(carried)], balance[np.flatnonzero(self.live)]])
        """Forms that are exactly zero: each branch's equation, and Kirchhoff's current law at each bus."""

        voltage_v = np.repeat(network.bus_nominal_v, 3)
        at_bus = [np.repeat(layout.ends[:, 1], 3), loads.bus, np.repeat(self.supply_buses, 3)]
        self.base_va = max(float(np.abs(loads.rated_va).sum()) / 3, 100 * float(network.bus_nominal_v.min()))
        self.base = np.r_[voltage_v, self.base_va / network.bus_nominal_v[np.concatenate(at_bus)]][self._kept]
        """The usual size of each unknown."""

    def state(self, voltages: Array, leg_currents: Array) -> Array:
        """The unknowns of a solved load flow."""
        network = self.network
        into_branches = network.branch_currents(voltages)
        supplied = network.loads.bus_currents(leg_currents, network.bus_count)
        np.add.at(supplied, network.layout.ends, into_branches)
        parts = [voltages, into_branches[:, 1], leg_currents, supplied[self.supply_buses]]
        return np.asarray(np.concatenate([part.ravel() for part in parts])[self._kept])


@lru_cache(maxsize=4)
def unknowns_of(network: Network, supply_buses: tuple[int, ...]) -> Unknowns:
    return Unknowns(network, supply_buses)


def stack(parts: list[Forms]) -> Forms:
    """As scipy's vstack, without the checks that would take longer than the copying."""
    starts = np.concatenate([[0], *(part.indptr[1:] - part.indptr[:-1] for part in parts)]).cumsum(dtype=np.int32)
    data, indices = np.concatenate([part.data for part in parts]), np.concatenate([part.indices for part in parts])
    return Forms((data, indices, starts), (len(starts) - 1, parts[0].shape[1]))


def scaled(forms: Forms, factors: Array) -> Forms:
    """Each row times its factor."""
    return Forms((forms.data * np.repeat(factors, np.diff(forms.indptr)), forms.indices, forms.indptr), forms.shape)


def phase_rows(numbers: Array | list[int]) -> Array:
    """The three rows of each of some buses, branch ends or supplies."""
    return np.asarray(3 * np.array(numbers, int)[:, None] + np.arange(3)).ravel()


def block_diagonal(blocks: Array) -> Forms:
    count, height, width = blocks.shape
    return _compact(sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1)), (count * height, count * width)))


def _carried_phases(network: Network) -> Array:
    layout = network.layout
    letters = [network.site.line_named[capacitor.line].phases for capacitor in layout.capacitors]
    letters += [link.phases for link in layout.links] + ["ABC"] * len(layout.transformers)
    return np.vstack([layout.present, *map(phase_mask, letters)]).astype(bool)


def _branches(network: Network, end_voltages: Forms, currents: Forms) -> tuple[Forms, Forms]:
    """The currents into both ends of each branch, and its equation. Its unknown is the current into its second end."""
    first, second = network.branch_s[:, :3], network.branch_s[:, 3:]
    # Whatever `through` is, the sum below is exact. This choice leaves only the shunt current to the voltages.
    through = _without_rounding(first[:, :, 3:] @ np.linalg.pinv(second[:, :, 3:], rcond=1e-6), 1.0)
    shunt_s = _without_rounding(first - through @ second, np.abs(first).max(axis=(1, 2), keepdims=True))
    by_current = np.concatenate([through, np.tile(np.eye(3), (len(through), 1, 1))], axis=1)
    by_voltage = np.concatenate([shunt_s, np.zeros_like(shunt_s)], axis=1)
    terminal = block_diagonal(by_current) @ currents + block_diagonal(by_voltage) @ end_voltages
    return terminal, block_diagonal(second) @ end_voltages - currents


def _without_rounding(values: Array, size: Array | float) -> Array:
    return np.where(np.abs(values) > 1e-14 * size, values, 0)


def _picking(network: Network, buses: Array, weights: Array | None = None) -> Forms:
    """A matrix over (bus, phase) that picks the three phases of each of some buses, or weighted sums of them."""
    blocks = np.tile(np.eye(3), (len(buses), 1, 1)) if weights is None else weights
    shape = (len(buses) * blocks.shape[1], 3 * network.bus_count)
    return _compact(sparse.bsr_array((blocks, buses, np.arange(len(buses) + 1)), shape))


def _compact(matrix: sparse.bsr_array) -> Forms:
    forms = Forms(matrix)
    forms.eliminate_zeros()
    return forms
