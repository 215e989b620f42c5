"""The covariance of the fit's equations, and the weighing that follows from it."""

import numpy as np

from faultpin._inference.model import Model
from faultpin._inference.noise import ChannelErrors
from faultpin._inference.nuisance import NuisanceJacobian
from faultpin._inference.segments import as_real
from faultpin._phases import Array

_FIRST_ROUND_SIGMA = 0.01
_ANY_CURRENT_MULTIPLE = 100.0
_SHARP_SCALES = (0.15, 0.01)


class Covariance:
    """Of the real equations. Those of the load flow come first, unless the line was dead and there is none."""

    def __init__(
        self, model: Model, jacobian: NuisanceJacobian, errors: ChannelErrors, deviations: Array | None
    ) -> None:
        """`deviations` is how far the nuisance parameters have moved, and None before any place has been tried."""
        count = 2 * len(model.fitted_rows)
        rows = slice(count if model.energised else 0, None)
        self.before = count - rows.start
        self.estimated = as_real(jacobian.estimated)[rows]
        self.by_reading = as_real(np.hstack([jacobian.along, 1j * jacobian.along]))[rows]
        noise, slack = (
            self.by_reading * np.concatenate([sigma.real.ravel(), sigma.imag.ravel()])
            for sigma in (errors.noise, errors.slack)
        )
        assumed = np.hstack([as_real(jacobian.marginalised)[rows], slack])
        firm, loads = (
            np.hstack([self.estimated[:, ~jacobian.is_one_load], noise]),
            self.estimated[:, jacobian.is_one_load],
        )
        self.firm = firm @ firm.T
        self.loads = loads @ loads.T
        self.assumed = assumed @ assumed.T
        self.own = own = np.arange(count + self.before, len(self.firm))
        """The fault's own equations."""
        rows_a = 2 * np.searchsorted(model.fitted_rows, model.held_rows + 3) + self.before
        self.earth_rows = np.concatenate([rows_a, rows_a + 1])
        """For the real and then the imaginary part at each terminal: the equations of its three fault currents."""
        self.largest_a = np.abs(model.measured[:, model.is_current]).max(initial=0)
        least = _FIRST_ROUND_SIGMA if deviations is None else 1e-6
        self.firm[own, own] += (least * np.abs(jacobian.voltages).max()) ** 2
        # Deviations count from the site file, not from the model as estimated so far.
        self.known = np.zeros(len(self.firm)) if deviations is None else -self.estimated @ deviations
        self.known[: self.before] -= as_real(model.unexplained()[0])[: self.before]


class Weights:
    """The inverse of a Cholesky factor, which conditions the fault's equations on the load flow's."""

    def __init__(
        self, covariance: Covariance, *, sharp: bool = False, free_v: Array | None = None, any_earth: bool = False
    ) -> None:
        """`sharp` weighs as if the site file and the instruments were far better than the defaults suppose.

        `free_v` has a column for each voltage, as (path, column), that may stand across the fault at any angle besides
        its drop. `any_earth` all but drops the equations of each terminal's earth current.
        """
        loads_scale, assumed_scale = _SHARP_SCALES if sharp else (1.0, 1.0)
        self._covariance, self._before = covariance, covariance.before
        whole = covariance.firm + loads_scale**2 * covariance.loads + assumed_scale**2 * covariance.assumed
        if free_v is not None:
            whole[np.ix_(covariance.own, covariance.own)] += np.kron(free_v @ free_v.T, np.eye(2))
        for rows in covariance.earth_rows if any_earth else ():
            whole[np.ix_(rows, rows)] += (_ANY_CURRENT_MULTIPLE * covariance.largest_a) ** 2
        self.dropped = (free_v is not None) * (len(covariance.own) - 1) + any_earth * (len(covariance.earth_rows) - 2)
        """Equations, less the unknowns that go with them: the resistance, and the fault's earth current."""
        scale = np.sqrt(np.diag(whole))
        factor = np.linalg.cholesky(whole / np.outer(scale, scale) + 1e-13 * np.eye(len(scale)))
        self._whiten = _inverse_of_lower(factor) / scale
        self._known = self._whiten @ covariance.known
        chi_square = float((self._known[: self._before] ** 2).sum())
        self.prefault_reduced_chi_square = chi_square / max(self._before, 1)
        self.log_likelihood = -chi_square / 2 - float(np.log(np.diag(factor) * scale).sum())
        """Of the readings, but for a constant, once half of a fit's chi-square is taken from it."""

    def whiten(self, design: Array) -> Array:
        """From (equation, segment, term) to (segment, term, equation)."""
        during = slice(self._before, None)
        whitened = (design.reshape(len(design), -1).T @ self._whiten[during, during].T).reshape(*design.shape[1:], -1)
        whitened[:, 0] += self._known[during]
        return np.asarray(whitened)

    def weighted_residual(self, whitened_residual: Array) -> Array:
        """The inverse covariance times the whole residual."""
        return np.asarray(self._whiten.T @ np.concatenate([self._known[: self._before], whitened_residual]))

    def normalised_residual_squared(self, weighted_residual: Array, row_meter: Array) -> Array:
        """Each meter's largest: the chi-square that would go if one of its readings were free."""
        freed = self._covariance.by_reading
        gains = (weighted_residual @ freed) ** 2 / (((self._whiten @ freed) ** 2).sum(axis=0) + 1e-30)
        by_meter = np.zeros(row_meter.max() + 1)
        np.maximum.at(by_meter, row_meter, gains.reshape(4, -1).max(axis=0))
        return by_meter


def _inverse_of_lower(factor: Array) -> Array:
    """By halves, which is several times quicker than a general inverse once meters are many."""
    half = len(factor) // 2
    if half < 24:
        return np.linalg.inv(factor)
    inverse = np.zeros_like(factor)
    first = inverse[:half, :half] = _inverse_of_lower(factor[:half, :half])
    second = inverse[half:, half:] = _inverse_of_lower(factor[half:, half:])
    inverse[half:, :half] = -second @ factor[half:, :half] @ first
    return inverse
