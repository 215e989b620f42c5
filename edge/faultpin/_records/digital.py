"""Digital channels, kept as the times at which they change."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from faultpin._phases import Array
from faultpin._records.record import LONGEST_NAME, DigitalChannel

_MOST_STATES = 16_000_000
"""Channels, times the samples at which any of them changes. Only noise changes so often, so later changes are left."""


def digitals_of_words(names: Sequence[str], words: NDArray[np.uint16], times_s: Array) -> tuple[DigitalChannel, ...]:
    """`words` has a row for each sample, with the first channel in the lowest bit of its first word."""
    if not names:
        return ()
    rows = np.flatnonzero(np.append(True, (words[1:] != words[:-1]).any(axis=1)))[: _MOST_STATES // len(names)]
    states = np.unpackbits(np.ascontiguousarray(words[rows]).view(np.uint8), axis=1, bitorder="little")
    return _channels(names, states.view(bool), times_s[rows])


def digitals_of_texts(
    names: Sequence[str], texts: Iterable[str], times_s: Array, bits_of: Callable[[str], str]
) -> tuple[DigitalChannel, ...]:
    """`bits_of` turns a sample's text into a 0 or 1 for each channel. Where it cannot, the last states stand."""
    if not names:
        return ()
    changes_s, states, previous = [], [], None
    for time_s, text in zip(times_s, texts, strict=False):
        if text != previous:
            previous, bits = text, bits_of(text)[: len(names)]
            if len(bits) == len(names) and not bits.strip("01"):
                changes_s.append(time_s)
                states.append(bits)
                if len(states) >= _MOST_STATES // len(names):
                    break
    if not states:
        return ()
    matrix = np.frombuffer("".join(states).encode(), np.uint8).reshape(-1, len(names)) == ord("1")
    return _channels(names, matrix, np.array(changes_s))


def _channels(names: Sequence[str], states: NDArray[np.bool_], times_s: Array) -> tuple[DigitalChannel, ...]:
    changed = states[1:] != states[:-1]
    return tuple(
        DigitalChannel(name[:LONGEST_NAME], bool(states[0, k]), times_s[1:][changed[:, k]])
        for k, name in enumerate(names)
    )
