"""The board's frequency response, from what its firmware does and not from how it was designed."""

import numpy as np

from faultpin._link.batch import INPUTS
from faultpin._phases import Array
from faultpin._samples.board_filter import ladder_gain
from faultpin._samples.waveforms import DEFAULT_RATE_HZ
from faultpin_hil._board.board import Board

_LEVEL = 30_000
_QUIET_ROWS = 20
_WATCHED_ROWS = 20
_FRAME_LAG_ROWS = 30


def measured_taps(board: Board) -> Array:
    """Newest conversion first. A pulse shows one tap in each row, so each of eight inputs gets its own pulse."""
    step = round(board.conversion_hz / DEFAULT_RATE_HZ)
    taps = np.empty((_WATCHED_ROWS, step))
    for first in range(0, step, len(INPUTS)):
        lags = np.arange(first, min(first + len(INPUTS), step))
        codes = np.full(((_QUIET_ROWS + _WATCHED_ROWS + _FRAME_LAG_ROWS) * step, len(INPUTS)), -_LEVEL)
        codes[_QUIET_ROWS * step - lags, lags - first] = _LEVEL
        (batch,) = board.emulator.run(board.image, codes, board.conversion_hz).batches
        watched = batch.counts[_QUIET_ROWS - batch.counter :][:_WATCHED_ROWS] - batch.counts[0]
        taps[:, lags] = watched[:, : len(lags)] / (2 * _LEVEL)
    return taps.ravel()


def response(taps: Array, conversion_hz: int, frequencies_hz: Array) -> Array:
    """From the ladder's input to the frames. The converter's own filter is left out, and can only lower the aliases."""
    s = 2j * np.pi * frequencies_hz
    return np.asarray(np.polyval(taps[::-1], np.exp(-s / conversion_hz)) * ladder_gain(s))
