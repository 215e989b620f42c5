"""Checks a measured VN or IN against the sum of its phases, and folds it into them.

The sum of three phases carries their noise and their ratio errors, which on a coil-earthed or unearthed network can
be as large as the earth current. A core-balance CT or an open delta has neither. But a channel of that name may be
reversed, be a third of the sum, belong to another line or be wired to nothing, and only the sum can tell.
"""

import math
from dataclasses import replace

import numpy as np

from faultpin._features.least_squares import rms
from faultpin._features.repair import clipped, flickering
from faultpin._phases import Array
from faultpin._samples.waveforms import Waveforms

_FACTORS = np.outer((1, 3, 1 / 3, math.sqrt(3), 1 / math.sqrt(3)), (1, -1)).ravel()
"""What a channel may need multiplying by. It can be the zero sequence, or an open delta stated with a phase's ratio."""
_RATIO_ERROR = 0.02
"""Protection CTs and VTs that differ by this share leave as much of the phases in their sum."""
_RELATED_SHARE = 0.15
"""A true residual follows the sum this closely, even through a CT of another class."""
_NOISE_MULTIPLE = 2.0
_SMOOTHED_CYCLES = 1 / 6
"""An average this long keeps 95% of the power frequency, and less than half of the noise."""
_SIGNIFICANT_SIGMAS = 4.0
_CLEARLY_BETTER = 2.0
_HIGHEST_TO_EARTH = 1.1 * math.sqrt(3)
"""An earth fault lifts a healthy phase to about the voltage between phases. A reversed VN would lift one to 2."""


def with_measured_residuals(waveforms: Waveforms) -> Waveforms:
    """The phases then add up to the residuals, which are corrected for polarity and scale, or NaN if not believed.

    Where a believed residual is no better than the sum, the phases stay as they are and the sum takes its place.
    A reversed residual raises no flag: several makes of relay count it the other way.
    """
    if waveforms.residuals is None:
        return waveforms
    values, flags = waveforms.values.copy(), waveforms.flags
    residuals = np.full_like(waveforms.residuals, np.nan)
    for kind in range(values.shape[1] // 3):
        phases, measured = values[:, 3 * kind : 3 * kind + 3], _unclipped(waveforms.residuals[:, kind])
        if np.isnan(measured).all() or flickering(phases).any() or clipped(phases).any():
            continue  # the repair of a phase needs its flat samples as they are
        if kind == 0 and "line_to_line_voltages" in flags:
            factor = _factor_without_sum(phases, measured, round(waveforms.samples_per_cycle))
            if factor is not None:
                flags = tuple(flag for flag in flags if flag != "line_to_line_voltages")
        else:
            factor = residual_factor(phases, measured, waveforms.samples_per_cycle)
            if factor is not None and not _improves_on_sum(phases, factor * measured, waveforms.samples_per_cycle):
                factor, measured = 1.0, np.full(len(measured), np.nan)
        if factor is not None:
            phases += np.nan_to_num(factor * measured - phases.sum(axis=1))[:, None] / 3
            residuals[:, kind] = phases.sum(axis=1)
    return replace(waveforms, values=values, flags=flags, residuals=residuals)


def residual_factor(phases: Array, measured: Array, samples_per_cycle: float) -> float | None:
    """What turns `measured` into the sum of `phases`: 1 unless the sum shows otherwise, and None if nothing does."""
    views = _views(phases, measured, samples_per_cycle)
    if not views:
        return None
    width = max(round(_SMOOTHED_CYCLES * samples_per_cycle), 1)
    noise = _noise(phases.sum(axis=1), samples_per_cycle) / math.sqrt(width)
    chi_square, related = np.zeros(len(_FACTORS)), np.ones(len(_FACTORS), bool)
    for rough, noise_gain in zip(views, (1, math.sqrt(2)), strict=False):
        view = np.lib.stride_tricks.sliding_window_view(rough, width, axis=0).mean(axis=2)
        total = view[:, :3].sum(axis=1, keepdims=True)
        misfit = rms(total - view[:, 3:] * _FACTORS)
        ratio_error = _RATIO_ERROR * float(np.linalg.norm(rms(view[:, :3])))
        averaged_noise = _SIGNIFICANT_SIGMAS * noise_gain * noise / math.sqrt(len(view) / width)
        chi_square += misfit**2 / (ratio_error**2 + averaged_noise**2 + 1e-30)
        related &= misfit <= _NOISE_MULTIPLE * noise_gain * noise + ratio_error + _RELATED_SHARE * rms(total)
    best = int(chi_square.argmin()) if chi_square[0] - chi_square.min() > _CLEARLY_BETTER else 0
    return float(_FACTORS[best]) if related[best] else None


def shows_polarity(phases: Array, measured: Array, samples_per_cycle: float) -> bool:
    """Whether the sum is large enough that `measured` would have been found out, had it been the other way round."""
    one_way, other_way = (residual_factor(phases, sign * measured, samples_per_cycle) for sign in (1, -1))
    return one_way is not None and other_way == -one_way


def _views(phases: Array, measured: Array, samples_per_cycle: float) -> list[Array]:
    """The four channels less their offsets; and their change over a cycle, from which the load's errors drop out."""
    both, cycle = np.column_stack([phases, measured]), round(samples_per_cycle)
    known = [view[~np.isnan(view).any(axis=1)] for view in (both, both[cycle:] - both[:-cycle])]
    return [view - view.mean(axis=0) for view in known if len(view) >= cycle]


def _improves_on_sum(phases: Array, measured: Array, samples_per_cycle: float) -> bool:
    """Whether the sum's own errors are the larger, and account for all that differs.

    In a heavy earth fault the sum is one phase's current, with little to cancel. What differs is then the error of
    the residual's CT, which must not reach the phases and move the distance.
    """
    view = _views(phases, measured, samples_per_cycle)[0]
    total = view[:, :3].sum(axis=1)
    cancelling = np.maximum(np.linalg.norm(view[:, :3], axis=1) - np.abs(total), 0)
    size, differs, cancels = rms(np.column_stack([total, total - view[:, 3], cancelling]))
    sum_error = _NOISE_MULTIPLE * _noise(phases.sum(axis=1), samples_per_cycle) + _RATIO_ERROR * cancels
    return bool(max(differs, _RATIO_ERROR * size) <= sum_error)


def _noise(wave: Array, samples_per_cycle: float) -> float:
    """From the median of what a notch at the power frequency leaves, which a transient hardly moves."""
    twice_cosine = 2 * math.cos(2 * math.pi / samples_per_cycle)
    left = wave[2:] - twice_cosine * wave[1:-1] + wave[:-2]
    left = left[~np.isnan(left)]
    return float(np.median(np.abs(left)) / 0.6745 / math.sqrt(2 + twice_cosine**2)) if len(left) else 0.0


def _unclipped(measured: Array) -> Array:
    """NaN where it is at the end of its range, so that the sum stands there; and all NaN for an idle input."""
    if flickering(measured[:, None])[0] or np.isnan(measured).all():
        return np.full(len(measured), np.nan)
    return np.where(clipped(measured[:, None].repeat(3, axis=1))[:, 0], np.nan, measured)


def _factor_without_sum(phases: Array, measured: Array, cycle: int) -> float | None:
    """Voltages between phases hold no sum to check against, so VN is believed unless no network could give it."""
    whole = len(phases) // cycle * cycle
    if not whole or np.isnan(measured[~np.isnan(phases).any(axis=1)]).any():
        return None

    def highest(volts: Array) -> float:
        """Over two cycles or more, so that the overshoot at the inception does not count."""
        by_cycle = np.nan_to_num(volts[:whole]).reshape(-1, cycle, 3).std(axis=1).max(axis=1)
        return float(np.sort(by_cycle)[-2:][0])

    limit_v = _HIGHEST_TO_EARTH * highest(phases)
    return next((k for k in (1.0, -1.0, 1 / 3, -1 / 3) if highest(phases + k * measured[:, None] / 3) <= limit_v), None)
