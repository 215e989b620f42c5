"""A limit for things that are worth keeping, but that must not wear out the card if they never stop."""

import time

_BURST = 100
_REFILL_EVERY_S = 60.0


class Allowance:
    """A hundred at once, and then one a minute."""

    def __init__(self) -> None:
        self._tokens = float(_BURST)
        self._counted_s = time.monotonic()

    def take(self) -> bool:
        now_s = time.monotonic()
        self._tokens = min(self._tokens + (now_s - self._counted_s) / _REFILL_EVERY_S, _BURST)
        self._counted_s = now_s
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True
