"""A Sparkplug B 3.0 edge node. It has a connection of its own, since MQTT allows one last will a connection.

Sparkplug's births and data go at QoS 0, which a broker neither acknowledges nor refuses. So the node subscribes to its
own topics, and takes a message as sent when it comes back. Where not even the birth does, the node may merely be
forbidden to read. Under MQTT 5 the answer to an NDEATH, the one message at QoS 1, then tells whether it may write.
"""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from faultpin._publish.backlog import Backlog
from faultpin._publish.broker import Broker
from faultpin._publish.connection import Connection, Message
from faultpin._publish.errors import RefusedError, TopicRefusedError
from faultpin._publish.outlet import TICK_S, BrokerOutlet, StatusSource
from faultpin._publish.sparkplug_death import SEQUENCE_MODULUS, Death, now_ms
from faultpin._publish.sparkplug_metrics import event_time_ms, fault_metrics, status_metrics
from faultpin._publish.sparkplug_payload import REBIRTH, DataType, Metric, asks_for_rebirth, encode_payload
from faultpin._publish.status import ChangeFilter
from faultpin._publish.topics import client_id, topic_level
from faultpin._settings import SparkplugSettings
from faultpin._store.layout import Outlet
from faultpin._store.store import Store

_NAMESPACE = "spBv1.0"
_ECHO_WITHIN_S = 1.0
"""After the broker has answered a later request. A cluster may pass a message on after that."""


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
        self._group, self._node = settings.group, settings.node or topic_level("-".join(names))
        self._death = Death(self._topic("NDEATH"), store.state_dir)
        own_id = f"{broker.client_id}-sparkplug" if broker.client_id else client_id(_NAMESPACE, self._group, self._node)
        backlog = Backlog(store, Outlet.SPARKPLUG, lambda _: self._topic("NDATA"))
        super().__init__(broker, "Sparkplug", own_id, self._death, backlog)
        self._status = status
        self._changes = ChangeFilter(status_interval_s)
        self._datatypes_in_data = settings.datatypes_in_data
        self._state_topic = settings.primary_host and f"{_NAMESPACE}/STATE/{settings.primary_host}"
        self._latched = store.latest_fault(sent_by=Outlet.SPARKPLUG)
        self._reported: set[Metric] = set()
        self._seq = 0
        self._is_born = self._wants_birth = self._is_listening = self._is_heard = False
        self._may_listen = True
        self._host_online_ms = -math.inf

    def health(self) -> dict[str, Any]:
        health = super().health()
        return health | {"working": health["working"] and self._is_born}

    def _greet(self, connection: Connection) -> None:
        self._host_online_ms = -math.inf
        self._is_born, self._wants_birth = False, not self._state_topic
        connection.subscribe([topic for topic in (self._topic("NCMD"), self._state_topic) if topic])
        # Some brokers hang up on a subscription that they forbid. The next connection then does without.
        may_listen, self._may_listen, self._is_listening = self._may_listen, False, False
        if may_listen:
            with suppress(RefusedError):
                connection.subscribe([self._topic("NBIRTH"), self._topic("NDATA")])
                self._is_listening = True
        self._may_listen = True

    def _serve(self, connection: Connection) -> None:
        if self._wants_birth:
            self._attempt(self._publish_birth, connection)
        is_busy = self._is_born and self._backlog.send_next(lambda event, _: self._send_event(connection, event))
        if self._is_born and not is_busy:
            self._attempt(self._send_status, connection)
        for message in connection.receive(0 if is_busy else TICK_S, self._wake):
            if message.topic == self._topic("NCMD"):
                self._wants_birth |= self._is_born and not message.retained and asks_for_rebirth(message.payload)
            elif message.topic == self._state_topic and (is_online := self._host_state(message)) is not None:
                if self._is_born and not is_online:
                    self.finish()
                    return
                self._wants_birth = is_online and (self._wants_birth or not self._is_born)

    def _make_way(self, connection: Connection) -> None:
        if self._is_greeted and self._is_born:
            self.finish()
        else:
            connection.close()

    def _say_goodbye(self, connection: Connection) -> None:
        """Sparkplug asks for both: an NDEATH, and under MQTT 5 the will as well."""
        self._is_born = False
        connection.publish(self._death.of_session())
        connection.close(with_will=True)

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
        self._is_born = False
        self._send_birth(connection)
        is_answerable = connection.is_mqtt_5 and connection.offer.qos > 0
        if not self._is_heard and is_answerable:
            # To a host this is the late will of the session before. One that heeds it all the same needs a new birth.
            connection.publish(self._death.of_session(earlier_by=1))
            self._send_birth(connection)
        self._note_limit("write_only", not self._is_heard and is_answerable)
        self._note_limit("unconfirmed", not self._is_heard and not is_answerable)
        self._is_born, self._wants_birth = True, False

    def _send_birth(self, connection: Connection) -> None:
        status = self._status()
        # Whoever reads the birth has the proof that this problem is over.
        status = status | {"problems": [problem for problem in status["problems"] if problem != "sparkplug_offline"]}
        self._changes.note_sent(status)
        self._reported = set(measured := status_metrics(status))
        session = [Metric("bdSeq", DataType.INT64, self._death.bd_seq), Metric(REBIRTH, DataType.BOOLEAN, False)]
        # A latched fault that the broker had room for as data may still be too much for a birth.
        for fault in (self._latched, None):
            metrics = session + measured + fault_metrics(fault)
            birth = Message(self._topic("NBIRTH"), encode_payload(metrics, now_ms(), 0))
            if connection.fits(birth):
                break
        self._seq = 1
        self._is_heard = self._publish(connection, birth, self._is_listening)

    def _send_status(self, connection: Connection) -> None:
        status = self._status()
        if self._changes.is_due(status):
            metrics = status_metrics(status)
            if changed := [metric for metric in metrics if metric not in self._reported]:
                self._send_data(connection, changed)
            self._changes.note_sent(status)
            self._reported = set(metrics)

    def _send_event(self, connection: Connection, event: dict[str, Any]) -> None:
        is_latched = self._latched is not None and self._latched["id"] == event["id"]
        if event["kind"] == "fault" or is_latched:
            # A late refinement of an earlier fault must not push a later one out of the latch.
            latched_ms = event_time_ms(self._latched) if self._latched else -math.inf
            is_newest = is_latched or not event["revision"] or event_time_ms(event) > latched_ms
            self._send_data(connection, fault_metrics(event), None if is_newest else event_time_ms(event))
            self._latched = event if is_newest else self._latched

    def _send_data(self, connection: Connection, metrics: Sequence[Metric], historical_ms: int | None = None) -> None:
        payload = encode_payload(
            metrics, now_ms(), self._seq, historical_ms=historical_ms, typed=self._datatypes_in_data
        )
        message = Message(self._topic("NDATA"), payload)
        comes_back = self._publish(connection, message, self._is_heard)
        self._seq = (self._seq + 1) % SEQUENCE_MODULUS
        if self._is_heard and not comes_back:
            raise TopicRefusedError(f"did not pass on a message on {message.topic}", [message.topic])

    def _publish(self, connection: Connection, message: Message, may_come_back: bool) -> bool:
        """Says whether it came back."""
        connection.publish_unconfirmed(message)
        # The answer to a later request on the same connection shows that it has arrived.
        connection.subscribe([self._topic("NCMD")])
        return may_come_back and connection.comes_back(message, _ECHO_WITHIN_S)

    def _topic(self, kind: str) -> str:
        return f"{_NAMESPACE}/{self._group}/{kind}/{self._node}"
