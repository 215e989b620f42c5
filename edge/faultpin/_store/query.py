"""Reads a state directory without changing it, whether or not the service is running."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from faultpin._store.layout import DATABASE, Outlet, StoreError, connect_read_only, stored_format, waveform_path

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


def stored_events(
    state_dir: Path, *, id_prefix: str = "", all_revisions: bool = False, holding: str = ""
) -> Iterator[StoredEvent]:
    """Events in the order in which they were stored; of a refined event only the newest revision, unless asked.

    `holding` passes over, unparsed, those whose JSON lacks this text.
    Raises `StoreError` if there is no store or it cannot be read.
    """
    path = state_dir / DATABASE
    if not path.is_file():
        raise StoreError(state_dir, f"holds no {DATABASE}: give the directory that `faultpin run` has as --state-dir")
    query = (
        "SELECT position, json, awaited FROM events AS e WHERE position > ? AND substr(id, 1, ?) = ?"
        " AND (?4 = '' OR instr(json, ?4))"
        f" AND {'1' if all_revisions else _NEWEST_REVISION} ORDER BY position LIMIT {_PAGE_ROWS}"
    )
    try:
        with closing(connect_read_only(path)) as connection:
            if not stored_format(connection, path):
                return
            position = 0
            # A page at a time, so that a slow reader never keeps the service's log from being emptied.
            while rows := connection.execute(query, (position, len(id_prefix), id_prefix, holding)).fetchall():
                position = rows[-1][0]
                for _, text, awaited in rows:
                    event = json.loads(text)
                    paths = (waveform_path(state_dir, event["id"], r) for r in range(event["revision"], -1, -1))
                    yield StoredEvent(event, not awaited & Outlet.JSON, next(filter(Path.exists, paths), None))
    except (sqlite3.Error, ValueError, KeyError, TypeError) as error:
        raise StoreError(path, f"cannot be read: {error}") from error
