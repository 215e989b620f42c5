"""Events and the retained status, as JSON."""

import json
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from faultpin._publish.broker import Broker
from faultpin._publish.connection import Connection, Message, RefusedError
from faultpin._publish.outlet import TICK_S, BrokerOutlet, StatusSource
from faultpin._publish.status import ChangeFilter, offline_status
from faultpin._publish.topics import client_id, event_topic, status_topic
from faultpin._store.layout import Outlet
from faultpin._store.store import Store

_RETRY_REFUSED_S = 3.0
_LAST_EVENTS_S = 3.0


class JsonOutlet(BrokerOutlet):
    """Sends the oldest unsent event, waits for its acknowledgement, marks it, and only then takes the next."""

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
        super().__init__(broker, "MQTT")
        self._store = store
        self._names = names
        self._status = status
        self._changes = ChangeFilter(status_interval_s)
        self._peer_topics = peer_topics
        self._on_peer_message = on_peer_message
        self._refused_until_s: dict[Callable[[Connection], bool], float] = {}
        self._is_subscribed = False
        self._next_look_s = -math.inf

    def _connect(self) -> Connection:
        will = self._status_message(offline_status(*self._names, "lost"))
        return Connection.open(self._broker, client_id(*self._names), will)

    def _greet(self, connection: Connection) -> None:
        self._refused_until_s.clear()
        self._changes.forget()
        self._is_subscribed = not self._peer_topics
        self._next_look_s = -math.inf
        self._note_working()

    def _serve(self, connection: Connection) -> None:
        # The status goes before a backlog of events, since peers read this box's clock from it.
        duties = (self._subscribe, self._send_status, self._send_event)
        is_busy = [self._attempt(duty, connection) for duty in duties][-1]
        if not self._refused_until_s:
            self._note_working()
        for message in connection.receive(0 if is_busy else TICK_S, self._wake):
            self._on_peer_message(message)

    def _say_goodbye(self, connection: Connection) -> None:
        deadline_s = time.monotonic() + _LAST_EVENTS_S
        while time.monotonic() < deadline_s and self._attempt(self._send_event, connection):
            pass
        connection.publish(self._status_message(offline_status(*self._names, "stopped")))

    def _attempt(self, duty: Callable[[Connection], bool], connection: Connection) -> bool:
        """A broker that forbids one topic must not keep the box from using the others."""
        if time.monotonic() < self._refused_until_s.get(duty, -math.inf):
            return False
        try:
            did_work = duty(connection)
        except RefusedError as error:
            if duty not in self._refused_until_s:
                self._note_trouble(error)
            self._refused_until_s[duty] = time.monotonic() + _RETRY_REFUSED_S
            return False
        self._refused_until_s.pop(duty, None)
        return did_work

    def _subscribe(self, connection: Connection) -> bool:
        if self._is_subscribed:
            return False
        connection.subscribe(self._peer_topics)
        self._is_subscribed = True
        return True

    def _send_status(self, connection: Connection) -> bool:
        if time.monotonic() < self._next_look_s:
            return False
        self._next_look_s = time.monotonic() + TICK_S
        status = self._status()
        if not self._changes.is_due(status):
            return False
        connection.publish(self._status_message(status))
        self._changes.note_sent(status)
        return True

    def _send_event(self, connection: Connection) -> bool:
        event = self._store.oldest_unsent(Outlet.JSON)
        if event is None:
            return False
        connection.publish(Message(event_topic(event["site"], event["meter"]), json.dumps(event).encode()))
        self._store.mark_sent(Outlet.JSON, event)
        return True

    def _status_message(self, status: dict[str, Any]) -> Message:
        return Message(status_topic(*self._names), json.dumps(status).encode(), retained=True)
