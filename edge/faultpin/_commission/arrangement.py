"""Finds the simplest rewiring that turns three voltages and three currents into balanced sets that suit each other.

Angles alone decide, so a wrong ratio does not confuse it. Balance shows a single reversed input or a swapped pair.
It cannot show all three reversed, or all three moved on by one phase: that takes a known power factor.
"""

import math
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from faultpin._phases import POSITIVE, Array

_BALANCED = 0.96
"""The positive-sequence share of three unit phasors that stray about 16 degrees. One reversed leaves a third."""
_POWER_FACTOR_SPREAD = math.radians(30)


@dataclass(frozen=True)
class Arrangement:
    """Phase k is truly input `order[k]` times `signs[k]`."""

    order: tuple[int, ...] = (0, 1, 2)
    signs: tuple[int, ...] = (1, 1, 1)

    def apply(self, phasors: Array) -> Array:
        return np.asarray(phasors[list(self.order)] * self.signs)

    @property
    def moved(self) -> list[int]:
        return [phase for phase, source in enumerate(self.order) if phase != source]

    @property
    def reversed_inputs(self) -> list[int]:
        return sorted(source for source, sign in zip(self.order, self.signs, strict=True) if sign < 0)

    @property
    def mistakes(self) -> float:
        """How unlikely it is. Three reversed is one mistake, made at the star point; A is the reference in a tie."""
        order = {0: 0.0, 2: 1.0, 3: 1.5}[len(self.moved)] + 0.01 * (self.order[0] != 0)
        return order + (0.0, 1.0, 2.0, 1.2)[len(self.reversed_inputs)]


_ALL = [Arrangement(order, signs) for order in permutations(range(3)) for signs in product((1, -1), repeat=3)]


def balancing(phasors: Array) -> list[Arrangement]:
    """The six arrangements that balance a set, or none if it is too unbalanced to tell."""
    return [way for way in _ALL if abs(_positive(way.apply(phasors))) > _BALANCED]


def simplest(ways: list[Arrangement]) -> Arrangement:
    return min(ways, key=lambda way: way.mistakes, default=Arrangement())


def best_pair(voltages: Array, currents: Array, expected_angle: float | None) -> tuple[Arrangement, Arrangement]:
    """Both sets must be able to balance. `expected_angle` is by how much the current should lead the voltage."""

    def cost(pair: tuple[Arrangement, Arrangement]) -> float:
        lead = _positive(pair[1].apply(currents)) / _positive(pair[0].apply(voltages))
        if expected_angle is None:
            # Any flow is possible. Mostly real power, and then export, only break a tie.
            surprise = 0.4 * math.sin(np.angle(lead)) ** 2 + 0.03 * (lead.real < 0)
        else:
            surprise = (np.angle(lead * np.exp(-1j * expected_angle)) / _POWER_FACTOR_SPREAD) ** 2
        # The same swap in both sets has one cause: the system's rotation, or its phases' labels.
        shared = len(pair[0].moved) == 2 and pair[0].order == pair[1].order
        return float(1.05 * pair[0].mistakes + pair[1].mistakes - shared + surprise)

    return min(product(balancing(voltages), balancing(currents)), key=cost)


def _positive(phasors: Array) -> complex:
    return complex(np.vdot(POSITIVE, np.exp(1j * np.angle(phasors))) / 3)
