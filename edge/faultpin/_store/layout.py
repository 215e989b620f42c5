"""What a state directory holds."""

import hashlib
import re
import sqlite3
from dataclasses import dataclass
from enum import IntFlag
from pathlib import Path

from faultpin._errors import InputError

STORE_FORMAT = 2
DATABASE = "events.sqlite"
WAVEFORMS = "waveforms"
WAVEFORM_SUFFIXES = (".cfg", ".dat")


class Outlet(IntFlag):
    """The ways by which an event leaves the box."""

    JSON = 1
    SPARKPLUG = 2


class StoreError(InputError):
    """The state directory cannot be used."""


@dataclass(frozen=True)
class Confirmation:
    """Where a crew found a fault."""

    line: str
    offset_km: float
    time: str
    """When it was entered, in ISO 8601."""


def database_in(state_dir: Path) -> Path:
    """For commands that need a store to be there already."""
    path = state_dir / DATABASE
    if not path.is_file():
        raise StoreError(state_dir, f"holds no {DATABASE}: give the directory that `faultpin run` has as --state-dir")
    return path


def waveform_path(state_dir: Path, event_id: str, revision: int) -> Path:
    """The .cfg file of a waveform, beside which lies its .dat. A revision has its own only if it saw new samples."""
    is_plain = re.fullmatch(r"[\w-]{1,100}", event_id, re.ASCII)
    stem = event_id if is_plain else hashlib.sha256(ascii(event_id).encode()).hexdigest()
    return state_dir / WAVEFORMS / (f"{stem}.{revision}.cfg" if revision else f"{stem}.cfg")


def stored_format(connection: sqlite3.Connection, path: Path) -> int:
    """0 for an empty database. Refuses one that a newer release wrote."""
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > STORE_FORMAT:
        raise StoreError(path, f"has format {version}, and this release reads formats up to {STORE_FORMAT}")
    return version


def connect_read_only(path: Path) -> sqlite3.Connection:
    """Works beside a running service, and also where the directory cannot be written."""
    address = f"{path.absolute().as_uri()}?mode=ro"
    connection = sqlite3.connect(address, uri=True, check_same_thread=False)
    try:
        connection.execute("PRAGMA user_version")
    except sqlite3.OperationalError:
        # SQLite cannot make the index of its write-ahead log. With nothing in the log, none is needed.
        connection.close()
        log = path.with_name(f"{path.name}-wal")
        if log.exists() and log.stat().st_size:
            raise
        connection = sqlite3.connect(f"{address}&immutable=1", uri=True, check_same_thread=False)
    return connection
