"""The 60 autoregressive coefficients of Oliveira Neto (UFV, 2010).

Ten Yule-Walker coefficients for each of Ia, Ib, Ic, Vab, Vbc and Vca, over the cycle that follows the inception. They
describe each channel's spectrum, and are blind to its amplitude and to its angle against the others.
"""

import math

import numpy as np

from faultpin._phases import Array
from faultpin._samples.waveforms import Waveforms

ORDER = 10
SAMPLES_PER_CYCLE = 25
_LAGS = np.abs(np.subtract.outer(np.arange(ORDER), np.arange(ORDER)))
_KERNEL_LOBES = 6


def ar_coefficients(waveforms: Waveforms, inception_s: float) -> Array | None:
    """A row for each of the six signals. None without currents, or without a whole cycle of samples."""
    cycle = _cycle_from(waveforms, inception_s) if waveforms.has_currents else None
    if cycle is None or not np.isfinite(cycle).all():
        return None
    return yule_walker(np.vstack([cycle[3:], cycle[:3] - cycle[[1, 2, 0]]]))


def yule_walker(signals: Array) -> Array:
    """For each row, the a that best gives x[n] = a[0] x[n-1] + ... + a[9] x[n-10]. Zeros for a silent row.

    The autocorrelation is the biased one and the mean stays in, so the model is always stable.
    """
    peaks = np.abs(signals).max(axis=1, keepdims=True)
    signals = signals / np.where(peaks > 0, peaks, 1)
    padded = np.hstack([signals, np.zeros((len(signals), ORDER))])
    delayed = padded[:, np.add.outer(np.arange(ORDER + 1), np.arange(signals.shape[1]))]
    correlation = np.einsum("slk,sk->sl", delayed, signals)
    correlation[:, 0] += peaks[:, 0] == 0
    return np.linalg.solve(correlation[:, _LAGS], correlation[:, 1:, None])[..., 0]


def _cycle_from(waveforms: Waveforms, inception_s: float) -> Array | None:
    """A row for each channel, at 25 samples a cycle whatever the record's rate and the network's frequency."""
    stride = waveforms.samples_per_cycle / SAMPLES_PER_CYCLE
    first = max(math.ceil(inception_s * waveforms.rate_hz - 1e-6), 0)
    places = first + stride * np.arange(SAMPLES_PER_CYCLE)
    if places[-1] > len(waveforms.values) - 1:
        return None
    if stride == 1:
        return waveforms.values[first : first + SAMPLES_PER_CYCLE].T
    return _at(waveforms.values, places, stride)


def resampled(values: Array, samples_per_cycle: float) -> Array:
    """A row for each column of `values`, at 25 samples a cycle."""
    stride = samples_per_cycle / SAMPLES_PER_CYCLE
    return values.T if stride == 1 else _at(values, np.arange(0, len(values) - 1, stride), stride)


def _at(values: Array, places: Array, stride: float) -> Array:
    # Lanczos's windowed sinc, widened where samples are dropped so that it also stops what would alias.
    width = max(stride, 1.0)
    reach = _KERNEL_LOBES * width
    rows = np.ceil(places - reach).astype(int)[:, None] + np.arange(math.ceil(2 * reach))
    apart = (places[:, None] - rows) / width
    kernel = np.sinc(apart) * np.sinc(apart / _KERNEL_LOBES) * (np.abs(apart) < _KERNEL_LOBES)
    kernel *= (rows >= 0) & (rows < len(values))
    return np.einsum("pr,prc->cp", kernel / kernel.sum(axis=1, keepdims=True), values.take(rows, axis=0, mode="clip"))
