"""One meter's captures in, events out: the sequence as the service runs it, with its revisions counted."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from faultpin._analysis.by_waveform import placed_by_waveform
from faultpin._analysis.decision import Decider
from faultpin._analysis.moment import Moment
from faultpin._analysis.reclose import as_next_shot
from faultpin._analysis.sequence import MOST_STRIKES, State, step
from faultpin._detect.detector import captures_in
from faultpin._event.model import Event
from faultpin._event.revise import as_revision_of
from faultpin._features.observation import Phasors
from faultpin._inference.case import Case
from faultpin._locate.estimates import attempt
from faultpin._neural.networks import NeuralNets, find_networks
from faultpin._phases import PHASES, POSITIVE
from faultpin._samples.waveforms import DEFAULT_RATE_HZ, Capture, Waveforms
from faultpin._site.model import Site

_REMEMBERED = 32
_COURSE_FLAGS = ("evolving", "restriking", "self_clearing")


@dataclass
class _Published:
    event: Event
    moment: Moment | None = None
    """Only of a fault, whose waveforms help to place it."""
    first_shot_id: str | None = None
    is_refined: bool = False


class Analyser:
    def __init__(self, site: Site, meter_name: str, method: str = "auto", networks: NeuralNets | None = None) -> None:
        self._site, self._meter = site, site.meter_named[meter_name]
        self._method = method
        # The alarm never waits for the waveform's fit.
        self._decider = Decider(site, "auto" if method == "waveform" else method, networks or find_networks(site))
        self._state = State()
        self._published: dict[str, _Published] = {}
        self._waiting: list[Event] = []
        self._to_place: dict[str, Case] = {}
        self._is_gathering = False

    @property
    def standing_fault(self) -> Event | None:
        """An earth fault, on this feeder or another, that the network is running on with."""
        earthed = self._state.earthed
        return earthed.event if earthed and earthed.event.duration_s is None else None

    @property
    def lost_vts(self) -> str:
        """The phases whose voltage transformers have lost their supply."""
        return "".join(np.array(list(PHASES))[self._state.lost_vts.get(self._meter.name, [])])

    @property
    def has_follow_up(self) -> bool:
        return bool(self._waiting or (self._to_place and not self._is_gathering))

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
            state, _ = step(State(), {self._meter.name: capture}, self._decider)
            if state.placing:
                attempt("waveform", state.placing[1], self._decider.nets)

    def restart(self) -> None:
        self._state, self._is_gathering = State(), False

    def analyse(self, capture: Capture) -> Event | None:
        """A new event; or a revision, when a fault ends, changes or flashes over; or None. See also `follow_up`."""
        placed = self._state.placing
        self._state, events = step(self._state, {self._meter.name: capture}, self._decider)
        placing, earthed = self._state.placing, self._state.earthed
        if placing and placing is not placed:
            self._to_place[placing[0]] = placing[1]
        # Further strikes are fitted together, once they have all come or the fault has gone quiet.
        self._is_gathering = bool(
            earthed and placing and 0 < len(placing[1].strikes) < MOST_STRIKES and not capture.is_review
        )
        # A new event goes first, since it is stored with this capture's waveform.
        is_new = bool(events) and events[0].id not in self._published
        revised = [self._revised(event) for event in events]
        self._waiting = [*revised[:is_new], *self._waiting, *revised[is_new:]]
        return self._waiting.pop(0) if self._waiting else None

    def follow_up(self) -> Event | None:
        """What could wait until the alarm was out: a revision, such as with the place that the waveform gives."""
        while not self._waiting and self._to_place and not self._is_gathering:
            event_id, case = self._to_place.popitem()
            if (known := self._published.get(event_id)) and len(known.event.phasors) == 1:
                placed = placed_by_waveform(known.event, case, self._method, self._decider.nets)
                self._waiting += [self._publish(replace(known, event=placed))] if placed is not known.event else []
        return self._waiting.pop(0) if self._waiting else None

    def _revised(self, event: Event) -> Event:
        shot, earlier = self._state.shot, self._published.get(event.id)
        if earlier and earlier.event.window_s == event.window_s:
            # Only its course is new, so what the peers and the waveform have added stands.
            return self._publish(replace(earlier, event=_with_course(earlier.event, event)))
        own = shot if shot and shot.event.id == event.id else None
        if own and "first_shot_used" in event.flags and (first := self._published.get(own.first.id)):
            event = as_next_shot(event, first.event)
        return self._publish(_Published(event, own.moment if own else None, own.first.id if own else None))

    def refine(self, event: Event, peers: dict[str, Phasors]) -> Event:
        """The same event again, with the phasors that other meters of the site measured."""
        name, known = self._meter.name, self._published.get(event.id) or _Published(event)
        self._published.setdefault(event.id, known)
        if known.event.kind == "disturbance" and not known.is_refined:
            # The peers' load flow is only kept, for calibration. It must never make an alarm.
            phasors = known.event.phasors | {peer: seen.to_json() for peer, seen in peers.items()}
            return self._publish(replace(known, event=replace(known.event, phasors=phasors)))
        meters = {name: Phasors.from_json(event.phasors[name]), **peers}
        moment = Moment.of_phasors(self._site, meters, None, "")
        if known.moment:
            moment = replace(moment, observations=moment.observations | known.moment.observations)
        refined = as_revision_of(self._decider.decide(moment).event, known.event)
        refined = replace(
            _with_course(refined, known.event), window_s=known.event.window_s, revision=known.event.revision
        )
        if (first := self._published.get(known.first_shot_id or "")) and first is not known:
            refined = as_next_shot(refined, first.event)
        return self._publish(replace(known, event=refined, is_refined=True))

    def _publish(self, new: _Published) -> Event:
        if earlier := self._published.pop(new.event.id, None):
            new.event = replace(new.event, revision=earlier.event.revision + 1)
        self._published[new.event.id] = new
        if len(self._published) > _REMEMBERED:
            del self._published[next(iter(self._published))]
        return new.event


def _with_course(event: Event, followed: Event) -> Event:
    """With what only following the fault through time can show."""
    flags = [flag for flag in event.flags if flag not in _COURSE_FLAGS]
    flags += [flag for flag in followed.flags if flag in _COURSE_FLAGS]
    return replace(event, duration_s=followed.duration_s, flags=tuple(flags))
