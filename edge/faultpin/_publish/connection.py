"""One MQTT connection, driven by the thread that calls it.

paho's own thread and queue are left unused. Its queue is unbounded, repeats what is retried, and dies with the process;
its thread dies of any exception in a callback. Here the store is the only queue, each call waits for its
acknowledgement, and a connection that fails is thrown away whole.
"""

import select
import socket
import ssl
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from faultpin._publish.bounded_client import LARGEST_PACKET_BYTES, BoundedClient
from faultpin._publish.broker import Broker
from faultpin._publish.errors import (
    BrokerError,
    FloodError,
    HandshakeError,
    RefusedError,
    TopicRefusedError,
    UnreachableError,
    UnsendableError,
)
from faultpin._text import printable

_KEEPALIVE_S = 20
_ANSWER_WITHIN_S = 15.0
_PROBE_WITHIN_S = 3.0
_MOST_WAITING_MESSAGES = 1000
_MOST_WAITING_BYTES = 4 * 2**20
_MOST_FILTERS = 8
"""In one SUBSCRIBE, at AWS IoT."""
_PROTOCOL_LIMIT_BYTES = 2**28
_FRAMING_BYTES = 10
"""The most that a PUBLISH, or a SUBSCRIBE for each filter, takes beside its topic and payload."""
_LONGEST_REASON = 200
_SHORTEST_WAIT_S = 1e-4
_CONNACK = -1
_TOPIC_REASONS = ("Not authorized", "Topic name invalid", "Quota exceeded")
_UNUSED_FILTER = "faultpin/none"


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    """Empty in a received message that was too large."""
    retained: bool = False
    arrival_s: float = 0.0
    """By `time.monotonic()`."""


@dataclass(frozen=True)
class Offer:
    """What the broker supports. Only under MQTT 5 can it say that this is less than everything."""

    qos: int = 1
    retains: bool = True
    largest_packet_bytes: int = _PROTOCOL_LIMIT_BYTES


class Will(Protocol):
    def message(self) -> Message:
        """For the next CONNECT."""

    def note_sent(self) -> None:
        """That CONNECT has gone out, whatever comes of it."""


class _WillRefusedError(BrokerError):
    def __init__(self, message: str, lesser_offer: Offer) -> None:
        super().__init__(message)
        self.lesser_offer = lesser_offer


class Wake:
    """Lets another thread end a wait."""

    def __init__(self) -> None:
        self._reader, self._writer = socket.socketpair()
        self._reader.setblocking(False)
        self._writer.setblocking(False)

    def __del__(self) -> None:
        self._reader.close()
        self._writer.close()

    def fileno(self) -> int:
        return self._reader.fileno()

    def set(self) -> None:
        with suppress(BlockingIOError):
            self._writer.send(b"x")

    def clear(self) -> bool:
        """Says whether it was set."""
        try:
            return bool(self._reader.recv(4096))
        except BlockingIOError:
            return False


def speaks_mqtt_5(broker: Broker, client_id: str) -> bool:
    """Asks beside a connection that is in use, so under another id. A refusal in MQTT 5 is an answer too."""
    try:
        Connection(broker, f"{client_id}5", None, Offer(), is_mqtt_5=True, within_s=_PROBE_WITHIN_S).close()
    except BrokerError as error:
        return not isinstance(error, HandshakeError | UnreachableError)
    return True


class Connection:
    """Every method raises `BrokerError` when the connection fails."""

    @classmethod
    def open(cls, broker: Broker, client_id: str, will: Will | None = None) -> "Connection":
        """Tries MQTT 5 before 3.1.1, under which a broker acknowledges even a message that it forbids and drops."""
        offer = Offer()
        while True:
            try:
                return cls(broker, client_id, will, offer, is_mqtt_5=True)
            except _WillRefusedError as error:
                # A broker states its limits when it accepts, and it does not accept a will that is beyond them.
                offer = error.lesser_offer
            except HandshakeError:
                return cls(broker, client_id, will, offer, is_mqtt_5=False)

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        will: Will | None,
        offer: Offer,
        *,
        is_mqtt_5: bool,
        within_s: float = _ANSWER_WITHIN_S,
    ) -> None:
        """Connects with a clean session."""
        self.is_mqtt_5 = is_mqtt_5
        self.offer = offer
        self._answers: dict[int, list[ReasonCode]] = {}
        self._messages: list[Message] = []
        self._parting_words = "closed the connection"
        version = MQTTProtocolVersion.MQTTv5 if is_mqtt_5 else MQTTProtocolVersion.MQTTv311
        client = BoundedClient(CallbackAPIVersion.VERSION2, client_id, protocol=version, reconnect_on_failure=False)
        self._client = client
        client.on_connect = lambda _c, _u, _flags, reason, properties: self._on_connect(reason, properties)
        client.on_disconnect = lambda _c, _u, flags, reason, properties: self._on_disconnect(flags, reason, properties)
        client.on_publish = lambda _c, _u, mid, reason, _p: self._answers.update({mid: [reason]})
        client.on_subscribe = lambda _c, _u, mid, reasons, _p: self._answers.update({mid: reasons})
        client.on_unsubscribe = lambda _c, _u, mid, reasons, _p: self._answers.update({mid: reasons})
        client.on_message = self._on_message
        if broker.tls:
            client.tls_set_context(broker.tls)
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if will:
            last = will.message()
            client.will_set(last.topic, last.payload, offer.qos, last.retained and offer.retains)
        try:
            self._send_connect(broker)
            if will:
                will.note_sent()
            self._await_connack(broker, offer, within_s)
        except BaseException:
            self.abandon()
            raise

    def fits(self, message: Message) -> bool:
        return _packet_bytes(message.topic, message.payload) <= self.offer.largest_packet_bytes

    def publish(self, message: Message) -> None:
        """Returns once the broker has it, and raises `RefusedError` if it refuses.

        A broker that offers only QoS 0 cannot refuse. Its answer to a later request shows that the message arrived.
        """
        self._publish(message, self.offer.qos)
        if not self.offer.qos:
            self._answer_to(self._client.unsubscribe(_UNUSED_FILTER)[1], f"a message on {message.topic}")

    def publish_unconfirmed(self, message: Message) -> None:
        """At QoS 0."""
        self._publish(message, 0)

    def subscribe(self, topics: Sequence[str]) -> None:
        """Raises `TopicRefusedError` for those that are refused, once it has subscribed to the rest."""
        refused: dict[str, ReasonCode] = {}
        for batch in self._batches(topics):
            _, mid = self._client.subscribe([(topic, self.offer.qos) for topic in batch])
            reasons = self._answer_to(mid, f"a subscription to {batch[0]}")
            refused |= {topic: reason for topic, reason in zip(batch, reasons, strict=False) if reason.is_failure}
        for topic, reason in refused.items():
            more = f" and {len(refused) - 1} more" if len(refused) > 1 else ""
            raise TopicRefusedError(f"refused a subscription to {topic}{more}: {reason}", list(refused))

    def receive(self, timeout_s: float, wake: Wake) -> list[Message]:
        """Waits until there are messages, `wake` is set, or the time is up."""
        self._serve_until(lambda: self._messages or wake.clear(), max(timeout_s, _SHORTEST_WAIT_S), wake)
        messages, self._messages = self._messages, []
        return messages

    def comes_back(self, sent: Message, timeout_s: float) -> bool:
        """Whether the broker passes the box its own message, which is the only receipt that QoS 0 can have."""

        def has_come() -> bool:
            return any((message.topic, message.payload) == (sent.topic, sent.payload) for message in self._messages)

        self._serve_until(has_come, timeout_s)
        return has_come()

    def close(self, *, with_will: bool = False) -> None:
        """Says goodbye, so that the broker drops the will. Under MQTT 5 it can be asked to publish it even so."""
        reason = ReasonCode(PacketTypes.DISCONNECT, "Disconnect with will message") if with_will else None
        with suppress(OSError):
            self._client.disconnect(reason)
        self.abandon()

    def abandon(self) -> None:
        """Hangs up, so that the broker publishes the will."""
        if link := self._client.socket():
            link.close()

    def _send_connect(self, broker: Broker) -> None:
        properties = Properties(PacketTypes.CONNECT)
        properties.MaximumPacketSize = LARGEST_PACKET_BYTES
        try:
            self._client.connect(
                broker.host, broker.port, _KEEPALIVE_S, properties=properties if self.is_mqtt_5 else None
            )
            if isinstance(link := self._client.socket(), socket.socket):
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except ssl.SSLCertVerificationError as error:
            raise UnreachableError(f"has a certificate that is not trusted: {error.verify_message}") from error
        except ssl.SSLError as error:
            raise UnreachableError(f"refused TLS: {error.reason or error}") from error
        except OSError as error:
            if broker.tls and isinstance(error, ConnectionResetError | BrokenPipeError):
                raise UnreachableError("refused TLS: it hung up, and may not speak TLS on this port") from error
            raise UnreachableError(f"cannot be reached: {error.strerror or error}") from error

    def _await_connack(self, broker: Broker, asked: Offer, within_s: float) -> None:
        try:
            self._serve_until(lambda: _CONNACK in self._answers, within_s)
        except BrokerError as error:
            if _CONNACK not in self._answers:
                doubt = "the box's certificate" if broker.tls else "a connection without TLS"
                raise HandshakeError(f"hung up without an answer: it may not accept {doubt}") from error
        if _CONNACK not in self._answers:
            raise HandshakeError("did not answer")
        (reason,) = self._answers.pop(_CONNACK)
        if not reason.is_failure:
            return
        refusal = f"refused the connection: {reason}"
        if reason == "Retain not supported" and asked.retains:
            raise _WillRefusedError(refusal, replace(asked, retains=False))
        if reason == "QoS not supported" and asked.qos:
            raise _WillRefusedError(refusal, replace(asked, qos=0))
        raise HandshakeError(refusal) if reason == "Unsupported protocol version" else BrokerError(refusal)

    def _publish(self, message: Message, qos: int) -> None:
        what = f"a message on {message.topic}"
        if not self.fits(message):
            raise UnsendableError(f"takes at most {self.offer.largest_packet_bytes} bytes, too few for {what}")
        sent = self._client.publish(message.topic, message.payload, qos, message.retained and self.offer.retains)
        (reason,) = self._answer_to(sent.mid, what)
        if reason.is_failure:
            refusal = f"refused {what}: {reason}"
            raise TopicRefusedError(refusal, [message.topic]) if reason in _TOPIC_REASONS else RefusedError(refusal)

    def _batches(self, topics: Sequence[str]) -> Iterator[Sequence[str]]:
        longest_bytes = max(map(_packet_bytes, topics), default=1)
        size = max(1, min(_MOST_FILTERS, self.offer.largest_packet_bytes // longest_bytes))
        return (topics[start : start + size] for start in range(0, len(topics), size))

    def _answer_to(self, mid: int | None, what: str) -> list[ReasonCode]:
        try:
            self._serve_until(lambda: mid in self._answers, _ANSWER_WITHIN_S)
        except BrokerError as error:
            raise type(error)(f"{error}, after {what}") from error
        if mid not in self._answers:
            raise self._failure(f"did not acknowledge {what}")
        return self._answers.pop(mid)

    def _failure(self, words: str) -> BrokerError:
        if self._client.is_reading_oversize:
            return FloodError(f"held up the connection with a message of over {LARGEST_PACKET_BYTES // 1024} KiB")
        return BrokerError(words)

    def _serve_until(self, done: Callable[[], object], timeout_s: float, wake: Wake | None = None) -> None:
        deadline_s = time.monotonic() + timeout_s
        while not done() and (left_s := deadline_s - time.monotonic()) > 0:
            try:
                is_sound = self._serve_once(min(left_s, 1.0), wake)
            except Exception as error:  # paho raises all manner of things on a malformed packet.
                raise BrokerError(f"broke the connection: {error!r}") from error
            if not is_sound:
                if done():
                    return
                raise self._failure(self._parting_words)

    def _serve_once(self, timeout_s: float, wake: Wake | None) -> bool:
        client = self._client
        link: Any = client.socket()
        if link is None:
            return False
        is_buffered = isinstance(link, ssl.SSLSocket) and link.pending() > 0
        to_read, to_write = [link, wake] if wake else [link], [link] if client.want_write() else []
        readable, _, _ = select.select(to_read, to_write, [], 0 if is_buffered else timeout_s)
        if (link in readable or is_buffered) and client.loop_read():
            return False
        return not (client.want_write() and client.loop_write()) and not client.loop_misc()

    def _on_connect(self, reason: ReasonCode, properties: Properties | None) -> None:
        self._answers[_CONNACK] = [reason]
        self.offer = Offer(
            min(self.offer.qos, getattr(properties, "MaximumQoS", 1)),
            self.offer.retains and bool(getattr(properties, "RetainAvailable", True)),
            getattr(properties, "MaximumPacketSize", _PROTOCOL_LIMIT_BYTES),
        )

    def _on_disconnect(self, flags: paho.DisconnectFlags, reason: ReasonCode, properties: Properties | None) -> None:
        if flags.is_disconnect_packet_from_server:
            detail = printable(getattr(properties, "ReasonString", "")[:_LONGEST_REASON])
            self._parting_words = f"hung up: {reason}" + (f" ({detail})" if detail else "")
        elif reason == "Keep alive timeout":
            self._parting_words = "stopped answering"

    def _on_message(self, _client: paho.Client, _userdata: object, message: paho.MQTTMessage) -> None:
        payload = b"" if self._client.is_reading_oversize else bytes(message.payload)
        waiting_bytes = sum(len(waiting.payload) for waiting in self._messages)
        if len(self._messages) < _MOST_WAITING_MESSAGES and waiting_bytes < _MOST_WAITING_BYTES:
            self._messages.append(Message(message.topic, payload, message.retain, time.monotonic()))


def _packet_bytes(topic: str, payload: bytes = b"") -> int:
    return _FRAMING_BYTES + len(topic.encode()) + len(payload)
