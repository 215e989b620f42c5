"""Finds the samples that the instruments spoiled, and puts a fit of the good ones in their place."""

import math
from dataclasses import replace

import numpy as np

from faultpin._features.least_squares import decays, phasors_in, rms, solve, tones
from faultpin._features.observation import WAVE_SIGMAS, Observation, Phasors
from faultpin._phases import Array

_VT_SETTLING_CYCLES = (0.01, *np.arange(0.1, 1.3, 0.05))
_VT_GAIN = 2.0
_CLIPPED_ROWS = 3
_FINE_COUNTS = 400
_STUCK_SHARE = 0.01
_LEAST_WAVE = 1.0
_LEAST_KNOWN_SHARE = 0.25
_DISTORTED_SHARE = 0.06
_SATURATION_GAIN = 4.0
_SETTLING_RADIANS = 1.2
_LEAST_FLUX_SHARE = 0.2
_FLUX_MARGINS = (0.1, 0.2, 0.35)


def clipped(values: Array) -> Array:
    """Marks the flat tops: a channel that holds its extreme for rows on end, having come to it steeply."""
    marks = np.zeros(values.shape, bool)
    filled = np.nan_to_num(values)
    swing = np.ptp(filled, axis=0)
    # Noise on an idle channel repeats its extreme too.
    significant = swing > 0.3 * swing.reshape(-1, 3).max(axis=1).repeat(3)
    # So does the slow tail of a CT or a VT, which never swings back.
    significant &= swing > 0.75 * np.abs(filled).max(axis=0)
    gaps = np.diff(np.sort(filled, axis=0), axis=0)
    is_finely_counted = swing > _FINE_COUNTS * gaps.min(axis=0, initial=np.inf, where=gaps > 0)
    for extreme in (filled.max(axis=0), filled.min(axis=0)):
        at_limit = (np.abs(filled - extreme) <= 1e-9 * swing) & (np.abs(extreme) > 0.2 * swing) & (swing > 0)
        in_a_row = (at_limit[1:] & at_limit[:-1]).sum(axis=0)
        step = np.abs(np.diff(filled, axis=0))
        # A crest can fall midway between two samples, but only a coarsely counted one holds still for three.
        is_flat = (at_limit[2:] & at_limit[1:-1] & at_limit[:-2]).any(axis=0) & is_finely_counted
        least_step = np.where(is_flat, 0.02, 0.1) * swing
        steep = (step * (at_limit[1:] | at_limit[:-1])).max(axis=0, initial=0) > least_step
        marks |= at_limit & (in_a_row >= _CLIPPED_ROWS - 1) & (steep | (in_a_row > len(values) / 8)) & significant
    return marks


def flickering(values: Array) -> Array:
    """The channels that stay within a count of one level."""
    return np.asarray((np.diff(np.sort(values, axis=0), axis=0) > 0).sum(axis=0) <= 2)


def saturated(currents: Array, radians_per_row: float) -> Array:
    """Marks where a CT's core was saturated, given the currents from the inception on.

    The flux is the integral of the current, and a saturated core holds it at its limit. If the samples away from
    that limit fit a sine wave with an offset far better than all the samples do, the others are spoiled.
    """
    marks = np.zeros(currents.shape, bool)
    if len(currents) * radians_per_row < 2.5 * math.pi:
        return marks
    columns = _fault_columns(len(currents), radians_per_row)
    # The first rows hold the anti-alias filter's rise and the fastest transients, which no core made.
    settled = currents.copy()
    settled[: round(_SETTLING_RADIANS / radians_per_row)] = np.nan
    misfit = rms(settled - columns @ solve(columns, settled))
    size = rms(currents)
    for phase in np.flatnonzero((misfit > _DISTORTED_SHARE * size) & (size > 0.5 * size.max())):
        current = currents[:, phase]
        flux = np.cumsum(np.nan_to_num(current))
        low, high = min(flux.min(), 0), max(flux.max(), 0)
        # The flux must have gone some way to a limit, or a phase that joins the fault late would pass for saturated.
        top, bottom = high > _LEAST_FLUX_SHARE * (high - low), -low > _LEAST_FLUX_SHARE * (high - low)
        height = (flux - low) / (high - low)
        sides = [
            1.0 * ((height > 1 - margin) & up) - ((height < margin) & down)
            for margin in _FLUX_MARGINS
            for up, down in ([(True, False), (False, True), (True, True)] if top and bottom else [(top, bottom)])
        ]
        trials = np.where(np.array(sides).T != 0, np.nan, settled[:, phase, None])
        fitted = columns @ solve(columns, trials)
        kept = (~np.isnan(trials)).mean(axis=0)
        # A saturated core only ever loses current in the direction of its flux.
        lost = np.nansum((fitted - current[:, None]) * np.array(sides).T, axis=0)
        cycle = round(2 * math.pi / radians_per_row)
        whole_cycles = trials[: len(trials) // cycle * cycle].reshape(-1, cycle, len(sides))
        recovers = (~np.isnan(whole_cycles[1:])).sum(axis=1).min(axis=0, initial=cycle) >= cycle / 10
        scores = np.where(
            (kept > _LEAST_KNOWN_SHARE) & (lost > 0) & recovers, rms(trials - fitted) / (kept + 1e-9), np.inf
        )
        best = int(scores.argmin())
        if scores[best] * kept[best] < misfit[phase] / _SATURATION_GAIN:
            marks[:, phase] = sides[best] != 0
    return marks


def without_failed_channels(observation: Observation, values: Array, lost: Array, *, poles_closed: bool) -> Observation:
    """Flagged and mended if a channel had failed before the event: a stuck input, or one of the `lost` voltages.

    A current that stands at zero is a stuck CT only if the poles are thought to be closed.
    """
    phasors = observation.phasors
    dead = _without_dead_voltages(phasors, bool(lost.all()))
    if (mended := dead or _without_stuck_channels(phasors, values, lost, poles_closed)) is None:
        return observation
    observation = replace(observation, phasors=mended).with_flag("stuck_channel")
    return observation.with_flag("loss_of_potential") if dead or lost.any() else observation


def _without_stuck_channels(phasors: Phasors, values: Array, lost_v: Array, poles_closed: bool) -> Phasors | None:
    """None unless a channel stood still while its two fellows moved. It then gets their balance, and no trust."""
    assert phasors.pre_sigma is not None and phasors.fault_sigma is not None
    swing = (np.fmax.reduce(values) - np.fmin.reduce(values)).reshape(-1, 3)
    sizes = np.abs(phasors.pre).reshape(-1, 3)
    stuck = np.nan_to_num(swing) < _STUCK_SHARE * np.median(sizes, axis=1, keepdims=True)
    stuck &= np.median(sizes - WAVE_SIGMAS * phasors.pre_sigma.reshape(-1, 3), axis=1, keepdims=True) > 0
    # A phase that lacks both voltage and current is an open pole.
    stuck &= ~(sizes < 0.5 * sizes.max(axis=1, keepdims=True)).all(axis=0) | (len(sizes) == 1)
    stuck = stuck & poles_closed
    stuck[0] |= lost_v
    if not stuck.any():
        return None
    balanced = -np.where(stuck, 0, phasors.pre.reshape(-1, 3)).sum(axis=1).repeat(3)
    doubt = np.where(stuck, np.abs(phasors.change).reshape(-1, 3).max(axis=1, keepdims=True), 0).ravel()
    stuck = stuck.ravel()
    return replace(
        phasors,
        pre=np.where(stuck, balanced, phasors.pre),
        fault=np.where(stuck, balanced, phasors.fault),
        pre_sigma=np.where(stuck, 0.05 * np.abs(balanced), phasors.pre_sigma),
        fault_sigma=np.where(stuck, np.maximum(doubt, 0.05 * np.abs(balanced)), phasors.fault_sigma),
    )


def _without_dead_voltages(phasors: Phasors, known: bool) -> Phasors | None:
    """None unless load flowed with no voltage at all, as when the VTs' breaker is open. Their noise is then dropped."""
    assert phasors.pre_sigma is not None and phasors.fault_sigma is not None
    before, during = (
        np.abs(state) > WAVE_SIGMAS * sigma + _LEAST_WAVE
        for state, sigma in ((phasors.pre, phasors.pre_sigma), (phasors.fault, phasors.fault_sigma))
    )
    if not known and (before[:3].any() or during[:3].any() or not before[3:].any()):
        return None
    currents_only = np.arange(6) >= 3
    return replace(phasors, pre=phasors.pre * currents_only, fault=phasors.fault * currents_only)


def settled_voltages(change: Array, first_row: int, inception: int, radians_per_row: float) -> Array | None:
    """The change of the voltage phasors, if they close on it with one time constant as capacitive VTs do."""
    rows = np.arange(first_row, first_row + len(change))
    cycles = (rows - inception) * radians_per_row / (2 * math.pi)
    fits = []
    for settling_cycles in _VT_SETTLING_CYCLES:
        closing = tones(rows, radians_per_row) * -np.expm1(-cycles / settling_cycles)[:, None]
        columns = np.column_stack([closing, decays(len(rows), 2 * math.pi / radians_per_row, 2)])
        coefficients = solve(columns, change)
        fits.append((float(np.linalg.norm(change - columns @ coefficients)), phasors_in(coefficients)))
    misfit, phasors = min(fits, key=lambda fit: fit[0])
    return phasors if misfit < fits[0][0] / _VT_GAIN else None


def fill(values: Array, radians_per_row: float) -> tuple[Array, Array]:
    """The values with their missing samples fitted, and the scatter that this adds to each channel's phasor."""
    missing = np.isnan(values)
    if not missing.any():
        return values, np.zeros(values.shape[1])
    columns = _fault_columns(len(values), radians_per_row)
    fitted = columns @ solve(columns, values)
    share = missing.mean(axis=0)
    doubt = rms(values - fitted) * share / np.maximum(1 - share, 0.05) + 0.02 * share * rms(fitted)
    return np.where(missing, fitted, values), doubt


def _fault_columns(count: int, radians_per_row: float) -> Array:
    cycle_rows = 2 * math.pi / radians_per_row
    terms = 3 if count > 3 * cycle_rows else 2
    return np.column_stack([tones(np.arange(count), radians_per_row), decays(count, cycle_rows, terms)])
