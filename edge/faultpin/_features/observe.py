"""From a capture to what the meter saw: the inception, the best window, and the phasors before and in it."""

import math

import numpy as np

from faultpin._detect.inception import find_inception
from faultpin._features import repair
from faultpin._features.least_squares import decays, harmonics_below_nyquist, phasors_in, rms, solve, tones
from faultpin._features.observation import Observation, Phasors
from faultpin._features.stages import first_jump, interruptions
from faultpin._features.steady import SteadyState, fit_steady_state
from faultpin._features.transient import fit_phasors
from faultpin._phases import Array
from faultpin._samples.waveforms import Capture

_SKIP_CYCLES = 0.2
_PREFILTERED_SKIP_CYCLES = 1.2
_LATE_CYCLES = 1.0
_SHORT_CYCLES = 2.2
_GUARD_CYCLES = 0.15
_FULL_WINDOW_CYCLES = 1.2
_SETTLED_SHARE = 2e-3
_COLLAPSED_SHARE = 0.3


def observe(capture: Capture) -> Observation:
    waveforms = capture.waveforms
    rate_hz, cycle = waveforms.rate_hz, round(waveforms.samples_per_cycle)
    flags = list(waveforms.flags)
    steady = fit_steady_state(waveforms, capture.trigger_index)
    inception = find_inception(waveforms.values - steady.waveform, capture.trigger_index, rate_hz, cycle)

    values = waveforms.values[inception:].copy()
    values = values[: max(len(values) - int(np.isnan(values[::-1]).all(axis=1).argmin()), 1)]
    stop, cleared = _first_interruption(values, steady.waveform[inception:][: len(values)], cycle)
    recorded = np.nan_to_num(values - steady.waveform[inception:][: len(values)])
    values, doubt = _repaired(values[:stop], steady, waveforms.values, flags)
    change = values - steady.waveform[inception : inception + stop]
    end = first_jump(change[:, -3:], 2 * math.pi / steady.radians_per_row)
    if end < stop - cycle:
        flags.append("evolving")
    if end < len(waveforms.values) - inception:
        end = max(end - round(_GUARD_CYCLES * cycle), min(end, 3))

    start, end, phasors, sigma = _best_window(change[:end], inception, steady, "prefiltered" in flags)
    if end - start < _FULL_WINDOW_CYCLES * cycle:
        flags.append("short_window")
    fault = steady.phasors + phasors
    if (np.abs(fault[:3]) < _COLLAPSED_SHARE * np.abs(steady.phasors[:3])).any() and _unsettled(fault[:3], sigma[:3]):
        flags.append("vt_transient")
    frequency_hz = steady.radians_per_row * rate_hz / (2 * math.pi)
    return Observation(
        Phasors(steady.phasors, fault, steady.sigma, np.hypot(sigma, doubt), frequency_hz),
        waveforms,
        inception / rate_hz,
        ((inception + start) / rate_hz, (inception + end) / rate_hz),
        None if cleared is None else cleared / rate_hz,
        tuple(dict.fromkeys(flags)),
        _second_harmonic(recorded[start:end, -3:], steady.radians_per_row),
    )


def _first_interruption(values: Array, steady: Array, cycle: int) -> tuple[int, int | None]:
    """The row at which anything first stops, and the row at which the fault itself does, if it does."""
    change = np.nan_to_num(values - steady)[:, -3:]
    strongest = int(rms(change[: 2 * cycle]).argmax())
    gone = int(interruptions(change, cycle)[strongest])
    opened = interruptions(values[:, 3:], cycle) if values.shape[1] > 3 else np.full(3, len(values))
    cleared = min(gone, int(opened[strongest]))
    # A healthy phase's current can dip at the inception without any pole opening.
    stop = min(cleared, int(opened[opened > 1.5 * cycle].min(initial=cleared)))
    return stop, cleared if cleared < len(values) else None


def _repaired(values: Array, steady: SteadyState, whole: Array, flags: list[str]) -> tuple[Array, Array]:
    if np.isnan(values).any():
        flags.append("missing_samples")
    if (marks := repair.clipped(values)).any():
        values[marks] = np.nan
        flags.append("clipped")
    if values.shape[1] > 3 and (marks := repair.saturated(values[:, 3:], steady.radians_per_row)).any():
        values[:, 3:][marks] = np.nan
        flags.append("ct_saturation")
    values, doubt = repair.fill(values, steady.radians_per_row)
    swing = np.ptp(np.where(np.isnan(whole), steady.waveform, whole), axis=0).reshape(-1, 3)
    # An idle current is rightly still; one that is still while the other two carry load is not.
    others = np.sort(np.abs(steady.phasors).reshape(-1, 3), axis=1)[:, 1:2]
    if (stuck := (swing < 0.01 * others).reshape(-1)).any():
        doubt = np.where(stuck, np.repeat(swing.max(axis=1), 3), doubt)
        flags.append("stuck_channel")
    return values, doubt


def _best_window(
    change: Array, inception: int, steady: SteadyState, prefiltered: bool
) -> tuple[int, int, Array, Array]:
    """The whole stage, unless its start was still settling or its end had drifted, as when a capacitor is bypassed."""
    cycle = 2 * math.pi / steady.radians_per_row
    early = min(round((_PREFILTERED_SKIP_CYCLES if prefiltered else _SKIP_CYCLES) * cycle), len(change) // 2)
    late, short = early + round(_LATE_CYCLES * cycle), early + round(_SHORT_CYCLES * cycle)

    def fitted(start: int, end: int) -> tuple[float, tuple[int, int, Array, Array]]:
        phasors, sigma = fit_phasors(change[start:end], inception + start, steady.radians_per_row)
        scale = np.maximum(np.abs(steady.phasors + phasors), np.abs(steady.phasors)).reshape(-1, 3).max(axis=1)
        return float(np.linalg.norm(sigma / (scale.repeat(3) + 1e-30))), (start, end, phasors, sigma)

    scatter, best = fitted(early, len(change))
    if scatter < _SETTLED_SHARE:
        return best
    windows = [(late, len(change))] if len(change) - late >= _FULL_WINDOW_CYCLES * cycle else []
    windows += [(early, short)] if len(change) - short >= cycle else []
    others = [fitted(*window) for window in windows]
    return min([(0.7 * scatter, best), *others], key=lambda option: option[0])[1]


def _unsettled(voltages: Array, sigma: Array) -> bool:
    return bool((sigma > 0.01 * np.abs(voltages)).any())


def _second_harmonic(change: Array, radians_per_row: float) -> float:
    cycle = 2 * math.pi / radians_per_row
    orders = harmonics_below_nyquist((1, 2), radians_per_row)
    if len(change) < cycle or len(orders) < 2:
        return 0.0
    columns = np.column_stack([tones(np.arange(len(change)), radians_per_row, orders), decays(len(change), cycle, 2)])
    coefficients = solve(columns, change)
    return float(np.linalg.norm(phasors_in(coefficients, 2)) / (np.linalg.norm(phasors_in(coefficients)) + 1e-30))
