"""Finds the event that a page is to be about, in the store or in records, with its waveforms."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from faultpin._analysis.groups import events_of, labels_of
from faultpin._errors import FaultpinError, RecordError
from faultpin._event.model import Event
from faultpin._event.recurrence import Recurrences
from faultpin._neural.networks import NeuralNets
from faultpin._records.inputs import Group, LabelledSnapshot, Recording, read_inputs
from faultpin._records.ratios import Ratios
from faultpin._records.read import read_record
from faultpin._records.select import to_waveforms
from faultpin._report.selection import time_of
from faultpin._report.waveform_charts import MarkedWaveforms
from faultpin._site.model import Meter, Site
from faultpin._store.query import StoredEvent, stored_events


@dataclass(frozen=True)
class Subject:
    event: dict[str, Any]
    waveforms: Sequence[MarkedWaveforms] = ()
    others: Sequence[dict[str, Any]] = ()
    warning: str | None = None


def stored_subject(state_dir: Path, id_prefix: str, site: Site | None) -> Subject:
    """Without an id, the latest fault: its first shot, which is the surer."""
    found = stored_events(state_dir, id_prefix=id_prefix)
    if id_prefix:
        matches = list(found)
        _check_one(len(matches), id_prefix, f"in {state_dir}")
        stored = matches[0]
    elif faults := deque((s for s in found if s.event["kind"] == "fault" and (s.event["shot"] or 1) == 1), 1):
        stored = faults[0]
    else:
        raise FaultpinError(f"{state_dir} holds no fault: name another kind of event with --id")
    if site and site.name != stored.event["site"]:
        raise FaultpinError(f"the event is of site {stored.event['site']!r}, and the site file is of {site.name!r}")
    try:
        return Subject(stored.event, _stored_waveforms(stored))
    except RecordError as error:
        return Subject(stored.event, warning=f"the page lacks the waveform: {error}")


def recorded_subject(
    words: Sequence[str],
    channels: Sequence[str] | None,
    id_prefix: str,
    site: Site | None,
    method: str,
    networks: NeuralNets,
    ratios: Ratios | None = None,
) -> Subject:
    """Without an id, the first fault in the record, or else its first event."""
    groups = []
    for group in read_inputs(words, site, channels, ratios):
        if isinstance(group, FaultpinError):
            raise group
        groups.append(group)
    if len(groups) != 1 and not id_prefix:
        raise FaultpinError(
            f"a page is about one event, and these inputs hold {len(groups)} separate ones: give one, pick one"
            " with --id, or name each record of one event as METER=FILE"
        )
    marked = Recurrences().marked
    analysed = [
        (group, [marked(event).to_json() for event in events_of(group, site, method, networks)]) for group in groups
    ]
    if id_prefix:
        matches = [(*pair, event) for pair in analysed for event in pair[1] if event["id"].startswith(id_prefix)]
        _check_one(len(matches), id_prefix, "in these inputs")
        group, events, event = matches[0]
    else:
        group, events = analysed[0]
        event = min(events, key=lambda event: event["kind"] != "fault") if events else _nothing(group, site)
    others = [other for other in events if other is not event]
    if isinstance(group, LabelledSnapshot):
        return Subject(event)
    own_first = sorted(group, key=lambda recording: recording.meter != event["meter"])
    # A feeder's many voltage meters would fill pages.
    peers = [_as_seen_by(peer, event, site, networks) for peer in own_first[1:] if peer.waveforms.has_currents]
    return Subject(
        event,
        [MarkedWaveforms.of_event(event, own_first[0].of_circuit(event.get("circuit")).waveforms), *peers],
        others,
    )


def _check_one(count: int, id_prefix: str, where: str) -> None:
    if count != 1:
        raise FaultpinError(f"{count or 'no'} events {where} have an id that starts with {id_prefix!r}")


def _stored_waveforms(stored: StoredEvent) -> list[MarkedWaveforms]:
    if stored.waveform is None:
        return []
    event, record = stored.event, read_record(stored.waveform)
    # The box wrote these channels, so the names that the site file gives for a recorder's do not apply.
    meter = Meter(event["meter"], "", "line" if len(record.channels) > 3 else None)
    waveforms = to_waveforms(record, meter, frequency_hz=record.frequency_hz)
    time = time_of(event)
    if time is None or event["inception_s"] is None or waveforms.start.tzinfo is None:
        return [MarkedWaveforms(event["meter"], waveforms)]
    return [MarkedWaveforms.of_event(event, waveforms, event["inception_s"] - (time - waveforms.start).total_seconds())]


def _as_seen_by(peer: Recording, event: dict[str, Any], site: Site | None, networks: NeuralNets) -> MarkedWaveforms:
    """Another meter's clock may be hours out, so its marks come from its own samples."""
    own = [seen.to_json() for seen in events_of([peer], site, "auto", networks)]
    same = next((seen for seen in own if (seen["kind"], seen["shot"]) == (event["kind"], event["shot"])), None)
    return MarkedWaveforms.of_event(same, peer.waveforms) if same else MarkedWaveforms(peer.meter, peer.waveforms)


def _nothing(group: Group, site: Site | None) -> dict[str, Any]:
    meter = None if isinstance(group, LabelledSnapshot) else group[0].meter or None
    reason = "The record holds no disturbance either."
    return Event("", None, site.name if site else None, meter, "disturbance", labels_of(group), reason=reason).to_json()
