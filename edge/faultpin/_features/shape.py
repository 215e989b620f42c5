"""The shape of a change of current, from which a network tells an arc from a load. All of it is in ratios.

The change is measured from a steady state that may lie seconds back, since an arc on soil builds up too slowly to make
a step. The voltage carries the clock from then to now. Any change to `Shape.inputs` needs a new SHAPE_VERSION.
"""

import math
from dataclasses import dataclass

import numpy as np

from faultpin._features.ar import ORDER, resampled, yule_walker
from faultpin._features.least_squares import decays, harmonics_below_nyquist, phasors_in, rms, solve, tones
from faultpin._features.observation import Phasors
from faultpin._features.steady import measure_frequency
from faultpin._phases import TO_SEQUENCES, Array

SHAPE_VERSION = 1
SHAPES = ("arc", "load", "rectifier", "capacitor", "motor", "inrush")
"""A fault through a constant resistance is as linear as a load, and counts as one."""
SHAPE_AR_COUNT = 2 * ORDER
"""The AR coefficients are the first inputs."""
SHAPE_INPUT_COUNT = SHAPE_AR_COUNT + 46
LEAST_CYCLES = 2.5

_HARMONICS = (1, 2, 3, 4, 5, 6, 7, 9, 11)
_TOLD = np.array([2, 3, 4, 5, 7])
_FLOOR = 1e-4
"""Of the fundamental. No instrument transformer is more linear than this."""


@dataclass(frozen=True, eq=False)
class Shape:
    phasors: Phasors
    """Before, and in the middle of the window."""
    phase: int
    """The one whose current changed most."""
    inputs: Array


def shape_of(before: Array, during: Array, samples_per_cycle: float) -> Shape | None:
    """From two stretches of all six channels. None if either is short or has holes, or the 7th harmonic is not held."""
    nominal = 2 * math.pi / samples_per_cycle
    orders = harmonics_below_nyquist(_HARMONICS, nominal)
    if 7 not in orders or min(len(before), len(during)) < LEAST_CYCLES * samples_per_cycle:
        return None
    if not (np.isfinite(before).all() and np.isfinite(during).all() and before[:, :3].any()):
        return None
    old, new = _Series(before, nominal, orders, settling=False), _Series(during, nominal, orders, settling=True)
    turn = np.exp(1j * np.angle(np.vdot(old.harmonics[0, :3], new.harmonics[0, :3])))
    carried = old.harmonics * turn ** np.array(orders)[:, None]
    changes = (new.harmonics - carried)[:, 3:]
    phase = int(np.abs(changes[0]).argmax())
    size_a, volts = abs(changes[0, phase]), new.harmonics[:, phase]
    if not (size_a and volts[0]):
        return None
    own, direction = 3 + phase, changes[0, phase] / size_a
    steady_a = math.sqrt(2) * (new.turning @ carried[:, own]).real + old.offsets[own]
    wave = (during[:, own] - steady_a) / size_a
    fundamental = math.sqrt(2) * (new.turning[:, 0] * direction).real
    # Each harmonic's angle is taken against the change's own fundamental, so the time of day drops out.
    back = direction.conjugate() ** _TOLD
    currents, voltages = changes[_TOLD - 1, phase] / size_a * back, volts[_TOLD - 1] / abs(volts[0]) * back
    loop = volts[0] / abs(volts[0]) / direction
    # What is left of the voltage once a linear branch with this angle has taken its share: an arc's own square wave.
    sources = voltages - currents * (loop.real + 1j * loop.imag * _TOLD ** np.sign(loop.imag))
    noise = old.scatter[own] / size_a
    sizes = [
        *currents,
        *sources,
        *(carried[_TOLD - 1, phase] / abs(carried[0, phase] + 1e-30))[[1, 3, 4]],
        noise,
        noise * math.sqrt(1 / len(before) + 1 / len(during)),
        new.scatter[own] / size_a,
        _flicker(new.residuals[:, own] / size_a, fundamental, 2 * math.pi / new.radians_per_row),
        wave.mean(),
    ]
    zero, *turning = np.abs(TO_SEQUENCES @ changes[0]) / size_a
    growth = new.slopes[own] / changes[0, phase]
    inputs = [
        *yule_walker(resampled(np.column_stack([wave, wave - fundamental]), samples_per_cycle)).ravel(),
        *np.log(np.abs(sizes) + _FLOOR),
        *np.concatenate([currents, sources, [loop, growth]]).view(float),
        zero,
        min(turning),
        np.abs(changes[0]).min() / size_a,
        len(during) / samples_per_cycle,
    ]
    sigmas = old.scatter / math.sqrt(len(before)), new.scatter / math.sqrt(len(during))
    return Shape(Phasors(carried[0], new.harmonics[0], *sigmas), phase, np.array(inputs, np.float32))


class _Series:
    """A Fourier series at the measured frequency. A stretch that is `settling` may also grow, and have an offset."""

    def __init__(self, values: Array, nominal: float, orders: tuple[int, ...], *, settling: bool) -> None:
        self.radians_per_row = measure_frequency(values[:, :3], nominal)
        rows = np.arange(len(values)) - len(values) / 2
        waves = tones(rows, self.radians_per_row, orders)
        offsets = decays(len(rows), 2 * math.pi / nominal, 3 if settling else 1)
        columns = np.column_stack([waves, offsets, waves[:, :2] * rows[:, None] / len(rows)])
        coefficients = solve(columns, values)
        self.turning = np.exp(1j * self.radians_per_row * np.outer(rows, orders))
        self.harmonics = np.array([phasors_in(coefficients, 2 * k) for k in range(len(orders))])
        self.offsets = coefficients[2 * len(orders)]
        self.slopes = phasors_in(coefficients, len(coefficients) - 2)
        """The fundamental's change from the first row to the last."""
        self.residuals = values - columns @ coefficients
        self.scatter = rms(self.residuals)


def _flicker(residual: Array, fundamental: Array, cycle_rows: float) -> float:
    """How much the size of the change varies from one half cycle to the next."""
    halves = np.concatenate([[0], np.cumsum(np.diff(np.signbit(fundamental)))])
    return float(np.diff(np.bincount(halves, residual * fundamental)).std() / (cycle_rows / 2))
