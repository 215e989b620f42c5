"""Weighs the readings' equations together, and tests each reading against the others.

How much events scatter, and whether the site file is further out than it admits, are unknown too. The posterior is
worked out for each of a few such suppositions, and they are mixed by how well they explain the readings.
"""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import log_ndtr, logsumexp

from faultpin._calibrate.equations import Equations
from faultpin._calibrate.parameters import Parameters
from faultpin._calibrate.readings import Reading
from faultpin._phases import Array

_SCATTERS = {1.0: 0.85, 2.0: 0.13, 4.0: 0.02}
"""Multiples of what varies from event to event, each with its chance beforehand. So are the next two of the priors."""
_LINE_WIDENINGS = {1.0: 0.85, 3.0: 0.15}
_METER_WIDENINGS = {1.0: 0.9, 3.0: 0.09, 15.0: 0.01}
_MODEL_PERCENTS = (0.2, 0.35, 0.6, 1.0, 2.0)
_WORSE_MODEL_CHANCE = 0.02
_MOST_WORTH = {"load_flow": 3, "through": 12, "unconfirmed": 12}
"""Readings that resemble one another share the model's errors, so any number of them count as this many."""
_MISTYPED_CHANCE = 2e-3
_MISFIT_CHANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Posterior:
    """The arrays are indexed (scatter and model, widening)."""

    chances: Array
    means: Array
    covariances: Array
    scatter: float
    model_percent: float

    @property
    def mean(self) -> Array:
        return np.asarray(np.einsum("sw,swp->p", self.chances, self.means))

    @property
    def covariance(self) -> Array:
        apart = self.means - self.mean
        return np.asarray(np.tensordot(self.chances, self.covariances + apart[..., None] * apart[..., None, :], 2))


class Evidence:
    def __init__(self, parameters: Parameters, equations: dict[Reading, Equations]) -> None:
        noises = list(product(_SCATTERS.items(), _model_chances(parameters.site.uncertainty.model_percent).items()))
        self._scatters, self._model_percents = np.array([[scatter, model] for (scatter, _), (model, _) in noises]).T
        widenings = list(product(_LINE_WIDENINGS.items(), _METER_WIDENINGS.items()))
        rows, columns = ([first * second for (_, first), (_, second) in pairs] for pairs in (noises, widenings))
        self._log_prior = np.log(np.outer(rows, columns))
        variances, axes = np.linalg.eigh(parameters.prior)
        is_line = np.arange(parameters.count) < parameters.line_count
        scales = np.array([np.where(is_line, line, meter) for (line, _), (meter, _) in widenings])
        self._prior_roots = scales[:, :, None] * axes * np.sqrt(variances.clip(0))
        self._whitened = {reading: self._whiten(each) for reading, each in equations.items()}
        counts = Counter(reading.kind for reading in equations)
        self._weights = {kind: min(_MOST_WORTH.get(kind, count) / count, 1.0) for kind, count in counts.items()}
        self.readings = list(equations)
        self._total = sum(map(self._information, self.readings), np.zeros((len(noises), *[parameters.count + 1] * 2)))

    def _whiten(self, equations: Equations) -> tuple[Array, Array]:
        """(supposition, equation, column) for the parameters, the residual and the place. Also the log of the scale."""
        covariance = equations.covariance(self._scatters, self._model_percents)
        root = np.linalg.cholesky(covariance + 1e-11 * np.eye(len(equations.residual)))
        by_place = 0 * equations.residual if equations.by_place is None else equations.by_place
        columns = np.column_stack([equations.jacobian, equations.residual, by_place])
        return np.linalg.solve(root, columns[None]), np.log(root.diagonal(axis1=1, axis2=2)).sum(axis=1)

    def _information(self, reading: Reading) -> Array:
        """The normal equations, with the residual as a last column. The corner is the site file's -2 log likelihood."""
        columns, log_scale = self._whitened[reading]
        information = columns[:, :, :-1].transpose(0, 2, 1) @ columns[:, :, :-1]
        information[:, -1, -1] += 2 * log_scale
        return np.asarray(self._weights[reading.kind] * information)

    def drop(self, reading: Reading) -> None:
        self.readings.remove(reading)
        self._total = sum(map(self._information, self.readings), 0 * self._total)

    def posterior(self, without: Reading | None = None) -> Posterior:
        total = (self._total - self._information(without) if without else self._total)[:, None]
        roots, across = self._prior_roots, self._prior_roots.transpose(0, 2, 1)
        precision = np.eye(roots.shape[1]) + across @ total[..., :-1, :-1] @ roots
        covariances = roots @ np.linalg.solve(precision, across[None])
        pull = total[..., :-1, -1:]
        means = -covariances @ pull
        chi_square = total[..., -1, -1] + (pull * means).sum(axis=(2, 3))
        log_chances = self._log_prior - (chi_square + np.linalg.slogdet(precision)[1]) / 2
        chances = np.exp(log_chances - logsumexp(log_chances))
        scatter, model = (
            math.sqrt(chances.sum(axis=1) @ values**2) for values in (self._scatters, self._model_percents)
        )
        return Posterior(chances, means[..., 0], covariances, scatter, model)

    def surprise(self, reading: Reading) -> tuple[float, bool]:
        """Above 0 if the others cannot account for this reading. Also whether its confirmed place is what is wrong."""
        others = self.posterior(reading)
        columns = self._whitened[reading][0][:, None]
        jacobian, by_place = columns[..., :-2], columns[..., -1]
        miss = columns[..., -2] + (jacobian @ others.means[..., None])[..., 0]
        count = miss.shape[-1]
        spread = np.eye(count) + jacobian @ others.covariances @ jacobian.swapaxes(2, 3)
        both = np.stack(np.broadcast_arrays(miss, by_place), axis=-1)
        products = both.swapaxes(2, 3) @ np.linalg.solve(spread, both)
        chi_square, place_chi_square = products[..., 0, 0], products[..., 0, 1] ** 2 / (products[..., 1, 1] + 1e-30)
        # Wilson and Hilferty's cube root makes a chi-square normal.
        sigmas = (np.cbrt(chi_square / count) - 1 + 2 / (9 * count)) / math.sqrt(2 / (9 * count))
        misfit = math.log(_MISFIT_CHANCE) - logsumexp(log_ndtr(-sigmas), b=others.chances)
        mistyped = math.log(_MISTYPED_CHANCE / 2) - logsumexp(log_ndtr(-np.sqrt(place_chi_square)), b=others.chances)
        return float(max(misfit, mistyped)), bool(mistyped > 0)


def _model_chances(stated: float) -> dict[float, float]:
    """Half for the stated figure, where there are better ones to share the rest."""
    better = [percent for percent in _MODEL_PERCENTS if percent < 0.8 * stated]
    worse = [percent for percent in _MODEL_PERCENTS if percent > 1.25 * stated]
    chances = {percent: _WORSE_MODEL_CHANCE / 4**rank for rank, percent in enumerate(worse)}
    return chances | {percent: 1 / len(better) for percent in better} | {stated: 1.0}
