"""The network as one meter with currents drives it: its bus is held at the measured voltage.

Nothing behind the meter then matters, and the current that it measures says what is drawn ahead of it. This is what a
backward-forward sweep works out, but on the factorised circuit it also holds for meshes, long lines and transformers.
"""

from dataclasses import dataclass, replace

import numpy as np

from faultpin._features.observation import Phasors
from faultpin._grid.circuit import Circuit, Points
from faultpin._inference.case import Case
from faultpin._inference.prefault import estimate_prefault
from faultpin._phases import Array, fault_paths
from faultpin._site.model import Meter
from faultpin._site.topology import bus_distances_km
from faultpin._site.zone import protected_zone

_MAX_ITERATIONS = 30
_LEAST_SEEN = 1e-4
_BLIND_SHARE = 3e-3
_POINTS_AT_ONCE = 128
_SAMPLE = 10
_SAMPLE_MARGIN = 2.0
_REACTANCE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class EquivalentFault:
    """The fault that would explain the meter's current, at each of some points. Paths are as in `fault_paths`."""

    path_a: Array
    path_v: Array

    @property
    def impedance_ohm(self) -> Array:
        power_va = (self.path_v * self.path_a.conj()).sum(axis=1)
        return np.asarray(power_va / np.maximum((np.abs(self.path_a) ** 2).sum(axis=1), 1e-30))


class HeadModel:
    """Loads and generators are those of the pre-fault estimate from this meter alone."""

    def __init__(self, case: Case, meter: Meter) -> None:
        self.meter = meter
        case = replace(case, observations={meter.name: case.observations[meter.name]})
        zone = replace(protected_zone(case.site, (meter.name,)), terminals=(meter,))
        self.prefault = prefault = estimate_prefault(case, zone)
        self.phasors = Phasors(*prefault.measured)
        """On the estimate's clock."""
        self.paths = fault_paths(case.fault_type)
        self.network = network = prefault.network
        self.bus = network.layout.bus_index[meter.bus]
        self._readout = prefault.readout
        self._far_a = np.zeros((network.bus_count, 3), complex)
        pre_v = None if prefault.energised else prefault.open_v[0]
        if pre_v is not None:
            self._draw_rest_at_far_end(pre_v)
        self._open_v = self._hold(self.phasors.fault[:3], pre_v)
        self._warm_v: dict[int, Array] = {}
        """By span: the voltages without the fault current, with the loads as they were in its last trial."""

    def sees(self, points: Points) -> Array:
        """Whether every path of a fault at each point would show in the meter's current."""
        response = self._response(points) @ self.paths
        return np.asarray(np.linalg.eigvalsh(response.conj().transpose(0, 2, 1) @ response)[:, 0] > _LEAST_SEEN**2)

    def trial(self, points: Points) -> EquivalentFault:
        if self.network.loads.is_linear:
            return self._with_loads_frozen(points)
        return self._iterate_loads(points, sign_only=False)[0]

    def reactance_signs(self, points: Points) -> Array:
        """The reactance of a fault at each of many points, exact enough for its sign.

        Loads that follow their voltage need a load flow for each point. So they are first frozen as in a likely
        fault, a sample of points shows how wrong that can be, and only the points within that of zero get their own.
        """
        reactance_ohm = self._with_loads_frozen(points).impedance_ohm.imag
        if self.network.loads.is_linear:
            return reactance_ohm
        likely = _some(points, np.abs(reactance_ohm).argmin(keepdims=True))
        self._open_v = self._hold(self.phasors.fault[:3], self.faulted(likely)[0][:, :, 0])
        self._warm_v.clear()
        reactance_ohm = self._with_loads_frozen(points).impedance_ohm.imag
        sample = np.argsort(reactance_ohm)[np.unique(np.linspace(0, len(reactance_ohm) - 1, _SAMPLE).astype(int))]
        wrong_ohm = np.abs(self.trial(_some(points, sample)).impedance_ohm.imag - reactance_ohm[sample])
        near_zero = np.flatnonzero(np.abs(reactance_ohm) <= _SAMPLE_MARGIN * wrong_ohm.max())
        for first in range(0, len(near_zero), _POINTS_AT_ONCE):
            some = near_zero[first : first + _POINTS_AT_ONCE]
            reactance_ohm[some] = self._iterate_loads(_some(points, some), sign_only=True)[0].impedance_ohm.imag
        return reactance_ohm

    def faulted(self, points: Points) -> tuple[Array, Array]:
        """For a fault at each point: the voltages (bus, phase, point), and the currents drawn (point, phase)."""
        trial, voltages = self._iterate_loads(points, sign_only=False)
        return voltages, trial.path_a @ self.paths.T

    def leg_admittances(self, voltages: Array | None) -> Array:
        stated_s = self.network.loads.admittances(voltages, self.network.frequency_ratio)
        return np.asarray(np.exp(self.prefault.nuisance.load) * stated_s)

    def _hold(self, held_v: Array, voltages: Array | None) -> Array:
        """Factorises the circuit with the loads as they are at `voltages`, and solves it."""
        # A root has no interval to carry a guess at an unknown infeed, so only stated sources are kept.
        prefault, stated = self.prefault, self.prefault.source_is_stated
        sources = (prefault.source_bus[stated], prefault.source_s[stated])
        self._leg_s = self.leg_admittances(voltages)
        self._circuit = circuit = Circuit(self.network, self._leg_s, sources=sources, held_bus=[self.bus])
        self._sensitivity = circuit.voltages(self._readout.weights)
        source_a = circuit.source_currents(prefault.phase_emf_v[stated])
        return circuit.voltages(source_a + self._far_a + circuit.holding_currents(held_v))

    def _draw_rest_at_far_end(self, pre_v: Array) -> None:
        """The pre-fault current that no load or stated source explains flows on through the fault, as in Takagi's."""
        rest_a = (self.phasors.pre - self._readout.read(self._hold(self.phasors.pre[:3], pre_v)))[3:]
        per_ampere = self._sensitivity[:, :, 3:]
        far_bus = self._far_bus(per_ampere)
        self._far_a[far_bus] = np.linalg.lstsq(per_ampere[far_bus].T, rest_a, rcond=_BLIND_SHARE)[0]

    def _far_bus(self, per_ampere: Array) -> int:
        """The farthest bus that has the meter's phases and draws mostly through the meter."""
        index = self.network.layout.bus_index
        seen = np.linalg.norm(per_ampere, axis=(1, 2))
        well_seen = (seen >= 0.9 * np.median(seen[seen >= 0.5 * seen.max()])).tolist()
        farthest_first = reversed(bus_distances_km(self.network.site, self.meter.bus))
        return next((index[bus] for bus in farthest_first if well_seen[index[bus]]), int(seen.argmax()))

    def _response(self, points: Points) -> Array:
        return np.asarray(self._readout.response(self._sensitivity, points)[:, 3:])

    def _missing_a(self, open_v: Array) -> Array:
        """(column, phase): the measured current that flows to no load."""
        return np.asarray(self.phasors.fault[3:] - np.tensordot(open_v, self._readout.weights[:, :, 3:], ((0, 1),) * 2))

    def _explain(self, points: Points, open_v: Array, missing_a: Array) -> EquivalentFault:
        response = self._response(points)
        drawn_a = self.paths @ (path_a := _fit(response @ self.paths, missing_a[:, :, None], 0.0))
        # What the healthy phases miss also flows to the point, as from a far source, and couples into the faulted ones.
        drawn_a = drawn_a + _fit(response, missing_a[:, :, None] - response @ drawn_a, _BLIND_SHARE)
        drop_v = self._circuit.thevenin_ohm(points) @ drawn_a
        return EquivalentFault(path_a[:, :, 0], (open_v - drop_v[:, :, 0]) @ self.paths)

    def _with_loads_frozen(self, points: Points) -> EquivalentFault:
        return self._explain(points, points.sample(self._open_v), self._missing_a(self._open_v[:, :, None]))

    def _iterate_loads(self, points: Points, *, sign_only: bool) -> tuple[EquivalentFault, Array]:
        """Gives each point its own column, in which the loads draw what that fault's voltages make them."""
        count, shape = len(points.spans), (len(points.spans), self.paths.shape[1])
        whole = EquivalentFault(np.zeros(shape, complex), np.zeros(shape, complex))
        voltages = np.zeros((self.network.bus_count, 3, count), complex)
        busy = np.arange(count)
        open_v = np.stack([self._warm_v.get(span, self._open_v) for span in points.spans.tolist()], axis=2)
        for iteration in range(_MAX_ITERATIONS):
            some = _some(points, busy)
            own = (self.network.layout.ends[some.spans], slice(None), np.arange(len(busy))[:, None])
            at_points = (some.weights @ open_v[own].reshape(-1, 6, 1))[:, :, 0]
            trial = self._explain(some, at_points, self._missing_a(open_v))
            moved_ohm = np.abs(trial.impedance_ohm - whole.impedance_ohm[busy])
            whole.path_a[busy], whole.path_v[busy] = trial.path_a, trial.path_v
            drawn_a = np.zeros_like(open_v)
            drawn_a[own] = ((trial.path_a @ self.paths.T)[:, None] @ some.weights).reshape(-1, 2, 3)
            voltages[:, :, busy] = open_v - self._circuit.voltages(drawn_a)
            if not sign_only:
                self._warm_v |= zip(some.spans.tolist(), np.moveaxis(open_v, 2, 0), strict=True)
            # Far from a root, the search needs only a few digits.
            enough_ohm = (0.3 if sign_only else 1e-3) * np.abs(trial.impedance_ohm.imag)
            enough_ohm += _REACTANCE_TOLERANCE * (np.abs(trial.impedance_ohm) + 0.1)
            busy = busy[(moved_ohm > enough_ohm) | (iteration == 0)]
            if self.network.loads.is_linear or not len(busy):
                break
            extra_a = np.stack([self._extra_load_a(voltages[:, :, column]) for column in busy], axis=2)
            open_v = self._open_v[:, :, None] - self._circuit.voltages(extra_a)
        return whole, voltages

    def _extra_load_a(self, voltages: Array) -> Array:
        loads = self.network.loads
        extra_s = self.leg_admittances(voltages) - self._leg_s
        return loads.bus_currents(extra_s * loads.voltages(voltages), self.network.bus_count)


def has_voltage(phasors: Phasors) -> bool:
    states = np.array([phasors.pre, phasors.fault])
    return bool(np.isfinite(states).all() and states[:, :3].any())


def _fit(response: Array, wanted: Array, blind_share: float) -> Array:
    """Least squares at each point, leaving out what responds by less than `blind_share` of the strongest."""
    adjoint = response.conj().transpose(0, 2, 1)
    ridge = (blind_share * np.abs(response).max(axis=(1, 2), keepdims=True)) ** 2 * np.eye(response.shape[2])
    return np.asarray(np.linalg.solve(adjoint @ response + ridge, adjoint @ wanted))


def _some(points: Points, chosen: Array) -> Points:
    return Points(points.network, points.spans[chosen], points.weights[chosen], points.local_ohm[chosen])
