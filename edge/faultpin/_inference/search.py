"""Alternates between the place of the fault and everything else that is unknown, until both stand still."""

from dataclasses import dataclass, replace

import numpy as np

from faultpin._inference.case import Case
from faultpin._inference.gauss_newton import SegmentFits, fit_segments
from faultpin._inference.harmonic_probe import probe_penalty
from faultpin._inference.model import Model
from faultpin._inference.nuisance import TrialFault
from faultpin._inference.prefault import NuisanceEstimator
from faultpin._inference.segments import Segments, as_real
from faultpin._inference.weights import Covariance, Weights
from faultpin._phases import Array, fault_paths

_MOST_ROUNDS = 12
_SETTLED_STEP = 0.02
_VOLTAGE_STEP_WEIGHT = 1000.0
_SETTLED_CURRENT = 0.5
_CONFIRMED_CURRENT = 0.01
_UNFIT_REDUCED_CHI_SQUARE = 20.0
_FITTING_CHI_SQUARE = 12.0
_RIVAL_CHI_SQUARE = 6.0
_RANKED_STEP = 0.05
_SHORTLIST = 32
_HOPELESS_CHI_SQUARE = 60.0
_SHARP_PRIOR_COST = 9.0
_SHARP_DEGREES_OF_FREEDOM = 8  # more than one meter has
_AMPLE_DEGREES_OF_FREEDOM = 20
_USUAL_EARTH_FAULT_OHM = 20.0
_USUAL_PHASE_FAULT_OHM = 4.0
_INFEED_SLACK = 0.1
_ANY_VOLTAGE_V = 1e8


@dataclass(frozen=True, eq=False)
class Scan:
    """Every segment's fit under one set of weights."""

    fits: SegmentFits
    penalty: Array
    cost: Array
    degrees_of_freedom: int

    @property
    def best(self) -> int:
        return int(self.cost.argmin())

    @property
    def reduced_chi_square(self) -> float:
        """Chi-square for each degree of freedom, during the fault."""
        return float(self.fits.chi_square[self.best]) / max(self.degrees_of_freedom, 1)

    @property
    def path_a(self) -> Array:
        real, imaginary = np.split(self.fits.currents[self.best], 2)
        return np.asarray(real + 1j * imaginary)


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    segments: Segments
    scan: Scan
    ranking: Scan
    """The same, or a sharper one that orders the candidates but never narrows the interval."""
    prefault_reduced_chi_square: float
    """Chi-square for each degree of freedom, before the fault."""
    normalised_residual_squared: Array
    """See `Weights.normalised_residual_squared`."""
    settled: bool
    beyond_source: bool
    """Whether no resistance on the lines fits, while a fault in the grid at an unmetered source does."""


def fit_case(case: Case, *, any_fault: bool = False) -> Fit | None:
    """None where no watched line has the phases of this fault.

    `any_fault` lets it draw whatever currents it will, and leaves the zero sequence out. That needs a meter on every
    side of it, and in return neither its type, its impedance nor anything about the earth can move its place.
    """
    model = Model(case, energised=case.energised)
    paths = fault_paths("ABC" if any_fault else case.fault_type)
    segments = Segments.watched(model, paths)
    if segments is None:
        return None
    trial = TrialFault(segments.point(0, 0.5), paths, np.zeros(paths.shape[1], complex), 0.0)
    estimator = NuisanceEstimator(case, model)
    unsettled = np.inf
    for number in range(1, _MOST_ROUNDS + 1):
        covariance = estimator.linearise(trial)
        weights = Weights(
            covariance, free_v=_free_v(case.fault_type, trial) if any_fault else None, any_earth=any_fault
        )
        design = as_real(segments.design(model))
        scan = _scan(model, weights, design, case.fault_type)
        weighted_residual = weights.weighted_residual(scan.fits.residual[scan.best])
        step = estimator.step(weighted_residual)
        # The Jacobian scales with the trial's current, so it says little of a place that draws quite another.
        drawn_a, tried_a = np.linalg.norm(scan.path_a), np.linalg.norm(trial.path_a)
        still = max(step.size, unsettled) < _SETTLED_STEP
        settled = still and abs(drawn_a - tried_a) < _SETTLED_CURRENT * (tried_a + 1)
        # The first round's place is rough, so it is confirmed once more unless the second round agrees with it.
        confirmed = number > 2 or abs(drawn_a - tried_a) < _CONFIRMED_CURRENT * tried_a
        if (settled and confirmed) or number == _MOST_ROUNDS:
            break
        best, fits = scan.best, scan.fits
        trial = TrialFault(segments.point(best, fits.place[best]), paths, scan.path_a, fits.resistance_ohm[best])
        estimator.take(step)
        unsettled = _rebuild(model, trial)
        # Until the loads are about right, and without meters to spare, the true place may still fit badly.
        ranked = step.size < _RANKED_STEP and (number > 1 or scan.degrees_of_freedom >= _AMPLE_DEGREES_OF_FREEDOM)
        if ranked and len(scan.cost) > _SHORTLIST:
            limit = max(np.sort(scan.cost)[_SHORTLIST - 1], 3 * scan.cost[best] + _HOPELESS_CHI_SQUARE)
            segments = segments.only(model, scan.cost <= limit)

    ranking = scan
    # The default covariance hides the few metres between laterals, which many meters on a well-known feeder can see.
    if scan.degrees_of_freedom >= _SHARP_DEGREES_OF_FREEDOM and not any_fault:
        sharp_weights = Weights(covariance, sharp=True)
        sharp = _scan(model, sharp_weights, design, case.fault_type)
        if (
            -2 * sharp_weights.log_likelihood + sharp.cost.min() + _SHARP_PRIOR_COST
            < -2 * weights.log_likelihood + scan.cost.min()
        ):
            ranking = sharp
    if len(set(segments.span[ranking.cost < ranking.cost.min() + _RIVAL_CHI_SQUARE])) > 1:
        ranking = replace(ranking, penalty=ranking.penalty + probe_penalty(case, model, segments, ranking.fits))
    normalised_residual_squared = weights.normalised_residual_squared(weighted_residual, model.row_meter)
    beyond = scan.reduced_chi_square > _UNFIT_REDUCED_CHI_SQUARE and _fits_beyond_source(
        model, segments, covariance, design, scan.best
    )
    return Fit(
        model,
        segments,
        scan,
        ranking,
        weights.prefault_reduced_chi_square,
        normalised_residual_squared,
        bool(settled),
        beyond,
    )


def _free_v(fault_type: str, trial: TrialFault) -> Array:
    """Any voltage to earth. Between the faulted phases, twice their drop at any angle: an arc's is small even so."""
    between = np.zeros((3, 3))
    if fault_type[1] != "G" and trial.path_a.any():
        faulted = fault_paths(fault_type).any(axis=1)
        between = np.diag(faulted) - np.outer(faulted, faulted) / faulted.sum()
    drop_v = abs(trial.resistance_ohm) * np.abs(between @ trial.fault_a).max()
    return np.hstack([_ANY_VOLTAGE_V * (np.eye(3) - between), 2 * drop_v * between])


def _fits_beyond_source(model: Model, segments: Segments, covariance: Covariance, design: Array, best: int) -> bool:
    """From one end, a fault in the far grid looks like one on a tap, but for the currents of the healthy phases."""
    fed = np.isin(model.network.layout.ends[segments.span], model.source_bus[model.source_is_stated])
    at_source = (fed[:, 0] & (segments.start == 0)) | (fed[:, 1] & (segments.start + 1.5 * segments.share > 1))
    # On the source's own line, a poor fit may be no more than wrong line data.
    at_source &= segments.span != segments.span[best]
    if len(model.held_bus) != 1 or not at_source.any():
        return False
    fits = fit_segments(
        Weights(covariance, free_v=_ANY_VOLTAGE_V * np.eye(segments.paths.shape[1])).whiten(design[:, at_source])
    )
    return bool(fits.chi_square.min() < _FITTING_CHI_SQUARE)


def _scan(model: Model, weights: Weights, design: Array, fault_type: str) -> Scan:
    fits = fit_segments(weights.whiten(design))
    penalty = _implausibility(model, fits, fault_type)
    cost = fits.chi_square + penalty + (np.minimum(fits.resistance_ohm, 0) / fits.sigma_ohm) ** 2
    if not np.isfinite(cost).all():
        raise np.linalg.LinAlgError("the fit ran away")
    return Scan(fits, penalty, cost, fits.residual.shape[1] - fits.currents.shape[1] - 2 - weights.dropped)


def _implausibility(model: Model, fits: SegmentFits, fault_type: str) -> Array:
    """What a segment pays, in chi-square, for leaning on an unknown infeed.

    With such an infeed a far fault of high resistance can mimic a near one, and a linear Jacobian would even let the
    infeed run backwards and cancel the fault's current. The first is rare, and no source does the second.
    """
    if model.source_is_stated.all() or not model.is_current.any():
        return np.zeros(len(fits.place))
    measured_a = np.abs(model.measured[1] - model.measured[0])[model.is_current].max()
    real, imaginary = np.split(fits.currents, 2, axis=1)
    shortfall = np.maximum(1 - np.hypot(real, imaginary).max(axis=1) / (measured_a + 1e-30), 0)
    rarity = 2 * np.log1p((fits.resistance_ohm / usual_fault_ohm(fault_type)) ** 2)
    return np.asarray((shortfall / _INFEED_SLACK) ** 2 + rarity)


def usual_fault_ohm(fault_type: str) -> float:
    return _USUAL_EARTH_FAULT_OHM if fault_type[1] == "G" else _USUAL_PHASE_FAULT_OHM


def _rebuild(model: Model, trial: TrialFault) -> float:
    """Gives how far loads and varistors that are not linear are from having settled."""
    network, before_v = model.network, model.open_v[1]
    if network.loads.is_linear and not network.layout.capacitors:
        model.rebuild()
        return 0.0
    model.rebuild(before_v - model.circuit.voltages(trial.point.spread(0)) @ trial.fault_a)
    return _VOLTAGE_STEP_WEIGHT * float((np.abs(model.open_v[1] - before_v).T / network.bus_nominal_v).max())
