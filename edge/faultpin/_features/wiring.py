"""What a steady state shows of the instruments. A network unbalances voltage and current together; wiring does not."""

from dataclasses import replace

import numpy as np

from faultpin._features.observation import LOW_SHARE, WAVE_SIGMAS
from faultpin._phases import TO_SEQUENCES, Array
from faultpin._samples.waveforms import Waveforms

_BALANCED_SHARE = 0.25
"""Of zero and negative sequence. Loads stay under it, and one reversed input of three gives 2."""


def polarities(phasors: Array, sigma: Array) -> Array | None:
    """A sign for each channel, if reversing one VT, one CT or one of each balances the load. Otherwise None."""
    signs = np.ones(len(phasors))
    for first in range(0, len(phasors), 3):
        three = phasors[first : first + 3]
        if (np.abs(three) > 2 * WAVE_SIGMAS * sigma[first : first + 3]).all():
            signs[first : first + 3] -= [2 * (_unbalance(three * way) < _BALANCED_SHARE) for way in 1 - 2 * np.eye(3)]
    # Behind a fault or an open pole the voltages are unbalanced too, and then the currents prove nothing.
    return signs if signs.min() < 0 and _unbalance((phasors * signs)[:3]) < _BALANCED_SHARE else None


def corrected(waveforms: Waveforms, signs: Array) -> Waveforms:
    return replace(waveforms, values=waveforms.values * signs, flags=(*waveforms.flags, "wiring_suspect"))


def lost_voltages(phasors: Array) -> Array:
    """Which phases read low while the load flows on in balance, as it could not if they really were."""
    volts = np.abs(phasors[:3])
    if len(phasors) == 3 or not phasors[3:].any() or _unbalance(phasors[3:]) > _BALANCED_SHARE:
        return np.zeros(3, bool)
    # An earth fault on an unearthed network lowers one phase too, but leaves the voltages between phases alone.
    between = np.abs(phasors[:3] - np.roll(phasors[:3], 1))
    is_uneven = _unbalance(phasors[:3], zero=False) > 2 * _unbalance(phasors[3:], zero=False)
    return np.asarray((volts < LOW_SHARE * volts.max()) & (between.min() < 0.92 * between.max()) & is_uneven)


def _unbalance(three: Array, *, zero: bool = True) -> float:
    """In either rotation."""
    sizes = np.abs(TO_SEQUENCES @ three)
    return float(max(sizes[0] * zero, sizes[1:].min()) / (sizes[1:].max() + 1e-30))
