"""The network as one meter with currents drives it: its bus is held at the measured voltage.

Nothing behind the meter then matters, and the current that it measures says what is drawn ahead of it. This is what a
backward-forward sweep works out, but on the factorised circuit it also holds for meshes, long lines and transformers.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from faultpin._features.observation import Phasors
from faultpin._grid.circuit import Circuit, Points, Readout
from faultpin._grid.network import Network, network_of
from faultpin._grid.solver import Solver
from faultpin._phases import POSITIVE, Array, fault_paths
from faultpin._site.model import Meter, Site
from faultpin._site.topology import bus_distances_km, voltage_ratios

_MAX_ITERATIONS = 30
_TOLERANCE = 1e-7
_FIT_TOLERANCE = 1e-6
_EMF_SIGMA_PU = 0.03
_UNEXPLAINED_SIGMA = 1e-3
"""Of the load current. It is small, so only what no load or generator can explain is put down to the far end."""
_DEAD_PU = 0.3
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
    """Loads and generators are first fitted to the pre-fault current."""

    def __init__(self, site: Site, meter: Meter, phasors: Phasors, fault_type: str) -> None:
        self.meter = meter
        self.phasors = phasors
        self.paths = fault_paths(fault_type)
        self.network = network = _network(site, meter, phasors)
        self.bus = network.layout.bus_index[meter.bus]
        self._readout = Readout(network, [meter])
        self.load_scale = np.ones(len(network.loads.bus), complex)
        self._injected_a = np.zeros((network.bus_count, 3), complex)
        self.pre_voltages: Array | None = None
        """None where the network was dead before the fault."""

        was_live = np.abs(phasors.pre[:3]).max() > _DEAD_PU * network.bus_nominal_v[self.bus]
        self._source_a = self._source_currents((phasors.pre if was_live else phasors.fault)[:3])
        np.add.at(self._injected_a, network.source_bus, self._source_a)
        if was_live:
            self._fit_prefault()
        self._open_v = self._hold(phasors.fault[:3], self.pre_voltages)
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
        return np.asarray(self.load_scale * self.network.loads.admittances(voltages, self.network.frequency_ratio))

    def _source_currents(self, measured_v: Array) -> Array:
        """The Norton current of each source, turned to the meter's clock."""
        network = self.network
        if not len(network.source_bus):
            return np.zeros((0, 3), complex)
        turn = np.exp(1j * np.angle(np.vdot(_stated_voltages(network)[self.bus], measured_v)))
        return np.asarray(turn * np.einsum("sij,sj->si", network.source_s, network.source_emf_v))

    def _hold(self, held_v: Array, voltages: Array | None) -> Array:
        """Factorises the circuit with the loads as they are at `voltages`, and solves it."""
        network = self.network
        self._leg_s = self.leg_admittances(voltages)
        self._circuit = Circuit(network, self._leg_s, held_bus=[self.bus])
        self._sensitivity = self._circuit.voltages(self._readout.weights)
        return self._circuit.voltages(self._injected_a + self._circuit.holding_currents(held_v))

    def _settle(self, held_v: Array, voltages: Array | None) -> Array:
        """The load flow with no fault, from a guess."""
        loads = self.network.loads
        for _ in range(_MAX_ITERATIONS):
            previous, voltages = voltages, self._hold(held_v, voltages)
            if loads.is_linear or (
                previous is not None
                and (np.abs(loads.voltages(voltages - previous)) < _TOLERANCE * loads.rated_v).all()
            ):
                break
        assert voltages is not None
        return voltages

    def _fit_prefault(self) -> None:
        measured_a = self.phasors.pre[3:]
        for _ in range(_MAX_ITERATIONS):
            self.pre_voltages = voltages = self._settle(self.phasors.pre[:3], self.pre_voltages)
            missing_a = measured_a - self._readout.read(voltages)[3:]
            if np.abs(missing_a).max() <= _FIT_TOLERANCE * (np.abs(measured_a).max() + 1):
                return
            self._share_out(missing_a, voltages)

    def _share_out(self, missing_a: Array, voltages: Array) -> None:
        """Makes the least change to loads, generators and the far end, in their own sigmas, that draws this current."""
        network, loads, uncertainty = self.network, self.network.loads, self.network.site.uncertainty
        per_ampere = self._sensitivity[:, :, 3:]
        leg_a = loads.admittances(voltages, network.frequency_ratio) * loads.voltages(voltages) * ~loads.fixed
        per_leg = -np.einsum("lp,lpm->lm", loads.incidence * leg_a[:, None], per_ampere[loads.bus])
        far_bus = self._far_bus(per_ampere)
        far_sigma_a = _UNEXPLAINED_SIGMA * (np.abs(self.phasors.pre[3:]).max() + 1)
        own, common = uncertainty.load_percent / 100, uncertainty.demand_percent / 100
        effects = [
            own * per_leg,
            common * per_leg.sum(axis=0, keepdims=True),
            _EMF_SIGMA_PU * np.einsum("sp,spm->sm", self._source_a, per_ampere[network.source_bus]),
            far_sigma_a * per_ampere[far_bus],
        ]
        steps = np.linalg.lstsq(np.vstack(effects).T, missing_a, rcond=1e-8)[0]
        each, together, emf, far = np.split(steps, np.cumsum([len(effect) for effect in effects[:-1]]))
        self.load_scale += (own * each + common * together) * ~loads.fixed
        np.add.at(self._injected_a, network.source_bus, _EMF_SIGMA_PU * emf[:, None] * self._source_a)
        self._injected_a[far_bus] += far_sigma_a * far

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


def _network(site: Site, meter: Meter, phasors: Phasors) -> Network:
    frequency_hz = phasors.frequency_hz and round(phasors.frequency_hz, 2)
    if site.nominal_kv:
        return network_of(site, frequency_hz)
    measured_v = max(abs(np.vdot(POSITIVE, state[:3])) / 3 for state in (phasors.pre, phasors.fault))
    return network_of(site, frequency_hz, float(np.sqrt(3) * measured_v / 1e3 / voltage_ratios(site)[meter.bus]))


@lru_cache(maxsize=16)
def _stated_voltages(network: Network) -> Array:
    return Solver(network).healthy.voltages
