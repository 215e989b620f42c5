"""Where the first stage of a fault ends: a pole opens, the fault goes out, or it turns into another."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from faultpin._phases import Array

_FLAT_SHARE = 0.2
_FLAT_CYCLES = 0.6
_SIGNIFICANT_SHARE = 0.1
_JUMP_MULTIPLE = 4.0
_JUMP_SHARE = 0.1


def interruptions(values: Array, cycle: int) -> Array:
    """For each column, the first row from which it is flat after a swing, or the number of rows."""
    width = max(round(_FLAT_CYCLES * cycle), 3)
    found = np.full(values.shape[1], len(values))
    if len(values) <= 2 * width:
        return found
    windows = sliding_window_view(values, width, axis=0)
    swing = windows.max(axis=2) - windows.min(axis=2)
    # A whole cycle back, where there is one: the last loop of an offset current can be very small.
    earlier = np.maximum(swing[:-width], swing[np.maximum(np.arange(len(swing) - width) - width, 0)])
    flat = (swing[width:] < _FLAT_SHARE * earlier) & (earlier > _SIGNIFICANT_SHARE * swing.max())
    # It must stay flat, since the trough of an offset or saturated current is flat for a while too.
    stays = np.ones_like(flat)
    stays[: -width or None] = swing[2 * width :] < 2 * _FLAT_SHARE * earlier[: -width or None]
    flat &= stays
    return np.where(flat.any(axis=0), flat.argmax(axis=0) + width, found)


def first_jump(values: Array, cycle_rows: float) -> int:
    """The first row at which the columns stop repeating themselves, or the number of rows.

    Transients only die down, so a sudden rise in the change from one cycle to the next is a new stage.
    """
    cycle, quarter = round(cycle_rows), max(round(cycle_rows / 4), 1)
    if len(values) < cycle + 5 * quarter:
        return len(values)
    smooth = sliding_window_view(values, quarter, axis=0).mean(axis=2)
    without_offset = smooth[quarter:] - smooth[:-quarter]
    size = np.linalg.norm(without_offset[cycle:] - without_offset[:-cycle], axis=1)
    if len(size) <= 2 * quarter:
        return len(values)
    earlier = sliding_window_view(np.pad(size, (cycle // 2, 0)), cycle // 2 + quarter).max(axis=1)
    now = size[2 * quarter :]
    least = _JUMP_SHARE * np.linalg.norm(without_offset[:cycle], axis=1).max()
    jumped = now > np.maximum(_JUMP_MULTIPLE * earlier[: len(now)], least)
    return int(jumped.argmax()) + cycle + 3 * quarter if jumped.any() else len(values)
