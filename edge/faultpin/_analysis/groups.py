"""The events of one group of input files."""

from dataclasses import replace

from faultpin._analysis.batch import analyse_records, analyse_snapshot
from faultpin._analysis.circuits import Survey
from faultpin._analysis.relay_account import with_relay_account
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
    surveys = {one.meter: Survey(one) for one in group if one.choice and one.choice.rivals}
    group = [one.of_circuit(surveys[one.meter].faulted) if one.meter in surveys else one for one in group]
    flags = ["meter_assumed"] * any(recording.assumed for recording in group)
    if site and len(group) > 1:
        signatures, are_named = [Signature.of(one, site) for one in group], all(one.named for one in group)
        flags += ["records_may_differ"] * (not Comparer(site, networks).check(signatures, are_named=are_named))
    by_meter = {recording.meter: recording for recording in group}
    events = analyse_records(site, {name: one.waveforms for name, one in by_meter.items()}, method, networks)
    if len(group) == 1:
        events = _with_circuits(events, group[0], surveys.get(group[0].meter), site)
    else:
        names = {one.meter: one.choice.circuit.name for one in group if one.choice and one.meter in surveys}
        events = [replace(event, circuit=names.get(event.meter or "")) for event in events]
    for recording in group:
        events = with_relay_account(events, recording, is_alone=len(group) == 1)
    events = [_without_amperes(event) if "not_primary" in event.flags else event for event in events]
    for flag in flags:
        events = [flagged(event, flag) for event in events]
    return [event if by_meter[event.meter or ""].span else replace(event, time=None) for event in events]


def _with_circuits(events: list[Event], recording: Recording, survey: Survey | None, site: Site | None) -> list[Event]:
    """Where the meter's own circuit is known, the others matter only if that one has no fault."""
    if survey is None and any(event.kind == "fault" for event in events):
        return events
    named = (survey or Survey(recording)).named(events, recording, site is not None)
    return [replace(event, site=site.name if site else None, meter=recording.meter or None) for event in named]


def _without_amperes(event: Event) -> Event:
    return replace(event, current_a=None, earth_current_a=None)
