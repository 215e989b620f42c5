"""The per-sample trigger: each channel against itself one cycle earlier.

The difference cancels load, harmonics and offset, so a 100 ohm fault shows on a heavily loaded feeder. The cycle's
length follows the frequency. Each threshold is the largest of a share of the recent peak, a multiple of the recent
difference, and a floor. So it follows load drift, and after one step only a much larger step triggers again.
An earth fault on a network that is not solidly earthed moves all three voltages alike, which has a lower threshold.
One through a tree or on dry soil grows with no step at all, so a drift of the residual phasors triggers too.
"""

import math

import numpy as np
from numba import njit

from faultpin._phases import Array

STATE = np.dtype(
    [
        ("count", np.int64),
        ("nominal_period", np.float64),
        ("period", np.float64),
        ("blocks", np.int64),
        ("in_block", np.int64),
        ("hold_until", np.int64),
        ("over", np.int64),
        ("slip", np.float64),
        ("slope_energy", np.float64),
        ("energy", np.float64, 2),
        ("last_rms", np.float64, 2),
        ("usual_rms", np.float64, 2),
        ("peak", np.float64, 2),
        ("last_peak", np.float64, 2),
        ("threshold", np.float64, 2),
        ("neutral_threshold", np.float64),
        ("residual", np.complex128, 2),
        ("usual_residual", np.complex128, 2),
        ("residual_count", np.int64),
        ("creeping", np.int64),
        ("calm_cycles", np.int64),
        ("smooth_earth_a", np.complex128),
        ("calm_earth_a", np.complex128),
        ("wander_a", np.float64),
    ]
)
"""Pairs are for voltages, then currents. A block is half a cycle."""

_CURRENT_SHARE = 0.02
_VOLTAGE_SHARE = 0.04
_VOLTAGE_ONLY_SHARE = 0.01
_UNLEARNED_SHARE = 0.3
_NOISE_MULTIPLE = 4.5
_NOISE_MEMORY_BLOCKS = 16
_FLOOR_V = 5.0
_FLOOR_A = 0.5
CONFIRMING_SAMPLES = 2
_HOLD_CYCLES = 1.25
_FREQUENCY_RANGE = 0.1
_LEARNING_BLOCKS = 5
_NEUTRAL_SHARE = 0.012
"""5,000 ohms moves the neutral of a network with 150 A of charging current by this much."""
_CREEP_SHARES = (0.04, 0.012)
_CREEP_FLOOR_A = 6.0
_CREEP_CYCLES = 2
_CREEP_MEMORY_CYCLES = 250
_STIR_FLOOR_A = 1.5
"""Of an arc of 20 A at the far end of a loaded feeder, the head sees 3 or 4."""
_STIR_SHARE = 0.06
"""Two blocks are not quite a cycle, so a steady phasor seems to move by up to this much."""
_STIR_WANDER_MULTIPLE = 4.0
_STIR_SMOOTHING_CYCLES = 4
_STIR_LEARNING_CYCLES = 5
_THIRD_TURN = complex(-0.5, 0.75**0.5)


def new_state(samples_per_cycle: float) -> Array:
    state = np.zeros(1, STATE)
    state["nominal_period"] = state["period"] = samples_per_cycle
    state["threshold"] = state["neutral_threshold"] = np.inf
    return state


@njit(cache=True, nogil=True)
def find_triggers(values: Array, ring: Array, states: Array, found: Array) -> int:
    """Appends `values` to `ring`, whose length is a power of two. Writes the triggers' sample numbers to `found`.

    A stir, which is a drift of the earth current too slight to trigger, is written as a negative number.
    """
    state = states[0]
    mask = len(ring) - 1
    phase_count = values.shape[1] - values.shape[1] % 3  # VN and IN may follow
    found_count = 0
    for row in range(len(values)):
        now = state.count
        whole = int(state.period)
        part = state.period - whole
        # Cubic Lagrange weights for the samples around one period ago.
        w0 = -part * (part - 1) * (part - 2) / 6
        w1 = (part + 1) * (part - 1) * (part - 2) / 2
        w2 = -(part + 1) * part * (part - 2) / 2
        w3 = (part + 1) * part * (part - 1) / 6
        at = now - whole
        exceeded, neutral, measured_neutral = False, 0.0, 0.0
        for channel in range(values.shape[1]):
            kind = channel // 3
            value = values[row, channel]
            ring[now & mask, channel] = value
            if channel < phase_count and abs(value) > state.peak[kind]:
                state.peak[kind] = abs(value)
            after, before = ring[(at + 1) & mask, channel], ring[(at - 1) & mask, channel]
            ago = w0 * after + w1 * ring[at & mask, channel] + w2 * before + w3 * ring[(at - 2) & mask, channel]
            change = value - ago
            if channel == phase_count and not math.isnan(change):
                measured_neutral = change / 3
            if math.isnan(change) or channel >= phase_count:
                continue
            state.energy[kind] += change * change
            exceeded |= abs(change) > state.threshold[kind]
            if kind == 0:
                neutral += change / 3
                slope = (after - before) / 2
                state.slip += change * slope
                state.slope_energy += slope * slope
        exceeded |= max(abs(neutral), abs(measured_neutral)) > state.neutral_threshold
        _add_residuals(states, values[row, :phase_count])
        state.over = state.over + 1 if exceeded else 0
        if (state.over >= CONFIRMING_SAMPLES or state.creeping >= _CREEP_CYCLES) and now >= state.hold_until:
            state.creeping = 0
            found[found_count] = now - CONFIRMING_SAMPLES + 1
            found_count += 1
            state.hold_until = now + int(_HOLD_CYCLES * state.period)
        state.count += 1
        state.in_block += 1
        if 2 * state.in_block >= state.nominal_period:
            _close_block(states, phase_count)
            if _is_stirred(states):
                found[found_count] = -now
                found_count += 1
    return found_count


@njit(cache=True, nogil=True)
def _close_block(states: Array, channel_count: int) -> None:
    state = states[0]
    state.blocks += 1
    learning = state.blocks < _LEARNING_BLOCKS
    if state.slope_energy > 0 and state.peak[0] > _FLOOR_V and state.count >= state.hold_until:
        step = state.slip / state.slope_energy
        # A change that is not mostly a slip in time says nothing of the frequency.
        if step * state.slip > 0.3 * state.energy[0]:
            low, high = state.nominal_period * (1 - _FREQUENCY_RANGE), state.nominal_period * (1 + _FREQUENCY_RANGE)
            state.period = min(max(state.period - (1.0 if learning else 0.5) * step, low), high)
    if state.blocks % 2 == 0:
        _watch_residuals(states, learning)
    for kind in range(2):
        share = _CURRENT_SHARE if kind else (_VOLTAGE_SHARE if channel_count > 3 else _VOLTAGE_ONLY_SHARE)
        peak = max(state.peak[kind], state.last_peak[kind]) if learning else state.last_peak[kind]
        rms = math.sqrt(state.energy[kind] / (3 * state.in_block))
        # The block just closed may hold the first samples of a fault, so the one before it sets the threshold.
        noise = max(state.last_rms[kind], rms) if learning or state.count < state.hold_until else state.last_rms[kind]
        if learning:
            # Until the noise has been seen, a light load may be all noise.
            share = 2.0 if kind and state.blocks == 2 else _UNLEARNED_SHARE
        # One block can be quiet by chance, so a slow average of the noise is a floor. Events hardly move it.
        usual = state.usual_rms[kind]
        state.usual_rms[kind] = rms if learning else usual + (min(rms, 1.5 * usual) - usual) / _NOISE_MEMORY_BLOCKS
        level = max(share * peak, _NOISE_MULTIPLE * max(noise, min(usual, 2 * noise)))
        state.threshold[kind] = max(level, _FLOOR_A if kind else _FLOOR_V) if state.blocks >= 2 else np.inf
        if kind == 0:
            least = max(_NEUTRAL_SHARE * peak, _NOISE_MULTIPLE * max(noise, min(usual, 2 * noise)), _FLOOR_V)
            state.neutral_threshold = state.threshold[0] if learning else least
        state.last_rms[kind], state.last_peak[kind] = rms, state.peak[kind]
        state.energy[kind] = state.peak[kind] = 0.0
    state.slip = state.slope_energy = 0.0
    state.in_block = 0


@njit(cache=True, nogil=True)
def _add_residuals(states: Array, row: Array) -> None:
    """Against the voltages' space vector, which makes a phasor that no drift of frequency can turn."""
    state = states[0]
    turning = row[0] + row[1] * _THIRD_TURN + row[2] * _THIRD_TURN.conjugate()
    neutral_v, earth_a = (row[0] + row[1] + row[2]) / 3, row[3] + row[4] + row[5] if len(row) > 3 else 0.0
    if abs(turning) > _FLOOR_V and not math.isnan(earth_a):
        state.residual[0] += neutral_v * turning / abs(turning)
        state.residual[1] += earth_a * turning / abs(turning)
        state.residual_count += 1


@njit(cache=True, nogil=True)
def _watch_residuals(states: Array, learning: bool) -> None:
    state = states[0]
    drifted = False
    for kind in range(2):
        rms = math.sqrt(2) * state.residual[kind] / max(state.residual_count, 1)
        if learning or state.count < state.hold_until + state.period:
            state.usual_residual[kind] = rms
        least = max(_CREEP_SHARES[kind] * state.last_peak[kind], _CREEP_FLOOR_A if kind else _FLOOR_V)
        usual = state.usual_residual[kind]
        whole = state.residual_count > 0.95 * state.nominal_period
        drifted |= whole and abs(rms - usual) > max(least, 0.2 * abs(usual))
        state.usual_residual[kind] += whole * (rms - usual) / _CREEP_MEMORY_CYCLES
        state.residual[kind] = 0
        if kind and whole:
            _follow_earth_current(states, rms)
    state.creeping = state.creeping + 1 if drifted else 0
    state.residual_count = 0


@njit(cache=True, nogil=True)
def _follow_earth_current(states: Array, earth_a: complex) -> None:
    state = states[0]
    state.calm_cycles = 1 if 0 < state.hold_until > state.count - state.period else state.calm_cycles + 1
    state.smooth_earth_a += (earth_a - state.smooth_earth_a) / min(state.calm_cycles, _STIR_SMOOTHING_CYCLES)
    memory = state.calm_cycles if state.calm_cycles <= _STIR_LEARNING_CYCLES else _CREEP_MEMORY_CYCLES
    state.calm_earth_a += (earth_a - state.calm_earth_a) / memory
    # Where one-phase loads never rest, the threshold rises above them.
    state.wander_a += (abs(state.smooth_earth_a - state.calm_earth_a) - state.wander_a) / _CREEP_MEMORY_CYCLES


@njit(cache=True, nogil=True)
def _is_stirred(states: Array) -> bool:
    state = states[0]
    least_a = max(_STIR_FLOOR_A, _STIR_WANDER_MULTIPLE * state.wander_a, _STIR_SHARE * abs(state.calm_earth_a))
    if state.calm_cycles <= _STIR_LEARNING_CYCLES or abs(state.smooth_earth_a - state.calm_earth_a) < least_a:
        return False
    state.calm_cycles = 0
    return True
