"""The network with its sources and loads attached, factorised; and points on its lines as it sees them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faultpin._grid.block_matrix import Factors, joined_blocks
from faultpin._grid.network import Network
from faultpin._phases import Array
from faultpin._site.model import Meter

HOLD_S = 1e12
"""An admittance so large that a bus behind it is held at a given voltage."""


@dataclass(frozen=True, eq=False)
class Points:
    """Places on spans. See `SpanEquations.inside` for `weights` and `local_ohm`."""

    network: Network
    spans: Array
    weights: Array
    local_ohm: Array

    @classmethod
    def along(cls, network: Network, spans: Array, fractions: Array) -> "Points":
        return cls(network, spans, *network.spans.inside(spans, fractions))

    @classmethod
    def on_lines(cls, network: Network, places: list[tuple[str, float]]) -> "Points":
        spans, fractions = zip(*(network.layout.span_at(line, km) for line, km in places), strict=True)
        return cls.along(network, np.array(spans), np.array(fractions))

    def sample(self, field: Array) -> Array:
        """A (bus, phase, ...) array at each point, as (point, phase, ...), with no current drawn on its span."""
        at_ends = field[self.network.layout.ends[self.spans]].reshape(len(self.spans), 6, -1)
        return np.asarray(self.weights @ at_ends).reshape(len(self.spans), *field.shape[1:])

    def spread(self, point: int) -> Array:
        """What unit currents at one point amount to at the buses, indexed (bus, phase, phase at the point)."""
        currents = np.zeros((self.network.bus_count, 3, 3), complex)
        currents[self.network.layout.ends[self.spans[point]]] = self.weights[point].T.reshape(2, 3, 3)
        return currents

    def direct_share(self, meter: Meter) -> Array:
        """(point, phase, phase at the point): the current a meter on the point's own span sees beyond the usual."""
        assert meter.line is not None
        branch, side = self.network.layout.terminal[meter.line, meter.bus]
        share = self.weights[:, :, 3 * side : 3 * side + 3].transpose(0, 2, 1)
        return np.asarray(share * (self.spans == branch)[:, None, None])


class Circuit:
    """A linear circuit: the network's branches, its loads as admittances, its sources, and buses held at a voltage."""

    def __init__(
        self,
        network: Network,
        leg_s: Array,
        *,
        sources: tuple[Array, Array] | None = None,
        held_bus: Array | Sequence[int] = (),
    ) -> None:
        """`leg_s` is each load leg's admittance. `sources`, as buses and 3 x 3 admittances, replace the site's."""
        self.network = network
        self._source_bus, self._source_s = sources or (network.source_bus, network.source_s)
        self._held_bus = np.asarray(held_bus, int)
        shunts_s = network.loads.bus_admittances(leg_s, network.bus_count)
        np.add.at(shunts_s, self._source_bus, self._source_s)
        shunts_s[self._held_bus] += HOLD_S * np.eye(3)
        blocks = network.blocks.copy()
        blocks[: network.bus_count] += shunts_s
        self._factors = Factors(network.layout.pattern, blocks)

    def source_currents(self, emf_v: Array) -> Array:
        """The injections, as (bus, phase), that stand for these EMFs, as (source, phase)."""
        injected_a = np.zeros((self.network.bus_count, 3), complex)
        np.add.at(injected_a, self._source_bus, (self._source_s @ emf_v[..., None])[..., 0])
        return injected_a

    def holding_currents(self, held_v: Array) -> Array:
        """The injections, as (bus, phase), that hold the held buses at these voltages, as (held bus, phase)."""
        injected_a = np.zeros((self.network.bus_count, 3), complex)
        injected_a[self._held_bus] = HOLD_S * held_v
        return injected_a

    def voltages(self, injected_a: Array) -> Array:
        """For currents injected at (bus, phase), with any further axis solved column by column."""
        return self._factors.solve(injected_a)

    def thevenin_ohm(self, points: Points) -> Array:
        """The 3 x 3 impedance that a fault at each point looks into."""
        at_ends = self._span_end_impedances[points.spans]
        return np.asarray(points.weights @ at_ends @ points.weights.transpose(0, 2, 1) + points.local_ohm)

    @cached_property
    def _span_end_impedances(self) -> Array:
        layout = self.network.layout
        count = len(layout.spans)
        inverse = self._factors.inverse_blocks()
        joining = inverse[layout.slots[:count]]
        joining = np.where(layout.reversed[:count, None, None], joining.transpose(0, 2, 1), joining)
        first, second = inverse[layout.ends[:count, 0]], inverse[layout.ends[:count, 1]]
        return joined_blocks(first, joining, joining.transpose(0, 2, 1), second)


class Readout:
    """What a list of meters reads on a circuit: each meter's VA VB VC, then its IA IB IC if it has a line."""

    def __init__(self, network: Network, meters: list[Meter]) -> None:
        self.meters = meters
        self.rows: dict[str, slice] = {}
        count = 0
        for meter in meters:
            self.rows[meter.name] = slice(count, count := count + (6 if meter.line else 3))
        self.weights = np.zeros((network.bus_count, 3, count), complex)
        for meter in meters:
            first = self.rows[meter.name].start
            self.weights[network.layout.bus_index[meter.bus], :, first : first + 3] = np.eye(3)
            if meter.line:
                self.weights[:, :, first + 3 : first + 6] = network.current_weights(meter.bus, meter.line)

    def read(self, voltages: Array) -> Array:
        return np.asarray(voltages.reshape(-1) @ self.weights.reshape(-1, self.weights.shape[2]))

    def direct(self, points: Points) -> Array:
        """(point, row, phase): what a current drawn at each point adds to the readings, beyond its voltages."""
        added = np.zeros((len(points.spans), self.weights.shape[2], 3), complex)
        for meter in self.meters:
            if meter.line:
                added[:, self.rows[meter.name]][:, 3:] = points.direct_share(meter)
        return added

    def response(self, sensitivity: Array, points: Points) -> Array:
        """(point, row, phase): how the readings change for a current drawn at each point.

        `sensitivity` is `circuit.voltages(self.weights)`: by reciprocity, the readings for a unit injection anywhere.
        """
        return np.asarray(self.direct(points) - points.sample(sensitivity).transpose(0, 2, 1))
