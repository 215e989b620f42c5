"""How far the system's clock can be trusted. A Pi has no battery, and its clock jumps when the network comes up."""

import ctypes
import logging
import time
from typing import Any

_log = logging.getLogger(__name__)

_LEAST_STEP_S = 0.1
_TIME_ERROR = 5
_TIMEX_BYTES = 512
"""More than `struct timex` takes on any architecture."""
_adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)


class WallClock:
    def __init__(self) -> None:
        self._offset_s = _wall_offset_s()
        self._steps = 0
        self._last_step_s: float | None = None

    def watch(self) -> None:
        """Call every second or so. Slewing moves the monotonic clock too, so only a step changes the offset."""
        offset_s = _wall_offset_s()
        if abs(step_s := offset_s - self._offset_s) > _LEAST_STEP_S:
            self._steps += 1
            self._last_step_s = round(step_s, 3)
            _log.warning("the clock was stepped by %+.3f s; earlier events keep the time that it showed", step_s)
        self._offset_s = offset_s

    def health(self) -> dict[str, Any]:
        return {"synchronised": is_synchronised(), "steps": self._steps, "last_step_s": self._last_step_s}


def is_synchronised() -> bool | None:
    """What NTP or PTP has told the kernel. With its modes all zero, adjtimex(2) only reads."""
    state = _adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES)) if _adjtimex else -1
    return None if state < 0 else state != _TIME_ERROR


def _wall_offset_s() -> float:
    # A thread can be paused between reading the two clocks, which only ever makes the difference smaller.
    return max(time.time() - time.monotonic() for _ in range(3))
