"""The event that a page is to be about, and how it is found in the store with its waveform."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from faultpin._errors import FaultpinError, RecordError
from faultpin._records.read import read_record
from faultpin._records.select import to_waveforms
from faultpin._report.selection import time_of
from faultpin._report.shots_section import reclose_of
from faultpin._report.waveform_charts import MarkedWaveforms
from faultpin._site.model import Meter, Site
from faultpin._store.query import StoredEvent, stored_beside, stored_events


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
        check_one(len(matches), id_prefix, f"in {state_dir}")
        stored = matches[0]
    elif faults := deque((s for s in found if s.event["kind"] == "fault" and (s.event["shot"] or 1) == 1), 1):
        stored = faults[0]
    else:
        raise FaultpinError(f"{state_dir} holds no fault: name another kind of event with --id")
    if site and site.name != stored.event["site"]:
        raise FaultpinError(f"the event is of site {stored.event['site']!r}, and the site file is of {site.name!r}")
    return subject_of(stored, state_dir)


def subject_of(stored: StoredEvent, state_dir: Path) -> Subject:
    event = stored.to_json()
    others = [one for one in reclose_of(event, stored_beside(state_dir, event["id"])) if one is not event]
    try:
        return Subject(event, _stored_waveforms(stored), others)
    except RecordError as error:
        return Subject(event, (), others, f"the page lacks the waveform: {error}")


def check_one(count: int, id_prefix: str, where: str) -> None:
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
