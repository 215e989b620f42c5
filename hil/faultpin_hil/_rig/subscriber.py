"""Listens to a box as SCADA would."""

import json
import secrets
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from faultpin._errors import FaultpinError
from faultpin._publish.broker import Broker
from faultpin._publish.connection import Connection, Message, Wake
from faultpin._publish.errors import BrokerError, RefusedError
from faultpin._publish.topics import event_topic, status_topic
from faultpin._settings import MqttSettings


@dataclass(frozen=True)
class Arrival:
    event: dict[str, Any]
    arrival_s: float
    """By `time.monotonic()`."""


class Subscriber:
    """Collects one meter's events and its latest status. It is subscribed once made, and does not reconnect."""

    def __init__(self, mqtt: MqttSettings, site_name: str, meter_name: str) -> None:
        self.arrivals: list[Arrival] = []
        """Every event message, repeats and revisions included."""
        self.status: dict[str, Any] = {}
        self.lost: BrokerError | None = None
        self._event_topic = event_topic(site_name, meter_name)
        self._changed = threading.Condition()
        self._wake = Wake()
        self._closing = False
        try:
            self._connection = Connection.open(Broker.of(mqtt), f"faultpin-{secrets.token_hex(7)}")
            self._connection.subscribe([self._event_topic, status_topic(site_name, meter_name)])
        except (BrokerError, RefusedError) as error:
            raise FaultpinError(f"the broker at {mqtt.broker} {error}") from error
        self._thread = threading.Thread(target=self._listen, name="subscriber", daemon=True)
        self._thread.start()

    def __enter__(self) -> "Subscriber":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join()
        self._connection.close()

    @property
    def events(self) -> list[dict[str, Any]]:
        """The first copy of each revision of each event, in the order of arrival."""
        first: dict[str, dict[str, Any]] = {}
        for arrival in self.arrivals[:]:
            first.setdefault(f"{arrival.event.get('id')} {arrival.event.get('revision')}", arrival.event)
        return list(first.values())

    @property
    def faults(self) -> list[dict[str, Any]]:
        """The alarms: each fault, as it was first reported."""
        return [event for event in self.events if event.get("kind") == "fault" and not event.get("revision")]

    def wait_until(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """Tests the condition after each message. False if the time runs out or the broker is lost first."""
        with self._changed:
            self._changed.wait_for(lambda: condition() or self.lost, timeout_s)
            return bool(condition())

    def _listen(self) -> None:
        while not self._closing and not self.lost:
            messages = []
            try:
                messages = self._connection.receive(1.0, self._wake)
            except BrokerError as error:
                self.lost = error
            with self._changed:
                for message in messages:
                    self._note(message)
                self._changed.notify_all()

    def _note(self, message: Message) -> None:
        with suppress(ValueError, RecursionError):
            if isinstance(content := json.loads(message.payload), dict):
                if message.topic == self._event_topic:
                    self.arrivals.append(Arrival(content, message.arrival_s))
                else:
                    self.status = content
