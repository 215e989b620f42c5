"""Wires the threads together, reports their health, and feeds the watchdog while they all make progress.

    acquisition --captures--> analysis --store--> JSON outlet, Sparkplug outlet

Each arrow is a queue, so nothing on its right can hold up anything on its left. The page is a process of its own.
"""

import gc
import logging
import threading
import time
from collections.abc import Callable
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any, Protocol

from faultpin._analysis.analyser import Analyser
from faultpin._link.stream import Block
from faultpin._publish.broker import Broker
from faultpin._publish.json_outlet import JsonOutlet
from faultpin._publish.outlet import BrokerOutlet
from faultpin._publish.sparkplug_outlet import SparkplugOutlet
from faultpin._publish.status import HARMFUL_LIMITS, STATUS_FORMAT
from faultpin._samples.board_filter import ONSET_S
from faultpin._service import systemd
from faultpin._service.acquisition import Acquisition
from faultpin._service.analysis import Analysis
from faultpin._service.heap import release_free_pages
from faultpin._service.measure import measure
from faultpin._service.torn_waveforms import delete_torn_waveforms
from faultpin._service.triggering import Triggering
from faultpin._service.wall_clock import WallClock
from faultpin._service.worker import Task, Worker
from faultpin._settings import Settings
from faultpin._site.model import BOARD_FILTER, Meter, Site
from faultpin._store.layout import Outlet
from faultpin._store.store import Store

_log = logging.getLogger(__name__)

_WATCH_EVERY_S = 0.5
_RELEASE_EVERY_S = 10.0
_STALLED_S = 90.0
"""Longer than a name lookup and two connections that all time out."""
_STOP_WITHIN_S = 10.0


class Page(Task, Protocol):
    def watch(self, read: Callable[[], tuple[dict[str, Any], list[Block]]]) -> None:
        """`read` gives the status and the latest samples."""

    def health(self) -> dict[str, Any]: ...


class Service:
    def __init__(
        self,
        settings: Settings,
        state_dir: Path,
        site: Site,
        meter: Meter,
        analyser: Analyser,
        on_event: Callable[[dict[str, Any]], None],
        page: Page | None = None,
    ) -> None:
        """`on_event` is told of each stored event, and must not wait."""
        broker = Broker.of(settings.mqtt)
        self._names = names = (site.name, meter.name)
        self._frequency_hz = site.frequency_hz
        self._analyser = analyser
        self._on_event = on_event
        self._version = metadata.version("faultpin")
        self._started_s = time.monotonic()
        self._wall_clock = WallClock()
        outlets = Outlet.JSON | Outlet.SPARKPLUG if settings.sparkplug else Outlet.JSON
        self._store = store = Store(state_dir, settings.store_limit_mb * 1e6, outlets)
        delete_torn_waveforms(state_dir)
        self._analysis = analysis = Analysis(analyser, names, settings.peers, store, self._announce)
        filter_delay_s = ONSET_S if meter.anti_alias == BOARD_FILTER else 0.0
        triggering = Triggering(site.frequency_hz, 6 if meter.line else 3, filter_delay_s)
        self._acquisition = Acquisition(settings.serial, triggering, analysis.add_capture)
        shared = (broker, store, names, self.status, settings.mqtt.status_interval_s)
        self._outlets: dict[str, BrokerOutlet] = {
            "broker": JsonOutlet(*shared, list(analysis.peer_topics), analysis.add_peer_message)
        }
        if settings.sparkplug:
            self._outlets["sparkplug"] = SparkplugOutlet(*shared, settings.sparkplug)
        self._page = page
        if page:
            page.watch(lambda: (self.status(), self._acquisition.recent_blocks()))

    def run(self, stop: threading.Event) -> None:
        """Until `stop` is set. What has been captured by then is still analysed and stored."""
        self._acquisition.warm_up()
        self._analyser.warm_up()
        # The libraries' objects live for good. Left in the collector's care, they would stall a thread for 50 ms.
        gc.freeze()
        tasks: dict[str, Task] = {"acquisition": self._acquisition, "analysis": self._analysis, **self._outlets}
        workers = [Worker(name, task) for name, task in tasks.items()]
        # No trouble with the page is a reason to restart the box, so the watchdog does not wait for it.
        unwatched = [Worker("page", self._page)] if self._page else []
        systemd.notify("READY=1")
        _log.info("watching meter %s of %s", self._names[1], self._names[0])
        self._supervise(workers, stop)
        systemd.notify("STOPPING=1")
        for worker in workers + unwatched:
            worker.stop(_STOP_WITHIN_S)
        self._store.close()

    def status(self) -> dict[str, Any]:
        """As status.schema.json describes it."""
        drift_ppm = self._acquisition.clock.drift_ppm
        fault = self._analyser.standing_fault
        standing = fault and {key: getattr(fault, key) for key in ("id", "kind", "fault_type", "time")}
        parts = {
            "link": self._acquisition.health(),
            "clock": self._wall_clock.health() | {"adc_drift_ppm": drift_ppm and round(drift_ppm, 1)},
            "analysis": self._analysis.health() | {"lost_vts": self._analyser.lost_vts, "standing_fault": standing},
            "store": asdict(self._store.health),
        } | {name: outlet.health() for name, outlet in self._outlets.items()}
        parts |= {"web": self._page.health()} if self._page else {}
        return {
            "format": STATUS_FORMAT,
            "online": True,
            "site": self._names[0],
            "meter": self._names[1],
            "version": self._version,
            "time": datetime.now(UTC).isoformat(timespec="milliseconds"),
            "uptime_s": round(time.monotonic() - self._started_s),
            "problems": _problems(parts),
            **measure(self._acquisition.recent_blocks(), self._frequency_hz),
            **parts,
            "peers": self._analysis.peers.health(),
        }

    def _announce(self, event: dict[str, Any]) -> None:
        for outlet in self._outlets.values():
            outlet.wake()
        self._on_event(event)

    def _supervise(self, workers: list[Worker], stop: threading.Event) -> None:
        reported: list[str] = []
        release_at_s = 0.0
        while not stop.wait(_WATCH_EVERY_S):
            if time.monotonic() >= release_at_s:
                release_free_pages()
                release_at_s = time.monotonic() + _RELEASE_EVERY_S
            self._wall_clock.watch()
            stalled = [worker.name for worker in workers if worker.stalled_s > _STALLED_S]
            if not stalled:
                systemd.notify("WATCHDOG=1")
            elif stalled != reported:
                _log.error("no progress in %s: the watchdog is no longer fed", " and ".join(stalled))
            reported = stalled


def _problems(parts: dict[str, dict[str, Any]]) -> list[str]:
    """What needs someone's attention, in few enough words for SCADA to alarm on."""
    link, analysis, store = parts["link"], parts["analysis"], parts["store"]
    found = {
        f"adc_{link['state']}": link["state"] != "ok",
        "clock_unsynchronised": parts["clock"]["synchronised"] is False,
        "loss_of_potential": analysis["lost_vts"],
        "earth_fault_standing": analysis["standing_fault"] and analysis["standing_fault"]["kind"] == "fault",
        "analysis_failed": analysis["failing"],
        f"store_{store['state']}": store["state"] != "ok",
        "store_set_aside": store["set_aside"],
        "events_lost": analysis["dropped_captures"] or store["discarded_unsent"],
        "broker_trouble": not parts["broker"]["working"],
        "broker_limited": any(HARMFUL_LIMITS.intersection(part.get("limits", ())) for part in parts.values()),
        "sparkplug_offline": "sparkplug" in parts and not parts["sparkplug"]["working"],
        "web_unavailable": "web" in parts and not parts["web"]["working"],
    }
    return [problem for problem, is_present in found.items() if is_present]
