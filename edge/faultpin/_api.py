"""The Python API, for notebooks and scripts."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path

from faultpin._analysis.many import Located, Locator
from faultpin._errors import FaultpinError
from faultpin._event.model import Event
from faultpin._locate import METHODS
from faultpin._neural.networks import find_networks
from faultpin._records.ratios import Ratios
from faultpin._records.read import read_record
from faultpin._records.record import Record
from faultpin._records.sources import NoRecord, find_sources
from faultpin._site.load import load_site
from faultpin._site.model import Site

__all__ = ["Event", "FaultpinError", "Record", "Site", "load_site", "locate", "read_record"]

_Input = Record | str | os.PathLike[str]


def locate(
    records: _Input | Iterable[_Input] | Mapping[str, _Input],
    site: Site | str | os.PathLike[str] | None = None,
    *,
    method: str = "auto",
    channels: Sequence[str | int] | None = None,
    networks: str | Path | None = None,
    on_error: Callable[[FaultpinError], object] | None = None,
    vt_ratio: float | None = None,
    ct_ratio: float | None = None,
) -> list[Event]:
    """The events in records, files, folders and zips, as `faultpin locate` finds them. A dict names their meters.

    Without a site, a fault gets a type but no place. Raises `FaultpinError` for anything that cannot be used. With
    `on_error`, a record's error is passed to that, and the rest are still done.
    """
    if method not in METHODS:
        raise FaultpinError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if not isinstance(site, Site | str | os.PathLike | None):
        raise FaultpinError("site must be a path, what load_site gives, or None")
    site = site if isinstance(site, Site | None) else load_site(Path(site))
    inputs = _named(records)
    if not inputs or (site is None and isinstance(records, Mapping) and len(inputs) > 1):
        raise FaultpinError("give one or more records, and a site if they are by meter name")
    if not all(ratio is None or (isinstance(ratio, Real) and 0 < ratio < 1e12) for ratio in (vt_ratio, ct_ratio)):
        raise FaultpinError("vt_ratio and ct_ratio must be numbers above 0")
    locator = Locator(
        site,
        method,
        find_networks(site, Path(networks) if networks else None),
        channels,
        ratios=Ratios(vt_ratio, ct_ratio),
    )
    events = []
    for outcome in locator.outcomes(find_sources(inputs)):
        if isinstance(outcome, Located):
            events += outcome.events
        elif not isinstance(outcome, NoRecord):
            if on_error is None:
                raise outcome
            on_error(outcome)
    return events


def _named(records: object) -> list[tuple[str | None, str | Record]]:
    given: list[tuple[str | None, object]]
    if isinstance(records, Mapping):
        given = [(str(name), one) for name, one in records.items()]
    else:
        is_several = isinstance(records, Iterable) and not isinstance(records, str)
        given = [(None, one) for one in (records if is_several else [records])]  # type: ignore[attr-defined]
    return [(name, _path_or_record(one)) for name, one in given]


def _path_or_record(given: object) -> str | Record:
    if not isinstance(given, Record | str | os.PathLike):
        raise FaultpinError("records must be paths or what read_record gives: one, a list, or a dict by meter name")
    return given if isinstance(given, Record) else os.fsdecode(given)
