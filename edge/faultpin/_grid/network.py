"""A site as admittances, in primary volts, amperes and siemens. Arrays of voltages are indexed (bus, phase)."""

import math
from functools import lru_cache

import numpy as np

from faultpin._errors import NetworkError
from faultpin._grid.block_matrix import joined_blocks
from faultpin._grid.layout import Layout, layout_of
from faultpin._grid.lines import SpanEquations, at_frequency, phase_mask
from faultpin._grid.loads import LoadLegs
from faultpin._phases import POSITIVE, Array, balanced_matrix
from faultpin._site.model import Link, Site, Transformer
from faultpin._site.windings import link_incidence, windings

# Holds absent phases and unearthed windings at a definite voltage. It is far below any line's charging.
_LEAK_S = 1e-10
_LEAK_PER_WINDING_S = 1e-9
_THROUGH = np.array([[1, -1], [-1, 1]])


class Network:
    """The branches, sources and loads of a site at one frequency. `Circuit` solves it."""

    def __init__(self, site: Site, frequency_hz: float | None = None, nominal_kv: float | None = None) -> None:
        self.site = site
        self.layout = layout = layout_of(site)
        self.bus_count = layout.pattern.bus_count
        self.frequency_ratio = ratio = (frequency_hz or site.frequency_hz) / site.frequency_hz
        nominal_kv = site.nominal_kv or nominal_kv
        if nominal_kv is None and (site.closed_sources or site.loads):
            raise NetworkError(f"site {site.name!r} needs nominal_kv for this")
        self.nominal_kv = nominal_kv or 1.0
        self.bus_nominal_v = 1e3 * self.nominal_kv / math.sqrt(3) * layout.voltage_ratio

        z, y = at_frequency(layout.z_ohm_per_km, ratio), 1e-6j * ratio * layout.b_us_per_km
        self.spans = SpanEquations(layout.length_km, z, y, layout.present)
        self.branch_s = self._branch_admittances()
        """For each branch, the 6 x 6 matrix from the voltages of its two ends to the currents into them."""
        self.blocks = assembled(layout, self.branch_s[None])[0]
        """The bus admittance matrix of the branches alone, in the layout's pattern."""

        sources = site.closed_sources
        self.source_bus = np.array([layout.bus_index[source.bus] for source in sources], int)
        self.source_z_ohm = at_frequency(np.array([[s.z1_ohm, s.z0_ohm] for s in sources]).reshape(-1, 2), ratio)
        self.source_s = np.array([balanced_matrix(*(1 / z)) for z in self.source_z_ohm]).reshape(-1, 3, 3)
        emf_pu = np.array([source.emf_pu * np.exp(1j * math.radians(source.angle_deg)) for source in sources])
        self.source_emf_v = (emf_pu * self.bus_nominal_v[self.source_bus])[:, None] * POSITIVE
        self.loads = _load_legs(site, self.nominal_kv)

    def branch_currents(self, voltages: Array) -> Array:
        """The currents into each branch, indexed (branch, end, phase)."""
        at_ends = voltages[self.layout.ends].reshape(-1, 6, 1)
        return np.asarray(self.branch_s @ at_ends).reshape(-1, 2, 3)

    def current_weights(self, bus: str, line: str) -> Array:
        """The weights of all voltages, indexed (bus, phase, measured phase), that give the current into a line."""
        branch, side = self.layout.terminal[line, bus]
        weights = np.zeros((self.bus_count, 3, 3), complex)
        weights[self.layout.ends[branch]] = self.branch_s[branch, 3 * side : 3 * side + 3].T.reshape(2, 3, 3)
        return weights

    def lumped_s(self, ratios: Array) -> Array:
        """(frequency, branch, 6, 6): the capacitors, links and transformers at these ratios to the site's frequency."""
        layout, ratio = self.layout, ratios[:, None, None]
        branches = [
            np.kron(_THROUGH, np.diag(phase_mask(self.site.line_named[c.line].phases))) * (1j * ratio / c.x_ohm)
            for c in layout.capacitors
        ]
        branches += [_link_admittance(link, ratio) for link in layout.links]
        branches += [_transformer_admittance(unit, ratio) for unit in layout.transformers]
        return np.reshape(branches, (-1, len(ratios), 6, 6)).swapaxes(0, 1)

    def _branch_admittances(self) -> Array:
        layout, spans = self.layout, self.spans
        lines = joined_blocks(spans.own_s, -spans.transfer_s, -spans.transfer_s, spans.own_s)
        for coupling in self.site.couplings:
            if all(name in layout.spans_of for name in coupling.lines):
                pair = [layout.spans_of[name][0] for name in coupling.lines]
                lines[pair] += self._coupling_admittances(pair, coupling.z0m_ohm_per_km)
        return np.concatenate([lines, self.lumped_s(np.array([self.frequency_ratio]))[0]])

    def _coupling_admittances(self, pair: list[int], z0m_ohm_per_km: complex) -> Array:
        """What mutual coupling adds to each of two spans. It is lumped; they share their ends, so it stays local."""
        own = [np.linalg.inv(self.spans.transfer_s[span]) for span in pair]
        mutual = np.full((3, 3), at_frequency(z0m_ohm_per_km, self.frequency_ratio) / 3 * self.spans.length_km[pair[0]])
        both = np.linalg.inv(np.block([[own[0], mutual], [mutual, own[1]]]))
        added = (both[:, :3] + both[:, 3:]).reshape(2, 3, 3) - self.spans.transfer_s[pair]
        return np.array([np.kron(_THROUGH, block) for block in added])


def _link_admittance(link: Link, ratio: Array) -> Array:
    incidence = link_incidence(link)
    return np.asarray(incidence.T @ incidence / at_frequency(link.z_ohm, ratio))


def _transformer_admittance(transformer: Transformer, ratio: Array) -> Array:
    unit = windings(transformer)
    leakage = unit.incidence.T @ np.linalg.inv(at_frequency(unit.matrix_ohm, ratio)) @ unit.incidence
    return np.asarray(leakage + _LEAK_PER_WINDING_S * np.abs(leakage) * np.eye(6))


def assembled(layout: Layout, branch_s: Array) -> Array:
    """The blocks of the bus admittance matrix, from branches indexed (frequency, branch)."""
    by_branch = branch_s.swapaxes(0, 1)
    blocks = np.zeros((layout.pattern.bus_count + len(layout.pattern.later), len(branch_s), 3, 3), complex)
    blocks[: layout.pattern.bus_count] = _LEAK_S * np.eye(3)
    np.add.at(blocks, layout.ends[:, 0], by_branch[..., :3, :3])
    np.add.at(blocks, layout.ends[:, 1], by_branch[..., 3:, 3:])
    joining = np.where(layout.reversed[:, None, None, None], by_branch[..., 3:, :3], by_branch[..., :3, 3:])
    np.add.at(blocks, layout.slots, joining)
    return blocks.swapaxes(0, 1)


@lru_cache(maxsize=16)
def _load_legs(site: Site, nominal_kv: float) -> LoadLegs:
    layout = layout_of(site)
    loads = [load for load in site.loads if load.bus in layout.bus_index]
    buses = [layout.bus_index[load.bus] for load in loads]
    return LoadLegs(loads, buses, [nominal_kv * layout.voltage_ratio[bus] for bus in buses])


@lru_cache(maxsize=16)
def network_of(site: Site, frequency_hz: float | None = None, nominal_kv: float | None = None) -> Network:
    """`nominal_kv` stands in where the site states none."""
    return Network(site, frequency_hz, nominal_kv)
