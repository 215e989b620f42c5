"""Weighs the readings' equations together, and tests each reading against the others.

How much events scatter, and whether the site file is further out than it admits, are unknown too. The posterior is
worked out for each of a few such suppositions, and they are mixed by how well they explain the readings.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import log_ndtr, logsumexp

from faultpin._calibrate.equations import Equations
from faultpin._calibrate.parameters import Parameters
from faultpin._calibrate.readings import Reading
from faultpin._phases import Array
from faultpin._site.uncertainty import Uncertainty

_SCATTERS = {1.0: 0.92, 2.0: 0.07, 4.0: 0.01}
"""Multiples of what varies from event to event, each with its chance beforehand. So are the next two of the priors."""
_LINE_WIDENINGS = {1.0: 0.9, 3.0: 0.09, 8.0: 0.01}
_METER_WIDENINGS = {1.0: 0.95, 3.0: 0.048, 15.0: 0.002}
_MODEL_MULTIPLES = {0.2: 0.22, 0.45: 0.22, 1.0: 0.43, 2.0: 0.13}
_FAULT_ANGLE_MULTIPLES = {0.4: 0.3, 1.0: 0.62, 2.0: 0.08}
"""Of the stated figures. Their root mean square is 1, so that without evidence nothing changes."""
_LEAST_MODEL_PERCENT = 0.2
_LEAST_FAULT_ANGLE_DEG = 2.0
_OVERRATED_CHANCE = 0.005
"""That a file which claims far better than the defaults is no better than they."""
_CLEARLY_WORSE = 1.3
_MOST_WORTH = {"load_flow": 3, "through": 12, "unconfirmed": 12}
"""Readings that resemble one another share the model's errors, so any number of them count as this many."""
_MISTYPED_CHANCE = 2e-3
_MISFIT_CHANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Posterior:
    """The arrays are indexed (noise, widening)."""

    log_chances: Array
    means: Array
    covariances: Array
    scatter: float
    model_percent: float
    fault_angle_deg: float

    @property
    def mean(self) -> Array:
        return np.asarray(np.einsum("sw,swp->p", np.exp(self.log_chances), self.means))

    @property
    def covariance(self) -> Array:
        apart = self.means - self.mean
        return np.asarray(
            np.tensordot(np.exp(self.log_chances), self.covariances + apart[..., None] * apart[..., None, :], 2)
        )


class Evidence:
    def __init__(self, parameters: Parameters, equations: dict[Reading, Equations]) -> None:
        self._stated = stated = parameters.site.uncertainty
        models = _chances(_MODEL_MULTIPLES, stated.model_percent, _LEAST_MODEL_PERCENT, Uncertainty.model_percent)
        angles = _chances(
            _FAULT_ANGLE_MULTIPLES, stated.fault_angle_deg, _LEAST_FAULT_ANGLE_DEG, Uncertainty.fault_angle_deg
        )
        if all(reading.kind in ("through", "load_flow") for reading in equations):
            angles = {stated.fault_angle_deg: 1.0}
        noises = np.array(list(product(_SCATTERS.items(), models.items(), angles.items())))
        widenings = np.array(list(product(_LINE_WIDENINGS.items(), _METER_WIDENINGS.items())))
        self._noises, self._noise_chances = noises[:, :, 0].T, noises[:, :, 1].prod(axis=1)
        self._log_prior = np.log(np.outer(self._noise_chances, widenings[:, :, 1].prod(axis=1)))
        variances, axes = np.linalg.eigh(parameters.prior)
        is_line = np.arange(parameters.count) < parameters.line_count
        scales = np.where(is_line, widenings[:, 0, :1], widenings[:, 1, :1])
        self._prior_roots = scales[:, :, None] * axes * np.sqrt(variances.clip(0))
        self._whitened = {reading: self._whiten(each) for reading, each in equations.items()}
        counts = Counter(reading.kind for reading in equations)
        self._weights = {kind: min(_MOST_WORTH.get(kind, count) / count, 1.0) for kind, count in counts.items()}
        self.readings = list(equations)
        self._total = sum(map(self._information, self.readings), np.zeros((len(noises), *[parameters.count + 1] * 2)))

    def _whiten(self, equations: Equations) -> tuple[Array, Array]:
        """(supposition, equation, column) for the parameters, the residual and the place. Also the log of the scale."""
        covariance = equations.covariance(*self._noises)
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
        log_chances -= logsumexp(log_chances)
        by_noise, (scatters, *others) = np.exp(log_chances).sum(axis=1), self._noises
        stated = self._stated.model_percent, self._stated.fault_angle_deg
        figures = (
            _figure(values, by_noise, self._noise_chances, was) for values, was in zip(others, stated, strict=True)
        )
        return Posterior(log_chances, means[..., 0], covariances, math.sqrt(by_noise @ scatters**2), *figures)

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
        misfit = math.log(_MISFIT_CHANCE) - logsumexp(log_ndtr(-sigmas) + others.log_chances)
        mistyped = math.log(_MISTYPED_CHANCE / 2) - logsumexp(log_ndtr(-np.sqrt(place_chi_square)) + others.log_chances)
        return float(max(misfit, mistyped)), bool(mistyped > 0)


def _chances(multiples: dict[float, float], stated: float, least: float, usual: float) -> dict[float, float]:
    chances = defaultdict(float, {usual: _OVERRATED_CHANCE} if usual > max(multiples) * stated else {})
    for multiple, chance in multiples.items():
        chances[max(multiple * stated, min(least, stated))] += chance
    return chances


def _figure(values: Array, chances: Array, prior: Array, stated: float) -> float:
    """The root mean square. It exceeds the stated figure only where the readings say so."""
    after, before = (math.sqrt(np.average(values**2, weights=weights)) for weights in (chances, prior))
    return after if after > _CLEARLY_WORSE * before else min(after, stated)
