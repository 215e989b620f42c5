"""Alternates between the place of the fault and everything else that is unknown, until both stand still."""

from dataclasses import dataclass

import numpy as np

from faultpin._locate.case import Case
from faultpin._locate.fit.doubts import Doubts, Trial
from faultpin._locate.fit.model import Model
from faultpin._locate.fit.noise import channel_errors
from faultpin._locate.fit.segments import SegmentFits, Segments, as_real, fit_segments, terms
from faultpin._phases import Array, fault_paths

_MOST_ROUNDS = 8
_LARGEST_STEP = 0.7
_SETTLED_STEP = 0.01
_FIRST_ROUND_DOUBT = 0.01


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    segments: Segments
    fits: SegmentFits
    best: int
    freedom: int
    """Of the misfits, which are chi-square for the fault-time equations."""
    load_flow_misfit: float
    """Chi-square for each degree of freedom, before the fault."""
    suspicion: Array
    """For each meter, how much of the whole misfit would go if its readings were free."""

    @property
    def misfit(self) -> float:
        return float(self.fits.misfit[self.best]) / max(self.freedom, 1)

    @property
    def fault_a(self) -> float:
        return float(np.abs(_path_currents(self.fits, self.best)).max())


def fit_case(case: Case) -> Fit | None:
    """None where no watched line has the phases of this fault."""
    energised = "energised_onto_fault" in next(iter(case.observations.values())).flags
    model = Model(case, energised=energised)
    paths = fault_paths(case.fault_type)
    layout = model.network.layout
    if not any(
        span.line.name in model.boundary.lines and present[paths.any(axis=1)].all()
        for span, present in zip(layout.spans, layout.present, strict=True)
    ):
        return None
    segments = Segments(model, paths)
    phasors = list(case.phasors.values())
    trial = Trial(segments.point(0, 0.5), paths, np.zeros(paths.shape[1], complex), 0.0)
    deviations: Array | None = None
    step = np.inf
    for number in range(_MOST_ROUNDS):
        doubts = Doubts(model, trial, channel_errors(model, phasors, settled=number > 1))
        weights = _Weights(model, doubts, deviations, first_round=number == 0)
        design = weights.whiten_design(as_real(segments.design(model)))
        fits = fit_segments(design)
        best = int((fits.misfit + (np.minimum(fits.resistance_ohm, 0) / fits.sigma_ohm) ** 2).argmin())
        left = weights.residual(design[best] @ terms(fits.place, fits.resistance_ohm, fits.currents)[best])
        if number > 1 and step < _SETTLED_STEP:
            break
        trial = Trial(
            segments.point(best, fits.place[best]), paths, _path_currents(fits, best), fits.resistance_ohm[best]
        )
        deviations, step = _adjust(model, doubts, deviations, -weights.adjusted.T @ left)
        drop_ohm = model.circuit.voltages(trial.point.spread(0))
        before_v = model.open_v[1]
        model.rebuild(before_v - drop_ohm @ trial.fault_a)
        if not model.network.loads.is_linear or layout.capacitors:
            step = max(step, 30 * float((np.abs(model.open_v[1] - before_v).T / model.network.bus_nominal_v).max()))
    freedom = design.shape[1] - 2 * paths.shape[1] - 2
    return Fit(model, segments, fits, best, freedom, weights.load_flow_misfit, weights.suspicion(left, model, doubts))


def _path_currents(fits: SegmentFits, segment: int) -> Array:
    real, imaginary = np.split(fits.currents[segment], 2)
    return np.asarray(real + 1j * imaginary)


def _adjust(model: Model, doubts: Doubts, deviations: Array | None, wanted: Array) -> tuple[Array, float]:
    """Moves the model towards the wanted deviations. Gives those it reached, and the largest change it made."""
    deviations = np.zeros_like(wanted) if deviations is None else deviations
    change = doubts.adjustments(wanted - deviations)
    largest = max(float(np.abs(values).max(initial=0)) for values in vars(change).values())
    share = min(1.0, _LARGEST_STEP / (largest + 1e-30))
    for name, values in vars(change).items():
        setattr(model.adjustments, name, getattr(model.adjustments, name) + share * values)
    return deviations + share * (wanted - deviations), share * largest


class _Weights:
    """The inverse Cholesky factor of the equations' covariance.

    The load flow's equations come first, so the factor conditions the fault's equations on them.
    """

    def __init__(self, model: Model, doubts: Doubts, deviations: Array | None, *, first_round: bool) -> None:
        before = 2 * len(model.fitted_rows)
        self._rows = slice(before if model.energised else 0, None)
        self._before = 0 if model.energised else before
        self.adjusted = as_real(doubts.adjusted)[self._rows]
        others = as_real(doubts.others)[self._rows]
        covariance = self.adjusted @ self.adjusted.T + others @ others.T
        # No place has been tried in the first round, so the fault's own equations get a doubt of a stock size.
        own = np.arange(before + self._before, len(covariance))
        covariance[own, own] += ((_FIRST_ROUND_DOUBT if first_round else 1e-6) * np.abs(doubts.voltages).max()) ** 2
        scale = np.sqrt(np.diag(covariance))
        factor = np.linalg.cholesky(covariance / np.outer(scale, scale) + 1e-13 * np.eye(len(scale)))
        self._whiten = np.linalg.inv(factor) / scale
        # The deviations are measured from the site file, not from the model as it has been adjusted so far.
        known = np.zeros(len(scale)) if deviations is None else -self.adjusted @ deviations
        known[: self._before] -= as_real(model.unexplained()[0])[: self._before]
        self._known = self._whiten @ known
        self.load_flow_misfit = float((self._known[: self._before] ** 2).sum()) / max(self._before, 1)

    def whiten_design(self, design: Array) -> Array:
        during = slice(self._before, None)
        whitened = (self._whiten[during, during] @ design.reshape(len(design), -1)).reshape(design.shape)
        whitened[:, :, 0] += self._known[during, None]
        return np.asarray(whitened.transpose(1, 0, 2))

    def residual(self, whitened_during: Array) -> Array:
        """The inverse covariance times the whole residual."""
        return np.asarray(self._whiten.T @ np.concatenate([self._known[: self._before], whitened_during]))

    def suspicion(self, residual: Array, model: Model, doubts: Doubts) -> Array:
        """Each reading is freed alone, and a meter is charged with the worst of its readings."""
        columns = doubts.by_reading.reshape(len(doubts.by_reading), -1) * np.exp(1j * np.angle(model.measured)).ravel()
        freed = as_real(np.hstack([columns, 1j * columns]))[self._rows]
        gains = (residual @ freed) ** 2 / (((self._whiten @ freed) ** 2).sum(axis=0) + 1e-30)
        by_meter = np.zeros(len(model.meters))
        np.maximum.at(by_meter, model.row_meter, gains.reshape(4, -1).max(axis=0))
        return by_meter
