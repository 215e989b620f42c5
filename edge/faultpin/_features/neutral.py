"""The neutral's voltage, which an earth fault displaces where the network is not solidly earthed."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from faultpin._phases import POSITIVE, Array
from faultpin._samples.waveforms import DEFAULT_RATE_HZ, Waveforms

_DISPLACED_MULTIPLE = 3.0
"""Of what changes between the phases. Where the earthing is solid, the two are about equal."""
_STRIKE_SHARE = 0.06
"""Of the crest. A gap that breaks down kinks the neutral's voltage by more, and one that goes out by less."""


def is_displacement(change_v: Array) -> bool:
    """Whether the three voltages, as rows of samples or of phasors, changed almost only in common."""
    common = change_v.mean(axis=1, keepdims=True)
    return bool(np.linalg.norm(common) > _DISPLACED_MULTIPLE * np.linalg.norm(change_v - common) / math.sqrt(3))


def strike_rows(waveforms: Waveforms) -> Array:
    """The rows at which the neutral's voltage breaks away from a sine wave, each time that it does."""
    volts, cycle = np.nan_to_num(waveforms.values[:, :3]), waveforms.samples_per_cycle
    lag, near, far = max(round(waveforms.rate_hz / DEFAULT_RATE_HZ), 1), round(cycle / 8), round(cycle * 0.4)
    neutral_v = waveforms.values[:, :3].mean(axis=1)
    kink_v = (
        neutral_v[2 * lag :] - 2 * math.cos(2 * math.pi * lag / cycle) * neutral_v[lag:-lag] + neutral_v[: -2 * lag]
    )
    kink_v = np.abs(np.nan_to_num(kink_v))
    if len(kink_v) <= far:
        return np.zeros(0, int)
    # The ringing of one strike only dies down.
    earlier_v = sliding_window_view(np.pad(kink_v, (far, 0)), far - near).max(axis=1)[: len(kink_v)]
    crest_v = math.sqrt(2) * (volts - volts.mean(axis=1, keepdims=True)).std()
    rows = np.flatnonzero(kink_v > np.maximum(max(_STRIKE_SHARE * crest_v, kink_v.max() / 4), 2 * earlier_v))
    return np.asarray(rows[np.diff(rows, prepend=-far) > near] + lag)


def neutral_share(state: Array) -> complex:
    """The neutral's voltage over the positive sequence, in either rotation."""
    return complex(state[:3].sum() / (max(np.vdot(POSITIVE, state[:3]), POSITIVE @ state[:3], key=abs) + 1e-30))
