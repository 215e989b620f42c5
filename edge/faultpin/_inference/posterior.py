"""From the segments' chi-squares to candidates and an interval, taking every km as equally likely beforehand."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faultpin._event.model import Candidate
from faultpin._event.stretches import Cells
from faultpin._inference.case import Case
from faultpin._inference.search import Fit, Scan
from faultpin._phases import Array
from faultpin._site.model import Line
from faultpin._site.topology import bus_distances_km

_GRID = np.linspace(0, 1, 41)
_GRID_SIGMAS = 5.0
TAIL = 0.05
LEAST_PROBABILITY = 0.002
VAGUE_SHARE = 0.4
"""Of the zone: an interval that is wider says more of where the fault is not than of where it is."""


@dataclass(frozen=True, eq=False)
class Density:
    """A grid of places, as (row, point). A row runs along one line, away from its `from` bus."""

    lines: list[Line]
    offset_km: Array
    resistance_ohm: Array
    chi_square: Array
    """The best place is where this is least."""
    likelihood: Array

    @cached_property
    def mass(self) -> Array:
        mass = self.likelihood * (np.gradient(self.offset_km, axis=1) + 1e-12)
        return np.asarray(mass / mass.sum())


def candidates(case: Case, density: Density) -> tuple[Candidate, ...]:
    """The best place on each line that has a chance, with that line's probability. The best fit is first."""
    rows_of: dict[str, list[int]] = {}
    mass = density.mass.sum(axis=1)
    for row in np.flatnonzero(mass > 1e-6).tolist():
        rows_of.setdefault(density.lines[row].name, []).append(row)
    found = []
    for line, rows in rows_of.items():
        row, point = divmod(int(density.chi_square[rows].argmin()), density.chi_square.shape[1])
        best = (rows[row], point)
        ohm = max(float(density.resistance_ohm[best]), 0.0)
        found.append((density.chi_square[best], case.candidate(line, density.offset_km[best], mass[rows].sum(), ohm)))
    found.sort(key=lambda pair: pair[0])
    return tuple(c for rank, (_, c) in enumerate(found) if rank == 0 or c.probability >= LEAST_PROBABILITY)


def cells(density: Density) -> Cells:
    """The probability between each two places of the grid."""
    offset_km, likelihood = density.offset_km, density.likelihood
    mass = (likelihood[:, :-1] + likelihood[:, 1:]) * (np.diff(offset_km) + 1e-12)
    return Cells([line.name for line in density.lines], offset_km[:, :-1], offset_km[:, 1:], mass / mass.sum())


def interval_km(case: Case, density: Density, answer_km: float) -> tuple[float, float]:
    """The central 90%, and never without the answer."""
    low, high = quantiles_km(distances_km(case, density), density, [TAIL, 1 - TAIL])
    return min(float(low), answer_km), max(float(high), answer_km)


def distances_km(case: Case, density: Density) -> Array:
    reached_km = bus_distances_km(case.site, case.origin.bus)
    from_km = np.array(
        [[reached_km[line.from_bus], reached_km[line.to_bus] + line.length_km] for line in density.lines]
    )
    return np.asarray(np.minimum(from_km[:, :1] + density.offset_km, from_km[:, 1:] - density.offset_km))


def quantiles_km(distance_km: Array, density: Density, shares: list[float]) -> Array:
    order = distance_km.ravel().argsort()
    return np.asarray(distance_km.ravel()[order][np.searchsorted(np.cumsum(density.mass.ravel()[order]), shares)])


def overshoot(fit: Fit) -> tuple[float, float]:
    """How far outside its segment the best fit would like to be: in standard deviations, and in km."""
    fits, best = fit.scan.fits, fit.scan.best
    curvature = fits.curvature[best] + 1e-9
    beyond = -fits.slope[best] / curvature
    # What moving the fault would mend is no sign of a poor model, so it must not widen the yardstick.
    rest = max((fits.chi_square[best] - curvature * beyond**2) / max(fit.scan.degrees_of_freedom, 1), 1.0)
    span_km = fit.model.network.layout.length_km[fit.segments.span[best]]
    return float(abs(beyond) * np.sqrt(curvature / rest)), float(beyond * fit.segments.share[best] * span_km)


def density_of(fit: Fit, scan: Scan) -> Density:
    """It is widened where the model fits worse than its covariance allows."""
    scale = max(scan.reduced_chi_square, 1.0)
    fits, segments, layout = scan.fits, fit.segments, fit.model.network.layout
    place, slope, curvature = fits.place[:, None], fits.slope[:, None], fits.curvature[:, None]
    reach = _GRID_SIGMAS**2 * scale / (np.abs(slope) + np.sqrt(slope**2 + _GRID_SIGMAS**2 * scale * curvature) + 1e-30)
    # Half the points lie on each side of the best place, so that it is one of them.
    side = 2 * _GRID - 1
    step = side * np.minimum(reach, np.where(side < 0, place, 1 - place))
    ohm = fits.resistance_ohm[:, None] + fits.ohm_per_place[:, None] * step
    chi_square = fits.chi_square[:, None] + step * (2 * slope + curvature * step)
    chi_square = chi_square + (np.minimum(ohm, 0) / fits.sigma_ohm[:, None]) ** 2 + scale * scan.penalty[:, None]
    length_km = layout.length_km[segments.span, None]
    start_km = np.array([layout.spans[span].start_km for span in segments.span])[:, None]
    offset_km = start_km + length_km * (segments.start[:, None] + segments.share[:, None] * (place + step))
    likelihood = np.exp((chi_square.min() - chi_square) / (2 * scale))
    return Density([layout.spans[span].line for span in segments.span], offset_km, ohm, chi_square, likelihood)
