"""The Python API, for notebooks and scripts."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from faultpin._analysis.groups import events_of
from faultpin._errors import FaultpinError
from faultpin._event.model import Event
from faultpin._event.recurrence import Recurrences
from faultpin._locate import METHODS
from faultpin._neural.networks import find_networks
from faultpin._records.inputs import recording_of
from faultpin._records.read import read_record
from faultpin._records.record import Record
from faultpin._site.load import load_site
from faultpin._site.model import Site

__all__ = ["Event", "FaultpinError", "Record", "Site", "load_site", "locate", "read_record"]


def locate(
    records: Record | Mapping[str, Record],
    site: Site | None = None,
    *,
    method: str = "auto",
    channels: Sequence[str | int] | None = None,
    networks: str | Path | None = None,
) -> list[Event]:
    """The events in a record, or in the records of one event by meter name, as `faultpin locate` finds them.

    Without a site, a fault gets a type but no place. Raises `FaultpinError` for anything that cannot be used.
    """
    if method not in METHODS:
        raise FaultpinError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    named = list(records.items()) if isinstance(records, Mapping) else [(None, records)]
    if not all(isinstance(record, Record) for _, record in named):
        raise FaultpinError("records must be what read_record gives, or a dict of those by meter name")
    if not isinstance(site, Site | None):
        raise FaultpinError("site must be what load_site gives, or None")
    if not named or (site is None and len(named) > 1):
        raise FaultpinError("give one record, or a site and a record for each of one or more of its meters")
    group = [recording_of(record, str(record.path), site, name, channels) for name, record in named]
    events = events_of(group, site, method, find_networks(site, Path(networks) if networks else None))
    return list(map(Recurrences().marked, events))
