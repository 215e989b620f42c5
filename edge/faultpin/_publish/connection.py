"""One MQTT connection, driven by the thread that calls it.

paho's own thread and queue are left unused. Its queue is unbounded, repeats what is retried, and dies with the process;
its thread dies of any exception in a callback. Here the store is the only queue, each call waits for its
acknowledgement, and a connection that fails is thrown away whole.
"""

import select
import socket
import ssl
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from faultpin._publish.broker import Broker

_KEEPALIVE_S = 20
_ANSWER_WITHIN_S = 15.0
_MOST_WAITING_MESSAGES = 1000
_LARGEST_MESSAGE_BYTES = 2**20
_SHORTEST_WAIT_S = 1e-4
_CONNACK = -1


class BrokerError(Exception):
    """The connection is of no more use. The message reads on from "the broker"."""


class RefusedError(Exception):
    """The broker will not take this message or subscription. The connection is still sound."""


class _HandshakeError(BrokerError):
    """The broker was reached, but does not seem to speak this version of MQTT."""


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    retained: bool = False
    arrival_s: float = 0.0
    """By `time.monotonic()`."""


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


class Connection:
    """Every method raises `BrokerError` when the connection fails."""

    @classmethod
    def open(cls, broker: Broker, client_id: str, will: Message | None = None) -> "Connection":
        """Tries MQTT 5 before 3.1.1, under which a broker acknowledges even a message that it forbids and drops."""
        try:
            return cls(broker, client_id, will, MQTTProtocolVersion.MQTTv5)
        except _HandshakeError:
            return cls(broker, client_id, will)

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        will: Message | None,
        version: MQTTProtocolVersion = MQTTProtocolVersion.MQTTv311,
    ) -> None:
        """Connects with a clean session."""
        self._answers: dict[int, list[ReasonCode]] = {}
        self._messages: list[Message] = []
        client = paho.Client(CallbackAPIVersion.VERSION2, client_id, protocol=version, reconnect_on_failure=False)
        self._client = client
        client.on_connect = lambda _c, _u, _flags, reason, _p: self._answers.update({_CONNACK: [reason]})
        client.on_publish = lambda _c, _u, mid, reason, _p: self._answers.update({mid: [reason]})
        client.on_subscribe = lambda _c, _u, mid, reasons, _p: self._answers.update({mid: reasons})
        client.on_message = self._on_message
        if broker.tls:
            client.tls_set_context(broker.tls)
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if will:
            client.will_set(will.topic, will.payload, qos=1, retain=will.retained)
        try:
            self._connect(broker)
        except BaseException:
            self.abandon()
            raise

    def publish(self, message: Message) -> None:
        """At QoS 1. Returns once the broker has acknowledged it, and raises `RefusedError` if it refuses."""
        sent = self._client.publish(message.topic, message.payload, qos=1, retain=message.retained)
        self._require(sent.mid, f"a message on {message.topic}")

    def publish_unconfirmed(self, message: Message) -> None:
        """At QoS 0."""
        sent = self._client.publish(message.topic, message.payload, qos=0, retain=message.retained)
        self._require(sent.mid, f"a message on {message.topic}")

    def subscribe(self, topics: Sequence[str]) -> None:
        _, mid = self._client.subscribe([(topic, 1) for topic in topics])
        if mid is None:
            raise BrokerError("closed the connection")
        self._require(mid, f"a subscription to {', '.join(topics)}")

    def receive(self, timeout_s: float, wake: Wake) -> list[Message]:
        """Waits until there are messages, `wake` is set, or the time is up."""
        self._serve_until(lambda: self._messages or wake.clear(), max(timeout_s, _SHORTEST_WAIT_S), wake)
        messages, self._messages = self._messages, []
        return messages

    def close(self) -> None:
        """Says goodbye, so that the broker drops the will."""
        with suppress(OSError):
            self._client.disconnect()
        self.abandon()

    def abandon(self) -> None:
        """Hangs up, so that the broker publishes the will."""
        if link := self._client.socket():
            link.close()

    def _connect(self, broker: Broker) -> None:
        try:
            self._client.connect(broker.host, broker.port, _KEEPALIVE_S)
            if isinstance(link := self._client.socket(), socket.socket):
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except ssl.SSLCertVerificationError as error:
            raise BrokerError(f"has a certificate that is not trusted: {error.verify_message}") from error
        except ssl.SSLError as error:
            raise BrokerError(f"refused TLS: {error.reason or error}") from error
        except OSError as error:
            if broker.tls and isinstance(error, ConnectionResetError | BrokenPipeError):
                raise BrokerError("refused TLS: it hung up, and may not speak TLS on this port") from error
            raise BrokerError(f"cannot be reached: {error.strerror or error}") from error
        try:
            self._serve_until(lambda: _CONNACK in self._answers, _ANSWER_WITHIN_S)
        except BrokerError as error:
            if _CONNACK not in self._answers:
                doubt = "the box's certificate" if broker.tls else "a connection without TLS"
                raise _HandshakeError(f"hung up without an answer: it may not accept {doubt}") from error
        if _CONNACK not in self._answers:
            raise _HandshakeError("did not answer")
        (reason,) = self._answers.pop(_CONNACK)
        if reason.is_failure:
            kind = _HandshakeError if reason == "Unsupported protocol version" else BrokerError
            raise kind(f"refused the connection: {reason}")

    def _require(self, mid: int, what: str) -> None:
        self._serve_until(lambda: mid in self._answers, _ANSWER_WITHIN_S)
        if mid not in self._answers:
            raise BrokerError(f"did not acknowledge {what}")
        for reason in self._answers.pop(mid):
            if reason.is_failure:
                raise RefusedError(f"refused {what}: {reason}")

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
                raise BrokerError("closed the connection")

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

    def _on_message(self, _client: paho.Client, _userdata: object, message: paho.MQTTMessage) -> None:
        if len(message.payload) <= _LARGEST_MESSAGE_BYTES and len(self._messages) < _MOST_WAITING_MESSAGES:
            self._messages.append(Message(message.topic, bytes(message.payload), message.retain, time.monotonic()))
