"""What each kind of measurement reads on a state, and how that changes with the state."""

import copy
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import compress

import numpy as np

from faultpin._errors import NetworkError
from faultpin._estimate.unknowns import Forms, Unknowns, stack
from faultpin._grid.loads import LoadLegs
from faultpin._phases import Array
from faultpin._records.measurements import KINDS, LINE_KINDS, PSEUDO_KINDS, Measurement

_NUDGE = 1e-6
_LEAST_SIZE = 1e-6
"""In volts or amperes. A phasor below it has no angle."""
_LEG_NAMES = {1: "A", 2: "B", 4: "C", 3: "AB", 6: "BC", 5: "CA"}
_KIND_NUMBERS = {kind: number for number, kind in enumerate(KINDS)}
_PHASE_NUMBERS = {"A": 0, "B": 1, "C": 2, "AB": 0, "BC": 1, "CA": 2}


@dataclass(frozen=True)
class LegMeasurement(Measurement):
    """A pseudo-measurement of one given leg, where a bus has several on the same phases."""

    leg: int


def leg_phases(loads: LoadLegs) -> list[str]:
    """A, B or C for a wye leg; AB, BC or CA for a delta leg."""
    return [_LEG_NAMES[joined] for joined in ((loads.incidence != 0) @ [1, 2, 4]).tolist()]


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
        layout, count = unknowns.network.layout, len(measurements)
        kinds = np.fromiter([_KIND_NUMBERS[m.kind] for m in measurements], int, count)
        self.buses = np.fromiter([layout.bus_index[m.bus] for m in measurements], int, count)
        phases = np.fromiter([_PHASE_NUMBERS[m.phase] for m in measurements], int, count)

        def of_kind(*endings: str) -> Array:
            return np.array([kind.endswith(endings) for kind in KINDS])[kinds]

        self.is_angle, is_power, is_pseudo = of_kind("_deg"), of_kind("_kw", "_kvar"), of_kind(*PSEUDO_KINDS)
        self._per_va = np.where(of_kind("_kvar"), -1e-3j, 1e-3) * is_power
        self._angles, self._sizes = np.flatnonzero(self.is_angle), np.flatnonzero(~self.is_angle & ~is_power)
        self._pseudo = np.flatnonzero(is_pseudo)
        if (is_absent := ~unknowns.live[self.buses, phases] & ~is_pseudo).any():
            m = measurements[is_absent.argmax()]
            raise NetworkError(f"measurement {m.id!r}: bus {m.bus!r} has no phase {m.phase}")

        every, (taken, terminal, leg_voltage, leg_current) = _every_form(unknowns)
        voltage = 3 * self.buses + phases
        current, on_line = taken + voltage, of_kind(*LINE_KINDS)
        ends = [layout.terminal[m.line or "", m.bus] for m in compress(measurements, on_line.tolist())]
        current[on_line] = terminal + 3 * np.array([2 * branch + side for branch, side in ends], int) + phases[on_line]
        first = np.where(on_line & ~is_power, current, voltage)

        powers, legs = np.flatnonzero(is_power & ~is_pseudo), [self._legs(measurements[row]) for row in self._pseudo]
        self._law_leg = np.array([its[0] for its in legs], int)
        first[self._pseudo] = leg_voltage + self._law_leg
        of_leg, leg = np.array([(number, leg) for number, its in enumerate(legs) for leg in its], int).reshape(-1, 2).T
        incidence = unknowns.network.loads.incidence
        signs = np.sign((incidence[leg] * incidence[self._law_leg[of_leg]]).sum(axis=1))
        # Two rows for each measurement: its phasor, and then the current of a power.
        rows = np.concatenate([2 * np.arange(count), 2 * powers + 1, 2 * self._pseudo[of_leg] + 1])
        columns = np.concatenate([first, current[powers], leg_current + leg])
        weights = np.concatenate([np.ones(count + len(powers)), signs])
        self._forms = Forms(Forms((weights, (rows, columns)), (2 * count, every.shape[0])) @ every)
        self._row_of_entry = np.arange(2 * count).repeat(np.diff(self._forms.indptr))

    def values(self, state: Array) -> Array:
        phasor, current = (self._forms @ state).reshape(-1, 2).T
        values = (self._per_va * phasor * current.conj()).real / self._voltage_factors(state)
        values[self._sizes] = np.abs(phasor[self._sizes])
        values[self._angles] = np.angle(phasor[self._angles], deg=True)
        return np.asarray(values)

    def misses(self, measured: Array, state: Array) -> Array:
        misses = measured - self.values(state)
        misses[self._angles] = (misses[self._angles] + 180) % 360 - 180
        return np.asarray(misses)

    def gradients(self, state: Array) -> Forms:
        """A row may name an unknown twice, and its weights then add up."""
        phasor, current = (self._forms @ state).reshape(-1, 2).T
        size, factors = np.maximum(np.abs(phasor), _LEAST_SIZE), self._voltage_factors(state)
        along, per_va = np.where(size > _LEAST_SIZE, phasor.conj() / size, 1), self._per_va / factors
        by_phasor = per_va * current.conj()
        if len(self._pseudo):
            exponent = (self._voltage_factors(state * (1 + _NUDGE)) / factors - 1) / _NUDGE
            by_phasor -= (by_phasor * phasor).real * exponent * along / size
        by_phasor[self._sizes] = along[self._sizes]
        by_phasor[self._angles] = -1j * np.degrees(1) * along[self._angles] / size[self._angles]
        by_row, forms = np.column_stack([by_phasor, (per_va * phasor).conj()]).ravel(), self._forms
        return Forms(
            (forms.data * by_row[self._row_of_entry], forms.indices, forms.indptr[::2]), (len(size), len(state))
        )

    def _voltage_factors(self, state: Array) -> Array:
        factors = np.ones(len(self._per_va))
        if len(self._pseudo):
            both = power_factors(self._unknowns.network.loads, (self._unknowns.voltage @ state).reshape(-1, 3))
            factors[self._pseudo] = np.maximum((1e3 * self._per_va[self._pseudo] * both[self._law_leg]).real, 1e-6)
        return factors

    def _legs(self, measurement: Measurement) -> list[int]:
        """Loads on the same phases of a bus add up, and follow the voltage law of the largest, which comes first."""
        if isinstance(measurement, LegMeasurement):
            return [measurement.leg]
        legs = self._legs_at.get((self._unknowns.network.layout.bus_index[measurement.bus], measurement.phase))
        if not legs:
            where = f"on {measurement.phase} at bus {measurement.bus!r}"
            raise NetworkError(f"measurement {measurement.id!r}: the site file has no load {where}")
        return legs

    @cached_property
    def _legs_at(self) -> dict[tuple[int, str], list[int]]:
        loads, found = self._unknowns.network.loads, defaultdict(list)
        names = leg_phases(loads)
        for leg in np.argsort(-np.abs(loads.rated_va), kind="stable").tolist():
            if not loads.fixed[leg]:
                found[int(loads.bus[leg]), names[leg]].append(leg)
        return found


@lru_cache(maxsize=4)
def _every_form(unknowns: Unknowns) -> tuple[Forms, list[int]]:
    """All that can be measured, and the row at which each part after the voltages begins."""
    parts = [unknowns.voltage, unknowns.taken, unknowns.terminal_current, unknowns.leg_voltage, unknowns.leg_current]
    return stack(parts), np.cumsum([part.shape[0] for part in parts[:-1]]).tolist()
