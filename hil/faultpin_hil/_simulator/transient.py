"""Steps a circuit through its switchings.

Between switchings the circuit is linear, so one matrix takes it over a tick of about 10 microseconds: that of the
two-stage Radau IIA rule, which is of third order and L-stable. Unlike the trapezoidal rule it does not ring after a
switching, and it takes nodes without capacitance as they are. Squaring it gives the matrices for 2, 4, 8... ticks, so
a whole sample period costs one product, and a switching can still fall on any tick.
"""

import cmath
import math
from collections import deque

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import SuperLU, splu

from faultpin._errors import NetworkError
from faultpin._phases import Array
from faultpin_hil._simulator.circuit import Gap, Indices, SwitchedCircuit, Switching
from faultpin_hil._simulator.gaps import Burning

MAX_UNKNOWNS = 5000
_SOLVED_COLUMNS = 24
_LONGEST_TICK_S = 11e-6
_CONTROL_STEP_S = 1 / 1500
# A gap that has just been lit, or restrikes on the network's ringing, is looked at this often and for this long.
_CLOSE_STEP_S = 5e-5
_CLOSE_WATCH_S = 5e-3
# What is left of a current that is cut a tick past its zero makes a spike of voltage for this long.
_SPIKE_TICKS = 2
_MOST_SETTLING_PASSES = 400
# A full correction overshoots where the grid is weak.
_SETTLING_SHARE = 0.3
# The rule's stability function, (1 + z/3) / (1 - 2z/3 + z^2/6), is the real part of _RESIDUE / (z - _POLE).
_POLE = 2 + 1j * math.sqrt(2)
_RESIDUE = (6 + 2 * _POLE) / (1j * _POLE.imag)

AddedOhms = tuple[tuple[int, float], ...]
"""Branches, and how much more resistance each has than the circuit says."""


class Equations:
    """A circuit's E and A, and what can be solved from them for any set of open branches."""

    def __init__(self, circuit: SwitchedCircuit) -> None:
        if circuit.size > MAX_UNKNOWNS:
            raise NetworkError(
                f"the site needs {circuit.size} unknowns, and the simulator takes {MAX_UNKNOWNS} at most"
            )
        self._circuit = circuit
        self._rows, self._columns, self._e, self._a = circuit.equations()
        starts = np.searchsorted(self._columns, np.arange(circuit.size + 1)).astype(np.int32)
        self._matrix = csc_array((self._a.astype(complex), self._rows, starts), shape=(circuit.size,) * 2)

    def storing(self) -> Array:
        """Whether each unknown stores energy, and so carries the past forward."""
        return np.bincount(self._columns[self._e != 0], minlength=self._circuit.size) > 0

    def steady_state(self) -> Array:
        """A column of complex peak values for each harmonic: x(t) is the real part of their sum as they turn."""
        circuit = self._circuit
        amplitudes = np.zeros((circuit.size, len(circuit.oscillators)), complex)
        held = [*circuit.drivers, *circuit.open_at_start]
        for column, (speed, pair) in enumerate(circuit.oscillators):
            amplitudes[pair, column] = 1, -1j
            factors, driven = self._factorised(1j * speed, held), amplitudes[:, column]
            amplitudes[:, column] = factors.solve(driven) if column else self._settled(factors, driven)
        return amplitudes

    def _settled(self, factors: SuperLU, driven: Array) -> Array:
        """The fundamental, once every controller has what it asks for."""
        for _ in range(_MOST_SETTLING_PASSES):
            found, is_settled = factors.solve(driven), True
            for controller in self._circuit.controllers:
                for states, wanted in zip(
                    controller.steered, controller.settled(found[controller.sensed]), strict=True
                ):
                    short = wanted - driven[states[0]]
                    driven[states[:2]] += _SETTLING_SHARE * short * np.array([1, -1j])
                    is_settled &= abs(short) < 1e-7
            if is_settled:
                return found
        raise NetworkError("the inverters find no steady state: the network cannot take their power")

    def step(self, tick_s: float, open_branches: list[int], kept: Array, added_ohms: AddedOhms) -> Array:
        """The matrix that advances the `kept` states by one tick."""
        factors, used = self._factorised(_POLE / tick_s, open_branches, added_ohms), self._e != 0
        stored = np.zeros((self._circuit.size, len(kept)), order="F")
        stored[self._rows[used], np.searchsorted(kept, self._columns[used])] = self._e[used]
        stored[open_branches] = 0
        step = np.empty((len(kept), len(kept)))
        # A few columns at a time stay in the cache, and need no fresh pages from the system.
        for first in range(0, len(kept), _SOLVED_COLUMNS):
            block = slice(first, first + _SOLVED_COLUMNS)
            step[:, block] = factors.solve(-_RESIDUE / tick_s * stored[:, block]).real[kept]
        return step

    def _factorised(self, s: complex, held: list[int], added_ohms: AddedOhms = ()) -> SuperLU:
        """s E - A, but with the rows of `held` saying that each of those unknowns equals its right-hand side."""
        is_held = np.zeros(self._circuit.size, bool)
        is_held[held] = True
        entries, is_diagonal = s * self._e - self._a, self._rows == self._columns
        for branch, ohms in added_ohms:
            entries[is_diagonal & (self._rows == branch)] += ohms
        self._matrix.data[:] = np.where(is_held[self._rows], is_diagonal, entries)
        try:
            return splu(self._matrix)
        except RuntimeError as error:
            raise NetworkError("the circuit has no solution: look for a loop without impedance") from error


class Transient:
    """One circuit at one sample rate. Its matrices are kept, so runs that differ only in their timing are cheap."""

    def __init__(self, circuit: SwitchedCircuit, outputs: Indices, rate_hz: float) -> None:
        self._equations = Equations(circuit)
        self.circuit = circuit
        self.levels = max(math.ceil(math.log2(1 / rate_hz / _LONGEST_TICK_S)), 1)
        self.tick_s = 1 / rate_hz / 2**self.levels
        # The other unknowns are dropped, unless a switch watches them.
        kept = self._equations.storing()
        for switching in circuit.switchings:
            kept[list(switching.open_at_zero)] = True
        for valve in circuit.valves:
            kept[[valve.branch, *valve.states]] = True
        for gap in circuit.gaps:
            kept[[gap.branch, *gap.states]] = True
        for controller in circuit.controllers:
            kept[list(controller.sensed)] = True
        self._kept = np.flatnonzero(kept)
        self.place = np.cumsum(kept) - 1
        self._outputs = self.place[list(outputs)]
        self._amplitudes = self._equations.steady_state()[kept]
        self._speeds = np.array([speed for speed, _ in circuit.oscillators])
        self._steps: dict[tuple[frozenset[int], AddedOhms], list[Array]] = {}

    def run(self, inception_s: float, sample_count: int) -> Array:
        """A row for each sample and a column for each output."""
        period = 2**self.levels
        due = deque(
            (round((inception_s + switching.after_s) / self.tick_s), switching)
            for switching in sorted(self.circuit.switchings, key=lambda switching: switching.after_s)
        )
        steady_count = min(due[0][0] // period + 1, sample_count) if due else sample_count
        turns = self._turns(np.arange(steady_count))
        samples = np.empty((sample_count, len(self._outputs)))
        samples[:steady_count] = (turns @ self._amplitudes[self._outputs].T).real
        state = (self._amplitudes @ turns[-1]).real
        state[self.place[self.circuit.unity]] = 1
        run = _Stepper(self, state, (steady_count - 1) * period, self._amplitudes[:, 0], inception_s)
        for sample in range(steady_count, sample_count):
            while due and due[0][0] < sample * period:
                tick, switching = due.popleft()
                run.advance_to(tick)
                run.switch(switching)
            run.advance_to(sample * period)
            samples[sample] = run.state[self._outputs]
            if not due and not run.is_watching:
                run.coast(samples[sample + 1 :], self._outputs)
                break
        return samples

    def before(self, sample_count: int) -> Array:
        """The rows of the steady state that lead up to the first of `run`."""
        return np.asarray((self._turns(np.arange(-sample_count, 0)) @ self._amplitudes[self._outputs].T).real)

    def _turns(self, samples: Array) -> Array:
        return np.exp(1j * np.outer(samples * 2**self.levels * self.tick_s, self._speeds))

    def steps(self, open_branches: frozenset[int], added_ohms: AddedOhms = ()) -> list[Array]:
        """The matrices that advance the state by 1, 2, 4... ticks, up to a sample period."""
        if (open_branches, added_ohms) not in self._steps:
            steps = [self._equations.step(self.tick_s, sorted(open_branches), self._kept, added_ohms)]
            for _ in range(self.levels):
                steps.append(steps[-1] @ steps[-1])
            self._steps[open_branches, added_ohms] = steps
        return self._steps[open_branches, added_ohms]


class _Stepper:
    """The state of one run, its controllers, and the switches that wait for a current zero or a level."""

    def __init__(self, transient: Transient, state: Array, tick: int, steady: Array, inception_s: float) -> None:
        self.state = state
        self._transient = transient
        self._tick = tick
        self._open = frozenset(transient.circuit.open_at_start)
        self._parted: dict[int, float] = {}
        """Branches that will open at their next current zero, and the sign of the current until then."""
        cycle_s = 2 * math.pi / transient.circuit.supply_rad_per_s
        self._gaps = {
            gap.branch: (gap, Burning(gap.arc, number, cycle_s)) for number, gap in enumerate(transient.circuit.gaps)
        }
        self._added_ohms: AddedOhms = ()
        self._spike_ends = 0
        self._close_level = int(math.log2(_CLOSE_STEP_S / transient.tick_s))
        self._close_until_s = 0.0
        self._control_ticks = round(_CONTROL_STEP_S / transient.tick_s)
        self._control_due = tick
        self._steerings = []
        for controller in transient.circuit.controllers:
            sensed, steered = transient.place[list(controller.sensed)], transient.place[np.array(controller.steered)]
            steering = controller.started(steady[sensed], inception_s, self._control_ticks * transient.tick_s)
            self._steerings.append((steering, sensed, steered))

    @property
    def is_watching(self) -> bool:
        is_arcing = any(burning.is_lit for _, burning in self._gaps.values())
        return bool(self._parted or self._transient.circuit.valves or self._steerings or is_arcing)

    @property
    def _time_s(self) -> float:
        return self._tick * self._transient.tick_s

    def coast(self, samples: Array, outputs: Array) -> None:
        """Fills in the next samples, where nothing is left to switch."""
        step, state = self._transient.steps(self._open, self._added_ohms)[-1], self.state
        for sample in samples:
            state = step.dot(state)
            state.take(outputs, out=sample, mode="clip")

    def switch(self, switching: Switching) -> None:
        self._open = self._open.difference(set(switching.close) - set(self._gaps)).union(switching.open_now)
        for branch, (_, burning) in self._gaps.items():
            if branch in switching.close:
                burning.light(self._time_s)
                self._close_until_s = self._time_s + _CLOSE_WATCH_S
            elif branch in switching.open_at_zero and burning.direction:
                burning.is_dying = True
            elif branch in (*switching.open_now, *switching.open_at_zero):
                burning.is_lit, burning.direction = False, 0
        self._follow_gaps()
        for branch in set(switching.open_at_zero) - set(self._gaps):
            self._parted[branch] = math.copysign(1, self.state[self._transient.place[branch]])
        self._parted = {
            branch: sign
            for branch, sign in self._parted.items()
            if branch not in self._open and branch not in switching.close
        }

    def advance_to(self, tick: int) -> None:
        while self._steerings and self._control_due < tick:
            self._step_to(self._control_due)
            self._steer()
            self._control_due += self._control_ticks
        self._step_to(tick)

    def _steer(self) -> None:
        time_s, step_s = self._time_s, self._control_ticks * self._transient.tick_s
        turn, state = cmath.exp(1j * self._transient.circuit.supply_rad_per_s * time_s), self.state
        for steering, sensed, steered in self._steerings:
            now = state[steered[:, 0]] + 1j * state[steered[:, 1]]
            rates = (steering(time_s, state[sensed]) * turn - now) / step_s
            state[steered[:, 2]], state[steered[:, 3]] = rates.real, rates.imag

    def _step_to(self, tick: int) -> None:
        watching = self.is_watching
        while self._tick < tick:
            steps = self._transient.steps(self._open, self._added_ohms)
            level = (tick - self._tick).bit_length() - 1
            level = min(level, self._close_level) if self._time_s < self._close_until_s else level
            ahead = steps[level] @ self.state
            flipped: set[int] = set()
            if watching and self._flipping(ahead, self._tick + 2**level):
                # Halve the step down to the tick on which it happens.
                for finer in reversed(range(level)):
                    halfway = steps[finer] @ self.state
                    if not self._flipping(halfway, self._tick + 2**finer):
                        self.state, self._tick = halfway, self._tick + 2**finer
                ahead, level = steps[0] @ self.state, 0
                flipped = self._flipping(ahead, self._tick + 1)
                self._open ^= flipped
                self._parted = {branch: sign for branch, sign in self._parted.items() if branch not in flipped}
            self.state, self._tick = ahead, self._tick + 2**level
            for branch in flipped.intersection(self._gaps):
                self._flip_gap(*self._gaps[branch])

    def _flip_gap(self, gap: Gap, burning: Burning) -> None:
        """Its branch has just closed, or has opened at a current zero."""
        state, before = self.state, burning.direction
        if before:
            burning.reach_zero(self._time_s)
            # Behind an inductance the voltage jumps past the arc's at once, and the current does not pause.
            for _ in range(_SPIKE_TICKS):
                state = self._transient.steps(self._open, self._added_ohms)[0] @ state
        direction = burning.strikes(self._gap_v(gap, state), self._time_s)
        if direction not in (0, before):
            burning.conduct(direction, self._time_s)
            self.state[self._transient.place[gap.emf]] = burning.arc_v(direction)
            self._open -= {gap.branch}
        self._spike_ends = self._tick + _SPIKE_TICKS
        if gap.arc.breakdown_v is not None:
            self._close_until_s = self._time_s + _CLOSE_WATCH_S
        self._follow_gaps()

    def _follow_gaps(self) -> None:
        burning_gaps = [(gap, burning) for gap, burning in self._gaps.values() if burning.direction]
        self._added_ohms = tuple(
            (gap.branch, gap.resistance_ohm * (burning.resistance_ratio - 1)) for gap, burning in burning_gaps
        )

    def _gap_v(self, gap: Gap, state: Array) -> float:
        return float(gap.weights @ state[self._transient.place[list(gap.states)]])

    def _flipping(self, state: Array, tick: int) -> set[int]:
        """The branches that would open or close in this state."""
        place = self._transient.place
        # A pole that carries next to nothing has no zero to wait for.
        flipping = {branch for branch, sign in self._parted.items() if sign * state[place[branch]] < 1e-3}
        for valve in self._transient.circuit.valves:
            if valve.branch not in self._open:
                if state[place[valve.branch]] < 0:
                    flipping.add(valve.branch)
            elif sum(w * state[place[s]] for s, w in zip(valve.states, valve.weights, strict=True)) > valve.level:
                flipping.add(valve.branch)
        for branch, (gap, burning) in self._gaps.items() if tick >= self._spike_ends else ():
            if burning.direction:
                if burning.direction * state[place[branch]] < 0:
                    flipping.add(branch)
            elif burning.strikes(self._gap_v(gap, state), tick * self._transient.tick_s):
                flipping.add(branch)
        return flipping
