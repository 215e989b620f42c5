"""A Sparkplug B 3.0 edge node. It has a connection of its own, since MQTT allows one last will a connection."""

import json
import math
import time
from collections.abc import Sequence
from typing import Any

from faultpin._publish.broker import Broker
from faultpin._publish.connection import Connection, Message
from faultpin._publish.outlet import TICK_S, BrokerOutlet, StatusSource
from faultpin._publish.sparkplug_metrics import event_time_ms, fault_metrics, status_metrics
from faultpin._publish.sparkplug_payload import REBIRTH, DataType, Metric, asks_for_rebirth, encode_payload
from faultpin._publish.status import ChangeFilter
from faultpin._publish.topics import client_id, topic_level
from faultpin._settings import SparkplugSettings
from faultpin._store.layout import Outlet
from faultpin._store.store import Store

_NAMESPACE = "spBv1.0"
_SEQUENCE_MODULUS = 256


class SparkplugOutlet(BrokerOutlet):
    """The last fault stays latched in ordinary metrics, because hosts raise no alarm for historical ones.

    So faults that no host could hear of are sent after the birth as ordinary values too, in order.
    """

    def __init__(
        self,
        broker: Broker,
        store: Store,
        names: tuple[str, str],
        status: StatusSource,
        status_interval_s: float,
        settings: SparkplugSettings,
    ) -> None:
        """`names` are those of the site and the meter."""
        super().__init__(broker, "Sparkplug")
        self._store = store
        self._status = status
        self._changes = ChangeFilter(status_interval_s)
        self._group, self._node = settings.group, settings.node or topic_level("-".join(names))
        self._state_topic = settings.primary_host and f"{_NAMESPACE}/STATE/{settings.primary_host}"
        self._latched = store.latest_fault(sent_by=Outlet.SPARKPLUG)
        self._reported: set[Metric] = set()
        self._next_bd_seq = self._bd_seq = self._seq = 0
        self._is_born = False
        self._host_online_ms = -math.inf

    def health(self) -> dict[str, Any]:
        health = super().health()
        return health | {"working": health["working"] and self._is_born}

    def _connect(self) -> Connection:
        self._bd_seq, self._is_born = self._next_bd_seq, False
        connection = Connection(self._broker, client_id(_NAMESPACE, self._group, self._node), self._death())
        self._next_bd_seq = (self._bd_seq + 1) % _SEQUENCE_MODULUS
        return connection

    def _greet(self, connection: Connection) -> None:
        self._host_online_ms = -math.inf
        connection.subscribe([topic for topic in (self._topic("NCMD"), self._state_topic) if topic])
        self._note_working()
        if not self._state_topic:
            self._publish_birth(connection)

    def _serve(self, connection: Connection) -> None:
        is_busy = self._is_born and self._send_event(connection)
        if self._is_born and not is_busy:
            self._send_status(connection)
        wants_birth = False
        for message in connection.receive(0 if is_busy else TICK_S, self._wake):
            if message.topic == self._topic("NCMD"):
                wants_birth |= self._is_born and not message.retained and asks_for_rebirth(message.payload)
            elif (is_online := self._host_state(message)) is not None:
                if self._is_born and not is_online:
                    self.finish()
                    return
                wants_birth = is_online and (wants_birth or not self._is_born)
        if wants_birth:
            self._publish_birth(connection)

    def _say_goodbye(self, connection: Connection) -> None:
        self._is_born = False
        connection.publish(self._death())

    def _host_state(self, message: Message) -> bool | None:
        """None for a message that is malformed, or is the late will of a session before the host's present one."""
        try:
            state = json.loads(message.payload)
            is_online, timestamp_ms = state["online"], float(state["timestamp"])
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            return None
        if not isinstance(is_online, bool) or not self._host_online_ms <= timestamp_ms < math.inf:
            return None
        if is_online:
            self._host_online_ms = timestamp_ms
        return is_online

    def _publish_birth(self, connection: Connection) -> None:
        self._seq, self._is_born = 0, True
        status = self._status()
        self._changes.note_sent(status)
        self._reported = set(measured := status_metrics(status))
        session = [Metric("bdSeq", DataType.INT64, self._bd_seq), Metric(REBIRTH, DataType.BOOLEAN, False)]
        self._publish(connection, "NBIRTH", session + measured + fault_metrics(self._latched))

    def _send_status(self, connection: Connection) -> None:
        status = self._status()
        if self._changes.is_due(status):
            self._changes.note_sent(status)
            metrics = status_metrics(status)
            if changed := [metric for metric in metrics if metric not in self._reported]:
                self._publish(connection, "NDATA", changed)
            self._reported = set(metrics)

    def _send_event(self, connection: Connection) -> bool:
        event = self._store.oldest_unsent(Outlet.SPARKPLUG)
        if event is None:
            return False
        is_latched = self._latched is not None and self._latched["id"] == event["id"]
        if event["kind"] == "fault" or is_latched:
            # A late refinement of an earlier fault must not push a later one out of the latch.
            latched_ms = event_time_ms(self._latched) if self._latched else -math.inf
            is_newest = is_latched or not event["revision"] or event_time_ms(event) > latched_ms
            self._publish(connection, "NDATA", fault_metrics(event), None if is_newest else event_time_ms(event))
            # Data goes at QoS 0. The answer to a later request on the same connection shows that it has arrived.
            connection.subscribe([self._topic("NCMD")])
            self._latched = event if is_newest else self._latched
        self._store.mark_sent(Outlet.SPARKPLUG, event)
        return True

    def _publish(
        self, connection: Connection, kind: str, metrics: Sequence[Metric], historical_ms: int | None = None
    ) -> None:
        payload = encode_payload(metrics, _now_ms(), self._seq, historical_ms=historical_ms)
        connection.publish_unconfirmed(Message(self._topic(kind), payload))
        self._seq = (self._seq + 1) % _SEQUENCE_MODULUS

    def _death(self) -> Message:
        payload = encode_payload([Metric("bdSeq", DataType.INT64, self._bd_seq)], _now_ms(), None)
        return Message(self._topic("NDEATH"), payload)

    def _topic(self, kind: str) -> str:
        return f"{_NAMESPACE}/{self._group}/{kind}/{self._node}"


def _now_ms() -> int:
    return time.time_ns() // 1_000_000
