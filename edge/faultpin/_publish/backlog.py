"""Which unsent event goes next, and what becomes of one that the broker will not take.

Events go oldest first. One that is refused stays unsent in the store, and later ones on its topic line up behind it,
while other topics pass. Unless the broker has said that the topic is the cause, the event itself may be: so each time
that the oldest is refused, another is tried, and those that the broker takes go ahead.

A hang-up may be a broker's way of refusing, or an outage. It counts as a refusal once it has happened again and again
to one event, on connections that were accepted, and then to the event's shortest form too.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from faultpin._publish.errors import BrokerError, FloodError, RefusedError, TopicRefusedError, UnsendableError
from faultpin._store.layout import Outlet
from faultpin._store.store import Store

RETRY_REFUSED_S = 3.0
LONGEST_PAUSE_S = 60.0
"""Where each try costs a connection, and so a last will."""
FAILURES_TO_BLAME = 3

_Event = dict[str, Any]
_Key = tuple[str, int]
_NEVER = -math.inf


@dataclass
class _Line:
    """The events that wait on one topic."""

    refusal: str
    refused_s: dict[_Key, float] = field(default_factory=dict)
    """When each was last refused, oldest event first."""
    oldest_refused_s: float = _NEVER
    pause_s: float = 0.0
    lets_others_try: bool = False
    prune_at: int = 1000

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self.oldest_refused_s + self.pause_s

    def next_key(self) -> _Key | None:
        if self.is_due:
            return next(iter(self.refused_s))
        if self.lets_others_try:
            key = min(self.refused_s, key=self.refused_s.__getitem__)
            return key if self.refused_s[key] < self.oldest_refused_s else None
        return None

    def note_refused(self, key: _Key, error: Exception) -> None:
        is_oldest = next(iter(self.refused_s), key) == key
        is_of_topic = isinstance(error, TopicRefusedError)
        # The first pause lets a poor link recover before the order is given up.
        is_in_doubt = is_oldest and self.pause_s > 0 and not is_of_topic
        self.lets_others_try = is_in_doubt or isinstance(error, UnsendableError)
        self.refusal, self.refused_s[key] = str(error), time.monotonic()
        if is_oldest:
            self.oldest_refused_s = self.refused_s[key]
            self.pause_s = RETRY_REFUSED_S if is_of_topic else longer_pause_s(self.pause_s)


def longer_pause_s(pause_s: float) -> float:
    return min(max(2 * pause_s, RETRY_REFUSED_S), LONGEST_PAUSE_S)


class Backlog:
    """Knows of refusals only in memory, so a restart tries everything again."""

    def __init__(self, store: Store, outlet: Outlet, topic_of: Callable[[_Event], str]) -> None:
        self._store = store
        self._outlet = outlet
        self._topic_of = topic_of
        self._lines: dict[str, _Line] = {}
        self._failures: dict[_Key, int] = {}
        self._failure = ""
        self.sent = 0
        store.offer_again(outlet)

    @property
    def trouble(self) -> str | None:
        """Stands from an event's first failure until it is acknowledged."""
        return self._failure if self._failures else next((line.refusal for line in self._lines.values()), None)

    @property
    def held(self) -> int:
        return sum(len(line.refused_s) for line in list(self._lines.values()))

    def note_outage(self) -> None:
        """No event is to blame for that, and a broker that comes back may have new rules."""
        self._failures.clear()
        for line in self._lines.values():
            line.oldest_refused_s = _NEVER

    def send_next(self, send: Callable[[_Event, bool], None]) -> bool:
        """Says whether there may be more to do. `send` is told whether to use the event's shortest form."""
        if event := self._store.oldest_unsent(self._outlet):
            if line := self._lines.get(self._topic_of(event)):
                self._line_up(line, event)
            else:
                self._try(event, send)
            return True
        for topic, line in self._lines.items():
            if key := line.next_key():
                if event := self._store.unsent(self._outlet, key):
                    self._try(event, send)
                else:
                    self._release(topic, key)
                return True
        self._failures.clear()  # They can only be of events that the store has had to give up.
        return False

    def _try(self, event: _Event, send: Callable[[_Event, bool], None]) -> None:
        key, topic = _key(event), self._topic_of(event)
        was_refused = topic in self._lines and self._lines[topic].refused_s.get(key, _NEVER) > _NEVER
        failures = self._failures.get(key, FAILURES_TO_BLAME - 1 if was_refused else 0)
        try:
            send(event, failures >= FAILURES_TO_BLAME)
        except FloodError:
            raise
        except (BrokerError, RefusedError) as error:
            self._failure, self._failures[key] = str(error), failures + 1
            if failures >= FAILURES_TO_BLAME or isinstance(error, TopicRefusedError | UnsendableError):
                self._hold(event, error)
            if isinstance(error, BrokerError):
                raise
        except (LookupError, TypeError, ValueError) as error:
            self._hold(event, UnsendableError(f"cannot be sent event {key[0]}, which is malformed: {error!r}"))
        else:
            self._store.mark_sent(self._outlet, event)
            self._release(topic, key)
            self.sent += 1

    def _hold(self, event: _Event, error: Exception) -> None:
        self._failures.pop(_key(event), None)
        self._lines.setdefault(self._topic_of(event), _Line(str(error))).note_refused(_key(event), error)
        self._store.pass_over(self._outlet, event)

    def _line_up(self, line: _Line, event: _Event) -> None:
        line.refused_s.setdefault(_key(event), _NEVER)
        self._store.pass_over(self._outlet, event)
        # A topic may be forbidden for years, and the line must not outgrow the store.
        if len(line.refused_s) >= line.prune_at:
            for key in list(line.refused_s)[:-1]:
                if not self._store.unsent(self._outlet, key):
                    del line.refused_s[key]
            line.prune_at = max(_Line.prune_at, 2 * len(line.refused_s))

    def _release(self, topic: str, key: _Key) -> None:
        self._failures.pop(key, None)
        if line := self._lines.get(topic):
            line.refused_s.pop(key, None)
            if not line.refused_s:
                del self._lines[topic]


def _key(event: _Event) -> _Key:
    return event["id"], event["revision"]
