"""Detection, identification and correction of several gross errors (Braunstein, UFRGS, 2016).

With K the hat matrix, a measurement's innovation index is II = sqrt((1 - K) / K), and its composed error is its
residual times sqrt(1 + 1 / II^2). While the largest composed error of any phase is above 4 sigmas, that measurement is
corrected by its composed normalised error, the worst phase first.

Three things go beyond the source. All corrections are solved for together, so that an early one does not keep the smear
of a later one. Each named measurement is tried again with the others corrected, which clears the innocent. And the
threshold rises a little with the number of measurements.

Two errors that agree with each other, against a single good measurement, get the good one named.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from faultpin._estimate.least_squares import PROBES, LeastSquares
from faultpin._phases import Array

_PUBLISHED_THRESHOLD = 4.0
_FALSE_ALARMS_A_FILE = 0.01
_UNCHECKED_INDEX = 0.05
"""Below this innovation index, an error of 80 sigmas would pass."""
_LEAST_VARIANCE = 1e-5
_PROBE_MARGIN = 0.7
_LONGEST_SHORTLIST = 16
_RIVAL_CHI_SQUARE = 4.0
"""Blaming a rival instead would leave chi-square at most this much higher."""


@dataclass(frozen=True)
class Correction:
    """All in sigmas. `rivals` are the rows that could be blamed about as well."""

    row: int
    error: float
    composed: float
    rivals: tuple[int, ...]


def threshold_sigmas(count: int) -> float:
    """At 4 sigmas, plain noise on 2,500 measurements would get one named in every seventh file."""
    return max(_PUBLISHED_THRESHOLD, -NormalDist().inv_cdf(_FALSE_ALARMS_A_FILE / (2 * count)))


class Screen:
    """The residuals of a linearised fit, as they would be with the named measurements corrected.

    The exact 1 - K takes a solve for each measurement, which grows with the square of the network. The scatter of the
    residuals of random noise gives it to a sixth for all at once, so only the suspects need their own solve.
    """

    def __init__(self, fit: LeastSquares, misses: Array, judged: int) -> None:
        """Only the first `judged` rows can be named."""
        self._fit = fit
        self._judged = judged
        self._uncorrected = fit.residuals(misses)
        self._residuals, self._probes = self._uncorrected.copy(), fit.probe_residuals
        self._named: list[int] = []
        self._columns = np.zeros((len(misses), 0))
        self._inverse = np.zeros((0, 0))
        self._own_variance: dict[int, float] = {}

    def worst_above(self, least: float) -> float:
        """The largest composed error, or 0 if none is as large as this."""
        return max(self._ranked(least).values(), default=0.0)

    def unchecked(self) -> list[int]:
        """The rows that nothing can check, once the named ones are no longer trusted."""
        blind = self._variances() < _UNCHECKED_INDEX**2 / (1 + _UNCHECKED_INDEX**2)
        return sorted(set(np.flatnonzero(blind).tolist()) - set(self._named))

    def correct(self, threshold: float, most: int) -> list[Correction]:
        while len(self._named) < most and (ranked := self._ranked(threshold)):
            self._name(next(iter(ranked)))
        blamed = {}
        for row in self._named[::-1]:
            self._clear(row)
            if ranked := self._ranked(threshold):
                best, composed = next(iter(ranked.items()))
                rivals = [other for other, size in ranked.items() if size**2 > composed**2 - _RIVAL_CHI_SQUARE]
                blamed[best] = composed, tuple(rivals[1:])
                self._name(best)
        errors = self._inverse @ self._uncorrected[self._named]
        return [Correction(row, float(error), *blamed[row]) for row, error in zip(self._named, errors, strict=True)]

    def _variances(self) -> Array:
        probes = self._probes[: self._judged]
        return np.asarray(np.einsum("rp,rp->r", probes, probes) / PROBES)

    def _ranked(self, threshold: float) -> dict[int, float]:
        """The rows with the largest composed errors above the threshold, largest first."""
        variances, sizes = self._variances(), np.abs(self._residuals[: self._judged])
        rough = sizes / np.sqrt(np.where(variances > _LEAST_VARIANCE, variances, np.inf))
        rows = np.flatnonzero(rough > _PROBE_MARGIN * max(threshold, rough.max()))
        rows = rows[np.argsort(-rough[rows])[:_LONGEST_SHORTLIST]]
        fresh = [row for row in rows.tolist() if row not in self._own_variance]
        self._own_variance |= {row: self._fit.chi_square(self._one_sigma(row)) for row in fresh}
        shared = self._columns[rows]
        exact = [self._own_variance[row] for row in rows.tolist()] - ((shared @ self._inverse) * shared).sum(axis=1)
        composed = sizes[rows] / np.sqrt(np.maximum(exact, _LEAST_VARIANCE))
        return {int(rows[k]): float(composed[k]) for k in np.argsort(-composed) if composed[k] > threshold}

    def _one_sigma(self, row: int) -> Array:
        """Its residuals are this column of 1 - K, and their chi-square is the column's own entry."""
        unit = np.zeros(len(self._residuals))
        unit[row] = 1
        return unit

    def _name(self, row: int) -> None:
        column = self._fit.residuals(self._one_sigma(row))
        left = column - self._columns @ (self._inverse @ self._columns[row])
        self._add(-left / left[row], self._residuals[row], self._probes[row])
        self._named.append(row)
        self._set_columns(np.column_stack([self._columns, column]))

    def _clear(self, row: int) -> None:
        place = self._named.index(row)
        weights = self._inverse[place]
        named_residuals, named_probes = self._uncorrected[self._named], self._fit.probe_residuals[self._named]
        self._add(self._columns @ weights / weights[place], weights @ named_residuals, weights @ named_probes)
        del self._named[place]
        self._set_columns(np.delete(self._columns, place, axis=1))

    def _add(self, pattern: Array, to_residuals: float, to_probes: Array) -> None:
        self._residuals += pattern * to_residuals
        self._probes = self._probes + np.outer(pattern.astype(np.float32), to_probes.astype(np.float32))

    def _set_columns(self, columns: Array) -> None:
        self._columns = columns
        self._inverse = np.linalg.inv(columns[self._named])
