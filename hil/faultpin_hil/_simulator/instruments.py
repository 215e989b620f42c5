"""What transformers and the ADC do to a waveform. Each step takes `Waveforms` and returns new ones."""

import math
from dataclasses import replace

import numpy as np

from faultpin._phases import Array
from faultpin._samples.waveforms import Waveforms

FULL_SCALE_COUNTS = 32767
_CT_SUBSTEPS = 8
_CT_AIR_CORED_S = 2e-4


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
