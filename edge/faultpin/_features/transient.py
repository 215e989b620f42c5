"""The fundamental phasors of a stretch of fault, under whatever transient rides on them.

A linear network's transient is a sum of decaying modes: DC offset, line ringing, the swing of a series capacitor.
A linear predictor learned from the samples cancels them all without being told their frequencies, and what it leaves
of the fundamental is scaled back. Where the stretch is too short or too nonlinear for that, a plain fit with
decaying offsets does better.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from faultpin._features.least_squares import decays, harmonics_below_nyquist, phasors_in, solve, tones
from faultpin._phases import Array

_MOST_LAGS = 24
_ROWS_FOR_EACH_LAG = 4.0
_LINE_R_OVER_X = 0.12
_PREDICTABLE_SHARE = 0.004
_HARMONICS = (1, 3, 5)


def fit_phasors(values: Array, first_row: int, radians_per_row: float) -> tuple[Array, Array]:
    """Each channel's phasor, and the scatter of its real or imaginary part. `values` has no missing samples."""
    rows = np.arange(first_row, first_row + len(values))
    phasors, sigma = _plain_fit(values, rows, radians_per_row)
    lags = min(_MOST_LAGS, int(len(rows) / _ROWS_FOR_EACH_LAG))
    if len(rows) * radians_per_row > 3 * math.pi and lags >= 4:
        predicted, predicted_sigma = _predictor_fit(values, rows, radians_per_row, lags)
        settled = predicted_sigma[-3:].max() < _PREDICTABLE_SHARE * np.abs(predicted[-3:]).max()
        if settled and np.log((predicted_sigma + 1e-30) / (sigma + 1e-30)).sum() < 0:
            return predicted, predicted_sigma
    return phasors, sigma


def _plain_fit(values: Array, rows: Array, radians_per_row: float) -> tuple[Array, Array]:
    cycle_rows = 2 * math.pi / radians_per_row
    cycles = len(rows) / cycle_rows
    orders = harmonics_below_nyquist(_HARMONICS if cycles >= 1.2 else (1,), radians_per_row)
    offsets = decays(len(rows), cycle_rows, 3 if cycles >= 2 else 2 if cycles >= 1 else 1)
    columns = np.column_stack([tones(rows, radians_per_row, orders), offsets])
    # A taper keeps ringing at other frequencies from leaking into the fundamental.
    taper = np.sqrt(np.sin(np.pi * (np.arange(len(rows)) + 0.5) / len(rows)))[:, None]
    values, gains = _as_line_drops(values, radians_per_row)
    coefficients = solve(columns * taper, values * taper)
    residual = (values - columns @ coefficients) * taper
    # What matters is the residual near the fundamental: fast ringing averages out, a slow swing does not.
    width = max(round(cycle_rows / 4), 1)
    slow = sliding_window_view(residual, width, axis=0).mean(axis=2) if len(rows) > width else residual
    freedom = max(len(rows) - columns.shape[1], 1)
    return phasors_in(coefficients) / gains, np.sqrt((slow**2).mean(axis=0) * 4 * width / freedom) / np.abs(gains)


def _as_line_drops(values: Array, radians_per_row: float) -> tuple[Array, Array]:
    """The currents as the drop that they make in a line, and each channel's gain at the fundamental.

    Voltage and drop then have one shape, so whatever leaks into the fit leaks into both and cancels in their ratio.
    """
    gains = np.ones(values.shape[1], complex)
    if values.shape[1] == 3 or len(values) < 3:
        return values, gains
    currents = values[:, 3:]
    slope = np.gradient(currents, axis=0, edge_order=2) / math.sin(radians_per_row)
    gains[3:] = _LINE_R_OVER_X + 1j
    return np.hstack([values[:, :3], _LINE_R_OVER_X * currents + slope]), gains


def _predictor_fit(values: Array, rows: Array, radians_per_row: float, lags: int) -> tuple[Array, Array]:
    """One predictor for the voltages and one for the currents, since a network's modes are common to its phases."""
    fundamental = tones(rows[lags:], radians_per_row)
    history = sliding_window_view(values, lags + 1, axis=0)[:, :, ::-1].transpose(1, 0, 2)
    in_tone = np.linalg.solve(fundamental.T @ fundamental, fundamental.T) @ history
    rest = history - fundamental @ in_tone
    grams = (rest.transpose(0, 2, 1) @ rest).reshape(-1, 3, lags + 1, lags + 1)
    pooled = grams.sum(axis=1)
    ridge = (1e-12 * np.trace(pooled, axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(lags + 1)
    inverse = np.linalg.inv(pooled + ridge)
    whitener = np.repeat(inverse[:, 0] / inverse[:, :1, 0], 3, axis=0)
    lag_turns = np.exp(-1j * radians_per_row * np.arange(lags + 1))
    gain = whitener @ lag_turns
    lag_phasors = in_tone[:, 0] + 1j * in_tone[:, 1]
    phasors = (lag_phasors * whitener).sum(axis=1) / gain

    count = len(rows) - lags
    left = np.einsum("ci,cij,cj->c", whitener, grams.reshape(-1, lags + 1, lags + 1), whitener)
    variance = np.maximum(left, 0) / (count - 2 - lags / 3)
    # The predictor is itself uncertain, and that moves the phasor too.
    lever = (lag_phasors - phasors[:, None] * lag_turns)[:, 1:]
    spread = np.repeat(np.linalg.inv((pooled + ridge)[:, 1:, 1:]), 3, axis=0)
    through_predictor = np.einsum("ci,cij,cj->c", lever.conj(), spread, lever).real / 2
    pooled_variance = np.repeat(variance.reshape(-1, 3).mean(axis=1), 3)
    return phasors, np.sqrt(variance / count + np.abs(through_predictor) * pooled_variance) / np.abs(gain)
