"""The tables of each format. A new store is made by the same steps that bring an old one up to date."""

import json
import sqlite3
from contextlib import suppress
from pathlib import Path

from faultpin._store.layout import STORE_FORMAT, stored_format
from faultpin._store.readings import keep_reading

_EVENTS = """
CREATE TABLE events (
    position INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL,
    revision INTEGER NOT NULL,
    kind TEXT NOT NULL,
    minor INTEGER NOT NULL,           -- a plain disturbance, which has only a share of the space
    awaited INTEGER NOT NULL,         -- the outlets that have not yet had it acknowledged, as bits
    event_bytes INTEGER NOT NULL,
    waveform_bytes INTEGER NOT NULL,
    json TEXT NOT NULL,
    UNIQUE (id, revision)
);
CREATE INDEX unsent ON events (position, awaited) WHERE awaited != 0;
CREATE INDEX with_waveform ON events (position, minor, id, revision) WHERE waveform_bytes != 0;
CREATE INDEX sizes ON events (minor, position, awaited, event_bytes, waveform_bytes)
"""
_CALIBRATION = """
CREATE TABLE confirmations (          -- where a crew found the fault
    id TEXT PRIMARY KEY,
    line TEXT NOT NULL,
    offset_km REAL NOT NULL,
    time TEXT NOT NULL                -- when it was entered
) WITHOUT ROWID;
CREATE TABLE readings (               -- the phasors of events that two or more meters saw
    position INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    kind TEXT NOT NULL,
    json TEXT NOT NULL
)
"""


def bring_up_to_date(connection: sqlite3.Connection, path: Path) -> None:
    """In one transaction, so that a loss of power leaves the old format whole. Also shows that the disk is writable."""
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        version = stored_format(connection, path)
        if version == STORE_FORMAT:
            return
        for script in (_EVENTS, _CALIBRATION)[version:]:
            for statement in script.split(";"):
                connection.execute(statement)
        if version == 1:
            # Peers' phasors only ever come in a revision.
            for (text,) in connection.execute("SELECT json FROM events WHERE revision > 0 ORDER BY position"):
                with suppress(ValueError, TypeError, KeyError, AttributeError):
                    keep_reading(connection, json.loads(text))
        connection.execute(f"PRAGMA user_version = {STORE_FORMAT}")
