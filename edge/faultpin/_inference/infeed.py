"""The fault's current from one end's readings, over every far end that a line is likely to have."""

from dataclasses import dataclass

import numpy as np

from faultpin._features.observation import Phasors
from faultpin._features.source import LEAST_COMPENSATED_V
from faultpin._inference.line_errors import FEEDER_KV
from faultpin._inference.model import Model
from faultpin._inference.route import Route, in_sequence
from faultpin._phases import TO_SEQUENCES, Array

_STRENGTHS = np.array([1, 0.1, 0.3, 3, 10])
_TURNS_DEG = {1: np.array([0, -5, 5]), 0: np.array([0, -4, 12])}
"""Of a grid's admittance, by sequence. The earth makes the zero sequence the more resistive."""
_CHANCE_OF_A_GRID = {"feeder": 0.3, "transmission": 0.9}
_CHANCE_OF_A_BANK = 0.25
_LEAST_BANKED_KM = 150.0
_COMPENSATIONS = np.array([0.4, 0.7])


@dataclass(frozen=True, eq=False)
class FaultCurrent:
    """Each is indexed as the route's places."""

    loop_a: Array
    """With the likeliest far end. It lacks the zero sequence."""
    spread_rad: Array
    """How far other far ends would turn it."""
    by_change: Array
    """(..., channel): the share by which it changes for one volt or ampere more in a reading's change."""


def fault_current(
    model: Model, route: Route, carried: Array, phasors: Phasors, loop: Array, noise: Array
) -> FaultCurrent:
    """`loop` weighs the phases, and `noise` is that of each reading's change.

    A fault from one phase to earth draws the same current in every sequence, so the zero sequence gives its angle a
    second time. The two are averaged, each by how little it depends on the far end.
    """
    aerial = _by_sequence(model, route, carried, phasors, 1, loop - loop.mean())
    if abs(loop.sum()) < 1e-9:
        return aerial
    earth = _by_sequence(model, route, carried, phasors, 0, np.ones(3))
    first, second = (one.spread_rad**2 + np.abs(one.by_change) ** 2 @ noise**2 for one in (aerial, earth))
    share = first / (first + second)
    spreads = (1 - share) * aerial.spread_rad, share * earth.spread_rad
    return FaultCurrent(
        aerial.loop_a * np.exp(1j * share * np.angle(earth.loop_a / aerial.loop_a)),
        # A far end that turns one is as likely as not to turn the other.
        np.sqrt(spreads[0] ** 2 + spreads[1] ** 2 + spreads[0] * spreads[1]),
        aerial.by_change + share[:, :, None] * (earth.by_change - aerial.by_change),
    )


def _by_sequence(
    model: Model, route: Route, carried: Array, phasors: Phasors, sequence: int, weights: Array
) -> FaultCurrent:
    to_place = in_sequence(carried, sequence)
    far_s, chance = _far_ends(model, route, phasors, in_sequence(carried[-1, -1], 1), sequence)
    # The current that would be left over at each far end, for a volt and an ampere at the meter. The fault draws it.
    excess = to_place[-1, -1, 1] - far_s[:, None] * to_place[-1, -1, 0]
    by_change = np.kron(excess, weights)
    excess_a = by_change @ phasors.change + 1e-30
    each_a = excess_a / (to_place[:, :, 0, 0, None] * excess[:, 1] - to_place[:, :, 0, 1, None] * excess[:, 0])
    usual = -1 if chance[-1] > 1 / 2 else 0
    # A current that a capacitor has turned right round is still in line with the voltage.
    spread_rad = np.sqrt(np.sin(np.angle(each_a / each_a[:, :, usual, None])) ** 2 @ chance)
    return FaultCurrent(each_a[:, :, usual], spread_rad, by_change[usual] / excess_a[usual])


def _far_ends(model: Model, route: Route, phasors: Phasors, to_end: Array, sequence: int) -> tuple[Array, Array]:
    """Admittances and their chances: grids, the usual one first; grids behind a series capacitor; and last, only the
    load that flowed before the fault."""
    grids_s = np.outer(
        model.source_sequence_s[0, 0] * _STRENGTHS, np.exp(1j * np.radians(_TURNS_DEG[sequence]))
    ).ravel()
    banked_s = 1 / np.add.outer(1 / grids_s, -1j * _COMPENSATIONS * abs(to_end[0, 1])).ravel()
    volts, amperes = to_end @ (phasors.pre.reshape(2, 3) @ TO_SEQUENCES[1])
    load_s = amperes / volts if sequence and (amperes / volts).real > 0 else 0j
    grid = _CHANCE_OF_A_GRID["feeder" if model.network.nominal_kv < FEEDER_KV else "transmission"]
    bank = _CHANCE_OF_A_BANK * (route.away_km[-1, -1] > _LEAST_BANKED_KM and phasors.healthy_v > LEAST_COMPENSATED_V)
    kinds = ((grids_s, grid - bank), (banked_s, bank), (np.array([load_s]), 1 - grid))
    chances = [np.full(len(admittances), chance / len(admittances)) for admittances, chance in kinds]
    return np.concatenate([admittances for admittances, _ in kinds]), np.concatenate(chances)
