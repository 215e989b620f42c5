"""The filter of our own ADC board: a ladder of three RC sections, and the firmware's taps behind the converter.

The firmware is built from these taps, so the fit and the board cannot disagree.
"""

import math
from functools import cache

import numpy as np

from faultpin._phases import Array
from faultpin._samples.waveforms import DEFAULT_RATE_HZ

CONVERSION_HZ = 12_000
LADDER_OHM_FARAD = ((1e3, 150e-9), (3.3e3, 47e-9), (10e3, 15e-9))
LADDER_CORNER_HZ = 1060.0
"""Of each section by itself."""
CONVERTER_OHM = 1e6
ONSET_S = 0.001
"""A step begins to show after this long, and the inception is found there. A steady wave is delayed more."""

_SPAN_ROWS = 12
_CUTOFF_HZ = 530.0
_KAISER_BETA = 5.4
_EXACT_AT_HZ = 55.0
_CEPSTRUM_POINTS = 2**14
_LEAST_GAIN = 1e-5


@cache
def ladder_denominator() -> Array:
    """The ladder's gain is 1 over this polynomial, in rising powers of s."""
    volts, amps = np.polynomial.Polynomial([1.0]), np.polynomial.Polynomial([1 / CONVERTER_OHM])
    for ohm, farad in reversed(LADDER_OHM_FARAD):
        amps = amps + volts * np.polynomial.Polynomial([0, farad])
        volts = volts + ohm * amps
    return np.asarray(volts.coef)


def ladder_gain(s: Array) -> Array:
    return np.asarray(1 / np.polyval(ladder_denominator()[::-1], s))


@cache
def taps(conversion_hz: int = CONVERSION_HZ) -> Array:
    """Newest conversion first. With the ladder, their gain is 1 at the power frequency.

    They have the gain of a Kaiser-windowed sinc, and the least delay that this gain allows. A symmetric filter would
    ring ahead of each fault, which dates it early and spoils the fit of its surge.
    """
    count = round(_SPAN_ROWS * conversion_hz / DEFAULT_RATE_HZ)
    steps = np.arange(count)
    symmetric = np.sinc(2 * _CUTOFF_HZ * (steps - steps.mean()) / conversion_hz) * np.kaiser(count, _KAISER_BETA)
    gain = np.abs(np.fft.rfft(symmetric / symmetric.sum(), _CEPSTRUM_POINTS))
    cepstrum = np.fft.irfft(np.log(np.maximum(gain, _LEAST_GAIN)))[: _CEPSTRUM_POINTS // 2]
    cepstrum[1:] *= 2
    found = np.fft.irfft(np.exp(np.fft.rfft(cepstrum, _CEPSTRUM_POINTS)))[:count]
    s = np.array(2j * math.pi * _EXACT_AT_HZ)
    return np.asarray(found / abs(ladder_gain(s) * (np.exp(-s * steps / conversion_hz) @ found)))


def taps_delay_s(conversion_hz: int = CONVERSION_HZ) -> float:
    """At low frequencies."""
    weights = taps(conversion_hz)
    return float(weights @ np.arange(len(weights)) / weights.sum() / conversion_hz)


def taps_shape(s: Array) -> Array:
    """Their response without that delay, as a share of their gain at 0 Hz."""
    lags_s = np.arange(len(taps())) / CONVERSION_HZ - taps_delay_s()
    return np.asarray(np.exp(-np.outer(s, lags_s)) @ taps() / taps().sum())
