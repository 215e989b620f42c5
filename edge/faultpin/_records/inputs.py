"""Sorts the files that a user names into groups, each of which is one event's worth of data."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Protocol, TypeVar

from faultpin._errors import FaultpinError, RecordError
from faultpin._records.choice import Choice, choose
from faultpin._records.ratios import Ratios
from faultpin._records.record import UNKNOWN_START, Record
from faultpin._records.select import meter_called, meter_shown_by
from faultpin._records.snapshots import Snapshot, read_snapshots
from faultpin._records.sources import NoRecord, Source, find_sources, looks_like_record, opened, record_of
from faultpin._records.zips import OpenZips
from faultpin._samples.waveforms import Waveforms
from faultpin._site.model import Site

_LEAST_CYCLES = 2

Span = tuple[datetime, datetime]


@dataclass(frozen=True, eq=False)
class Recording:
    """One meter's samples. `meter` is empty where there is no site."""

    label: str
    meter: str
    waveforms: Waveforms
    named: bool = False
    assumed: bool = False
    """Nothing says which meter made it, and another could have."""
    choice: Choice | None = None
    """The record, with its digital channels, and the circuit that `waveforms` are of."""

    def of_circuit(self, name: str | None) -> "Recording":
        """The same record, as another of its circuits shows it."""
        if not (self.choice and name) or name == self.choice.circuit.name:
            return self
        choice = self.choice.turned_to(next(other for other in self.choice.others if other.name == name))
        return replace(self, waveforms=choice.waveforms(self.waveforms.frequency_hz), choice=choice)

    @property
    def span(self) -> Span | None:
        """None without a date."""
        start = self.waveforms.start
        if start.date() == UNKNOWN_START.date():
            return None
        start = start.replace(tzinfo=start.tzinfo or UTC)
        return start, start + timedelta(seconds=self.waveforms.duration_s)


@dataclass(frozen=True, eq=False)
class LabelledSnapshot:
    label: str
    snapshot: Snapshot


Group = list[Recording] | LabelledSnapshot


class _Timed(Protocol):
    @property
    def meter(self) -> str: ...
    @property
    def span(self) -> Span | None: ...


Timed = TypeVar("Timed", bound=_Timed)


def sources_of(words: Sequence[str], site: Site | None) -> Iterator[Source | RecordError]:
    """Each word is `[METER=]PATH`."""
    inputs = []
    for word in words:
        try:
            inputs.append(_split(word, site))
        except RecordError as error:
            yield error
    yield from find_sources(inputs)


def read_inputs(
    words: Sequence[str], site: Site | None, channels: Sequence[str | int] | None = None, ratios: Ratios | None = None
) -> Iterator[Group | FaultpinError]:
    """For a few records, which are all kept in memory. Gives an error in the place of whatever cannot be read."""
    waiting: list[Recording] = []
    with closing(OpenZips()) as zips:
        for source in sources_of(words, site):
            try:
                if isinstance(source, RecordError):
                    raise source
                if source.is_snapshots:
                    yield from snapshots_in(source, zips, site)
                    continue
                with record_of(source, zips) as record:
                    waiting.append(recording_of(record, source.label, site, source.meter, channels, ratios))
            except NoRecord:
                pass
            except FaultpinError as error:
                yield error
    yield from group_recordings(waiting)


def recording_of(
    record: Record,
    label: str,
    site: Site | None,
    meter_name: str | None,
    channels: Sequence[str | int] | None,
    ratios: Ratios | None = None,
) -> Recording:
    """A record belongs to the meter that the user names, else to the one that it shows itself, else to the first."""
    if site is None:
        choice = choose(record, None, channels, ratios)
        return Recording(label, "", _long_enough(label, choice.waveforms(None)), choice=choice)
    meter = meter_called(site, meter_name) if meter_name else meter_shown_by(record, site)
    assumed = False
    if meter is None and site.meters and not meter_name:
        meter, *others = site.meters
        if meter.stations or meter.device_ids:
            raise which_meter(label, (record.station, record.device_id), site, "no meter of the site states those")
        assumed = any(other.line or not meter.line for other in others)
    if meter is None:
        known = ", ".join(site.meter_named) or "none"
        raise RecordError(label, f"the site has no meter {meter_name or 'for it'}; its meters are: {known}")
    choice = choose(record, meter, channels, ratios)
    waveforms = _long_enough(label, choice.waveforms(site.frequency_hz))
    return Recording(label, meter.name, waveforms, bool(meter_name), assumed, choice)


def which_meter(label: str, recorder: tuple[str, str], site: Site, doubt: str) -> RecordError:
    station, device_id = recorder
    return RecordError(
        label,
        f"which meter made this record? It has station {station!r} and device id {device_id!r}, and {doubt}. "
        f"Write {' or '.join(f'{meter.name}=' for meter in site.meters[:3])} before the name of its file or folder, "
        "or state the station or device_id on its meter in the site file",
    )


def _long_enough(label: str, waveforms: Waveforms) -> Waveforms:
    """To say "no fault" of a record that could not show one would be a wrong answer."""
    least_s = _LEAST_CYCLES / waveforms.frequency_hz
    if waveforms.duration_s < least_s:
        raise RecordError(
            label,
            f"is too short to judge: it holds {1e3 * waveforms.duration_s:.1f} ms, and two cycles "
            f"({1e3 * least_s:.0f} ms) are the least that can show a fault",
        )
    return waveforms


def group_recordings(recordings: list[Recording]) -> list[list[Recording]]:
    """Records of different meters are one event when each meter is named once, or when they overlap in time."""
    meters = [recording.meter for recording in recordings]
    if recordings and all(recording.named for recording in recordings) and len(set(meters)) == len(meters):
        return [recordings]
    # Where several could take it, the latest does, since a user lists one event's records together.
    return group_by_time(recordings, lambda _, groups: groups[-1])


def group_by_time(
    items: list[Timed], pick: Callable[[Timed, list[list[Timed]]], list[Timed] | None]
) -> list[list[Timed]]:
    """In the order given. `pick` chooses among the groups that lack an item's meter and overlap it in time."""
    spans = {number: item.span for number, item in enumerate(items) if item.span}
    # Only those within one unbroken run of time need be compared.
    run_of: dict[int, int] = {}
    run, run_end = -1, None
    for number, (start, end) in sorted(spans.items(), key=lambda pair: pair[1]):
        if run_end is None or start >= run_end:
            run, run_end = number, end
        run_of[number], run_end = run, max(run_end, end)
    groups: list[list[Timed]] = []
    by_run: dict[int, list[list[Timed]]] = {}
    for number, item in enumerate(items):
        near = by_run.setdefault(run_of.get(number, number), [])
        fitting = [group for group in near if all(item.meter != one.meter and overlap(item, one) for one in group)]
        if fitting and (group := pick(item, fitting)):
            group.append(item)
        else:
            groups.append([item])
            near.append(groups[-1])
    return groups


def overlap(first: _Timed, second: _Timed) -> bool:
    ours, theirs = first.span, second.span
    return bool(ours and theirs and ours[0] < theirs[1] and theirs[0] < ours[1])


def _split(word: str, site: Site | None) -> tuple[str | None, str]:
    name, equals, path = word.partition("=")
    if not equals or Path(word).exists():
        return None, word
    if site is None and Path(path).exists():
        raise RecordError(path, f"naming meter {name!r} needs --site")
    return (name, path) if site else (None, word)


def snapshots_in(source: Source, zips: OpenZips, site: Site | None) -> Iterator[LabelledSnapshot | RecordError]:
    """Raises an error only for a file that is of no use as a whole."""
    with opened(source, zips) as path:
        for number, snapshot in enumerate(read_snapshots(path)):
            if isinstance(snapshot, RecordError):
                if not (number or source.chosen or looks_like_record(path)):
                    raise snapshot
                yield RecordError(source.label, snapshot.problems)
                continue
            label = f"{source.label}#{snapshot.id}"
            try:
                yield LabelledSnapshot(label, snapshot if site is None else _on_site(snapshot, label, site))
            except RecordError as error:
                yield error


def _on_site(snapshot: Snapshot, label: str, site: Site) -> Snapshot:
    meters = {}
    for name, phasors in snapshot.meters.items():
        meter = meter_called(site, name)
        if meter is None:
            raise RecordError(label, f"the site has no meter {name!r}")
        if phasors.has_currents and not meter.line:
            raise RecordError(label, f"meter {name!r} has currents, but the site file gives it no line")
        if meter.line and not phasors.has_currents:
            raise RecordError(label, f"meter {name!r} is on a line, so it needs i_pre and i_fault")
        meters[meter.name] = phasors
    return Snapshot(snapshot.id, snapshot.time, meters)
