"""What transformers and the ADC do to a waveform. Each step takes `Waveforms` and returns new ones."""

import math
from dataclasses import replace

import numpy as np

from faultpin._phases import Array, phase_indices
from faultpin._samples.waveforms import Waveforms

FULL_SCALE_COUNTS = 32767
_CT_SUBSTEPS = 8
_CT_AIR_CORED_S = 2e-4
# A pole is open while its current stays under this share of its highest for a whole cycle.
_DEAD_SHARE = 1e-3
# What follows an interruption, as the anti-alias filter settles, is under this share of the last crest.
_SETTLING_SHARE = 0.1
_TAIL_RISE_S = 5e-4
_DISCHARGE_S = 0.002


def scaled(waveforms: Waveforms, gains: Array | float) -> Waveforms:
    return replace(waveforms, values=waveforms.values * gains)


def shifted(waveforms: Waveforms, offsets: Array | float) -> Waveforms:
    return replace(waveforms, values=waveforms.values + offsets)


def noisy(waveforms: Waveforms, sigmas: Array | float, rng: np.random.Generator) -> Waveforms:
    return shifted(waveforms, sigmas * rng.standard_normal(waveforms.values.shape))


def quantised(waveforms: Waveforms, full_scales: Array | float) -> Waveforms:
    """As 16 bits hold them. Whatever lies past a channel's full scale is clipped."""
    steps = full_scales / FULL_SCALE_COUNTS
    counts = np.clip(np.rint(waveforms.values / steps), -FULL_SCALE_COUNTS, FULL_SCALE_COUNTS)
    return replace(waveforms, values=counts * steps)


def through_saturating_cts(waveforms: Waveforms, knee_a: float, remanence_pu: Array | float = 0.0) -> Waveforms:
    """CTs with a resistive burden, whose cores just carry a symmetrical current of `knee_a` RMS.

    The flux is the integral of the secondary current, and starts at `remanence_pu` of the knee. Past the knee the core
    is air, and takes the current away from the burden. The CTs come after the anti-alias filter here, so the edges of a
    saturated wave are sharper than a recorder's would be.
    """
    primary_a = waveforms.values[:, 3:]
    step_s = 1 / waveforms.rate_hz / _CT_SUBSTEPS
    knee_as = math.sqrt(2) * knee_a / (2 * math.pi * waveforms.frequency_hz)
    first_cycle = np.cumsum(primary_a[: round(waveforms.samples_per_cycle)], axis=0) - primary_a[0] / 2
    flux_as = remanence_pu * knee_as - first_cycle.mean(axis=0) / waveforms.rate_hz
    values = waveforms.values.copy()
    for sample in range(1, len(values)):
        for share in (np.arange(_CT_SUBSTEPS) + 0.5) / _CT_SUBSTEPS:
            flux_as += step_s * (primary_a[sample - 1] * (1 - share) + primary_a[sample] * share)
            exciting_a = (flux_as - np.clip(flux_as, -knee_as, knee_as)) / (_CT_AIR_CORED_S + step_s)
            flux_as -= step_s * exciting_a
        values[sample, 3:] -= exciting_a
    return replace(waveforms, values=values)


def through_capacitive_vts(waveforms: Waveforms, settling_s: float = 0.008) -> Waveforms:
    """Capacitive VTs, as a divider tuned by a reactor to pass the nominal frequency unchanged.

    After a sudden change the output closes on the true voltage with the time constant `settling_s`.
    """
    from scipy import signal  # slow to import, and every command's module is imported for --help

    turn = 2 * math.pi / waveforms.samples_per_cycle
    numerator, denominator = signal.iirpeak(turn / math.pi, math.pi * waveforms.frequency_hz * settling_s)
    # The first cycle, continued into the past, has the filter settled by the first sample.
    count = min(round(waveforms.samples_per_cycle), len(waveforms.values))
    run_in = round(12 * settling_s * waveforms.rate_hz)
    angles = turn * np.arange(-run_in, count)
    waves = np.column_stack([np.cos(angles), np.sin(angles)])
    past_v = waves[:run_in] @ np.linalg.lstsq(waves[run_in:], waveforms.values[:count, :3])[0]
    values = waveforms.values.copy()
    values[:, :3] = signal.lfilter(numerator, denominator, np.vstack([past_v, values[:, :3]]), axis=0)[run_in:]
    return replace(waveforms, values=values)


def with_reversed_cts(waveforms: Waveforms, phases: str) -> Waveforms:
    values = waveforms.values.copy()
    values[:, [3 + phase for phase in phase_indices(phases)]] *= -1
    return replace(waveforms, values=values)


def with_blown_vt_fuses(waveforms: Waveforms, phases: str, at_s: float, retained_pu: float = 0.0) -> Waveforms:
    """From `at_s` these phases read `retained_pu` of their voltage, which coupling to the live wiring leaves them.

    It may be negative: a burden between phases holds one dead phase midway between the other two, at -0.5.
    """
    values = waveforms.values.copy()
    values[max(math.ceil(at_s * waveforms.rate_hz), 0) :, phase_indices(phases)] *= retained_pu
    return replace(waveforms, values=values)


def with_ct_tails(waveforms: Waveforms, share: float = 0.05, decay_s: float = 0.03) -> Waveforms:
    """Subsidence: after each interruption the core's flux discharges through the burden, as a decaying direct current.

    It starts at `share` of the last crest, and against it. Interruptions are found in the currents, so add noise later.
    """
    values = waveforms.values.copy()
    for phase, opened, _, crest_a in _interruptions(waveforms):
        since_s = np.arange(1, len(values) - opened + 1) / waveforms.rate_hz
        values[opened:, 3 + phase] -= share * crest_a * (np.exp(-since_s / decay_s) - np.exp(-since_s / _TAIL_RISE_S))
    return replace(waveforms, values=values)


def with_vt_tails(waveforms: Waveforms, ring_hz: float, decay_s: float = 0.2, earthed: str = "") -> Waveforms:
    """VTs on the line's side of the breaker: each phase rings down at `ring_hz` for as long as its pole is open.

    The line is left charged at the next crest of its voltage, where its charging current is zero. Shunt reactors make
    it ring a little under the power frequency, and wound VTs at a few Hz. At 0 Hz it holds its trapped charge. The
    `earthed` phases lose theirs through the fault. Open poles are found in the currents: add CT tails or noise later.
    """
    values, turn = waveforms.values.copy(), 2 * math.pi / waveforms.samples_per_cycle
    for phase, opened, closed, _ in _interruptions(waveforms):
        # The window ends a little early, since the other poles and the far end may have opened already.
        last = max(opened - round(waveforms.samples_per_cycle / 2), 2)
        rows = np.arange(max(last - round(waveforms.samples_per_cycle), 0), last)
        angles = turn * (rows - opened)
        cosine_v, sine_v = np.linalg.lstsq(np.column_stack([np.cos(angles), np.sin(angles)]), values[rows, phase])[0]
        crest_rad = math.atan2(sine_v, cosine_v) % math.pi
        angles = turn * np.arange(closed - opened)
        live_rad = np.minimum(angles, crest_rad)
        since_s = (angles - live_rad) / turn / waveforms.rate_hz
        own_decay_s = _DISCHARGE_S if phase in phase_indices(earthed) else decay_s
        ringing = np.cos(2 * math.pi * ring_hz * since_s) * np.exp(-since_s / own_decay_s)
        values[opened:closed, phase] = (cosine_v * np.cos(live_rad) + sine_v * np.sin(live_rad)) * ringing
    return replace(waveforms, values=values)


def _interruptions(waveforms: Waveforms) -> list[tuple[int, int, int, float]]:
    """For each time that a pole opens: its phase, the rows where it opens and closes, and its current's last crest."""
    found, cycle = [], round(waveforms.samples_per_cycle)
    for phase, current_a in enumerate(waveforms.values[:, 3:6].T):
        is_dead = np.abs(current_a) <= _DEAD_SHARE * np.abs(current_a).max()
        for dead, closed in np.flatnonzero(np.diff(is_dead, prepend=False, append=False)).reshape(-1, 2):
            if dead < cycle or closed - dead < cycle:
                continue
            sizes_a = np.abs(current_a[dead - cycle : dead])
            opened = dead - cycle + np.flatnonzero(sizes_a > _SETTLING_SHARE * sizes_a.max())[-1] + 1
            loop_a = current_a[max(opened - cycle // 2, 0) : opened]
            sign = np.sign(loop_a[-1])
            found.append((phase, int(opened), int(closed), float(sign * (sign * loop_a).max())))
    return found
