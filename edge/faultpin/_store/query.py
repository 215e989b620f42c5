"""Reads a state directory without changing it, whether or not the service is running."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from faultpin._event.recurrence import MOST_COUNTED, SELF_CLEARING, Recurrences
from faultpin._store.layout import (
    Confirmation,
    Outlet,
    StoreError,
    connect_read_only,
    database_in,
    stored_format,
    waveform_path,
)
from faultpin._store.readings import reading_of

_PAGE_ROWS = 50
_BESIDE_ROWS = 60
"""Enough for five shots with all their revisions."""
_NEWEST_REVISION = "NOT EXISTS (SELECT 1 FROM events AS later WHERE later.id = e.id AND later.revision > e.revision)"


@dataclass(frozen=True)
class StoredEvent:
    event: dict[str, Any]
    """The JSON, as it is published."""
    sent: bool
    """Whether the broker has acknowledged it."""
    waveform: Path | None
    """The COMTRADE .cfg file, unless it has been deleted to make room."""
    confirmation: Confirmation | None = None

    def to_json(self) -> dict[str, Any]:
        return self.event | ({"confirmed": asdict(self.confirmation)} if self.confirmation else {})


def stored_events(
    state_dir: Path, *, id_prefix: str = "", all_revisions: bool = False, holding: str = "", confirmed: bool = False
) -> Iterator[StoredEvent]:
    """Events in the order in which they were stored; of a refined event only the newest revision, unless asked.

    `holding` passes over, unparsed, those whose JSON lacks this text, and `confirmed` those that no crew has found.
    Raises `StoreError` if there is no store or it cannot be read.
    """
    query = (
        "SELECT position, json, awaited FROM events AS e WHERE position > ?1 AND substr(id, 1, ?2) = ?3"
        f" AND (?4 = '' OR instr(json, ?4)) AND {'id IN (SELECT id FROM confirmations)' if confirmed else '1'}"
        f" AND {'1' if all_revisions else _NEWEST_REVISION} ORDER BY position"
    )
    return _paged(state_dir, query, (0, len(id_prefix), id_prefix, holding), least_format=2 if confirmed else 1)


def latest_events(state_dir: Path, holding: str = "") -> Iterator[StoredEvent]:
    """Each event's newest revision, the last to happen first. The order of storing shows that, and a clock may not."""
    query = (
        "SELECT first.position, e.json, e.awaited FROM events AS first CROSS JOIN events AS e ON e.id = first.id"
        " WHERE first.position < ?1"
        " AND NOT EXISTS (SELECT 1 FROM events WHERE id = first.id AND revision < first.revision)"
        f" AND {_NEWEST_REVISION} AND (?2 = '' OR instr(e.json, ?2)) ORDER BY first.position DESC"
    )
    return _paged(state_dir, query, (2**62, holding))


def _paged(state_dir: Path, query: str, values: tuple[object, ...], least_format: int = 1) -> Iterator[StoredEvent]:
    """A page at a time, so that a slow reader never keeps the service's log from being emptied.

    The first of `values` is the position to go on from.
    """
    with _reading(state_dir) as (connection, version):
        rows = connection.execute("SELECT id, line, offset_km, time FROM confirmations") if version > 1 else ()
        confirmations = {event_id: Confirmation(*rest) for event_id, *rest in rows}
        while version >= least_format and (
            page := connection.execute(f"{query} LIMIT {_PAGE_ROWS}", values).fetchall()
        ):
            values = (page[-1][0], *values[1:])
            for _, text, awaited in page:
                event = json.loads(text)
                paths = (waveform_path(state_dir, event["id"], r) for r in range(event["revision"], -1, -1))
                waveform = next(filter(Path.exists, paths), None)
                yield StoredEvent(event, not awaited & Outlet.JSON, waveform, confirmations.get(event["id"]))


def add_stored(recurrences: Recurrences, state_dir: Path) -> None:
    """The store's latest self-clearing faults, as many as a box counts, oldest first."""
    among = f"FROM events AS e WHERE position > ?1 AND instr(json, ?2) AND {_NEWEST_REVISION} ORDER BY position"
    with _reading(state_dir) as (connection, version):
        query = f"SELECT position {among} DESC LIMIT 1 OFFSET {MOST_COUNTED}"
        (first,) = (version and connection.execute(query, (0, SELF_CLEARING)).fetchone()) or (0,)
    try:
        for stored in _paged(state_dir, f"SELECT position, json, awaited {among}", (first, SELF_CLEARING)):
            recurrences.add(stored.event)
    except (ValueError, KeyError, TypeError) as error:
        raise StoreError(state_dir, f"holds a damaged event: {error}") from error


def stored_beside(state_dir: Path, event_id: str) -> list[dict[str, Any]]:
    """The newest revisions of the events that were stored shortly before or after this one."""
    query = (
        "SELECT json FROM events AS e, (SELECT MIN(position) AS first FROM events WHERE id = ?1)"
        f" WHERE position BETWEEN first - ?2 AND first + ?2 AND id != ?1 AND {_NEWEST_REVISION} ORDER BY position"
    )
    with _reading(state_dir) as (connection, _):
        return [json.loads(text) for (text,) in connection.execute(query, (event_id, _BESIDE_ROWS))]


def stored_readings(state_dir: Path) -> list[dict[str, Any]]:
    """What `reading_of` keeps of each event that two or more meters saw, oldest first."""
    with _reading(state_dir) as (connection, version):
        if version > 1:
            return [json.loads(text) for (text,) in connection.execute("SELECT json FROM readings ORDER BY position")]
    readings = (reading_of(stored.event) for stored in stored_events(state_dir, all_revisions=True))
    return list({reading["id"]: reading for reading in readings if reading}.values())


@contextmanager
def _reading(state_dir: Path) -> Iterator[tuple[sqlite3.Connection, int]]:
    """The connection and the store's format, which reading never changes."""
    path = database_in(state_dir)
    try:
        with closing(connect_read_only(path)) as connection:
            yield connection, stored_format(connection, path)
    except (sqlite3.Error, ValueError, KeyError, TypeError) as error:
        raise StoreError(path, f"cannot be read: {error}") from error
