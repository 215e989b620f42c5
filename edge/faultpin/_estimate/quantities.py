"""What each kind of measurement reads on a state, and how that changes with the state."""

import copy
from dataclasses import dataclass

import numpy as np

from faultpin._errors import NetworkError
from faultpin._estimate.unknowns import Forms, Unknowns, scaled, stack
from faultpin._grid.loads import LoadLegs
from faultpin._phases import PHASES, Array
from faultpin._records.measurements import PSEUDO_KINDS, Measurement

_NUDGE = 1e-6
_LEAST_SIZE = 1e-6
"""In volts or amperes. A phasor below it has no angle."""


@dataclass(frozen=True)
class LegMeasurement(Measurement):
    """A pseudo-measurement of one given leg, where a bus has several on the same phases."""

    leg: int


def leg_phases(loads: LoadLegs) -> list[str]:
    """A, B or C for a wye leg; AB, BC or CA for a delta leg."""
    letters = ["".join(PHASES[phase] for phase in np.flatnonzero(row)) for row in loads.incidence]
    return ["CA" if pair == "AC" else pair for pair in letters]


def power_factors(loads: LoadLegs, bus_voltages: Array) -> Array:
    """Each leg's active power as a share of its rating, plus j times the same for reactive power."""
    unit = copy.copy(loads)
    unit.rated_va = np.full(len(loads.bus), 1 + 1j)
    return np.asarray(unit.admittances(bus_voltages).conj() * np.abs(loads.voltages(bus_voltages)) ** 2)


class Quantities:
    """Each measurement is the magnitude or angle of one phasor, or the power of that phasor with a current.

    A pseudo-measurement is a load's power at its rated voltage, so its voltage law enters the gradient.
    """

    def __init__(self, unknowns: Unknowns, measurements: list[Measurement]) -> None:
        self._unknowns = unknowns
        units = np.array([measurement.kind.rpartition("_")[2] for measurement in measurements])
        self.is_angle = units == "deg"
        self._is_power = np.isin(units, ("kw", "kvar"))
        self._per_va = np.where(units == "kvar", -1e-3j, 1e-3)
        self._pseudo = np.flatnonzero([measurement.kind in PSEUDO_KINDS for measurement in measurements])

        parts = [
            unknowns.voltage,
            unknowns.taken,
            unknowns.terminal_current,
            unknowns.leg_voltage,
            unknowns.leg_current,
        ]
        _, self._taken, self._terminal, self._leg_voltage, self._leg_current = np.cumsum(
            [0, *(part.shape[0] for part in parts[:-1])]
        ).tolist()
        self._legs_at: dict[tuple[int, str], list[int]] = {}
        loads = unknowns.network.loads
        for leg, phases in enumerate(leg_phases(loads)):
            if not loads.fixed[leg]:
                self._legs_at.setdefault((int(loads.bus[leg]), phases), []).append(leg)
        first, currents = zip(*map(self._rows, measurements), strict=True)
        every = stack(parts)
        self._first = Forms(every[np.array(first)])
        self._law_leg = np.array(first)[self._pseudo] - self._leg_voltage
        rows, signs = np.array([pair for pairs in currents for pair in pairs], int).reshape(-1, 2).T
        starts = np.cumsum([0, *map(len, currents)])
        self._current = Forms(Forms((signs, rows, starts), (len(measurements), every.shape[0])) @ every)

    def values(self, state: Array) -> Array:
        phasor = self._first @ state
        power = (self._per_va * phasor * (self._current @ state).conj()).real / self._voltage_factors(state)
        return np.select([self._is_power, self.is_angle], [power, np.angle(phasor, deg=True)], np.abs(phasor))

    def misses(self, measured: Array, state: Array) -> Array:
        misses = measured - self.values(state)
        return np.where(self.is_angle, (misses + 180) % 360 - 180, misses)

    def gradients(self, state: Array) -> Forms:
        phasor, current = self._first @ state, self._current @ state
        size, along = np.maximum(np.abs(phasor), _LEAST_SIZE), np.exp(-1j * np.angle(phasor))
        factors = self._voltage_factors(state)
        per_va = self._per_va / factors
        exponent = (self._voltage_factors(state * (1 + _NUDGE)) / factors - 1) / _NUDGE
        of_power = per_va * current.conj() - self.values(state) * exponent * along / size
        by_phasor = np.select([self._is_power, self.is_angle], [of_power, -1j * np.degrees(1) * along / size], along)
        return Forms(scaled(self._first, by_phasor) + scaled(self._current, (per_va * phasor).conj()))

    def _voltage_factors(self, state: Array) -> Array:
        factors = np.ones(len(self._per_va))
        if len(self._pseudo):
            both = power_factors(self._unknowns.network.loads, (self._unknowns.voltage @ state).reshape(-1, 3))
            factors[self._pseudo] = np.maximum((1e3 * self._per_va[self._pseudo] * both[self._law_leg]).real, 1e-6)
        return factors

    def _rows(self, measurement: Measurement) -> tuple[int, list[tuple[int, int]]]:
        """The row of its phasor, and the rows and signs that add up to its current."""
        network = self._unknowns.network
        bus = network.layout.bus_index[measurement.bus]
        if measurement.kind in PSEUDO_KINDS:
            return self._leg_rows(measurement, bus)
        phase = PHASES.index(measurement.phase)
        if not self._unknowns.live[bus, phase]:
            raise NetworkError(f"measurement {measurement.id!r}: bus {measurement.bus!r} has no phase {PHASES[phase]}")
        voltage = 3 * bus + phase
        if measurement.line is None:
            return voltage, [(self._taken + voltage, 1)] if measurement.kind.startswith("load") else []
        branch, side = network.layout.terminal[measurement.line, measurement.bus]
        current = self._terminal + 6 * branch + 3 * side + phase
        return (voltage, [(current, 1)]) if measurement.kind.startswith("flow") else (current, [])

    def _leg_rows(self, measurement: Measurement, bus: int) -> tuple[int, list[tuple[int, int]]]:
        """Loads on the same phases of a bus add up, and follow the voltage law of the largest."""
        loads = self._unknowns.network.loads
        given = [measurement.leg] if isinstance(measurement, LegMeasurement) else None
        legs = given or self._legs_at.get((bus, measurement.phase))
        if not legs:
            where = f"on {measurement.phase} at bus {measurement.bus!r}"
            raise NetworkError(f"measurement {measurement.id!r}: the site file has no load {where}")
        largest = max(legs, key=lambda leg: abs(loads.rated_va[leg]))
        signs = np.sign(loads.incidence[legs] @ loads.incidence[largest]).astype(int)
        return self._leg_voltage + largest, [(self._leg_current + leg, s) for leg, s in zip(legs, signs, strict=True)]
