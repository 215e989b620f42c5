"""From a capture to what the meter saw: the inception, the best window, and the phasors before and in it."""

import math
from dataclasses import replace

import numpy as np

from faultpin._detect.inception import find_inception
from faultpin._features import repair, wiring
from faultpin._features.least_squares import decays, harmonics_below_nyquist, phasors_in, rms, solve, tones
from faultpin._features.neutral import is_displacement
from faultpin._features.observation import Observation, Phasors
from faultpin._features.stages import first_jump, interruptions
from faultpin._features.steady import SteadyState, fit_steady_state
from faultpin._features.transient import fit_phasors
from faultpin._phases import Array
from faultpin._samples.waveforms import Capture

_LEAST_BEFORE_CYCLES = 2.0
_UNSTEADY_SHARE = 0.003
_SKIP_CYCLES = 0.2
_PREFILTERED_SKIP_CYCLES = 1.2
_LATE_CYCLES = 1.0
_SHORT_CYCLES = 2.2
_GUARD_CYCLES = 0.2
_FULL_WINDOW_CYCLES = 1.2
_TRUSTED_CYCLES = 1.8
_SETTLED_SHARE = 2e-3
_RINGING_SHARE = 0.1
_COLLAPSED_SHARE = 0.5
_UNSETTLED_SHARE = 0.03
_VT_DOUBT_MULTIPLE = 3.0
_STOPPED_SHARE = 0.1
_OPENING_RISE = 1.6
_PRECURSOR_SHARE = 0.05


def observe(capture: Capture) -> Observation:
    waveforms = capture.waveforms
    rate_hz, cycle = waveforms.rate_hz, round(waveforms.samples_per_cycle)
    flags = list(waveforms.flags)
    steady = fit_steady_state(waveforms, capture.trigger_index)
    if (signs := wiring.polarities(steady.phasors, steady.sigma)) is not None:
        return observe(replace(capture, waveforms=wiring.corrected(waveforms, signs)))
    departure = waveforms.values - steady.waveform
    inception = find_inception(departure, _past_precursor(departure, capture.trigger_index, cycle), rate_hz, cycle)

    # The trigger needs a cycle to compare with, so a fault that began sooner spoils the state before it.
    unsteady = steady.sigma[:3].max() > _UNSTEADY_SHARE * np.abs(steady.phasors[:3]).max()
    flags += ["no_prefault"] * bool(unsteady and capture.trigger_index < _LEAST_BEFORE_CYCLES * cycle)

    values = waveforms.values[inception:]
    values = values[: max(len(values) - int(np.isnan(values[::-1]).all(axis=1).argmin()), 1)]
    carried_on = steady.waveform[inception : inception + len(values)]
    recorded = np.nan_to_num(values - carried_on)
    if _is_opening(values, steady, cycle):
        # There is no fault to measure, so the phasors are of what the opening left.
        first, stop, cleared = max(len(values) - 2 * cycle, 0), len(values), None
        change, doubt = recorded[first:], np.zeros(values.shape[1])
    elif _stays_displaced(recorded[:, :3], cycle):
        # The charging transient dies away, and the fault does not end with it.
        first, stop, cleared, change, doubt = 0, len(values), None, recorded, np.zeros(values.shape[1])
    else:
        first, (stop, cleared) = 0, _first_interruption(values, recorded, cycle)
        repaired, doubt = _repaired(values[:stop].copy(), steady, flags)
        change = repaired - carried_on[:stop]
        jump = first_jump(change[:, -3:], 2 * math.pi / steady.radians_per_row)
        flags += ["evolving"] * (jump < stop - cycle)
        if jump < len(values):
            change = change[: max(jump - round(_GUARD_CYCLES * cycle), min(jump, 3))]

    start, end, changed, sigma = _best_window(change, inception + first, steady, "prefiltered" in flags)
    flags += ["short_window"] * (end - start < _FULL_WINDOW_CYCLES * cycle)
    # In a short window the fit takes up much of its own error, so the residual understates it.
    sigma = sigma * max(1.0, min(_TRUSTED_CYCLES * cycle / max(end - start, 1), 2.0) ** 2)
    if end - start < cycle:
        # A fit to less than a cycle can bend any way, but no wave is larger than the samples' own swing.
        changed *= np.minimum(np.ptp(recorded[: first + end + cycle], axis=0) / (np.abs(changed) + 1e-30) / 1.4, 1)
    # The flicker of a converter's last bit is no wave.
    changed[repair.flickering(waveforms.values)] = 0
    volts = np.abs(steady.phasors + changed)[:3]
    if (
        unsettled := (volts < _COLLAPSED_SHARE * np.abs(steady.phasors[:3])) & (sigma[:3] > _UNSETTLED_SHARE * volts)
    ).any():
        # A capacitive VT rings near the power frequency, so most of its error is in the phasor and not the residual.
        sigma[:3][unsettled] *= _VT_DOUBT_MULTIPLE
        flags.append("vt_transient")
        settled = repair.settled_voltages(
            change[start:end, :3], inception + first + start, inception, steady.radians_per_row
        )
        changed[:3] = changed[:3] if settled is None else settled
    frequency_hz = steady.radians_per_row * rate_hz / (2 * math.pi)
    phasors = Phasors(steady.phasors, steady.phasors + changed, steady.sigma, np.hypot(sigma, doubt), frequency_hz)
    return Observation(
        phasors,
        waveforms,
        inception / rate_hz,
        ((inception + first + start) / rate_hz, (inception + first + end) / rate_hz),
        None if cleared is None else cleared / rate_hz,
        tuple(dict.fromkeys(flags)),
        _second_harmonic(recorded[first + start : first + end, -3:], steady.radians_per_row),
        _onset(recorded[: first + end, -3:], cycle),
        _last_cycle(values, inception, steady.radians_per_row),
        departure,
    )


def _past_precursor(departure: Array, trigger: int, cycle: int) -> int:
    """Insulation often spits for a cycle before it fails. The event is then the failure, not the trigger."""
    size = np.nan_to_num(np.abs(departure[trigger : trigger + 2 * cycle, -3:])).max(axis=1, initial=0)
    late = int((size > _PRECURSOR_SHARE * size.max()).argmax())
    return trigger + late * (late > cycle // 4)


def _onset(change: Array, cycle: int) -> float:
    first, last = (float(np.linalg.norm(part - part.mean(axis=0))) for part in (change[:cycle], change[-cycle:]))
    return min(first / last, 1.0) if last else 1.0


def _last_cycle(values: Array, first_row: int, radians_per_row: float) -> Array:
    """With a sloping offset, which is all that a CT's tail or a trapped charge is over one cycle."""
    rows = np.arange(len(values))[-math.ceil(2 * math.pi / radians_per_row) :]
    columns = np.column_stack([tones(first_row + rows, radians_per_row), np.vander((rows - rows[0]) / len(rows), 2)])
    return phasors_in(solve(columns, values[rows]))


def _is_opening(values: Array, steady: SteadyState, cycle: int) -> bool:
    """Whether a current that flowed has stopped at once, with no rise to call a fault."""
    before_a = np.abs(steady.phasors[3:])
    if not len(before_a) or len(values) < 2 * cycle:
        return False
    later = values[cycle // 2 :][:cycle, 3:]
    stopped = (np.nan_to_num(later.std(axis=0), nan=np.inf) < _STOPPED_SHARE * before_a) & (
        before_a > 0.3 * before_a.max()
    )
    peak_a = np.nan_to_num(np.abs(values[: 2 * cycle, 3:])).max()
    return bool(stopped.any() and peak_a < _OPENING_RISE * math.sqrt(2) * before_a.max())


def _stays_displaced(change_v: Array, cycle: int) -> bool:
    """Whether only the neutral has moved, and is still swinging at the end of the capture."""
    neutral_v = change_v.mean(axis=1)
    return is_displacement(change_v) and bool(neutral_v[-cycle:].std() > np.abs(neutral_v).max() / 8)


def _first_interruption(values: Array, change: Array, cycle: int) -> tuple[int, int | None]:
    """The row at which anything first stops, and the row at which the fault itself does, if it does."""
    strongest = int(rms(change[: 2 * cycle, -3:]).argmax())
    # A line rings on after a fault has gone out, so the change is smoothed first.
    width = min(max(cycle // 5, 1), len(change))
    smooth = np.convolve(change[:, -3:][:, strongest], np.ones(width), "same")
    gone = int(interruptions(smooth[:, None], cycle)[0])
    opened = interruptions(values[:, 3:], cycle) if values.shape[1] > 3 else np.full(3, len(values))
    cleared = min(gone, int(opened[strongest]))
    # A healthy phase's current can dip at the inception without any pole opening.
    stop = min(cleared, int(opened[opened > 1.5 * cycle].min(initial=cleared)))
    return stop, cleared if cleared < len(values) else None


def _repaired(values: Array, steady: SteadyState, flags: list[str]) -> tuple[Array, Array]:
    if np.isnan(values).any():
        flags.append("missing_samples")
    if (marks := repair.clipped(values)).any():
        values[marks] = np.nan
        flags.append("clipped")
    if values.shape[1] > 3 and (marks := repair.saturated(values[:, 3:], steady.radians_per_row)).any():
        values[:, 3:][marks] = np.nan
        flags.append("ct_saturation")
    return repair.fill(values, steady.radians_per_row)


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
    # Under this much ringing the end of a stage does not show, and only its first cycles are sure to be the fault.
    if scatter > _RINGING_SHARE and len(change) - short >= cycle and min(other[0] for other in others) > scatter / 3:
        return others[-1][1]
    return min([(0.7 * scatter, best), *others], key=lambda option: option[0])[1]


def _second_harmonic(change: Array, radians_per_row: float) -> float:
    cycle = 2 * math.pi / radians_per_row
    orders = harmonics_below_nyquist((1, 2), radians_per_row)
    if len(change) < 1.5 * cycle or len(orders) < 2:
        return 0.0
    columns = np.column_stack([tones(np.arange(len(change)), radians_per_row, orders), decays(len(change), cycle, 2)])
    coefficients = solve(columns, change)
    return float(np.linalg.norm(phasors_in(coefficients, 2)) / (np.linalg.norm(phasors_in(coefficients)) + 1e-30))
