"""The estimate of loads, sources and clocks: from the pre-fault phasors alone, or step by step beside a fault's fit."""

from dataclasses import dataclass, replace

import numpy as np

from faultpin._grid.circuit import Points
from faultpin._grid.network import Network
from faultpin._inference.case import Case
from faultpin._inference.model import Model
from faultpin._inference.noise import channel_errors
from faultpin._inference.nuisance import NuisanceJacobian, TrialFault
from faultpin._inference.weights import Covariance, Weights
from faultpin._phases import Array
from faultpin._site.zone import ProtectedZone

_LARGEST_STEP = 0.7
"""In a logarithm: no round more than doubles a load, since the Jacobian holds only nearby."""
_MOST_ROUNDS = 30
_SETTLED_STEP = 1e-6
_SETTLED_PU = 1e-7


@dataclass(frozen=True, eq=False)
class NuisanceStep:
    deviations: Array
    """In standard deviations of the Jacobian's estimated columns."""
    size: float
    """The largest change in any parameter."""


class NuisanceEstimator:
    """Gauss-Newton on a model's nuisance parameters, with the site file as their prior."""

    def __init__(self, case: Case, model: Model) -> None:
        self._model, self._phasors = model, list(case.phasors.values())
        self._deviations: Array | None = None

    def linearise(self, trial: TrialFault) -> Covariance:
        errors = channel_errors(self._model, self._phasors, settled=self._deviations is not None)
        self._jacobian = NuisanceJacobian(self._model, trial, errors)
        self._covariance = Covariance(self._model, self._jacobian, errors, self._deviations)
        return self._covariance

    def step(self, weighted_residual: Array) -> NuisanceStep:
        """To the likeliest parameters, by the last linearisation."""
        wanted = -self._covariance.estimated.T @ weighted_residual - self._so_far
        change = vars(self._jacobian.parameters(wanted))
        return NuisanceStep(wanted, max(float(np.abs(values).max(initial=0)) for values in change.values()))

    def take(self, step: NuisanceStep) -> None:
        """Moves the model's parameters. The caller rebuilds it."""
        taken = min(1.0, _LARGEST_STEP / (step.size + 1e-30)) * step.deviations
        self._deviations = self._so_far + taken
        nuisance = self._model.nuisance
        for name, values in vars(self._jacobian.parameters(taken)).items():
            setattr(nuisance, name, getattr(nuisance, name) + values)

    @property
    def _so_far(self) -> Array | float:
        return 0.0 if self._deviations is None else self._deviations


def estimate_prefault(case: Case, zone: ProtectedZone) -> Model:
    """The model fitted to the pre-fault phasors, or left as stated where the first meter's line was dead."""
    model = Model(case, energised=next(iter(case.observations.values())).energised, zone=zone)
    if model.energised:
        return model
    anywhere = Points.along(model.network, np.zeros(1, int), np.full(1, 0.5))
    no_fault = TrialFault(anywhere, np.zeros((3, 0)), np.zeros(0, complex), 0.0)
    estimator = NuisanceEstimator(case, model)
    _solve_load_flow(model)
    for _ in range(_MOST_ROUNDS):
        covariance = estimator.linearise(no_fault)
        # The fault-time equations are conditioned on the pre-fault ones, so a residual of zero leaves them out.
        step = estimator.step(Weights(covariance).weighted_residual(np.zeros(covariance.before)))
        estimator.take(step)
        _solve_load_flow(model)
        if step.size < _SETTLED_STEP:
            break
    return model


def with_other_meters(fitted: Model, case: Case) -> Model:
    """The same estimate as read by all of a case's meters, of which the first is `fitted`'s one.

    Only their clocks are fitted, so that bad data among them cannot move a load or a source.
    """
    model = Model(case, energised=fitted.energised, zone=fitted.zone)
    clock = 1j * np.angle(ratios_to_load_flow(case, fitted.network, fitted.open_v[0]))
    clock[0] = fitted.nuisance.clock[0]
    # Each model starts an unknown infeed from its own guess, so the EMFs are carried over in volts.
    emf = np.log((fitted.emf_v + 1e-30) / (model.emf_v + 1e-30))
    model.nuisance = replace(fitted.nuisance, emf=emf, clock=clock)
    _solve_load_flow(model)
    return model


def ratios_to_load_flow(case: Case, network: Network, voltages: Array) -> Array:
    """For each meter, the factor that best takes its pre-fault voltages to these. Its angle is the meter's clock."""
    buses = [network.layout.bus_index[case.site.meter_named[name].bus] for name in case.observations]
    pre_v = np.array([phasors.pre[:3] for phasors in case.phasors.values()])
    return np.asarray((pre_v.conj() * voltages[buses]).sum(axis=1) / ((np.abs(pre_v) ** 2).sum(axis=1) + 1e-30))


def _solve_load_flow(model: Model) -> None:
    """Each rebuild gives the loads the admittances that they have at the last one's voltages."""
    loads = model.network.loads
    for _ in range(_MOST_ROUNDS):
        previous_v = model.open_v[0]
        model.rebuild()
        if loads.is_linear or (abs(loads.voltages(model.open_v[0] - previous_v)) < _SETTLED_PU * loads.rated_v).all():
            return
