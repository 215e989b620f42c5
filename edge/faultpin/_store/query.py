"""Reads a state directory without changing it, whether or not the service is running."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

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

_PAGE_ROWS = 200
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


def stored_events(
    state_dir: Path, *, id_prefix: str = "", all_revisions: bool = False, holding: str = "", confirmed: bool = False
) -> Iterator[StoredEvent]:
    """Events in the order in which they were stored; of a refined event only the newest revision, unless asked.

    `holding` passes over, unparsed, those whose JSON lacks this text, and `confirmed` those that no crew has found.
    Raises `StoreError` if there is no store or it cannot be read.
    """
    with _reading(state_dir) as (connection, version):
        rows = connection.execute("SELECT id, line, offset_km, time FROM confirmations") if version > 1 else ()
        confirmations = {event_id: Confirmation(*rest) for event_id, *rest in rows}
        if not version or (confirmed and not confirmations):
            return
        query = (
            "SELECT position, json, awaited FROM events AS e WHERE position > ? AND substr(id, 1, ?) = ?"
            f" AND (?4 = '' OR instr(json, ?4)) AND {'id IN (SELECT id FROM confirmations)' if confirmed else '1'}"
            f" AND {'1' if all_revisions else _NEWEST_REVISION} ORDER BY position LIMIT {_PAGE_ROWS}"
        )
        position = 0
        # A page at a time, so that a slow reader never keeps the service's log from being emptied.
        while page := connection.execute(query, (position, len(id_prefix), id_prefix, holding)).fetchall():
            position = page[-1][0]
            for _, text, awaited in page:
                event = json.loads(text)
                paths = (waveform_path(state_dir, event["id"], r) for r in range(event["revision"], -1, -1))
                waveform = next(filter(Path.exists, paths), None)
                yield StoredEvent(event, not awaited & Outlet.JSON, waveform, confirmations.get(event["id"]))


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
