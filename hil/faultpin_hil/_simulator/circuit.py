"""A linear circuit with switches, as the equations E x' = A x.

x holds node voltages, branch currents, the anti-alias filters' states and the oscillators that drive the sources.
What is not linear, such as a rotor's swing or an inverter's control, steers further oscillators from outside.
Every branch can be opened, which replaces its equation by i = 0, so x keeps its meaning across switchings.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from faultpin._phases import Array
from faultpin._site.model import AntiAlias
from faultpin_hil._simulator.conditions import Harmonic, Supply, filter_denominator
from faultpin_hil._simulator.incidents import Arc

Indices = Sequence[int]

# Gives a voltage to nodes that nothing else ties to earth, such as a delta winding or a dead line.
_LEAK_S = 1e-9


@dataclass(frozen=True)
class Switching:
    """Closes branches at once, and opens others at once or each at its next current zero."""

    after_s: float
    close: Indices = ()
    open_now: Indices = ()
    open_at_zero: Indices = ()


@dataclass(frozen=True)
class Valve:
    """A branch that closes when a sum of states rises past a level, and opens when its current falls to zero.

    Two of them make a saturating core or a varistor piecewise linear.
    """

    branch: int
    states: Indices
    weights: Sequence[float]
    level: float


@dataclass(frozen=True)
class Gap:
    """A branch with an arc in it. Closing it lights the arc, which then opens and closes the branch by itself."""

    branch: int
    emf: int
    """The state that holds the arc's voltage."""
    states: Indices
    weights: Array
    """With `states`, the sum that is the voltage across the open gap."""
    resistance_ohm: float
    """The part of the branch's resistance that varies."""
    arc: Arc


Steering = Callable[[float, Array], Array]
"""From the time since the first sample and the sensed values then, the phasors to be reached one step later."""


class Controller(Protocol):
    """Steers phasors made by `SwitchedCircuit.steered`: peak values of a cosine at the supply's frequency."""

    steered: Sequence[Indices]
    sensed: Indices

    def settled(self, sensed: Array) -> Array:
        """What it asks for in the steady state, given the sensed phasors."""

    def started(self, sensed: Array, inception_s: float, step_s: float) -> Steering:
        """For one run, which leaves that steady state."""


class SwitchedCircuit:
    def __init__(self, nominal_hz: float, supply: Supply) -> None:
        self.nominal_rad_per_s = 2 * math.pi * nominal_hz
        self.size = 0
        self.open_at_start: set[int] = set()
        self.switchings: list[Switching] = []
        self.valves: list[Valve] = []
        self.gaps: list[Gap] = []
        self.controllers: list[Controller] = []
        self._e = _Stamps()
        self._a = _Stamps()
        self._harmonics = (Harmonic(1, 1.0), *supply.harmonics)
        self.unity = self._new(1)[0]
        self.oscillators: list[tuple[float, Indices]] = []
        """The speed in rad/s of each harmonic, and the states that hold its cosine and sine."""
        self._e.add([self.unity], [self.unity], 1.0)
        for harmonic in self._harmonics:
            speed = 2 * math.pi * (nominal_hz + supply.frequency_offset_hz) * harmonic.order
            pair = self._new(2)
            self._e.add(pair, pair, identity(2))
            self._a.add(pair, pair, np.array([[0, -speed], [speed, 0]]))
            self.oscillators.append((speed, pair))
        self.drivers = list(range(self.size))
        """The states that nothing in the circuit acts on."""
        self.supply_rad_per_s = self.oscillators[0][0]

    def nodes(self, count: int) -> list[int]:
        nodes = self._new(count)
        self._a.add(nodes, nodes, -_LEAK_S * identity(count))
        return nodes

    def branches(self, nodes: Indices, incidence: Array, z_ohm: Array | complex, *, closed: bool = True) -> list[int]:
        """R-L branches with `incidence @ v` across them. `z_ohm`, at nominal frequency, is a matrix or one for each."""
        currents = self._new(len(incidence))
        z = z_ohm if isinstance(z_ohm, np.ndarray) else z_ohm * identity(len(currents))
        self._e.add(currents, currents, z.imag / self.nominal_rad_per_s)
        self._a.add(currents, currents, -z.real)
        self._a.add(currents, nodes, incidence)
        self._a.add(nodes, currents, -incidence.T)
        if not closed:
            self.open_at_start.update(currents)
        return currents

    def series(self, start: Indices, end: Indices, z_ohm: Array | complex, *, closed: bool = True) -> list[int]:
        """A branch from each node of `start` to its fellow in `end`."""
        return self.branches([*start, *end], across(len(start)), z_ohm, closed=closed)

    def in_series(self, branches: Indices, nodes: Indices) -> None:
        """Makes branches that started at earth start at these nodes."""
        self._a.add(branches, nodes, identity(len(nodes)))
        self._a.add(nodes, branches, -identity(len(nodes)))

    def capacitance(self, nodes: Indices, b_siemens: Array) -> None:
        """A nodal susceptance matrix at nominal frequency."""
        self._e.add(nodes, nodes, b_siemens / self.nominal_rad_per_s)

    def drive(self, branches: Indices, emf_v: Array, gain: float = 1.0) -> None:
        """Puts `gain` times EMFs, as RMS phasors of a sine, in series with branches to push current forward."""
        for harmonic, (_, pair) in zip(self._harmonics, self.oscillators, strict=True):
            angles = harmonic.order * np.angle(emf_v) + math.radians(harmonic.angle_deg)
            peaks = gain * math.sqrt(2) * harmonic.share * np.abs(emf_v)
            self._a.add(branches, pair, np.column_stack([peaks * np.sin(angles), peaks * np.cos(angles)]))

    def steered(self, targets: Indices, weights: Array) -> list[int]:
        """Adds the real part of `weights` times a turning phasor: an EMF to branches, or a current into nodes.

        Returns four states: the phasor and its rate of change, each as a real and an imaginary part. A controller sets
        only the rate, so the wave has no steps to make the lines ring.
        """
        states = self._new(4)
        turning = np.kron(identity(2), [[0, -self.supply_rad_per_s], [self.supply_rad_per_s, 0]])
        self._e.add(states, states, identity(4))
        self._a.add(states, states, turning + np.eye(4, k=2))
        self._a.add(targets, states[:2], np.column_stack([weights.real, -weights.imag]))
        self.drivers += states
        return states

    def bias(self, branch: int, emf_v: float) -> None:
        """Puts a constant EMF in series with a branch that is open at the start."""
        self._a.add([branch], [self.unity], emf_v)

    def add_gap(self, branch: int, states: Indices, weights: Array, resistance_ohm: float, arc: Arc) -> None:
        """Puts an arc in series with a branch that is open at the start."""
        (emf,) = self._new(1)
        self._e.add([emf], [emf], 1.0)
        self._a.add([branch], [emf], -1.0)
        self.drivers.append(emf)
        self.gaps.append(Gap(branch, emf, states, weights, resistance_ohm, arc))

    def filtered(self, signals: Indices, anti_alias: AntiAlias) -> list[int]:
        """The states that hold these voltages or currents as the ADC sees them."""
        denominator = filter_denominator(anti_alias.family, anti_alias.order)
        speed = 2 * math.pi * anti_alias.cutoff_hz
        companion = np.eye(anti_alias.order, k=1)
        companion[-1] = -denominator[:-1]
        outputs = []
        for signal in signals:
            states = self._new(anti_alias.order)
            self._e.add(states, states, identity(anti_alias.order))
            self._a.add(states, states, speed * companion)
            self._a.add(states[-1:], [signal], speed * denominator[0])
            outputs.append(states[0])
        return outputs

    def equations(self) -> tuple[Array, Array, Array, Array]:
        """The rows, columns, E and A of the entries with every branch closed, by column. The diagonal is all there."""
        (e_places, e_values), (a_places, a_values) = self._e.entries(self.size), self._a.entries(self.size)
        diagonal = np.arange(self.size) * (self.size + 1)
        places, slots = np.unique(np.concatenate([e_places, a_places, diagonal]), return_inverse=True)
        e = np.bincount(slots[: len(e_places)], e_values, len(places))
        a = np.bincount(slots[len(e_places) : -self.size], a_values, len(places))
        columns, rows = np.divmod(places.astype(np.int32), self.size)
        return rows, columns, e, a

    def _new(self, count: int) -> list[int]:
        self.size += count
        return list(range(self.size - count, self.size))


@cache
def across(count: int) -> Array:
    """The incidence of branches that run from `count` nodes to `count` others."""
    return np.eye(count, 2 * count) - np.eye(count, 2 * count, count)


@cache
def identity(count: int) -> Array:
    return np.eye(count)


class _Stamps:
    """Blocks that add up to a matrix whose size is not known yet."""

    def __init__(self) -> None:
        self._rows: list[int] = []
        self._widths: list[int] = []
        self._columns: list[int] = []
        self._blocks: list[Array | float] = []

    def add(self, rows: Indices, columns: Indices, block: Array | float) -> None:
        self._rows += rows
        self._widths += [len(columns)] * len(rows)
        self._columns += list(columns) * len(rows)
        self._blocks.append(block)

    def entries(self, size: int) -> tuple[Array, Array]:
        """The places, counted down each column in turn, and the values that are not zero."""
        values = np.concatenate(self._blocks, axis=None)
        places = np.array(self._columns) * size + np.repeat(self._rows, self._widths)
        return places[values != 0], values[values != 0]
