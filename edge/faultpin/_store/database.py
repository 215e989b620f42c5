"""The SQLite file and the waveforms beside it, kept under a size limit. Any method may raise what the disk raises."""

import json
import os
import sqlite3
from collections.abc import Collection
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from faultpin._store.layout import (
    DATABASE,
    WAVEFORM_SUFFIXES,
    WAVEFORMS,
    Outlet,
    connect_read_only,
    stored_format,
    waveform_path,
)
from faultpin._store.readings import keep_reading
from faultpin._store.schema import bring_up_to_date

_MINOR_SHARE = 0.1
_BLOCK_BYTES = 4096
_MOST_DAMAGED_ROWS = 10_000
_LOG_PAGES = 32
_FIXED_BYTES = 400_000
"""The write-ahead log, its index and the tables' first pages."""
_UNCONFIRMED = "id NOT IN (SELECT id FROM confirmations)"


@dataclass(eq=False)
class Entry:
    """An event on its way to the disk."""

    event: dict[str, Any]
    awaited: int
    waveform: tuple[bytes, bytes] | None = None
    passed_over: int = 0


def is_minor(event: dict[str, Any]) -> bool:
    """An event whose analysis failed may well be a fault, and is kept like one."""
    return event["kind"] == "disturbance" and "analysis_failed" not in event["flags"]


class Database:
    def __init__(self, state_dir: Path, limit_bytes: float, *, writable: bool) -> None:
        self.writable = writable
        self._state_dir = state_dir
        self._limit_bytes = limit_bytes - _FIXED_BYTES
        path = state_dir / DATABASE
        if writable:
            (state_dir / WAVEFORMS).mkdir(parents=True, exist_ok=True)
        self._sql = sqlite3.connect(path, timeout=1, check_same_thread=False) if writable else _connect_to_read(path)
        try:
            self._prepare(path)
        except BaseException:
            self.close()
            raise

    def _prepare(self, path: Path) -> None:
        is_new = not stored_format(self._sql, path)
        if self.writable:
            if is_new:
                self._sql.execute("PRAGMA auto_vacuum = FULL")
            self._sql.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -512;"
                f"PRAGMA wal_autocheckpoint = {_LOG_PAGES}; PRAGMA journal_size_limit = {_LOG_PAGES * _BLOCK_BYTES};"
            )
            bring_up_to_date(self._sql, path)
            self._delete_stray_waveforms()
        totals = self._sql.execute("SELECT minor, SUM(event_bytes + waveform_bytes) FROM events GROUP BY minor")
        self._used_bytes: dict[int, int] = {0: 0, 1: 0} | dict(totals.fetchall())

    def close(self) -> None:
        self._sql.close()

    @property
    def used_bytes(self) -> int:
        return sum(self._used_bytes.values())

    def insert(self, entry: Entry) -> None:
        """Once this returns, the event survives a loss of power. Its waveform does after `flush_waveform`."""
        event, text = entry.event, json.dumps(entry.event)
        key = (event["id"], event["revision"])
        if self._sql.execute("SELECT 1 FROM events WHERE id = ? AND revision = ?", key).fetchone():
            return
        try:
            sizes = (_whole_blocks(len(text)), self._write_waveform(*key, entry.waveform))
            with self._sql:
                self._sql.execute(
                    "INSERT INTO events (id, revision, kind, minor, awaited, event_bytes, waveform_bytes, json)"
                    " VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                    (*key, event["kind"], is_minor(event), entry.awaited, *sizes, text),
                )
                keep_reading(self._sql, event)
        except (OSError, sqlite3.Error):
            if entry.waveform:
                with suppress(OSError):
                    self._unlink_waveform(*key)
            raise
        self._used_bytes[is_minor(event)] += sum(sizes)

    def flush_waveform(self, event_id: str, revision: int) -> None:
        cfg = waveform_path(self._state_dir, event_id, revision)
        for path in (*map(cfg.with_suffix, WAVEFORM_SUFFIXES), cfg.parent):
            with suppress(FileNotFoundError):
                descriptor = os.open(path, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)

    def oldest_unsent(self, outlet: Outlet, after_position: int) -> tuple[int, dict[str, Any]] | None:
        row = self._sql.execute(
            "SELECT position, json FROM events INDEXED BY unsent"
            " WHERE awaited != 0 AND awaited & ? AND position > ? ORDER BY position LIMIT 1",
            (outlet, after_position),
        ).fetchone()
        return row and (row[0], _parse(row[1]))

    def unsent(self, outlet: Outlet, key: tuple[str, int]) -> tuple[int, dict[str, Any]] | None:
        query = "SELECT position, json FROM events WHERE id = ? AND revision = ? AND awaited & ?"
        row = self._sql.execute(query, (*key, outlet)).fetchone()
        return row and (row[0], _parse(row[1]))

    def count_unsent(self, outlet: Outlet, but_for_positions: Collection[int]) -> int:
        query = (
            "SELECT COUNT(*) FROM events INDEXED BY unsent WHERE awaited != 0 AND awaited & ?"
            " AND position NOT IN (SELECT value FROM json_each(?))"
        )
        return int(self._sql.execute(query, (outlet, json.dumps(list(but_for_positions)))).fetchone()[0])

    def position_of(self, event: dict[str, Any]) -> int:
        query = "SELECT position FROM events WHERE id = ? AND revision = ?"
        row = self._sql.execute(query, (event["id"], event["revision"])).fetchone()
        return row[0] if row else 0

    def mark_sent(self, outlet: Outlet, positions: Collection[int]) -> None:
        with self._sql:
            self._sql.executemany(
                "UPDATE events SET awaited = awaited & ~? WHERE position = ?", [(outlet, one) for one in positions]
            )

    def mark_all_sent(self, outlet: Outlet) -> None:
        with self._sql:
            self._sql.execute(
                "UPDATE events INDEXED BY unsent SET awaited = awaited & ~?1 WHERE awaited != 0 AND awaited & ?1",
                (outlet,),
            )

    def latest_fault(self, sent_by: Outlet) -> dict[str, Any] | None:
        """The newest revision of the newest fault that this outlet has sent."""
        row = self._sql.execute(
            "SELECT json FROM events WHERE NOT awaited & ?1 AND id = (SELECT id FROM events AS e"
            " WHERE NOT awaited & ?1 AND kind = 'fault' AND NOT EXISTS"
            " (SELECT 1 FROM events WHERE id = e.id AND revision < e.revision AND kind = 'fault')"
            " ORDER BY position DESC LIMIT 1) ORDER BY revision DESC LIMIT 1",
            (sent_by,),
        ).fetchone()
        return row and _parse(row[0])

    def trim(self) -> int:
        """Deletes until the limits hold. Returns how many unsent events had to go.

        Confirmed events lie outside the limits: they are never deleted, and never cost an alarm its place.
        """
        lost = 0
        while self._used_bytes[1] - self._confirmed_bytes("minor = 1") > _MINOR_SHARE * self._limit_bytes:
            lost += self._delete_one("minor = 1")
        while self.used_bytes - self._confirmed_bytes("1") > self._limit_bytes:
            lost += self._delete_one("1")
        return lost

    def _confirmed_bytes(self, among: str) -> float:
        """Asked each time, since `faultpin confirm` is another process."""
        query = (
            f"SELECT TOTAL(event_bytes + waveform_bytes) FROM confirmations CROSS JOIN events USING (id) WHERE {among}"
        )
        return float(self._sql.execute(query).fetchone()[0])

    def delete_oldest_waveform(self, among: str = "1") -> bool:
        row = self._sql.execute(
            "SELECT position, id, revision, minor, waveform_bytes FROM events INDEXED BY with_waveform"
            f" WHERE waveform_bytes != 0 AND {among} AND {_UNCONFIRMED} ORDER BY position LIMIT 1"
        ).fetchone()
        if row is None:
            return False
        position, event_id, revision, minor, size = row
        self._unlink_waveform(event_id, revision)
        with self._sql:
            self._sql.execute("UPDATE events SET waveform_bytes = 0 WHERE position = ?", (position,))
        self._used_bytes[minor] -= size
        return True

    def _delete_one(self, among: str) -> bool:
        """Waveforms go first, then sent events, then unsent disturbances. Says whether an unsent event went."""
        if self.delete_oldest_waveform(among):
            return False
        for which in ("awaited = 0", "minor = 1", "1"):
            row = self._sql.execute(
                f"SELECT position, minor, event_bytes, awaited FROM events WHERE {among} AND {which}"
                f" AND {_UNCONFIRMED} ORDER BY position LIMIT 1"
            ).fetchone()
            if row:
                with self._sql:  # It may have been confirmed this instant.
                    query = f"DELETE FROM events WHERE position = ? AND {_UNCONFIRMED}"
                    deleted = self._sql.execute(query, (row[0],)).rowcount
                self._used_bytes[row[1]] -= row[2] * deleted
                return bool(row[3] and deleted)
        raise sqlite3.DatabaseError("the sizes of the events do not add up")

    def _write_waveform(self, event_id: str, revision: int, files: tuple[bytes, bytes] | None) -> int:
        if files is None:
            return 0
        cfg = waveform_path(self._state_dir, event_id, revision)
        cfg.parent.mkdir(exist_ok=True)
        for suffix, content in zip(WAVEFORM_SUFFIXES, files, strict=True):
            cfg.with_suffix(suffix).write_bytes(content)
        return sum(_whole_blocks(len(content)) for content in files)

    def _unlink_waveform(self, event_id: str, revision: int) -> None:
        for suffix in WAVEFORM_SUFFIXES:
            waveform_path(self._state_dir, event_id, revision).with_suffix(suffix).unlink(missing_ok=True)

    def _delete_stray_waveforms(self) -> None:
        """A crash between writing a waveform and its event leaves files that no limit would count."""
        rows = self._sql.execute("SELECT id, revision FROM events INDEXED BY with_waveform WHERE waveform_bytes != 0")
        known = {waveform_path(self._state_dir, *key).stem for key in rows}
        for path in (self._state_dir / WAVEFORMS).iterdir():
            if path.suffix in WAVEFORM_SUFFIXES and path.stem not in known:
                path.unlink()


def readable_unsent(state_dir: Path) -> list[tuple[int, int, dict[str, Any]]]:
    """Position, awaited outlets and JSON of each unsent event that a corrupt database still gives up."""
    query = "SELECT position, awaited, json FROM events NOT INDEXED WHERE position >= ? ORDER BY position LIMIT 1"
    found = []
    with suppress(OSError, sqlite3.Error), closing(connect_read_only(state_dir / DATABASE)) as connection:
        position = misses = 0
        while misses < _MOST_DAMAGED_ROWS:
            # A row at a time, stepping over those on damaged pages.
            position, misses = position + 1, misses + 1
            with suppress(sqlite3.Error, TypeError, ValueError):
                row = connection.execute(query, (position,)).fetchone()
                if row is None:
                    break
                position, misses = max(row[0], position), 0
                if row[1]:
                    found.append((position, int(row[1]), _parse(row[2])))
    return found


def _connect_to_read(path: Path) -> sqlite3.Connection:
    try:
        return connect_read_only(path)
    except sqlite3.OperationalError:
        # A full disk has no room for the log's shared index. Sole access keeps that in memory.
        connection = sqlite3.connect(f"{path.absolute().as_uri()}?mode=rw", uri=True, check_same_thread=False)
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        return connection


def _whole_blocks(size: int) -> int:
    return -(-size // _BLOCK_BYTES) * _BLOCK_BYTES


def _parse(text: str) -> dict[str, Any]:
    try:
        event = json.loads(text)
    except (ValueError, TypeError):
        event = None
    if not isinstance(event, dict) or not {"id", "revision", "kind", "flags", "site", "meter"} <= event.keys():
        raise sqlite3.DatabaseError("a stored event is damaged")
    return event
