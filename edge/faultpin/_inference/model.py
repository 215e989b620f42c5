"""The circuit that the meters drive, with the loads, sources and clocks that the fit estimates."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from faultpin._features.observation import Phasors
from faultpin._features.source import shows_series_compensation, source_impedances_ohm
from faultpin._grid.circuit import HOLD_S, Circuit, Readout
from faultpin._grid.network import network_of
from faultpin._inference.case import Case
from faultpin._phases import POSITIVE, TO_PHASES, TO_SEQUENCES, Array
from faultpin._site.topology import voltage_ratios
from faultpin._site.zone import ProtectedZone, protected_zone

# An unknown infeed is taken to be like the one behind the meter, drawn towards a typical grid's.
_TYPICAL_SOURCE_OHM_PER_KV = 0.06
_TYPICAL_SOURCE_RADIANS = math.radians(84)
_LEAST_SOURCE_RADIANS = math.radians(45)
_VARISTOR_ONSET_PU = 0.98


@dataclass
class NuisanceParameters:
    """How far each estimated quantity stands from the site file. All but `unbalance` are logarithms of a factor."""

    load: Array
    emf: Array
    unbalance: Array
    """Per source: zero- and negative-sequence EMF, as a share of the positive."""
    clock: Array


class Model:
    """Rows are the meters' channels, in the order of a `Readout`. A terminal's voltages are inputs, not rows to fit."""

    def __init__(self, case: Case, *, energised: bool, zone: ProtectedZone | None = None) -> None:
        """`energised` means that the line was dead before the fault, so its other infeeds are taken to be open.

        `zone` replaces that of the case's meters, for a method that holds other buses.
        """
        site, phasors = case.site, list(case.phasors.values())
        self.site, self.energised = site, energised
        self.hidden_compensation = not site.series_capacitors and any(
            map(shows_series_compensation, case.observations.values())
        )
        self.meters = [site.meter_named[name] for name in case.observations]
        self.zone = zone or protected_zone(site, tuple(case.observations))
        measured_kv = math.sqrt(3) * np.abs([phasors[0].pre[:3], phasors[0].fault[:3]]).max() / 1e3
        self.network = network = network_of(
            site,
            None if energised else phasors[0].frequency_hz,
            None if site.nominal_kv else _kv_at_source(case, measured_kv),
        )
        self.readout = Readout(network, self.meters)
        self.row_meter = np.concatenate([np.full(len(p.pre), number) for number, p in enumerate(phasors)])
        self.is_current = np.concatenate([np.arange(len(p.pre)) >= 3 for p in phasors])
        self._measured = np.array(
            [np.concatenate([p.pre for p in phasors]), np.concatenate([p.fault for p in phasors])]
        )
        self.held_bus = np.array([network.layout.bus_index[meter.bus] for meter in self.zone.terminals], int)
        first_rows = np.array([self.readout.rows[meter.name].start for meter in self.zone.terminals], int)
        self.held_rows = first_rows[:, None] + np.arange(3)
        self.fitted_rows = np.setdiff1d(np.arange(len(self.row_meter)), self.held_rows)

        self._add_sources(phasors[0])
        count = len(self.source_bus)
        self.nuisance = NuisanceParameters(
            *(np.zeros(shape, complex) for shape in (len(network.loads.bus), count, (count, 2), len(phasors)))
        )
        self._last_v: Array | None = None
        self.capacitor_extra_a = np.zeros((len(network.layout.capacitors), 3), complex)
        self.rebuild()
        self._align_clocks()

    def rebuild(self, faulted_v: Array | None = None) -> None:
        """Solves the circuit again. `faulted_v` is the last fault solution, for what is not linear."""
        network, loads, nuisance = self.network, self.network.loads, self.nuisance
        self.measured = self._measured * np.exp(nuisance.clock)[self.row_meter]
        """(state, row), on one clock. State 0 is before the fault."""
        self.leg_s = np.tile(np.exp(nuisance.load) * loads.admittances(self._last_v, network.frequency_ratio), (2, 1))
        sources = (self.source_bus, self.source_s)
        self.circuit = Circuit(network, self.leg_s[0], sources=sources, held_bus=self.held_bus)
        self.sensitivity = self.circuit.voltages(self.readout.weights[:, :, self.fitted_rows])

        self.emf_v = self._emf_v * np.exp(nuisance.emf)
        self.phase_emf_v = self.emf_v[:, None] * (POSITIVE + nuisance.unbalance @ TO_PHASES[:, ::2].T)
        self._source_a = self.circuit.source_currents(self.phase_emf_v)
        held_v = self.measured[:, self.held_rows]
        injected_a = self._source_a + np.array([self.circuit.holding_currents(volts) for volts in held_v])
        self._extra_reading = np.zeros(len(self.row_meter), complex)
        if faulted_v is not None:
            self._add_nonlinear_currents(injected_a[1], faulted_v)
        self.open_v = self.circuit.voltages(injected_a.transpose(1, 2, 0)).transpose(2, 0, 1)
        """(state, bus, phase), with no current drawn at the fault."""
        self._last_v = self.open_v[0]

    def unexplained(self) -> Array:
        """(state, fitted row): what the meters read beyond the circuit without a fault."""
        predicted = np.array(
            [self.readout.read(self.open_v[0]), self.readout.read(self.open_v[1]) + self._extra_reading]
        )
        return np.asarray((self.measured - predicted)[:, self.fitted_rows])

    def metered_branches(self) -> list[tuple[int, int, slice]]:
        """For each current meter: its branch, which end, and its current rows."""
        found = []
        for meter in self.meters:
            if meter.line:
                rows = self.readout.rows[meter.name]
                found.append((*self.network.layout.terminal[meter.line, meter.bus], slice(rows.start + 3, rows.stop)))
        return found

    def _add_sources(self, first: Phasors) -> None:
        network, index = self.network, self.network.layout.bus_index
        stated = np.flatnonzero(~np.isin(network.source_bus, self.held_bus))
        open_ends = [index[bus] for bus in self.zone.open_ends]
        if self.energised and len(self.held_bus):
            stated, open_ends = stated[:0], []
        self.source_bus = np.array([*network.source_bus[stated], *open_ends], int)
        self.source_is_stated = np.arange(len(self.source_bus)) < len(stated)
        guess = _unknown_source_ohm(first, network.nominal_kv) if open_ends else ()
        self.source_sequence_s = 1 / np.array([*network.source_z_ohm[stated], *[guess] * len(open_ends)]).reshape(-1, 2)
        self._emf_v = np.array([*network.source_emf_v[stated, 0], *network.bus_nominal_v[open_ends]], complex)
        self.source_s = np.asarray(TO_PHASES * self.source_sequence_s[:, None, [1, 0, 0]] @ TO_SEQUENCES)

    def _align_clocks(self) -> None:
        """Turns each meter's phasors, and the sources, to fit the load flow. It is linear in those turns."""
        if self.energised:
            return
        count, fitted = len(self.meters), self.fitted_rows
        parts = (self.measured[0, :, None] * (self.row_meter[:, None] == np.arange(count)))[fitted]
        for bus, rows in zip(self.held_bus, self.held_rows, strict=True):
            parts[:, self.row_meter[rows[0]]] -= HOLD_S * self.measured[0, rows] @ self.sensitivity[bus]
        parts = np.column_stack([parts, -np.einsum("bp,bpr->r", self._source_a, self.sensitivity)])
        parts /= np.abs(parts).max(axis=1, keepdims=True) + 1e-30
        turns = np.append(1, np.linalg.lstsq(parts[:, 1:], -parts[:, 0], rcond=1e-9)[0])
        self.nuisance.clock = 1j * (np.angle(turns[:-1]) - np.angle(turns[-1]))
        if abs(turns[-1]) > 0:
            self._emf_v = np.where(self.source_is_stated, self._emf_v, self._emf_v * abs(turns[-1]))
        self.rebuild()

    def _add_nonlinear_currents(self, injected_a: Array, faulted_v: Array) -> None:
        network, loads, layout = self.network, self.network.loads, self.network.layout
        if not loads.is_linear:
            self.leg_s[1] = np.exp(self.nuisance.load) * loads.admittances(faulted_v, network.frequency_ratio)
            injected_a -= loads.bus_currents(
                (self.leg_s[1] - self.leg_s[0]) * loads.voltages(faulted_v), len(injected_a)
            )
        for number, capacitor in enumerate(layout.capacitors):
            if capacitor.protective_a is None:
                continue
            branch = len(layout.spans) + number
            through_a = network.branch_currents(faulted_v)[branch, 0] + self.capacitor_extra_a[number]
            extra_a = through_a * (1 - _varistor_share(np.abs(through_a) / capacitor.protective_a))
            self.capacitor_extra_a[number] = extra_a
            injected_a[layout.ends[branch]] += np.outer([-1, 1], extra_a)
            for metered, side, rows in self.metered_branches():
                if metered == branch:
                    self._extra_reading[rows] += -extra_a if side else extra_a


def _varistor_share(current_pu: Array) -> Array:
    """A protected capacitor's impedance as a share of its own, by Goldsworthy's fit (IEEE Trans. PWRS, 1987)."""
    r = 0.0745 + 0.49 * np.exp(-0.243 * current_pu) - 35 * np.exp(-5 * current_pu) - 0.6 * np.exp(-1.4 * current_pu)
    x = 0.1010 - 0.005749 * current_pu + 2.088 * np.exp(-0.8566 * current_pu)
    return np.where(current_pu > _VARISTOR_ONSET_PU, x + 1j * r, 1)


def _kv_at_source(case: Case, measured_kv: float) -> float:
    return max(
        round(measured_kv / voltage_ratios(case.site)[case.site.meter_named[next(iter(case.observations))].bus], 2),
        0.01,
    )


def _unknown_source_ohm(first: Phasors, nominal_kv: float) -> tuple[complex, complex]:
    typical = _TYPICAL_SOURCE_OHM_PER_KV * nominal_kv
    local = source_impedances_ohm(first)[0] if first.has_currents else 0j
    if not _LEAST_SOURCE_RADIANS < cmath.phase(local) < math.pi - _LEAST_SOURCE_RADIANS:
        local = cmath.rect(abs(local) or typical, _TYPICAL_SOURCE_RADIANS)
    size = math.sqrt(typical * min(max(abs(local), typical / 10), typical * 10))
    z = cmath.rect(size, (min(cmath.phase(local), math.pi / 2) + _TYPICAL_SOURCE_RADIANS) / 2)
    return z, z
