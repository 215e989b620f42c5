"""The Jacobian of the fit's equations by the nuisance parameters: all that is unknown but for the fault itself.

The equations are the fitted rows before the fault, the same rows during it, and one for each resistance of the
fault: the voltage across it less its drop. Every nuisance parameter is a column: the change in model less measurement
for one standard deviation. The columns together give the covariance that weighs the fit and sets the interval.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from faultpin._grid.circuit import HOLD_S, Points
from faultpin._inference.line_errors import FEEDER_KV, LineErrors, sides_of
from faultpin._inference.model import Model, NuisanceParameters
from faultpin._inference.noise import ChannelErrors
from faultpin._phases import POSITIVE, TO_PHASES, Array

_ZERO_PART = np.full((3, 3), 1 / 3)
_POSITIVE_PART = np.eye(3) - _ZERO_PART

_POWER_FACTOR_RADIANS = 0.05
_FIXED_LOAD = 0.01
_EMF = 0.02 + 0.2j
_EMF_UNBALANCE = 0.002
_SOURCE_RADIANS = 0.03
_UNKNOWN_EMF = 0.3 + 0.5j
_UNKNOWN_UNBALANCE = 0.03
_UNKNOWN_SOURCE = 0.5 + 0.07j
_UNKNOWN_SWING = 0.1
_NEGLIGIBLE = 0.1
STATED_SUSCEPTANCE = 0.01
ESTIMATED_SUSCEPTANCE = 0.1
UNSTATED_REACTOR = 0.5
_CAPACITOR = 0.02
_VARISTOR = 0.2
UNEQUAL_ARCS = 0.05
_ARC_OHM_PER_KV = 0.012
FOOTING_OHM = 5.0
_EARTH_PATH_MULTIPLE = 3.0
THREE_PHASE_SHARE = 0.25
"""Of the doubt in the angle. Three equal paths of many ohms, with an angle, are a load and no fault."""


@dataclass(frozen=True, eq=False)
class TrialFault:
    """The fault at which the Jacobian is evaluated."""

    point: Points
    paths: Array
    """See `fault_paths`."""
    path_a: Array
    resistance_ohm: float

    @property
    def fault_a(self) -> Array:
        return np.asarray(self.paths @ self.path_a)


class NuisanceJacobian:
    """The model is rebuilt with the `estimated` parameters; the `marginalised` are small enough to stay linear."""

    def __init__(self, model: Model, trial: TrialFault, errors: ChannelErrors) -> None:
        self._model, self._trial, self._errors = model, trial, LineErrors(model)
        self._count = len(model.fitted_rows)
        drop_ohm = model.circuit.voltages(trial.point.spread(0))
        self.voltages = np.array([model.open_v[0], model.open_v[1] - drop_ohm @ trial.fault_a])
        self._probe = np.concatenate([model.sensitivity, drop_ohm @ trial.paths], axis=2)
        by_reading = self._reading_columns()
        self._by_gain = (by_reading * model.measured).sum(axis=1)
        self._blocks = list(self._estimated_blocks())
        self.estimated = np.hstack([block.columns() for block in self._blocks])
        self.is_one_load = np.concatenate(
            [np.full(len(block.starts), block.name == "load" and len(block.starts) > 1) for block in self._blocks]
        )
        parts = [*self._gains(errors), *self._lines(), *self._charging(), *self._capacitors(), *self._fault()]
        self.marginalised = np.hstack([*parts, *self._source_impedances(), *self._open_ends(), self._load_law()])
        self.along = (by_reading * np.exp(1j * np.angle(model.measured))).reshape(len(by_reading), -1)
        """(equation, state and row): for one volt or ampere more in a reading's magnitude."""

    def parameters(self, deviations: Array) -> NuisanceParameters:
        """What these standard deviations of the estimated columns come to."""
        found = {name: np.zeros_like(values) for name, values in vars(self._model.nuisance).items()}
        first = 0
        for block in self._blocks:
            found[block.name] += block.values(deviations[first : (first := first + len(block.starts))]).reshape(
                found[block.name].shape
            )
        return NuisanceParameters(**found)

    def _stack(self, effects: Array) -> Array:
        """From (state, item, probe) to (equation, item). The fault's own equations do not exist before it."""
        return np.concatenate([effects[0, :, : self._count], effects[1]], axis=1).T

    def _injected(self, buses: Array, currents: Array) -> Array:
        """(state, item, probe) for currents, as (state, item, phase), injected at each item's bus."""
        return np.asarray((currents[:, :, None, :] @ self._probe[buses])[:, :, 0])

    def _into_branches(self, branches: Array, currents: Array) -> Array:
        """(state, branch, probe) for currents, as (state, branch, end, phase), that flow into branches besides."""
        model = self._model
        ends = model.network.layout.ends[branches]
        effects = -self._injected(ends[:, 0], currents[:, :, 0]) - self._injected(ends[:, 1], currents[:, :, 1])
        for branch, side, rows in model.metered_branches():
            first = int(np.searchsorted(model.fitted_rows, rows.start))
            effects[:, branches == branch, first : first + 3] += currents[:, branches == branch, side]
        return effects

    def _reading_columns(self) -> Array:
        """(equation, state, row): for one volt or ampere more in a reading."""
        model = self._model
        effects = np.zeros((len(model.row_meter), self._probe.shape[2]), complex)
        effects[model.fitted_rows, np.arange(self._count)] = -1
        if len(model.held_bus):
            effects[model.held_rows] = HOLD_S * self._probe[model.held_bus]
        columns = np.zeros((self._count + effects.shape[1], 2, len(effects)), complex)
        columns[: self._count, 0], columns[self._count :, 1] = effects[:, : self._count].T, effects.T
        return columns

    def _estimated_blocks(self) -> Iterator["_Block"]:
        model, stated = self._model, self._model.site.uncertainty
        by_clock = self._by_gain @ (model.row_meter[:, None] == np.arange(len(model.meters)))
        # The first meter's clock is the reference. Freed too, it would let a resistance pass for a reactance.
        yield _Block.each("clock", by_clock, 1j * (np.arange(len(model.meters)) > 0))

        loads = model.network.loads
        if len(loads.bus):
            leg_a = model.leg_s * np.array([loads.voltages(voltages) for voltages in self.voltages])
            by_leg = self._stack(self._injected(loads.bus, -leg_a[:, :, None] * loads.incidence))
            varies, each_load = ~loads.fixed, np.flatnonzero(np.diff(loads.owner, prepend=-1))
            own = np.where(varies, stated.load_percent / 100, _FIXED_LOAD)
            yield _Block("load", by_leg, varies * stated.demand_percent / 100, np.array([0]))
            yield _Block("load", by_leg, varies * 1j * _POWER_FACTOR_RADIANS, np.array([0]))
            yield _Block("load", by_leg, own, each_load)
            yield _Block("load", by_leg, varies * own * 0.25j, each_load)
            yield _Block.each("load", by_leg, own / 2)
        if len(model.source_bus):
            yield from self._source_blocks()

    def _source_blocks(self) -> Iterator["_Block"]:
        model = self._model
        known, buses = model.source_is_stated, model.source_bus

        def by_emf(pattern: Array) -> Array:
            currents = model.source_s @ pattern * model.emf_v[:, None]
            return self._stack(self._injected(buses, np.array([currents, currents])))

        by_unbalance = np.stack([by_emf(TO_PHASES[:, 0]), by_emf(TO_PHASES[:, 2])], axis=2).reshape(-1, 2 * len(buses))
        by_positive = by_emf(POSITIVE)
        emf = np.where(known, _EMF, _UNKNOWN_EMF)
        unbalance = np.where(known, _EMF_UNBALANCE, _UNKNOWN_UNBALANCE).repeat(2)
        yield _Block.each("emf", by_positive, emf.real)
        yield _Block.each("emf", by_positive, 1j * emf.imag)
        yield _Block.each("unbalance", by_unbalance, unbalance)
        yield _Block.each("unbalance", by_unbalance, 1j * unbalance)

    def _source_impedances(self) -> Iterator[Array]:
        """These act on the change alone, since the EMFs take up the load flow.

        They are never estimated: their effect depends too much on the trial's place to be undone for other places.
        """
        model = self._model
        if not len(model.source_bus):
            return
        change_v = (self.voltages - self.voltages[0])[:, model.source_bus]
        by_z1, by_z0 = (
            self._stack(self._injected(model.source_bus, change_v @ part * model.source_sequence_s[:, sequence, None]))
            for sequence, part in enumerate((_POSITIVE_PART, _ZERO_PART))
        )
        stated = model.site.uncertainty.source_percent / 100 + 1j * _SOURCE_RADIANS
        sigma = np.where(model.source_is_stated, stated, _UNKNOWN_SOURCE)
        yield (by_z1 + by_z0) * sigma.real
        for by_z in (by_z1, by_z0):
            yield np.hstack([by_z * sigma.real / 2, by_z * 1j * sigma.imag])

    def _gains(self, errors: ChannelErrors) -> Iterator[Array]:
        yield self._by_gain * errors.gain.real
        yield self._by_gain * 1j * errors.gain.imag

    def _lines(self) -> Iterator[Array]:
        """An error in series impedance adds a drop in proportion to the drop that is there."""
        model, point = self._model, self._trial.point
        layout, errors = model.network.layout, self._errors
        spans, faulted = np.arange(len(layout.spans)), int(point.spans[0])
        from_v, to_v = self.voltages[:, layout.ends[spans]].transpose(2, 0, 1, 3)
        local_v = point.local_ohm[0] @ self._trial.fault_a
        shares = errors.shares
        at_fault_v = (spans == faulted)[:, None] * (shares[:, faulted] @ local_v)[:, None]
        by_span = self._in_series(spans, shares, from_v - to_v, -at_fault_v)
        even = errors.sigma[:, None] * math.sqrt((1 - errors.uneven**2) / 2)
        yield (by_span * even @ errors.groups).reshape(len(by_span), -1)
        if errors.unmodelled < _NEGLIGIBLE:
            return

        # From two ends, how the line differs on the two sides of the fault is nearly all that matters.
        fault_v = np.array([point.sample(voltages)[0] for voltages in self.voltages]) - np.outer([0, 1], local_v)
        drop_v = np.stack([from_v[:, faulted] - fault_v, fault_v - to_v[:, faulted]], axis=1)
        weights, both = np.array([-point.weights[0, :, :3], point.weights[0, :, 3:]]), np.array([faulted, faulted])
        at_fault_v = (weights @ shares[:, both] @ drop_v[1, :, :, None])[..., 0]
        by_part = self._in_series(both, shares[:, both], drop_v, at_fault_v)
        sides, parts = sides_of(layout, model.meters[0].bus, faulted)
        yield (by_span @ sides + by_part @ parts) * errors.sigma * errors.uneven
        # A twin circuit's earth current follows the voltage between the ends, and induces a voltage all along.
        induced = errors.coupling * np.broadcast_to(_ZERO_PART, (1, len(spans), 3, 3))
        yield self._in_series(spans, induced, from_v - to_v, np.zeros((1, len(spans), 3))).sum(axis=2)

    def _in_series(self, spans: Array, shares: Array, drop_v: Array, at_fault_v: Array) -> Array:
        """(equation, error, span) for an extra drop of `shares`, as (error, span, 3, 3), times `drop_v`, as
        (state, span, phase). `at_fault_v` is what each does at the fault even with the span's ends held."""
        less_a = (self._model.network.spans.transfer_s[spans] @ shares @ drop_v[:, None, :, :, None]).reshape(
            2, -1, 1, 3
        )
        effects = self._into_branches(np.tile(spans, len(shares)), less_a * np.array([[-1], [1]]))
        effects[1, :, self._count :] += at_fault_v.reshape(-1, 3) @ self._trial.paths
        return self._stack(effects).reshape(-1, len(shares), len(spans))

    def _charging(self) -> Iterator[Array]:
        network = self._model.network
        spans = network.spans
        numbers = np.flatnonzero(spans.y_s_per_km.any(axis=(1, 2)))
        if not len(numbers):
            return
        estimated = np.array([network.layout.spans[number].line.conductor.b_us_per_km is None for number in numbers])
        half_s = spans.y_s_per_km[numbers] * spans.length_km[numbers, None, None] / 2
        charging_a = (half_s[:, None] @ self.voltages[:, network.layout.ends[numbers], :, None])[..., 0]
        share = np.where(estimated, ESTIMATED_SUSCEPTANCE, STATED_SUSCEPTANCE)
        yield self._stack(self._into_branches(numbers, charging_a)) @ share[:, None]
        # Wires that are nearer each other have more capacitance between them, as they have more mutual reactance.
        errors = self._errors
        for shares in errors.shares[errors.MUTUAL][:, numbers] if errors.unmodelled > _NEGLIGIBLE else ():
            unequal_a = errors.asymmetry * (shares[:, None] @ charging_a[..., None])[..., 0]
            yield self._stack(self._into_branches(numbers, unequal_a)).sum(axis=1, keepdims=True)
        # A line whose susceptance nobody stated may have reactors at its ends that nobody stated either.
        for end in np.eye(2) if estimated.any() else ():
            reactor_a = UNSTATED_REACTOR * charging_a[:, estimated] * end[:, None]
            yield self._stack(self._into_branches(numbers[estimated], reactor_a))

    def _capacitors(self) -> Iterator[Array]:
        model, layout = self._model, self._model.network.layout
        if not layout.capacitors:
            return
        numbers = len(layout.spans) + np.arange(len(layout.capacitors))
        currents = np.array([model.network.branch_currents(voltages)[numbers] for voltages in self.voltages])
        yield self._stack(self._into_branches(numbers, _CAPACITOR * currents))
        for phase in np.eye(3):
            extra_a = _VARISTOR * model.capacitor_extra_a * phase
            during = np.array([0 * extra_a, extra_a])[:, :, None] * np.array([[1], [-1]])
            column = self._stack(self._into_branches(numbers, during))
            yield np.hstack([column, 1j * column])

    def _open_ends(self) -> Iterator[Array]:
        """An unknown infeed is no fixed EMF: other lines tie it to the meter's bus, and pass the sag on to it."""
        model = self._model
        unknown = ~model.source_is_stated
        if not unknown.any():
            return
        sag_v = np.abs(model.measured[1] - model.measured[0])[~model.is_current].max()
        far_sag_v = np.abs(self.voltages[1] - self.voltages[0])[model.source_bus[unknown]].max()
        for pattern in TO_PHASES.T:
            emf_v = _UNKNOWN_SWING * max(sag_v, far_sag_v) * pattern
            currents = model.source_s[unknown] @ emf_v
            column = self._stack(self._injected(model.source_bus[unknown], np.array([0 * currents, currents])))
            yield np.hstack([column, 1j * column])

    def _load_law(self) -> Array:
        """The loads may follow the voltage by another power than the site file says."""
        model, loads = self._model, self._model.network.loads
        before_v, during_v = (loads.voltages(voltages) for voltages in self.voltages)
        sag = np.log(np.clip(np.abs(during_v) / (np.abs(before_v) + 1e-9), 0.5, 2))
        extra_a = loads.bus_currents(model.leg_s[1] * during_v * sag * ~loads.fixed, model.network.bus_count)
        during = np.einsum("bp,bpr->r", extra_a, self._probe) * model.site.uncertainty.load_exponent
        return np.concatenate([np.zeros(self._count), during])[:, None]

    def _fault(self) -> Iterator[Array]:
        """A real fault is not quite a set of equal resistances to a perfect earth."""
        model, trial = self._model, self._trial
        count = len(trial.path_a)
        across_v = trial.paths.T @ (trial.point.sample(self.voltages[1])[0] - trial.point.local_ohm[0] @ trial.fault_a)
        resistance_ohm = abs(trial.resistance_ohm)
        radians = math.radians(model.site.uncertainty.fault_angle_deg)
        arc_ohm, to_earth = _ARC_OHM_PER_KV * model.network.nominal_kv, trial.paths.sum(axis=0)
        earth_v = earth_path_ohm(model, resistance_ohm + arc_ohm / 2) * to_earth * (to_earth @ trial.path_a)
        across_v = across_v * (THREE_PHASE_SHARE if count == 3 else 1.0)
        columns = [1j * radians * np.column_stack([across_v + arc_ohm * trial.path_a, earth_v])]
        if count > 1:
            columns.append(np.diag(UNEQUAL_ARCS * (resistance_ohm + 1) * trial.path_a))
            columns.append(np.full((count, 1), (FOOTING_OHM + resistance_ohm / 2) * trial.path_a.sum()))
        if count == 3:
            # A three-phase fault need not touch earth at all.
            columns.append(np.outer(np.ones(3), [1, 1j]) * 0.05 * model.network.bus_nominal_v.max())
        stacked = np.hstack(columns)
        yield np.vstack([np.zeros((2 * self._count, stacked.shape[1])), stacked])


def earth_path_ohm(model: Model, resistance_ohm: Array | float) -> Array:
    """Towers and earth wires are inductive, and add as much doubt to the fault's angle as this resistance would.

    Their reactance is less than their own resistance, so a fault that has little has little. A feeder has neither.
    """
    return np.asarray(
        np.minimum(FOOTING_OHM, _EARTH_PATH_MULTIPLE * resistance_ohm) * (model.network.nominal_kv > FEEDER_KV)
    )


@dataclass(frozen=True, eq=False)
class _Block:
    """The columns for one field of `NuisanceParameters`. Runs of its items, from each of `starts`, vary together."""

    name: str
    by_item: Array
    sigma: Array
    starts: Array

    @classmethod
    def each(cls, name: str, by_item: Array, sigma: Array | complex) -> "_Block":
        count = by_item.shape[1]
        return cls(name, by_item, np.full(count, sigma), np.arange(count))

    def columns(self) -> Array:
        scaled = self.by_item * self.sigma
        return scaled if len(self.starts) == len(self.sigma) else np.add.reduceat(scaled, self.starts, axis=1)

    def values(self, deviations: Array) -> Array:
        if len(self.starts) not in (1, len(self.sigma)):
            deviations = deviations.repeat(np.diff(self.starts, append=len(self.sigma)))
        return np.asarray(self.sigma * deviations)
