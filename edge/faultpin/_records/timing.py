"""When each sample was taken, from stated rates, timestamps or both."""

from collections.abc import Sequence

import numpy as np

from faultpin._phases import Array

_LONGEST_S = 1e9
_SHORTEST_STEP_S = 1e-10


def times_from_rates(segments: Sequence[tuple[float, int]], stamps_s: Array) -> Array:
    """`segments` are rates, each with the number of its last sample.

    The rates are exact and the stamps are rounded, absent or wrong, so the rates rule. But only the stamps show a
    pause in the recording, or on which side of a change of rate the long step lies. Stamps that otherwise agree
    with the rates are believed there.
    """
    rates_hz, ends = (np.array(column) for column in zip(*segments, strict=True))
    segment = np.minimum(np.searchsorted(ends, np.arange(2, len(stamps_s) + 1)), len(ends) - 1)
    steps_s = 1 / rates_hz[segment]
    stamped_s = np.diff(stamps_s)
    if len(steps_s) and (stamped_s > 0).all() and np.quantile(np.abs(stamped_s / steps_s - 1), 0.9) < 0.03:
        jumps = np.abs(stamped_s - steps_s) > 0.5 * np.minimum(stamped_s, steps_s)
        steps_s[jumps] = stamped_s[jumps]
    return _checked(np.concatenate([[0.0], np.cumsum(steps_s)]))


def times_from_stamps(stamps_s: Array) -> tuple[Array, tuple[float, ...]]:
    """The times, and their rate if the stamps are only an even series that was rounded. Raises ValueError."""
    if np.isnan(stamps_s).any():
        raise ValueError(f"has no sample rate, and sample {np.isnan(stamps_s).argmax() + 1} has no time")
    times_s = _checked(stamps_s - stamps_s[0])
    if len(times_s) < 2:
        return times_s, ()
    centred = np.arange(len(times_s)) - (len(times_s) - 1) / 2
    step_s = float(centred @ times_s / (centred @ centred))
    rounding_s = float(np.ptp(np.diff(times_s))) + 1e-6 * step_s
    if rounding_s < 0.8 * step_s and np.abs(times_s - times_s.mean() - centred * step_s).max() <= rounding_s:
        whole_hz = round(1 / step_s)
        is_whole = abs(whole_hz * step_s - 1) * times_s[-1] <= rounding_s / 2
        rate_hz = float(whole_hz) if is_whole and whole_hz else 1 / step_s
        return np.arange(len(times_s)) / rate_hz, (rate_hz,)
    return times_s, ()


def _checked(times_s: Array) -> Array:
    if not np.abs(times_s).max() < _LONGEST_S:
        raise ValueError("has sample times that span decades")
    stalled = np.diff(times_s) < _SHORTEST_STEP_S
    if stalled.any():
        raise ValueError(f"time does not advance at sample {stalled.argmax() + 2}: was it saved with too few decimals?")
    return times_s
