"""One meter's captures in, events out: the analysis as the service runs it."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from faultpin._analysis.conclude import conclude, preferring_first_shot
from faultpin._analysis.sighting import Sighting
from faultpin._analysis.tracker import Tracker
from faultpin._detect.detector import captures_in
from faultpin._event.model import Event
from faultpin._features.observation import Phasors
from faultpin._neural.networks import NeuralNets, find_networks
from faultpin._phases import POSITIVE
from faultpin._samples.waveforms import DEFAULT_RATE_HZ, Capture, Waveforms
from faultpin._site.model import Site

_REMEMBERED = 32


class Analyser:
    def __init__(self, site: Site, meter_name: str, method: str = "auto", networks: NeuralNets | None = None) -> None:
        self._site, self._meter, self._method = site, site.meter_named[meter_name], method
        self._networks = networks or find_networks(site)
        self._tracker = Tracker(self._meter)
        self._reported: dict[str, tuple[Sighting, Event]] = {}

    def warm_up(self) -> None:
        """Analyses a made-up fault, so that the first real one does not wait for code to be loaded."""
        rows = np.arange(300)[:, None]
        before = np.concatenate([8e3 * POSITIVE, 1e2 * POSITIVE])
        phasors = np.where(rows < 150, before, before * [0.6, 1, 1, 10 - 20j, 1, 1])
        values = (phasors * np.exp(2j * np.pi * self._site.frequency_hz / DEFAULT_RATE_HZ * rows)).real
        waveforms = Waveforms(
            values[:, : 6 if self._meter.line else 3], DEFAULT_RATE_HZ, self._site.frequency_hz, datetime(2000, 1, 1)
        )
        for capture in captures_in(waveforms):
            conclude(
                self._site, {self._meter.name: Sighting.of_capture(capture, self._meter)}, self._method, self._networks
            )

    def restart(self) -> None:
        self._tracker.restart()

    def analyse(self, capture: Capture) -> Event | None:
        """None for more of an event that was already reported. A fault that grows far stronger gets a new revision."""
        sighting = self._tracker.follow(capture)
        if sighting is None:
            return None
        event = self._conclude(sighting, {})
        if event.kind != "fault":
            self._tracker.dismiss(sighting)
        return event

    def refine(self, event: Event, peers: dict[str, Phasors]) -> Event:
        """The same event again, with the phasors that other meters of the site measured."""
        if event.id in self._reported:
            own = self._reported[event.id][0]
        else:
            own = Sighting.of_phasors(Phasors.from_json(event.phasors[self._meter.name]), self._meter, None, "")
        others = {name: Sighting.of_phasors(p, self._site.meter_named[name], None, "") for name, p in peers.items()}
        return self._conclude(own, others, event)

    def _conclude(self, own: Sighting, others: dict[str, Sighting], earlier: Event | None = None) -> Event:
        event = conclude(self._site, {self._meter.name: own, **others}, self._method, self._networks)
        for sighting, first in self._reported.values():
            if sighting is own.first_shot:
                event = preferring_first_shot(event, first)
        if earlier:
            event = replace(event, id=earlier.id, time=earlier.time, revision=earlier.revision + 1)
        if event.id in self._reported:
            event = replace(event, revision=max(event.revision, self._reported[event.id][1].revision + 1))
        if event.kind == "fault":
            self._reported[event.id] = (own, event)
            if len(self._reported) > _REMEMBERED:
                del self._reported[next(iter(self._reported))]
        return event
