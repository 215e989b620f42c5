"""When a status is worth sending, its words for a broker's limits, and what stands for it when the box is gone."""

import math
import time
from typing import Any

STATUS_FORMAT = 1
_LONGEST_NAME = 2000
"""A will holds at most 65,535 bytes."""
_EVER_CHANGING = {"time", "uptime_s", "rms", "frequency_hz", "frames", "adc_drift_ppm"}

LIMITS = {
    "no_retain": "retains nothing, so a new subscriber is not told that the box is offline",
    "qos_0": "offers only QoS 0, so it may drop a message without saying so",
    "abridged": "takes only small packets, so events are sent without their details; the store has them whole",
    "write_only": "does not let the box read its own topics, so only the right to publish NDEATH is confirmed",
    "unconfirmed": "does not let the box read its own topics, so nothing shows that its messages are passed on",
}
"""What the box works within, and what is lost by it. Each reads on from "the broker"."""
HARMFUL_LIMITS = frozenset({"qos_0", "abridged", "unconfirmed"})
"""Those that can cost an alarm, or a part of one."""


def offline_status(site_name: str, meter_name: str, reason: str) -> dict[str, Any]:
    """`reason` is "stopped" after a goodbye, and "lost" in the last will."""
    names = {"site": site_name[:_LONGEST_NAME], "meter": meter_name[:_LONGEST_NAME]}
    return {"format": STATUS_FORMAT, "online": False, **names, "reason": reason}


class ChangeFilter:
    """A status is due when more than its running measurements has changed, or when the interval has passed."""

    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self.forget()

    def forget(self) -> None:
        self._sent: object = None
        self._sent_s = -math.inf

    def is_due(self, status: dict[str, Any]) -> bool:
        return time.monotonic() - self._sent_s >= self._interval_s or _steady_part(status) != self._sent

    def note_sent(self, status: dict[str, Any]) -> None:
        self._sent, self._sent_s = _steady_part(status), time.monotonic()


def _steady_part(value: object) -> object:
    if isinstance(value, dict):
        return {key: _steady_part(item) for key, item in value.items() if key not in _EVER_CHANGING}
    return value
