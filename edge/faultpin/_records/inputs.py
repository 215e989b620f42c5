"""Sorts the files that a user names into groups, each of which is one event's worth of data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from faultpin._errors import FaultpinError, RecordError
from faultpin._records.read import read_record
from faultpin._records.record import UNKNOWN_START, Record
from faultpin._records.select import meter_called, meter_of, to_waveforms
from faultpin._records.snapshots import Snapshot, read_snapshots
from faultpin._samples.waveforms import Waveforms
from faultpin._site.model import Site

_LEAST_CYCLES = 2


@dataclass(frozen=True, eq=False)
class Recording:
    """One meter's samples. `meter` is empty where there is no site."""

    label: str
    meter: str
    waveforms: Waveforms
    named: bool = False

    @property
    def span(self) -> tuple[datetime, datetime]:
        start = self.waveforms.start
        start = start.replace(tzinfo=start.tzinfo or UTC)
        return start, start + timedelta(seconds=self.waveforms.duration_s)


@dataclass(frozen=True, eq=False)
class LabelledSnapshot:
    label: str
    snapshot: Snapshot


Group = list[Recording] | LabelledSnapshot


def read_inputs(
    words: Sequence[str], site: Site | None, channels: Sequence[str | int] | None = None
) -> Iterator[Group | FaultpinError]:
    """Each word is `[METER=]FILE`. Gives an error in the place of whatever cannot be read."""
    waiting: list[Recording] = []
    for word in words:
        try:
            meter_name, path = _split(word, site)
            if Path(path).suffix.lower() == ".jsonl":
                yield from _snapshots(path, site)
                continue
            recording = recording_of(read_record(path), path, site, meter_name, channels)
        except FaultpinError as error:
            yield error
            continue
        if site and len(site.meters) > 1:
            waiting.append(recording)
        else:
            yield [recording]
    yield from group_recordings(waiting)


def recording_of(
    record: Record, label: str, site: Site | None, meter_name: str | None, channels: Sequence[str | int] | None
) -> Recording:
    """A record belongs to the meter that the user names, else to the one its device id names, else to the first."""
    if site is None:
        return Recording(label, "", _long_enough(label, to_waveforms(record, None, channels)))
    meter = meter_called(site, meter_name) if meter_name else meter_of(record, site)
    if meter is None:
        known = ", ".join(site.meter_named) or "none"
        raise RecordError(label, f"the site has no meter {meter_name or 'for it'}; its meters are: {known}")
    waveforms = _long_enough(label, to_waveforms(record, meter, channels, site.frequency_hz))
    return Recording(label, meter.name, waveforms, bool(meter_name))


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
    groups: list[list[Recording]] = []
    for recording in recordings:
        # Where several could take it, the latest does, since a user lists one event's records together.
        group = next((group for group in reversed(groups) if all(_overlap(recording, other) for other in group)), None)
        if group is None:
            groups.append([recording])
        else:
            group.append(recording)
    return groups


def _overlap(first: Recording, second: Recording) -> bool:
    dated = UNKNOWN_START.date() not in (first.waveforms.start.date(), second.waveforms.start.date())
    return dated and first.meter != second.meter and first.span[0] < second.span[1] and second.span[0] < first.span[1]


def _split(word: str, site: Site | None) -> tuple[str | None, str]:
    name, equals, path = word.partition("=")
    if not equals or Path(word).exists():
        return None, word
    if site is None and Path(path).exists():
        raise RecordError(path, f"naming meter {name!r} needs --site")
    return (name, path) if site else (None, word)


def _snapshots(path: str, site: Site | None) -> Iterator[LabelledSnapshot | RecordError]:
    for snapshot in read_snapshots(path):
        if isinstance(snapshot, RecordError):
            yield snapshot
            continue
        label = f"{path}#{snapshot.id}"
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
