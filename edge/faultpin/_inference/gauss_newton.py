"""Fits place, resistance and fault currents in each segment. It is compiled, since the matrices are many and tiny."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from faultpin._phases import Array

_STEPS = 3
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class SegmentFits:
    """For each segment: the best fit within it, and the parabola of chi-square around that place."""

    place: Array
    resistance_ohm: Array
    currents: Array
    residual: Array
    chi_square: Array
    slope: Array
    curvature: Array
    """Chi-square at `place + d`, with all else refitted, is chi_square + 2 * slope * d + curvature * d ** 2."""
    ohm_per_place: Array
    sigma_ohm: Array


def fit_segments(whitened: Array) -> SegmentFits:
    """`whitened` is the design of `Segments`, made real and weighed, as (segment, term, equation)."""
    count, terms, equations = whitened.shape
    currents, residual, figures = (np.empty((count, width)) for width in ((terms - 3) // 4, equations, 6))
    _fit_each(np.ascontiguousarray(whitened), currents, residual, figures)
    place, resistance_ohm, *parabola = figures.T
    # Chi-square is the true one: where the steps have not converged, the parabola promises a fit that does not exist.
    return SegmentFits(place, resistance_ohm, currents, residual, (residual**2).sum(axis=1), *parabola)


@njit(cache=True, nogil=True, error_model="numpy")
def _fit_each(designs: Array, currents: Array, residuals: Array, figures: Array) -> None:
    size, equations = currents.shape[1], residuals.shape[1]
    by_ohm, by_place, rest = size, size + 1, size + 2
    columns = np.empty((2 * size + 3, equations))
    triangle = np.empty((2 * size + 3, 2 * size + 3))
    steps = np.empty(2 * size + 3)
    for segment in range(len(designs)):
        design, current = designs[segment], currents[segment]
        # To start, the drop across the resistance is free too, which makes the problem linear.
        place, ohm = 0.5, 0.0
        for k in range(size):
            current[k] = 0.0
        _linearise(design, place, ohm, current, columns)
        for row in range(equations):
            columns[2 * size, row] = columns[rest, row]
            for k in range(size):
                columns[size + k, row] = design[3 * size + 3 + k, row]
        _orthogonalise(columns, 2 * size + 1, triangle)
        _substitute(triangle, 2 * size, 2 * size, steps)
        squares = _TINY
        for k in range(size):
            current[k] = steps[k]
            ohm += steps[k] * steps[size + k]
            squares += steps[k] ** 2
        ohm /= squares

        slope = curvature = 0.0
        for _ in range(_STEPS):
            _linearise(design, place, ohm, current, columns)
            _orthogonalise(columns, rest + 1, triangle)
            curvature = triangle[by_place, by_place] ** 2
            slope = triangle[by_place, by_place] * triangle[by_place, rest]
            steps[by_place] = min(max(place - slope / (curvature + 1e-9), 0.0), 1.0) - place
            _substitute(triangle, by_place, rest, steps)
            place, ohm = place + float(steps[by_place]), ohm + float(steps[by_ohm])
            slope += curvature * steps[by_place]
            for k in range(size):
                current[k] += steps[k]
        _linearise(design, place, ohm, current, columns)
        for row in range(equations):
            residuals[segment, row] = columns[rest, row]
        sigma_ohm = 1 / triangle[by_ohm, by_ohm]
        for k, figure in enumerate((place, ohm, slope, curvature, -triangle[by_ohm, by_place] * sigma_ohm, sigma_ohm)):
            figures[segment, k] = figure


@njit(cache=True, nogil=True, error_model="numpy")
def _linearise(design: Array, place: float, ohm: float, current: Array, columns: Array) -> None:
    """Writes the derivatives by each current, by the resistance and by the place, and then the residual."""
    size = len(current)
    for row in range(design.shape[1]):
        by_ohm = by_place = residual = 0.0
        for k in range(size + 1):
            linear, square = design[size + 1 + k, row], design[2 * size + 2 + k, row]
            here = design[k, row] + place * (linear + place * square)
            weight = current[k - 1] if k else 1.0
            if k:
                drop = design[3 * size + 2 + k, row]
                here += ohm * drop
                by_ohm += drop * weight
                columns[k - 1, row] = here
            by_place += (linear + 2 * place * square) * weight
            residual += here * weight
        columns[size, row], columns[size + 1, row], columns[size + 2, row] = by_ohm, by_place, residual


@njit(cache=True, nogil=True, error_model="numpy")
def _orthogonalise(columns: Array, count: int, triangle: Array) -> None:
    """Modified Gram-Schmidt, which leaves the triangle of a QR factorisation."""
    for first in range(count):
        for second in range(first, count):
            product = 0.0
            for row in range(columns.shape[1]):
                product += columns[first, row] * columns[second, row]
            if second == first:
                triangle[first, first] = math.sqrt(product + _TINY)
                continue
            triangle[first, second] = product / triangle[first, first]
            share = triangle[first, second] / triangle[first, first]
            for row in range(columns.shape[1]):
                columns[second, row] -= share * columns[first, row]


@njit(cache=True, nogil=True, error_model="numpy")
def _substitute(triangle: Array, free: int, residual: int, steps: Array) -> None:
    """The first `free` steps that best cancel the residual's column, given the steps between."""
    for first in range(free - 1, -1, -1):
        total = triangle[first, residual]
        for second in range(first + 1, residual):
            total += triangle[first, second] * steps[second]
        steps[first] = -total / triangle[first, first]
