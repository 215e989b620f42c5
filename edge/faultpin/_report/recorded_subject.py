"""Analyses records to find the event that a page is to be about."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from faultpin._analysis.groups import events_of, labels_of
from faultpin._errors import FaultpinError
from faultpin._event.model import Event
from faultpin._event.recurrence import Recurrences
from faultpin._neural.networks import NeuralNets
from faultpin._records.inputs import Group, LabelledSnapshot, Recording, read_inputs
from faultpin._records.ratios import Ratios
from faultpin._report.subjects import Subject, check_one
from faultpin._report.waveform_charts import MarkedWaveforms
from faultpin._site.model import Site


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
        check_one(len(matches), id_prefix, "in these inputs")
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
    own = MarkedWaveforms.of_event(event, own_first[0].of_circuit(event.get("circuit")).waveforms)
    return Subject(event, [_with_digitals(own, own_first[0]), *peers], others)


def _with_digitals(marked: MarkedWaveforms, recording: Recording) -> MarkedWaveforms:
    return replace(marked, digitals=recording.choice.record.digitals) if recording.choice else marked


def _as_seen_by(peer: Recording, event: dict[str, Any], site: Site | None, networks: NeuralNets) -> MarkedWaveforms:
    """Another meter's clock may be hours out, so its marks come from its own samples."""
    own = [seen.to_json() for seen in events_of([peer], site, "auto", networks)]
    same = next((seen for seen in own if (seen["kind"], seen["shot"]) == (event["kind"], event["shot"])), None)
    marked = MarkedWaveforms.of_event(same, peer.waveforms) if same else MarkedWaveforms(peer.meter, peer.waveforms)
    return _with_digitals(marked, peer)


def _nothing(group: Group, site: Site | None) -> dict[str, Any]:
    meter = None if isinstance(group, LabelledSnapshot) else group[0].meter or None
    reason = "The record holds no disturbance either."
    return Event("", None, site.name if site else None, meter, "disturbance", labels_of(group), reason=reason).to_json()
