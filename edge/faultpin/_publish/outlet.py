"""What the ways out to a broker have in common: connecting again and again, and saying what is wrong."""

import logging
import math
import select
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from faultpin._publish.backlog import FAILURES_TO_BLAME, LONGEST_PAUSE_S, RETRY_REFUSED_S, Backlog, longer_pause_s
from faultpin._publish.broker import Broker
from faultpin._publish.connection import Connection, Wake, Will, speaks_mqtt_5
from faultpin._publish.errors import BrokerError, FloodError, RefusedError
from faultpin._publish.status import LIMITS

_log = logging.getLogger(__name__)

StatusSource = Callable[[], dict[str, Any]]
_Duty = Callable[[Connection], None]

TICK_S = 0.5
_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 3.0
_SETTLED_S = 5.0
_STEADY_S = 120.0
"""A connection that has lasted this long is no part of a run of hang-ups."""
_MOST_LOGGED = 100
_PROBES_BEFORE_USE = 3
_PROBE_PAUSES_S = (5.0, 300.0)
"""The first and the longest."""


@dataclass
class _Setback:
    """Of a duty that has failed, until it succeeds."""

    trouble: str = ""
    hang_ups: int = 0
    pause_s: float = 0.0
    until_s: float = -math.inf


class BrokerOutlet(ABC):
    """One thread calls `step` over and over, then `finish`. Any thread may call `wake` and `health`."""

    def __init__(self, broker: Broker, label: str, client_id: str, will: Will, backlog: Backlog) -> None:
        self._broker = broker
        self._label = label
        self._client_id = client_id
        self._will = will
        self._backlog = backlog
        self._wake = Wake()
        self._connection: Connection | None = None
        self._is_greeted = False
        self._retry_s = _FIRST_RETRY_S
        self._connections = 0
        self._connected_s = 0.0
        self._sent_before = 0
        self._probes = self._upgrades = 0
        self._probe_at_s, self._probe_pause_s = -math.inf, _PROBE_PAUSES_S[0]
        self._hang_ups = 0
        self._doubted_for_s = 0.0
        self._loss: str | None = None
        self._setbacks: dict[_Duty, _Setback] = {}
        self._limits: frozenset[str] = frozenset()
        self._logged: set[str] = set()
        self._logged_limits: set[str] = set()
        self._is_troubled = False
        self._last_trouble: str | None = None

    def wake(self) -> None:
        self._wake.set()

    def health(self) -> dict[str, Any]:
        connection = self._connection
        return {
            "working": connection is not None and self._is_greeted and not self._is_troubled,
            "connections": self._connections,
            "last_error": self._last_trouble,
            "mqtt_version": connection and ("5" if connection.is_mqtt_5 else "3.1.1"),
            "limits": sorted(self._limits),
            "held_events": self._backlog.held,
        }

    def step(self) -> None:
        try:
            connection = self._connection or self._connect()
            if not self._is_fit_for_use(connection):
                return
            if not self._is_greeted:
                self._greet(connection)
                self._is_greeted = True
            self._review()
            self._serve(connection)
        except (BrokerError, RefusedError) as error:
            self._note_loss(error)
            self._drop()
            self._review()
            self._pause()

    def finish(self) -> None:
        if self._connection:
            with suppress(BrokerError, RefusedError):
                self._say_goodbye(self._connection)
        self._drop()

    def _connect(self) -> Connection:
        self._connection = connection = Connection.open(self._broker, self._client_id, self._will)
        self._connections += 1
        self._connected_s, self._sent_before = time.monotonic(), self._backlog.sent
        self._probes, self._probe_at_s = 0, -math.inf
        if connection.is_mqtt_5:
            self._upgrades, self._probe_pause_s = 0, _PROBE_PAUSES_S[0]
        self._note_limit("qos_0", not connection.offer.qos)
        return connection

    def _drop(self) -> None:
        if self._connection:
            self._connection.abandon()
        self._connection, self._is_greeted = None, False

    def _pause(self) -> None:
        select.select([self._wake], [], [], self._retry_s)
        self._wake.clear()
        self._retry_s = min(1.5 * self._retry_s, _LONGEST_RETRY_S)

    def _is_fit_for_use(self, connection: Connection) -> bool:
        """A dropped handshake looks just like a broker without MQTT 5. So ask again: at once, and then now and then."""
        if connection.is_mqtt_5 or time.monotonic() < self._probe_at_s:
            return True
        # A broker that answers the probe in MQTT 5, and never the box itself, must not keep alarms from going out.
        if (self._is_greeted or self._upgrades < _PROBES_BEFORE_USE) and speaks_mqtt_5(self._broker, self._client_id):
            self._upgrades += 1
            self._make_way(connection)
            self._drop()
            self._pause()
            return False
        self._probes += 1
        if self._probes < _PROBES_BEFORE_USE:
            return False
        self._probe_at_s = time.monotonic() + self._probe_pause_s
        self._probe_pause_s = min(2 * self._probe_pause_s, _PROBE_PAUSES_S[1])
        return True

    def _attempt(self, duty: _Duty, connection: Connection) -> None:
        """A broker that refuses one duty, or hangs up on it, must not keep the box from the others."""
        setback = self._setbacks.get(duty, _Setback())
        if time.monotonic() < setback.until_s:
            return
        try:
            duty(connection)
        except FloodError:
            raise
        except RefusedError as error:
            setback.trouble, setback.until_s = str(error), time.monotonic() + RETRY_REFUSED_S
            self._setbacks[duty] = setback
        except BrokerError as error:
            setback.trouble, setback.hang_ups = str(error), setback.hang_ups + 1
            if setback.hang_ups > FAILURES_TO_BLAME:
                setback.hang_ups, setback.pause_s = FAILURES_TO_BLAME - 1, longer_pause_s(setback.pause_s)
                setback.until_s = time.monotonic() + setback.pause_s
            self._setbacks[duty] = setback
            raise
        else:
            self._setbacks.pop(duty, None)
        self._review()

    def _is_blamed(self, duty: _Duty) -> bool:
        """For the broker's hanging up."""
        return duty in self._setbacks and self._setbacks[duty].hang_ups >= FAILURES_TO_BLAME

    def _postpone(self, duty: _Duty, error: Exception) -> None:
        self._setbacks[duty] = _Setback(str(error), until_s=time.monotonic() + LONGEST_PAUSE_S)

    def _note_loss(self, error: Exception) -> None:
        self._loss, self._doubted_for_s = str(error), 0.0
        if self._connection is None:
            self._hang_ups = self._upgrades = 0
            self._setbacks.clear()
            self._backlog.note_outage()
            return
        lasted_s = time.monotonic() - self._connected_s
        # A broker that hangs up on each new connection is given ever more time, like one that is away.
        if lasted_s > _SETTLED_S or self._backlog.sent > self._sent_before:
            self._retry_s = _FIRST_RETRY_S
        self._hang_ups = 1 if lasted_s > _STEADY_S else self._hang_ups + 1
        if self._hang_ups >= FAILURES_TO_BLAME:
            self._doubted_for_s = 2 * max(lasted_s, _SETTLED_S)
            self._loss = f"{error}, again and again"
            if not self._backlog.trouble and not self._setbacks:
                self._loss += f". Another client may be using the id {self._client_id}"

    def _review(self) -> None:
        """Logs each trouble once until all is well: a broker that is gone for a month must not wear out the card."""
        if self._is_greeted and time.monotonic() - self._connected_s >= self._doubted_for_s:
            self._loss = None
        found = (self._backlog.trouble, self._loss, *(setback.trouble for setback in self._setbacks.values()))
        troubles = [trouble for trouble in found if trouble]
        self._is_troubled = bool(troubles)
        if troubles:
            self._last_trouble = troubles[0] if self._connection else self._loss
        elif self._logged:
            _log.info("%s: the broker at %s works again", self._label, self._broker)
            self._logged.clear()
        for trouble in troubles:
            if trouble not in self._logged and len(self._logged) < _MOST_LOGGED:
                _log.warning("%s: the broker at %s %s", self._label, self._broker, trouble)
                self._logged.add(trouble)

    def _note_limit(self, name: str, applies: bool) -> None:
        self._limits = self._limits | {name} if applies else self._limits - {name}
        if applies and name not in self._logged_limits:
            _log.warning("%s: the broker at %s %s", self._label, self._broker, LIMITS[name])
            self._logged_limits.add(name)

    def _make_way(self, connection: Connection) -> None:
        """For a better connection."""
        connection.close()

    @abstractmethod
    def _greet(self, connection: Connection) -> None:
        """What a new connection needs first."""

    @abstractmethod
    def _serve(self, connection: Connection) -> None:
        """One round of work, which waits up to a tick if there is none."""

    @abstractmethod
    def _say_goodbye(self, connection: Connection) -> None:
        """And close."""
