"""Collects readings from records and from a store, and says why any that were offered cannot be used."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from faultpin._analysis.batch import first_step
from faultpin._analysis.groups import events_of, labels_of
from faultpin._calibrate.findings import Finding, place_on, read_findings
from faultpin._calibrate.readings import Kind, Place, Reading, SetAside
from faultpin._errors import FaultpinError, RecordError
from faultpin._features.observation import Phasors
from faultpin._features.steady import fit_steady_state
from faultpin._neural.networks import find_networks
from faultpin._phases import FAULT_TYPES, phase_indices
from faultpin._records.inputs import Group, LabelledSnapshot, Recording, group_recordings, read_inputs
from faultpin._samples.resample import at_analysis_rate
from faultpin._site.model import Site
from faultpin._site.topology import bus_distances_km
from faultpin._site.zone import protected_zone
from faultpin._store.layout import StoreError
from faultpin._store.query import stored_events, stored_readings

MOST_METERS = 12
_UNSOUND = {"no_prefault", "stuck_channel", "line_to_line_voltages", "loss_of_potential", "open_conductor"}
_UNSTEADY = {"restriking", "self_clearing", "neutral_displaced"}
"""The phasors of such a fault say nothing of the line, but the load flow before it does."""


@dataclass
class Gathered:
    site: Site
    readings: list[Reading] = field(default_factory=list)
    set_aside: list[SetAside] = field(default_factory=list)
    errors: list[FaultpinError] = field(default_factory=list)
    """Files that could not be read."""
    one_ended: int = 0
    """Events that nobody confirmed and one meter saw, which can show nothing."""

    def add_files(self, words: Sequence[str], confirmed: Path | None) -> None:
        """A record of the table may be among `words` too, as may the other end's record of the same fault."""
        findings = read_findings(confirmed) if confirmed else []
        found: dict[str, Finding] = {}
        items = {_identity(item): item for item in self._read(words)}
        for finding in findings:
            assert confirmed
            for item in self._named_by(finding, confirmed):
                earlier = found.setdefault(_identity(item), finding)
                if (earlier.line, earlier.offset) != (finding.line, finding.offset):
                    self.set_aside.append(SetAside(finding.record, "An earlier row gives this record another place."))
                items.setdefault(_identity(item), item)
        for group in _grouped(list(items.values()), found):
            members = [group] if isinstance(group, LabelledSnapshot) else group
            rows = [found[key] for key in map(_identity, members) if key in found]
            label = rows[0].record if rows else " + ".join(labels_of(group))
            try:
                places = {place_on(self.site, row.line, row.offset, row.unit) for row in rows}
                if len(places) > 1:
                    raise ValueError("its records are given different places")
                self.add_group(label, group, next(iter(places), None))
            except ValueError as error:
                self.set_aside.append(SetAside(label, _sentence(error)))

    def add_group(self, label: str, group: Group, place: Place | None) -> None:
        """One event's records. Raises ValueError where they cannot be used."""
        networks = find_networks(self.site)
        events = events_of(group, self.site, "auto", networks)
        # One event a record: a reclose or the end of a sag only repeats it, from a worse start.
        event = min(events, key=lambda one: ("fault", "external", "disturbance").index(one.kind), default=None)
        if event and {"no_prefault", "growing"} & set(event.flags) and isinstance(group, list) and not place:
            # On a lightly loaded line, an unbalanced load can pass for a fault that stood before the record began.
            event = first_step(self.site, {one.meter: one.waveforms for one in group}, networks)
        if event and (place or isinstance(group, LabelledSnapshot) or len(event.phasors) == len(group)):
            self._add_event(label, event.to_json(), place)
        elif place:
            raise ValueError("it shows no fault")
        elif isinstance(group, list) and len(group) > 1:
            self._add_load_flow(label, self._chosen({one.meter: _steady_state(one) for one in group}))
        else:
            self.one_ended += 1

    def add_store(self, state_dir: Path) -> None:
        events = {reading["id"]: reading for reading in stored_readings(state_dir)}
        confirmed = {stored.event["id"]: stored for stored in stored_events(state_dir, confirmed=True)}
        for event_id, event in ({key: stored.event for key, stored in confirmed.items()} | events).items():
            if event["site"] != self.site.name:
                raise StoreError(state_dir, f"holds events of site {event['site']!r}, not of {self.site.name!r}")
            found = confirmed[event_id].confirmation if event_id in confirmed else None
            try:
                self._add_event(event_id, event, place_on(self.site, found.line, found.offset_km) if found else None)
            except ValueError as error:
                self.set_aside.append(SetAside(event_id, _sentence(error)))

    def _add_event(self, label: str, event: dict[str, Any], place: Place | None) -> None:
        """`event` is its JSON. Raises ValueError where it cannot be used."""
        flags, fault_type = set(event["flags"]), event["fault_type"]
        if unknown := event["phasors"].keys() - self.site.meter_named.keys():
            raise ValueError(f"the site has no meter {min(unknown)!r}")
        phasors = self._chosen({name: Phasors.from_json(seen) for name, seen in event["phasors"].items()})
        if not place and len(phasors) < 2:
            self.one_ended += 1
            return
        if unfit := flags & (_UNSOUND | _UNSTEADY if place else _UNSOUND):
            raise ValueError(f"it is flagged {min(unfit)}, so its phasors cannot measure the line")
        energised = "energised_onto_fault" in flags
        kind: Kind = "load_flow"
        if place:
            kind = "confirmed"
            _check_fault(self.site, phasors, fault_type, place)
        elif flags & _UNSTEADY:
            pass
        elif event["kind"] == "fault" and fault_type and not flags & {"ambiguous", "meter_set_aside"}:
            kind = "unconfirmed"
        elif event["kind"] == "external" and _is_enclosed(self.site, tuple(phasors)):
            kind = "through"
        if kind != "load_flow":
            self.readings.append(Reading(label, kind, phasors, fault_type, place, energised))
        elif not energised:
            self._add_load_flow(label, phasors)

    def _add_load_flow(self, label: str, phasors: dict[str, Phasors]) -> None:
        if all(seen.live_before.all() for seen in phasors.values()):
            steady = {name: replace(seen, fault=seen.pre, fault_sigma=seen.pre_sigma) for name, seen in phasors.items()}
            self.readings.append(Reading(label, "load_flow", steady))

    def _chosen(self, phasors: dict[str, Phasors]) -> dict[str, Phasors]:
        """In the site's order. Each meter adds unknowns, so of very many those with currents go first."""
        meters = [meter for meter in self.site.meters if meter.name in phasors]
        if wrong := [meter.name for meter in meters if bool(meter.line) != phasors[meter.name].has_currents]:
            raise ValueError(f"the site file and the event disagree on whether meter {wrong[0]!r} has currents")
        kept = sorted(meters, key=lambda meter: not meter.line)[:MOST_METERS]
        return {meter.name: phasors[meter.name] for meter in meters if meter in kept}

    def _read(self, words: Sequence[str]) -> Iterator[Recording | LabelledSnapshot]:
        for word in words:
            for group in read_inputs([word], self.site):
                if isinstance(group, FaultpinError):
                    self.errors.append(group)
                elif isinstance(group, list) and (
                    doubted := [one for one in group if one.choice and one.choice.rivals]
                ):
                    problem = "holds several circuits: say which is this line with `channels` on the meter"
                    self.errors += [RecordError(one.label, problem) for one in doubted]
                else:
                    yield from group if isinstance(group, list) else [group]

    def _named_by(self, finding: Finding, table: Path) -> list[Recording | LabelledSnapshot]:
        name = finding.record.replace("\\", "/")
        meter, equals, rest = ("", "", name) if (table.parent / name).exists() else name.rpartition("=")
        file, _, snapshot_id = rest.partition("#") if ".jsonl#" in rest.lower() else (rest, "", "")
        errors = len(self.errors)
        items = list(self._read([f"{meter}{equals}{table.parent / file}"]))
        items = [item for item in items if not snapshot_id or item.label.endswith(f"#{snapshot_id}")]
        if len(items) != 1 and errors == len(self.errors):
            self.errors.append(RecordError(table, f"{finding.record} must name one snapshot, as FILE#ID"))
        return items if len(items) == 1 else []


def _identity(item: Recording | LabelledSnapshot) -> str:
    """The same for a record by any path, and by either of its two files."""
    path = Path(item.label).resolve()
    return str(path) if isinstance(item, LabelledSnapshot) else f"{item.meter}={path.with_suffix('')}"


def _grouped(items: list[Recording | LabelledSnapshot], found: dict[str, Finding]) -> list[Group]:
    """As `locate` groups them. Where clocks are too far apart for that, by the crew's place, or as they were named."""
    groups = group_recordings([replace(item, named=False) for item in items if isinstance(item, Recording)])
    named = {_identity(item) for item in items if isinstance(item, Recording) and item.named}
    alone: dict[object, dict[str, list[Recording]]] = {}
    joined: list[Group] = [item for item in items if isinstance(item, LabelledSnapshot)]
    for group in groups:
        finding = found.get(_identity(group[0]))
        if len(group) == 1 and (finding or _identity(group[0]) in named):
            tie = finding and (finding.line, finding.offset)
            alone.setdefault(tie, {}).setdefault(group[0].meter, []).append(group[0])
        else:
            joined.append(group)
    for by_meter in alone.values():
        if len(set(map(len, by_meter.values()))) == 1:
            joined += map(list, zip(*by_meter.values(), strict=True))
        else:
            joined += [[recording] for recordings in by_meter.values() for recording in recordings]
    return joined


def _steady_state(recording: Recording) -> Phasors:
    """The first cycles, which precede whatever only another meter noticed."""
    waveforms = at_analysis_rate(recording.waveforms)
    steady = fit_steady_state(waveforms, min(len(waveforms.values), round(4 * waveforms.samples_per_cycle)))
    if not math.isfinite(abs(steady.phasors.sum())):
        raise ValueError("samples are missing from its start")
    frequency_hz = steady.radians_per_row * waveforms.rate_hz / (2 * math.pi)
    return Phasors(steady.phasors, steady.phasors, steady.sigma, steady.sigma, frequency_hz)


def _check_fault(site: Site, phasors: dict[str, Phasors], fault_type: str | None, place: Place) -> None:
    if fault_type not in FAULT_TYPES:
        raise ValueError("it shows no fault")
    if not any(seen.has_currents for seen in phasors.values()):
        raise ValueError("no meter with currents saw it")
    if place.line not in protected_zone(site, tuple(phasors)).lines:
        raise ValueError(f"line {place.line!r} is not in front of the meter")
    if not set(phase_indices(fault_type)) <= set(phase_indices(site.line_named[place.line].phases)):
        raise ValueError(f"line {place.line!r} lacks the phases of this {fault_type} fault")


def _is_enclosed(site: Site, names: tuple[str, ...]) -> bool:
    """Whether every infeed is metered, so that a fault outside is behind a meter and needs no model."""
    zone = protected_zone(site, names)
    behind = {bus for meter in zone.terminals for bus in bus_distances_km(site, meter.bus, meter.line)}
    return not zone.open_ends and all(source.bus in behind for source in site.closed_sources)


def _sentence(error: Exception) -> str:
    return f"{str(error)[:1].upper()}{str(error)[1:]}."
