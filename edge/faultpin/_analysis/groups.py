"""The events of one group of input files."""

from dataclasses import replace

from faultpin._analysis.batch import analyse_records, analyse_snapshot
from faultpin._analysis.same_fault import Comparer, Signature
from faultpin._event.model import Event
from faultpin._event.revise import flagged
from faultpin._neural.networks import NeuralNets
from faultpin._records.inputs import Group, LabelledSnapshot, Recording
from faultpin._site.model import Site


def events_of(group: Group, site: Site | None, method: str, networks: NeuralNets) -> list[Event]:
    """Raises DifferentFaults where the records cannot be of one event."""
    if isinstance(group, LabelledSnapshot):
        snapshot = group.snapshot
        events = [analyse_snapshot(site, snapshot.meters, snapshot.time, snapshot.id, method, networks)]
    else:
        events = _recorded_events(group, site, method, networks)
    return [replace(event, inputs=labels_of(group)) for event in events]


def labels_of(group: Group) -> tuple[str, ...]:
    return (group.label,) if isinstance(group, LabelledSnapshot) else tuple(recording.label for recording in group)


def _recorded_events(group: list[Recording], site: Site | None, method: str, networks: NeuralNets) -> list[Event]:
    flags = ["meter_assumed"] * any(recording.assumed for recording in group)
    if site and len(group) > 1:
        signatures, are_named = [Signature.of(one, site) for one in group], all(one.named for one in group)
        flags += ["records_may_differ"] * (not Comparer(site, networks).check(signatures, are_named=are_named))
    by_meter = {recording.meter: recording for recording in group}
    events = analyse_records(site, {name: one.waveforms for name, one in by_meter.items()}, method, networks)
    for flag in flags:
        events = [flagged(event, flag) for event in events]
    return [event if by_meter[event.meter or ""].span else replace(event, time=None) for event in events]
