"""Brings fast records down to about the ADC's rate, so that one analysis serves them all."""

from dataclasses import replace

import numpy as np

from faultpin._phases import Array
from faultpin._samples.waveforms import DEFAULT_RATE_HZ, Waveforms

_TAPS_EACH_SIDE = 4
_CUTOFF_SHARE = 0.4
_KAISER_BETA = 5.0


def at_analysis_rate(waveforms: Waveforms) -> Waveforms:
    """Decimates by a whole factor to between one and two times the default rate. Slower records are left alone."""
    factor = int(waveforms.rate_hz // DEFAULT_RATE_HZ)
    half = _TAPS_EACH_SIDE * factor
    if factor < 2 or len(waveforms.values) <= 2 * half:
        return waveforms
    taps = decimation_taps(factor, waveforms.frequency_hz / waveforms.rate_hz)
    # What lies past the record's ends is unknown, so the rows that would need it are missing.
    padded = np.pad(waveforms.columns, ((half, half), (0, 0)), constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, len(taps), axis=0)[::factor]
    slower = waveforms.with_columns(np.einsum("nck,k->nc", windows, taps))
    return replace(slower, rate_hz=waveforms.rate_hz / factor, decimation=factor)


def decimation_taps(factor: int, cycles_per_row: float) -> Array:
    """A symmetric low-pass filter whose gain is 1 at the power frequency."""
    steps = np.arange(-_TAPS_EACH_SIDE * factor, _TAPS_EACH_SIDE * factor + 1)
    taps = np.sinc(2 * _CUTOFF_SHARE * steps / factor) * np.kaiser(len(steps), _KAISER_BETA)
    return np.asarray(taps / (taps @ np.cos(2 * np.pi * cycles_per_row * steps)))
