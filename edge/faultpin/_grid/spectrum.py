"""The network in front of one meter at many complex frequencies, with the meter's bus held at a given voltage.

A frequency s is given as the ratio s / jω to the site's own. The network is laid out once for each, and the copies are
solved as one sparse matrix.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from faultpin._grid.block_matrix import Factors, joined_blocks
from faultpin._grid.circuit import HOLD_S
from faultpin._grid.lines import SpanEquations, at_frequency
from faultpin._grid.network import Network, assembled
from faultpin._phases import Array
from faultpin._site.model import Meter


@dataclass(frozen=True, eq=False)
class Elements:
    """What can be varied. The first axis of each array is the frequency."""

    ratio: Array
    z_ohm_per_km: Array
    y_s_per_km: Array
    leg_s: Array
    source_s: Array

    @classmethod
    def of(cls, network: Network, ratios: Array, leg_s: Array, source_s: Array) -> "Elements":
        """`leg_s` and `source_s` hold at the network's own frequency. A load is a resistor in series with the rest."""
        layout, ratio = network.layout, ratios[:, None, None, None]
        leg_ohm, relative = 1 / (leg_s + 1e-30), ratios[:, None] / network.frequency_ratio
        # A generator that is stated as a negative load keeps its current, so it takes no part in a change.
        leg_ohm = np.where(network.loads.rated_va.real < 0, 1e30, np.abs(leg_ohm.real) + 1j * leg_ohm.imag)
        leg_ohm = leg_ohm.real + 1j * leg_ohm.imag * np.where(leg_ohm.imag > 0, relative, 1 / relative)
        return cls(
            ratios,
            at_frequency(layout.z_ohm_per_km, ratio),
            1e-6j * ratio * layout.b_us_per_km,
            1 / leg_ohm,
            np.linalg.inv(at_frequency(np.linalg.inv(source_s), ratio / network.frequency_ratio)),
        )

    @classmethod
    def joined(cls, parts: list["Elements"]) -> "Elements":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def plus(self, name: str, change: Array) -> "Elements":
        return replace(self, **{name: getattr(self, name) + change})


@dataclass(frozen=True, eq=False)
class Transfer:
    """3 x 3 matrices, indexed (place, frequency)."""

    gain: Array
    """From the meter's voltages to those at the place, with no current drawn there."""
    thevenin_ohm: Array
    share: Array
    """From currents drawn at the place to the meter's."""
    input_s: Array
    """From the meter's voltages to its currents. It has no axis for the place."""


class Spectrum:
    """Lines must not be coupled."""

    def __init__(self, network: Network, meter: Meter, elements: Elements, source_bus: Array) -> None:
        assert meter.line is not None
        self._layout = layout = network.layout
        self._copies = copies = len(elements.ratio)
        buses, count = network.bus_count, len(layout.spans)
        self._spans = spans = SpanEquations(
            np.tile(layout.length_km, copies),
            elements.z_ohm_per_km.reshape(-1, 3, 3),
            elements.y_s_per_km.reshape(-1, 3, 3),
            np.tile(layout.present, (copies, 1)),
        )
        lines = joined_blocks(spans.own_s, -spans.transfer_s, -spans.transfer_s, spans.own_s)
        branch_s = np.concatenate([lines.reshape(copies, count, 6, 6), network.lumped_s(elements.ratio)], axis=1)
        blocks = assembled(layout, branch_s)
        loads, held = network.loads, layout.bus_index[meter.bus]
        legs = elements.leg_s[:, :, None, None] * (loads.incidence[:, None] * loads.incidence[:, :, None])
        for bus, shunt_s in zip(
            [*loads.bus, *source_bus], np.hstack([legs, elements.source_s]).swapaxes(0, 1), strict=True
        ):
            blocks[:, bus] += shunt_s
        blocks[:, held] += HOLD_S * np.eye(3)
        stacked = np.concatenate([blocks[:, :buses].reshape(-1, 3, 3), blocks[:, buses:].reshape(-1, 3, 3)])
        factors = Factors(layout.pattern.repeated(copies), stacked)

        self._metered = branch, side = layout.terminal[meter.line, meter.bus]
        to_current = branch_s[:, branch, 3 * side : 3 * side + 3]
        # By reciprocity, injecting the weights of the meter's current gives its share of a current drawn anywhere.
        injected = np.zeros((copies, buses, 3, 6), complex)
        injected[:, held, :, :3] = HOLD_S * np.eye(3)
        injected[:, layout.ends[branch], :, 3:] = to_current.swapaxes(1, 2).reshape(copies, 2, 3, 3)
        self._fields = factors.solve(injected.reshape(-1, 3, 6)).reshape(injected.shape)
        self._input_s = to_current @ self._fields[:, layout.ends[branch], :, :3].reshape(copies, 6, 3)
        inverse = factors.inverse_blocks()
        self._own_ohm = inverse[: copies * buses].reshape(copies, -1, 3, 3)
        self._joining_ohm = inverse[copies * buses :].reshape(copies, -1, 3, 3)

    def at(self, spans: Array, fractions: Array) -> Transfer:
        layout, copies = self._layout, self._copies
        numbers = spans[:, None] + len(layout.spans) * np.arange(copies)
        weights, local_ohm = self._spans.inside(numbers.ravel(), fractions.repeat(copies))
        ends = layout.ends[spans]
        sampled = weights @ self._fields[:, ends].swapaxes(0, 1).reshape(-1, 6, 6)
        joining = self._joining_ohm[:, layout.slots[spans] - layout.pattern.bus_count]
        joining = np.where(layout.reversed[spans, None, None], joining.swapaxes(2, 3), joining)
        blocks = (self._own_ohm[:, ends[:, 0]], joining, joining.swapaxes(2, 3), self._own_ohm[:, ends[:, 1]])
        at_ends = joined_blocks(*(block.swapaxes(0, 1).reshape(-1, 3, 3) for block in blocks))
        branch, side = self._metered
        direct = weights[:, :, 3 * side : 3 * side + 3] * (spans == branch).repeat(copies)[:, None, None]
        shape = (len(spans), copies, 3, 3)
        return Transfer(
            sampled[:, :, :3].reshape(shape),
            (weights @ at_ends @ weights.swapaxes(1, 2) + local_ohm).reshape(shape),
            (direct - sampled[:, :, 3:]).swapaxes(1, 2).reshape(shape),
            self._input_s,
        )
