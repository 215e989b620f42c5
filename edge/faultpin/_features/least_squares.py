"""Fits of waveforms to a set of columns. Rows count from the start of the capture, so all phasors share one clock."""

import math

import numpy as np

from faultpin._phases import Array

_RIDGE = 1e-12


def tones(rows: Array, radians_per_row: float, orders: tuple[int, ...] = (1,)) -> Array:
    """A cosine and a negated sine for each harmonic, scaled so that the coefficients are an RMS phasor's parts."""
    turning = np.exp(-1j * radians_per_row * np.outer(rows, orders))
    return np.asarray(math.sqrt(2) * turning.view(float))


def harmonics_below_nyquist(orders: tuple[int, ...], radians_per_row: float) -> tuple[int, ...]:
    return tuple(order for order in orders if order * radians_per_row < 0.95 * math.pi)


def decays(count: int, cycle_rows: float, terms: int) -> Array:
    """Columns that between them follow any slowly decaying offset."""
    cycles = np.arange(count) / cycle_rows
    return np.exp(-np.outer(cycles, (0.0, 0.7, 2.5)[:terms]))


def solve(columns: Array, values: Array) -> Array:
    """The coefficients for each channel, leaving out its missing samples."""
    known = ~np.isnan(values)
    if known.all():
        gram = columns.T @ columns
        return np.asarray(np.linalg.solve(gram + _RIDGE * len(columns) * np.eye(len(gram)), columns.T @ values))
    grams = (columns.T * known.T[:, None, :]) @ columns + _RIDGE * len(columns) * np.eye(columns.shape[1])
    return np.asarray(np.linalg.solve(grams, (np.nan_to_num(values).T @ columns)[..., None])[..., 0].T)


def phasors_in(coefficients: Array, first_column: int = 0) -> Array:
    return np.asarray(coefficients[first_column] + 1j * coefficients[first_column + 1])


def rms(values: Array) -> Array:
    """Of each column, leaving out missing samples."""
    squares = np.einsum("nc,nc->c", values, values)
    if not np.isnan(squares).any():
        return np.asarray(np.sqrt(squares / max(len(values), 1)))
    known = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    return np.asarray(np.sqrt(np.nansum(values**2, axis=0) / known))
