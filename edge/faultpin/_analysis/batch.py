"""Whole records and snapshots in, events out: the same analysis, with every meter's data at hand from the start."""

from datetime import datetime

from faultpin._analysis.conclude import conclude, preferring_first_shot
from faultpin._analysis.sighting import Sighting
from faultpin._analysis.tracker import Tracker
from faultpin._classify.verdict import Finding
from faultpin._detect.detector import captures_in
from faultpin._event.model import Event
from faultpin._features.observation import Phasors
from faultpin._neural.networks import NeuralNets, find_networks
from faultpin._samples.waveforms import Waveforms
from faultpin._site.model import Site

_SAME_EVENT_S = 0.1


def analyse_records(
    site: Site | None, records: dict[str, Waveforms], method: str = "auto", networks: NeuralNets | None = None
) -> list[Event]:
    """`records` holds one record for each meter. Their clocks need not agree."""
    networks = networks or find_networks(site)
    names = [name for name in site.meter_named if name in records] if site else list(records)
    seen = {name: _sightings(site, name, records[name], networks) for name in names}
    # The meter that saw a fault best tells the story, and the others are matched to it.
    lead = max(names, key=lambda name: any(sighting.verdict.may_be_fault for sighting in seen[name]))
    events: dict[Sighting, Event] = {}
    for sighting in seen[lead]:
        matches = {name: sighting if name == lead else _match(sighting, seen[lead], seen[name]) for name in names}
        event = conclude(site, {name: match for name, match in matches.items() if match}, method, networks)
        events[sighting] = preferring_first_shot(event, events[sighting.first_shot]) if sighting.first_shot else event
    return list(events.values())


def analyse_snapshot(
    site: Site | None, meters: dict[str, Phasors], time: datetime | None, key: str, method: str, networks: NeuralNets
) -> Event:
    names = [name for name in site.meter_named if name in meters] if site else list(meters)
    key += str([meters[name].fault.tolist() for name in names])
    sightings = {
        name: Sighting.of_phasors(meters[name], site.meter_named[name] if site else None, time, key) for name in names
    }
    return conclude(site, sightings, method, networks)


def _sightings(site: Site | None, name: str, waveforms: Waveforms, networks: NeuralNets) -> list[Sighting]:
    meter = site.meter_named[name] if site else None
    tracker = Tracker(meter)
    found: dict[Sighting, None] = {}
    captures = captures_in(waveforms)
    for capture in captures:
        if sighting := tracker.follow(capture):
            found[sighting] = None
            doubtful = sighting.verdict.finding is Finding.SUSPECT and capture is not captures[-1]
            if doubtful and conclude(site, {name: sighting}, "auto", networks).kind != "fault":
                tracker.dismiss(sighting)
    if any(sighting.verdict.may_be_fault for sighting in found):
        return list(found)
    standing = Sighting.of_standing_fault(waveforms, meter)
    return [standing] if standing else list(found)


def _match(sighting: Sighting, own: list[Sighting], theirs: list[Sighting]) -> Sighting | None:
    """The other meter's view of the same moment, with the two clocks aligned on each one's first fault."""
    if not theirs:
        return None
    shift_s = (_anchor(theirs).inception_s or 0.0) - (_anchor(own).inception_s or 0.0)

    def miss_s(other: Sighting) -> float:
        return abs((other.inception_s or 0.0) - shift_s - (sighting.inception_s or 0.0))

    nearest = min(theirs, key=miss_s)
    return nearest if miss_s(nearest) < _SAME_EVENT_S else None


def _anchor(sightings: list[Sighting]) -> Sighting:
    faults = (sighting for sighting in sightings if sighting.verdict.may_be_fault)
    deepest = max(sighting.verdict.sag for sighting in sightings)
    return next(faults, None) or next(sighting for sighting in sightings if sighting.verdict.sag >= deepest / 2)
