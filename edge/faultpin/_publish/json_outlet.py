"""Events and the retained status, as JSON."""

import json
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from faultpin._publish.abridge import event_payloads, status_payloads
from faultpin._publish.backlog import Backlog
from faultpin._publish.broker import Broker
from faultpin._publish.connection import Connection, Message
from faultpin._publish.errors import FloodError, TopicRefusedError
from faultpin._publish.outlet import TICK_S, BrokerOutlet, StatusSource
from faultpin._publish.status import ChangeFilter, offline_status
from faultpin._publish.topics import client_id, event_topic, status_topic
from faultpin._store.layout import Outlet
from faultpin._store.store import Store

_LAST_EVENTS_S = 3.0
_BRIEF_STATUS_S = 600.0
"""How long the status stays in its shortest form, once the broker has hung up on the whole one."""


@dataclass(frozen=True)
class _Offline:
    names: tuple[str, str]
    reason: str

    def message(self) -> Message:
        payload = json.dumps(offline_status(*self.names, self.reason)).encode()
        return Message(status_topic(*self.names), payload, retained=True)

    def note_sent(self) -> None:
        """It is the same will each time."""


class JsonOutlet(BrokerOutlet):
    """Sends an event, waits for its acknowledgement, marks it, and only then takes the next."""

    def __init__(
        self,
        broker: Broker,
        store: Store,
        names: tuple[str, str],
        status: StatusSource,
        status_interval_s: float,
        peer_topics: Sequence[str],
        on_peer_message: Callable[[Message], None],
    ) -> None:
        """`names` are those of the site and the meter."""
        backlog = Backlog(store, Outlet.JSON, _topic_of)
        super().__init__(broker, "MQTT", broker.client_id or client_id(*names), _Offline(names, "lost"), backlog)
        self._names = names
        self._status = status
        self._changes = ChangeFilter(status_interval_s)
        self._peer_topics = self._to_subscribe = peer_topics
        self._on_peer_message = on_peer_message
        self._next_look_s = self._brief_until_s = -math.inf

    def _greet(self, connection: Connection) -> None:
        self._changes.forget()
        self._to_subscribe = self._peer_topics
        self._next_look_s = -math.inf
        self._note_limit("no_retain", not connection.offer.retains)

    def _serve(self, connection: Connection) -> None:
        try:
            if self._to_subscribe:
                self._attempt(self._subscribe, connection)
            # The status goes before a backlog of events, since peers read this box's clock from it.
            if time.monotonic() >= self._next_look_s:
                self._next_look_s = time.monotonic() + TICK_S
                self._attempt(self._send_status, connection)
            is_busy = self._send_next_event(connection)
            messages = connection.receive(0 if is_busy else TICK_S, self._wake)
        except FloodError as error:
            # A retained message would come again at once. Alarms matter more than what peers have to add.
            self._postpone(self._subscribe, error)
            raise
        for message in messages:
            self._on_peer_message(message)

    def _say_goodbye(self, connection: Connection) -> None:
        deadline_s = time.monotonic() + _LAST_EVENTS_S
        while time.monotonic() < deadline_s and self._send_next_event(connection):
            pass
        connection.publish(_Offline(self._names, "stopped").message())
        connection.close()

    def _subscribe(self, connection: Connection) -> None:
        try:
            connection.subscribe(self._to_subscribe)
        except TopicRefusedError as error:
            self._to_subscribe = error.topics
            raise
        self._to_subscribe = ()

    def _send_status(self, connection: Connection) -> None:
        status = self._status()
        if self._changes.is_due(status):
            is_blamed = self._is_blamed(self._send_status)
            is_shortest = is_blamed or time.monotonic() < self._brief_until_s
            topic = status_topic(*self._names)
            forms = (Message(topic, payload, retained=True) for payload in status_payloads(status))
            connection.publish(_chosen(forms, connection, is_shortest))
            self._changes.note_sent(status)
            if is_blamed:
                self._brief_until_s = time.monotonic() + _BRIEF_STATUS_S

    def _send_next_event(self, connection: Connection) -> bool:
        def send(event: dict[str, Any], is_shortest: bool) -> None:
            forms = (Message(_topic_of(event), payload) for payload in event_payloads(event))
            message = _chosen(forms, connection, is_shortest)
            connection.publish(message)
            self._note_limit("abridged", "abridged" in json.loads(message.payload))

        return self._backlog.send_next(send)


def _topic_of(event: dict[str, Any]) -> str:
    return event_topic(event["site"], event["meter"])


def _chosen(forms: Iterable[Message], connection: Connection, is_shortest: bool) -> Message:
    """The first form that fits, or else the last."""
    for message in forms:
        if not is_shortest and connection.fits(message):
            break
    return message
