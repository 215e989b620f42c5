"""The events of one group of input files."""

from dataclasses import replace

from faultpin._analysis.batch import analyse_records, analyse_snapshot
from faultpin._event.model import Event
from faultpin._neural.networks import NeuralNets
from faultpin._records.inputs import Group, LabelledSnapshot
from faultpin._site.model import Site


def events_of(group: Group, site: Site | None, method: str, networks: NeuralNets) -> list[Event]:
    if isinstance(group, LabelledSnapshot):
        snapshot = group.snapshot
        events = [analyse_snapshot(site, snapshot.meters, snapshot.time, snapshot.id, method, networks)]
    else:
        events = analyse_records(site, {recording.meter: recording.waveforms for recording in group}, method, networks)
    return [replace(event, inputs=labels_of(group)) for event in events]


def labels_of(group: Group) -> tuple[str, ...]:
    return (group.label,) if isinstance(group, LabelledSnapshot) else tuple(recording.label for recording in group)
