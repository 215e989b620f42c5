"""Turns captures into stored events, and refines those that peers have seen too."""

import hashlib
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from typing import Any

from faultpin._analysis.analyser import Analyser
from faultpin._event.model import Event
from faultpin._event.recurrence import MOST_COUNTED, Recurrences
from faultpin._publish.connection import Message
from faultpin._publish.topics import event_topic, status_topic
from faultpin._records.comtrade_write import TimeQuality, comtrade_files
from faultpin._samples.resample import at_analysis_rate
from faultpin._samples.waveforms import Capture
from faultpin._service.allowance import Allowance
from faultpin._service.peers import Peers
from faultpin._service.wall_clock import is_synchronised
from faultpin._store.database import is_minor
from faultpin._store.layout import StoreError
from faultpin._store.query import add_stored
from faultpin._store.store import Store

_log = logging.getLogger(__name__)

_MOST_WAITING_BYTES = 32 * 2**20
_MOST_WAITING_MESSAGES = 500
_IDLE_S = 1.0
_BATCH_S = 0.4
_MOST_IN_A_BATCH = 8
"""While a fault restrikes, its captures are taken a few at a time: waking for each costs more than the work on it."""
_HEAL_EVERY_S = 10.0
_ALARM_OUT_S = 0.05
"""The outlets get this long to send an alarm before the slower work on it takes the processor."""
_GATHER_PEERS_S = 0.3
"""Peers that report within this time of one another make one revision, and can be told from a reclose's next shot."""


@dataclass
class AnalysisHealth:
    events: int = 0
    failures: int = 0
    failing: bool = False
    last_error: str | None = None
    dropped_captures: int = 0
    skipped_disturbances: int = 0


class Analysis:
    """`add_capture` and `add_peer_message` are for other threads, and never wait."""

    def __init__(
        self,
        analyser: Analyser,
        names: tuple[str, str],
        peer_names: tuple[str, ...],
        store: Store,
        on_event: Callable[[dict[str, Any]], None],
    ) -> None:
        """`names` are those of the site and the meter."""
        self.peers = Peers(names[0], peer_names)
        self.peer_topics = {topic(names[0], name): name for name in peer_names for topic in (status_topic, event_topic)}
        self._analyser = analyser
        self._names = names
        self._store = store
        self._on_event = on_event
        self._health = AnalysisHealth()
        self._captures: deque[tuple[int, Capture]] = deque()
        self._messages: deque[Message] = deque(maxlen=_MOST_WAITING_MESSAGES)
        self._woken = threading.Event()
        self._run = 0
        self._window_s: tuple[float, float] | None = None
        self._pair_at_s = self._follow_up_at_s = math.inf
        self._healed_s = time.monotonic()
        self._allowance = Allowance()
        self._recurrences = _stored_recurrences(store)

    def health(self) -> dict[str, Any]:
        return asdict(self._health)

    def add_capture(self, run: int, capture: Capture) -> None:
        if len(self._captures) * capture.waveforms.values.nbytes < _MOST_WAITING_BYTES:
            self._captures.append((run, capture))
            if not self._is_restriking or len(self._captures) >= _MOST_IN_A_BATCH:
                self._woken.set()
        else:
            self._health.dropped_captures += 1

    def add_peer_message(self, message: Message) -> None:
        self._messages.append(message)
        self._woken.set()

    def wake(self) -> None:
        self._woken.set()

    def step(self) -> None:
        self._woken.clear()
        now_s = time.monotonic()
        if self._captures:
            self._analyse(*self._captures.popleft())
        elif self._messages:
            self._hear(self._messages.popleft())
        elif now_s >= self._follow_up_at_s:
            self._follow_up()
        elif now_s >= self._pair_at_s:
            self._refine()
        elif now_s - self._healed_s >= _HEAL_EVERY_S:
            self._healed_s = now_s
            self._store.heal()
        else:
            idle_s = _BATCH_S if self._is_restriking else _IDLE_S
            self._woken.wait(min(idle_s, self._pair_at_s - now_s, self._follow_up_at_s - now_s))

    @property
    def _is_restriking(self) -> bool:
        return "restriking" in getattr(self._analyser.standing_fault, "flags", ())

    def finish(self) -> None:
        while self._captures:
            self._analyse(*self._captures.popleft())
        self._follow_up()

    def _analyse(self, run: int, capture: Capture) -> None:
        try:
            if run != self._run:
                self._run = run
                self._analyser.restart()
            event = self._analyser.analyse(_at_analysis_rate(capture))
            self._health.failing &= capture.is_review
        except Exception as error:
            self._note_failure(error)
            event = None if capture.is_review else _failed_event(capture, self._names, self._health.last_error)
        if self._analyser.has_follow_up:
            self._follow_up_at_s = min(self._follow_up_at_s, time.monotonic() + _ALARM_OUT_S)
        if event:
            self._publish(event, capture)

    def _follow_up(self) -> None:
        self._follow_up_at_s = math.inf
        try:
            while event := self._analyser.follow_up():
                self._publish(event, None)
        except Exception as error:
            self._note_failure(error)

    def _publish(self, event: Event, capture: Capture | None) -> None:
        # An arc furnace next door must not bury the faults in SCADA's list.
        if is_minor(event.to_json()) and not self._allowance.take():
            self._health.skipped_disturbances += 1
            return
        self._health.events += not event.revision
        # A revision for the end of a fault must not replace the waveform of its start.
        is_measured_here = not event.revision or (event.window_s != self._window_s and "growing" in event.flags)
        self._window_s = event.window_s if event.kind == "fault" else self._window_s
        self._emit(event, _as_comtrade(capture, self._names) if capture and is_measured_here else None)
        self.peers.add_own(event)
        self._pair_soon()

    def _hear(self, message: Message) -> None:
        name = self.peer_topics.get(message.topic)
        if name is None:
            return
        if message.topic == event_topic(self._names[0], name):
            self.peers.add_event(name, message.payload)
        else:
            received_s = time.time() - (time.monotonic() - message.arrival_s)
            self.peers.add_status(name, message.payload, None if message.retained else received_s)
        self._pair_soon()

    def _pair_soon(self) -> None:
        self._pair_at_s = min(self._pair_at_s, time.monotonic() + _GATHER_PEERS_S)

    def _refine(self) -> None:
        self._pair_at_s = math.inf
        for pairing in self.peers.pair():
            try:
                pairing.event = self._analyser.refine(pairing.event, pairing.peer_phasors)
            except Exception as error:
                self._note_failure(error)
            else:
                self._emit(pairing.event, None)

    def _emit(self, event: Event, waveform: tuple[bytes, bytes] | None) -> None:
        try:
            event = self._recurrences.marked(event)
        except Exception as error:
            self._note_failure(error)
        content = event.to_json()
        self._store.add(content, waveform)
        self._on_event(content)
        self._store.tidy(content)

    def _note_failure(self, error: Exception) -> None:
        _log.error("the analysis of an event failed", exc_info=error)
        self._health.failures += 1
        self._health.failing = True
        self._health.last_error = f"{type(error).__name__}: {error}"[:300]


def _stored_recurrences(store: Store) -> Recurrences:
    """Read once at the start, so that no alarm waits for the disk."""
    recurrences = Recurrences(MOST_COUNTED)
    try:
        add_stored(recurrences, store.state_dir)
    except (StoreError, OSError) as error:
        _log.warning("earlier self-clearing faults will not be counted: %s", error)
    return recurrences


def _as_comtrade(capture: Capture, names: tuple[str, str]) -> tuple[bytes, bytes]:
    """A box without a battery can be days out until it is synchronised. After that, the link's delay is unknown."""
    quality = {True: TimeQuality.WITHIN_1_S, None: TimeQuality.WITHIN_10_S, False: TimeQuality.UNRELIABLE}
    trigger_s = capture.trigger_index / capture.waveforms.rate_hz
    return comtrade_files(capture.waveforms, *names, trigger_s, quality[is_synchronised()])


def _at_analysis_rate(capture: Capture) -> Capture:
    waveforms = at_analysis_rate(capture.waveforms)
    trigger_index = int(capture.trigger_index * waveforms.rate_hz / capture.waveforms.rate_hz + 1e-6)
    return replace(capture, waveforms=waveforms, trigger_index=trigger_index)


def _failed_event(capture: Capture, names: tuple[str, str], cause: str | None) -> Event:
    """Built from the capture alone, with none of the code that has just failed."""
    waveforms = capture.waveforms
    trigger_s = capture.trigger_index / waveforms.rate_hz
    moment = (waveforms.start + timedelta(seconds=trigger_s)).isoformat(timespec="microseconds")
    return Event(
        hashlib.sha256(ascii((names, moment)).encode() + waveforms.values.tobytes()).hexdigest()[:24],
        moment,
        *names,
        kind="disturbance",
        inception_s=capture.offset_s + trigger_s,
        reason=cause,
        flags=("analysis_failed",),
    )
