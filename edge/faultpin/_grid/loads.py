"""Loads as single legs, each from a phase to earth or between two phases."""

import math

import numpy as np

from faultpin._phases import Array, phase_indices
from faultpin._site.model import Load

_EXPONENT = {"impedance": 2.0, "current": 1.0, "power": 0.0}
_STEP_WIDTH_PU = 0.004
"""A step in a load's law is spread over this, so that a load flow cannot hunt from one side of it to the other."""


def leg_incidences(load: Load) -> list[Array]:
    """For each leg, the weights of the bus's three voltages that give the leg's voltage."""
    unit = [np.eye(3)[phase] for phase in phase_indices(load.phases)]
    if load.connection == "wye":
        return unit
    return [unit[0] - unit[1]] if len(unit) == 2 else [unit[k] - unit[(k + 1) % 3] for k in range(3)]


def _voltage_law(load: Load) -> tuple[tuple[float, ...], list[tuple[float, ...]]]:
    """The shares of three terms, and their exponents for active and for reactive power."""
    if load.model == "zip":
        return load.zip_shares, [(2, 1, 0), (2, 1, 0)]
    exponents = load.exponents if load.model == "exponential" else (_EXPONENT[load.model],) * 2
    return (1, 0, 0), [(exponent, 0, 0) for exponent in exponents]


class LoadLegs:
    """Every array has one entry for each leg."""

    def __init__(self, loads: list[Load], buses: list[int], bus_kv: list[float]) -> None:
        incidences = [leg_incidences(load) for load in loads]
        self.loads = loads
        self.owner = np.repeat(np.arange(len(loads)), [len(legs) for legs in incidences]).astype(int)
        self.incidence = np.array([leg for legs in incidences for leg in legs]).reshape(-1, 3)
        self.bus = np.array(buses, int)[self.owner]
        self.fixed = np.array([load.fixed for load in loads], bool)[self.owner]
        self.rated_v = np.array(
            [
                1e3 * (load.kv or kv) / (math.sqrt(3) if load.connection == "wye" else 1)
                for load, kv in zip(loads, bus_kv, strict=True)
            ]
        )[self.owner]
        self.rated_va = np.array(
            [1e3 * complex(load.kw, load.kvar) / len(legs) for load, legs in zip(loads, incidences, strict=True)]
        )[self.owner]
        self.is_linear = all(load.model == "impedance" for load in loads)
        laws = [_voltage_law(load) for load in loads]
        self._shares = np.array([shares for shares, _ in laws], float).reshape(-1, 1, 3)[self.owner]
        self._exponents = np.array([exponents for _, exponents in laws], float).reshape(-1, 2, 3)[self.owner]
        self._min_pu = np.array([load.min_pu for load in loads])[self.owner]
        self._low_pu = np.array([load.low_pu for load in loads])[self.owner]
        self._max_pu = np.array([load.max_pu or np.inf for load in loads])[self.owner]
        self._steps = np.array([load.rated_at_limits for load in loads], bool)[self.owner]

    def voltages(self, bus_voltages: Array) -> Array:
        return np.asarray((bus_voltages[self.bus] * self.incidence).sum(axis=1))

    def admittances(self, bus_voltages: Array | None = None, frequency_ratio: float = 1.0) -> Array:
        """What each leg draws for each volt, at these bus voltages or else at its rated voltage."""
        active, reactive = self.rated_va.real, self.rated_va.imag
        if bus_voltages is not None and not self.is_linear:
            factors = self.factors(np.abs(self.voltages(bus_voltages)) / self.rated_v)
            active, reactive = active * factors[:, 0], reactive * factors[:, 1]
        reactive = reactive * np.where(reactive > 0, 1 / frequency_ratio, frequency_ratio)
        return np.asarray((active - 1j * reactive) / self.rated_v**2)

    def factors(self, pu: Array) -> Array:
        """(leg, active and reactive): its admittance at this share of its rated voltage, over its rated admittance."""
        lawful = np.minimum(np.maximum(pu, self._min_pu), self._max_pu)
        factors = (self._shares * lawful[:, None, None] ** (self._exponents - 2)).sum(axis=2)
        if self._steps.any():
            beyond = np.maximum(self._min_pu - pu, pu - self._max_pu)
            stepped = self._steps * np.clip(0.5 + beyond / _STEP_WIDTH_PU, 0, 1)
            factors += stepped[:, None] * (lawful[:, None] ** -2 - factors)
        if self._low_pu.any():
            faded = np.minimum(np.maximum(pu, self._low_pu + 1e-12), self._min_pu)
            kept = (1 - self._low_pu / faded) / (1 - self._low_pu / self._min_pu)
            factors = 1 + (factors - 1) * kept[:, None]
        return np.asarray(factors)

    def bus_currents(self, leg_currents: Array, bus_count: int) -> Array:
        """What these leg currents take from each (bus, phase)."""
        taken = np.zeros((bus_count, 3), complex)
        np.add.at(taken, self.bus, leg_currents[:, None] * self.incidence)
        return taken

    def bus_admittances(self, leg_admittances: Array, bus_count: int) -> Array:
        blocks = np.zeros((bus_count, 3, 3), complex)
        np.add.at(
            blocks, self.bus, leg_admittances[:, None, None] * self.incidence[:, None] * self.incidence[:, :, None]
        )
        return blocks
