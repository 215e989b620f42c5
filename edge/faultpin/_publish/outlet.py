"""What the ways out to a broker have in common: connecting again and again, and saying why it failed."""

import logging
import select
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from faultpin._publish.broker import Broker
from faultpin._publish.connection import BrokerError, Connection, RefusedError, Wake

_log = logging.getLogger(__name__)

StatusSource = Callable[[], dict[str, Any]]

TICK_S = 0.5
_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 3.0
_SETTLED_S = 5.0


class BrokerOutlet(ABC):
    """One thread calls `step` over and over, then `finish`. Any thread may call `wake` and `health`."""

    def __init__(self, broker: Broker, label: str) -> None:
        self._broker = broker
        self._label = label
        self._wake = Wake()
        self._connection: Connection | None = None
        self._retry_s = _FIRST_RETRY_S
        self._connections = 0
        self._connected_s = 0.0
        self._trouble: str | None = None
        self._last_trouble: str | None = None

    def wake(self) -> None:
        self._wake.set()

    def health(self) -> dict[str, Any]:
        is_working = self._connection is not None and self._trouble is None
        return {"working": is_working, "connections": self._connections, "last_error": self._last_trouble}

    def step(self) -> None:
        try:
            if self._connection is None:
                self._connection = self._connect()
                self._connections += 1
                self._connected_s = time.monotonic()
                self._greet(self._connection)
            self._serve(self._connection)
        except (BrokerError, RefusedError) as error:
            self._note_trouble(error)
            # A broker that hangs up on each new connection is given ever more time, like one that is away.
            if self._connection and time.monotonic() - self._connected_s > _SETTLED_S:
                self._retry_s = _FIRST_RETRY_S
            self._drop()
            select.select([self._wake], [], [], self._retry_s)
            self._wake.clear()
            self._retry_s = min(1.5 * self._retry_s, _LONGEST_RETRY_S)

    def finish(self) -> None:
        if self._connection:
            with suppress(BrokerError, RefusedError):
                self._say_goodbye(self._connection)
                self._connection.close()
        self._drop()

    def _drop(self) -> None:
        if self._connection:
            self._connection.abandon()
            self._connection = None

    def _note_trouble(self, error: Exception) -> None:
        """Logs changes only: a broker that is gone for a month must not wear out the card."""
        if str(error) != self._trouble:
            _log.warning("%s: the broker at %s %s", self._label, self._broker, error)
        self._trouble = self._last_trouble = str(error)

    def _note_working(self) -> None:
        if self._trouble:
            _log.info("%s: the broker at %s works again", self._label, self._broker)
        self._trouble = None

    @abstractmethod
    def _connect(self) -> Connection: ...

    @abstractmethod
    def _greet(self, connection: Connection) -> None:
        """What a new connection needs first."""

    @abstractmethod
    def _serve(self, connection: Connection) -> None:
        """One round of work, which waits up to a tick if there is none."""

    @abstractmethod
    def _say_goodbye(self, connection: Connection) -> None: ...
