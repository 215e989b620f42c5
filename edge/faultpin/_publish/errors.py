"""How a broker can fail the box. Each message reads on from "the broker"."""

from collections.abc import Sequence


class BrokerError(Exception):
    """The connection is of no more use."""


class UnreachableError(BrokerError):
    """It never came to MQTT."""


class HandshakeError(BrokerError):
    """The broker was reached, but may not speak this version of MQTT."""


class FloodError(BrokerError):
    """The connection failed while a message that is too large was holding up everything behind it."""


class RefusedError(Exception):
    """The broker will not take this message or subscription. The connection is still sound."""


class TopicRefusedError(RefusedError):
    """Any other message on these topics would be refused too."""

    def __init__(self, message: str, topics: Sequence[str]) -> None:
        super().__init__(message)
        self.topics = topics


class UnsendableError(RefusedError):
    """The message itself is the cause, as when it is over the size that the broker has stated. Nothing was sent."""
