"""Plays the signal into a real service while its broker and the service itself are struck down, and checks the result.

A fault that happens while the box is dead cannot be seen by anyone. So a kill comes once the faults played so far are
in the store, but while the broker is away and they are still unsent. Its files are then torn, as by a power cut.
"""

import math
import signal
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from faultpin._errors import RecordError
from faultpin._publish.backlog import LONGEST_PAUSE_S
from faultpin._records.read import read_record
from faultpin._settings import MqttSettings
from faultpin._site.load import load_site
from faultpin._store.query import stored_events
from faultpin_hil._rig.example import EXAMPLE_SITE
from faultpin_hil._rig.local_service import Launch, LocalRig, local_rig
from faultpin_hil._rig.player import LinkFaults, Player
from faultpin_hil._rig.subscriber import Arrival, Subscriber
from faultpin_hil._rig.usage import resident_mib
from faultpin_hil._soak.growth import MemoryGauge
from faultpin_hil._soak.power_cut import PowerCuts
from faultpin_hil._soak.refusals import OLD_SITE, Refusals
from faultpin_hil._soak.stream import FAULT_RECORD_S, SoakSignal

SHORTEST_SPACING_S = 5
MOST_GROWTH_MIB = 8.0
_LINE_NOISE = LinkFaults(drop=2e-4, corrupt=2e-4, garbage=4e-4)
_FAULTS_IN_AN_OUTAGE = 3
_MOST_OUTAGES = 20
_PATIENCE_S = 30.0


@dataclass
class SoakResult:
    hours: float
    faults: int
    lost: int = 0
    invented: int = 0
    """Alarms, or events of any other kind, beyond one for each fault."""
    wrong_type: int = 0
    out_of_order: int = 0
    repeated: int = 0
    """Second deliveries with the same id and revision, which QoS 1 allows."""
    broker_restarts: int = 0
    refusals: int = 0
    """Times that the broker hung up on an event."""
    kills: int = 0
    torn_files: int = 0
    unreadable_waveforms: int = 0
    memory_mib: float = 0.0
    memory_growth_mib: float = 0.0
    """From half way, when the kills are over, to the end."""
    steady_growth_bytes: float | None = None
    steady_growth_objects: float | None = None
    """What the heap and Python's objects surely gain with each fault. None where there were too few to tell."""
    wall_s: float = 0.0

    @property
    def passed(self) -> bool:
        return (
            not (self.lost or self.invented or self.out_of_order or self.unreadable_waveforms)
            and self.memory_growth_mib <= MOST_GROWTH_MIB
            and not (self.steady_growth_bytes or self.steady_growth_objects)
        )


def soak(hours: float, fault_count: int, seed: int, on_fault: Callable[[], None]) -> SoakResult:
    start_s = time.monotonic()
    with TemporaryDirectory(prefix="faultpin-") as folder:
        cache_dir, readings = Path(folder, "numba"), Path(folder, "memory")
        cuts, gauge = PowerCuts(cache_dir), MemoryGauge(readings, math.ceil(fault_count / 2), fault_count)
        # glibc counts the freed blocks that it keeps for each thread as in use.
        environment = {"NUMBA_CACHE_DIR": str(cache_dir), "GLIBC_TUNABLES": "glibc.malloc.tcache_count=0"}
        launch = Launch(("faultpin_hil._soak.gauged", str(readings)), environment)
        refusals = Refusals()
        with local_rig(EXAMPLE_SITE, launch=launch, refuses=refusals.refuses) as rig:
            ordeal = _Ordeal(rig, refusals, cuts, gauge, SoakResult(hours, fault_count), seed)
            try:
                ordeal.play(on_fault)
                outcome = ordeal.judge()
            finally:
                rig.subscriber.close()
    outcome.wall_s = time.monotonic() - start_s
    return outcome


class _Ordeal:
    def __init__(
        self, rig: LocalRig, refusals: Refusals, cuts: PowerCuts, gauge: MemoryGauge, outcome: SoakResult, seed: int
    ) -> None:
        self._rig = rig
        self._refusals = refusals
        self._cuts = cuts
        self._gauge = gauge
        self._outcome = outcome
        self._site = load_site(EXAMPLE_SITE)
        self._signal = SoakSignal(self._site, seed)
        self._player = Player(rig.port, math.inf, seed)
        self._broker_is_up = True
        self._earlier_arrivals: list[Arrival] = []
        self._judged: set[str] = set()
        self._accounted: set[str] = set()
        """The ids of the alarms seen so far, and of those among them that answer a fault."""
        self._resident_mib: list[float] = []

    def play(self, on_fault: Callable[[], None]) -> None:
        count, total_s = self._outcome.faults, round(3600 * self._outcome.hours)
        outage_every = max(count // _MOST_OUTAGES, 2 * _FAULTS_IN_AN_OUTAGE)
        for number in range(count):
            if number % outage_every == 1:
                self._stop_broker()
            self._play_fault((number + 1) * total_s // count - number * total_s // count)
            if not self._broker_is_up and (number % outage_every == _FAULTS_IN_AN_OUTAGE or number == count - 1):
                self._end_outage(kill=number < count / 2)
            self._resident_mib.append(resident_mib(self._rig.service.process.pid))
            self._gauge.read_if_due(number, self._rig.service.process)
            on_fault()
        self._player.stop()

    def judge(self) -> SoakResult:
        outcome, subscriber = self._outcome, self._rig.subscriber
        self._let_the_backlog_out()
        self._rig.service.stop()
        subscriber.wait_until(lambda: subscriber.status.get("reason") == "stopped", _PATIENCE_S)
        stored = [_key(event) for event in self._stored(all_revisions=True)]
        deliveries = [_key(arrival.event) for arrival in self._earlier_arrivals + subscriber.arrivals]
        received = list(dict.fromkeys(deliveries))
        outcome.lost += len({*stored, *((event_id, 0) for event_id in self._accounted)} - set(received))
        outcome.lost += self._refusals.is_one_stranded
        outcome.refusals = self._refusals.count
        outcome.invented += len({event_id for event_id, _ in stored + received} - self._accounted)
        outcome.out_of_order = sum(one != other for one, other in zip(stored, received, strict=False))
        outcome.repeated = len(deliveries) - len(received)
        outcome.unreadable_waveforms = self._unreadable_waveforms()
        outcome.steady_growth_bytes, outcome.steady_growth_objects = self._gauge.growth()
        samples, count = self._resident_mib, len(self._resident_mib)
        outcome.memory_mib = statistics.median(samples[9 * count // 10 :])
        outcome.memory_growth_mib = outcome.memory_mib - statistics.median(samples[count // 2 : 6 * count // 10 + 1])
        return outcome

    def _let_the_backlog_out(self) -> None:
        self._refusals.allow_the_topic()
        deadline_s = time.monotonic() + LONGEST_PAUSE_S + _PATIENCE_S
        while time.monotonic() < deadline_s:
            if all(stored.sent for stored in stored_events(self._rig.service.state_dir, all_revisions=True)):
                return
            time.sleep(0.2)

    def _play_fault(self, seconds: int) -> None:
        """Load, then a fault. Whatever events they raise are this fault's, and there must be one."""
        fault, waveforms = self._signal.fault()
        for piece in chain(self._signal.load(seconds - round(FAULT_RECORD_S)), [waveforms]):
            self._player.extend(piece, _LINE_NOISE)
        deadline_s = time.monotonic() + _PATIENCE_S
        while not (alarms := [e for e in self._new_events() if e["kind"] == "fault"]) and time.monotonic() < deadline_s:
            time.sleep(0.01 if self._broker_is_up else 0.1)
        if alarms:
            self._accounted.add(alarms[-1]["id"])
            self._outcome.wrong_type += alarms[-1]["fault_type"] != fault.fault_type
            self._judged |= {alarm["id"] for alarm in alarms}
        else:
            self._outcome.lost += 1

    def _new_events(self) -> list[dict[str, Any]]:
        events = self._rig.subscriber.events if self._broker_is_up else self._stored()
        return [event for event in events if event["id"] not in self._judged]

    def _stored(self, *, all_revisions: bool = False) -> list[dict[str, Any]]:
        found = stored_events(self._rig.service.state_dir, all_revisions=all_revisions)
        return [stored.event for stored in found if stored.event["site"] != OLD_SITE]

    def _unreadable_waveforms(self) -> int:
        count = 0
        for path in filter(None, (stored.waveform for stored in stored_events(self._rig.service.state_dir))):
            try:
                read_record(path)
            except RecordError:
                count += 1
        return count

    def _stop_broker(self) -> None:
        self._rig.broker.stop()
        self._broker_is_up = False
        self._outcome.broker_restarts += 1

    def _end_outage(self, *, kill: bool) -> None:
        """The broker keeps nothing for a subscriber that is not there yet, so the service waits for ours."""
        rig = self._rig
        if kill:
            rig.service.kill()
            self._outcome.kills += 1
            self._refusals.strand_an_event(rig.service.state_dir)
            self._outcome.torn_files += self._cuts.tear(rig.service.state_dir)
        else:
            rig.service.process.send_signal(signal.SIGSTOP)
            self._refusals.allow_the_topic()
        self._refusals.refuse_next_event()
        rig.broker.start()
        self._broker_is_up = True
        rig.subscriber.close()
        self._earlier_arrivals += rig.subscriber.arrivals
        rig.subscriber = Subscriber(MqttSettings(rig.broker.address), self._site.name, self._site.meters[0].name)
        if kill:
            rig.service.start()
        else:
            rig.service.process.send_signal(signal.SIGCONT)
        rig.service.wait_until_online(rig.subscriber)


def _key(event: dict[str, Any]) -> tuple[str, int]:
    return event["id"], event["revision"]
