"""Keeps a thread to a share of one core."""

import time

_SHARE = 0.2
_BURST_S = 1.0
"""Of work, so that someone who merely opens a page never waits."""
_LONGEST_REST_S = 5.0


class Pace:
    """However many clients there are, the service keeps its cores, and a board without a fan stays cool."""

    def __init__(self) -> None:
        self._credit_s = _BURST_S
        self._clock_s, self._worked_s = time.monotonic(), 0.0

    def rest(self) -> None:
        """Call it from one thread only, before each piece of work. It blocks that thread."""
        clock_s, worked_s = time.monotonic(), time.thread_time()
        earned_s = _SHARE * (clock_s - self._clock_s) - (worked_s - self._worked_s)
        # One long search of the store is forgiven in part, or the next reader would wait for several times as long.
        self._credit_s = max(min(self._credit_s + earned_s, _BURST_S), -_SHARE * _LONGEST_REST_S)
        self._clock_s, self._worked_s = clock_s, worked_s
        if self._credit_s < 0:
            time.sleep(-self._credit_s / _SHARE)
