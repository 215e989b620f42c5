"""The queue through which every event leaves the box. Whatever the disk does, events still come out, in order."""

import errno
import fcntl
import logging
import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from faultpin._store.database import Database, Entry, is_minor, readable_unsent
from faultpin._store.layout import DATABASE, WAVEFORMS, Outlet, StoreError

_log = logging.getLogger(__name__)

_MOST_HELD_EVENTS = 2000
_MOST_HELD_WAVEFORMS = 50
_WAVEFORMS_GIVEN_UP_WHEN_FULL = 2
_SQLITE_STATES = {
    sqlite3.SQLITE_FULL: "full",
    sqlite3.SQLITE_READONLY: "read_only",
    sqlite3.SQLITE_PERM: "read_only",
    sqlite3.SQLITE_CANTOPEN: "read_only",
    sqlite3.SQLITE_IOERR: "failing",
    sqlite3.SQLITE_BUSY: "failing",
    sqlite3.SQLITE_LOCKED: "failing",
    sqlite3.SQLITE_NOMEM: "failing",
    sqlite3.SQLITE_PROTOCOL: "failing",
}
_OS_STATES = {
    errno.ENOSPC: "full",
    errno.EDQUOT: "full",
    errno.EFBIG: "full",
    errno.EROFS: "read_only",
    errno.EACCES: "read_only",
    errno.EPERM: "read_only",
}


@dataclass
class StoreHealth:
    state: str = "ok"
    """ok, full, read_only or failing."""
    used_bytes: int = 0
    unsent: int = 0
    in_memory: int = 0
    discarded_unsent: int = 0
    set_aside: str | None = None


class Store:
    """Safe to share between threads. What cannot be written is held in memory, behind what is already on disk."""

    def __init__(self, state_dir: Path, limit_bytes: float, outlets: Outlet = Outlet.JSON) -> None:
        self.health = StoreHealth()
        self._state_dir = state_dir
        self._limit_bytes = limit_bytes
        self._outlets = outlets
        self._lock = threading.Lock()
        self._database: Database | None = None
        self._held: list[Entry] = []
        self._offered_through = dict.fromkeys(Outlet, 0)
        """The position up to which each event has been sent or passed over."""
        self._unrecorded: dict[Outlet, set[int]] = {outlet: set() for outlet in Outlet}
        """The positions of sent events that the disk could not mark. Kept here, they cause no repeats."""
        self._claim = _claim(state_dir)
        try:
            self._open()
        except StoreError:
            self.close()
            raise

    @property
    def state_dir(self) -> Path:
        return self._state_dir

    def close(self) -> None:
        with self._lock:
            self._close_database()
            if self._claim is not None:
                os.close(self._claim)
                self._claim = None

    def add(self, event: dict[str, Any], waveform: tuple[bytes, bytes] | None = None) -> None:
        """Queues an event, with its COMTRADE .cfg and .dat. Call `tidy` once the outlets have been woken."""
        with self._lock:
            has_room = sum(entry.waveform is not None for entry in self._held) < _MOST_HELD_WAVEFORMS
            self._held.append(Entry(event, int(self._outlets), waveform if has_room else None))
            self._write_held()
            if len(self._held) > _MOST_HELD_EVENTS:
                least_needed = min(self._held, key=lambda entry: (bool(entry.awaited), not is_minor(entry.event)))
                self._held.remove(least_needed)
                self.health.discarded_unsent += bool(least_needed.awaited)
            self._count()

    def tidy(self, event: dict[str, Any]) -> None:
        """The slow part of adding an event, which its alarm need not wait for."""
        with self._lock, self._surviving():
            if self._database and self._database.writable:
                self._database.flush_waveform(event["id"], event["revision"])
                self.health.discarded_unsent += self._database.trim()
                self._count()

    def heal(self) -> None:
        """Tries a troubled disk again. Touches nothing while all is well."""
        with self._lock:
            if self._held or not (self._database and self._database.writable):
                self._open()

    def oldest_unsent(self, outlet: Outlet) -> dict[str, Any] | None:
        """Of those that have not been passed over."""
        with self._lock:
            for _ in range(2):  # Again, if the first try found the database corrupt and replaced it.
                with self._surviving():
                    if self._database and (row := self._database.oldest_unsent(outlet, self._offered_through[outlet])):
                        return row[1]
                    break
            return next((entry.event for entry in self._held if entry.awaited & ~entry.passed_over & outlet), None)

    def pass_over(self, outlet: Outlet, event: dict[str, Any]) -> None:
        """Leaves unsent the event that `oldest_unsent` gave, which goes on to the next. It may yet offer this again."""
        with self._lock:
            for entry in self._held:
                if entry.event is event:
                    entry.passed_over |= outlet
            with self._surviving():
                if self._database:
                    position = self._database.position_of(event)
                    self._offered_through[outlet] = max(self._offered_through[outlet], position)

    def offer_again(self, outlet: Outlet) -> None:
        """Whatever has been passed over."""
        with self._lock:
            self._offered_through[outlet] = 0
            for entry in self._held:
                entry.passed_over &= ~int(outlet)

    def unsent(self, outlet: Outlet, key: tuple[str, int]) -> dict[str, Any] | None:
        """The event with this id and revision, unless it has been sent or given up."""
        with self._lock:
            with self._surviving():
                if self._database and (row := self._database.unsent(outlet, key)):
                    return None if row[0] in self._unrecorded[outlet] else row[1]
            awaited = (entry.event for entry in self._held if entry.awaited & outlet)
            return next((event for event in awaited if (event["id"], event["revision"]) == key), None)

    def mark_sent(self, outlet: Outlet, event: dict[str, Any]) -> None:
        """For the event that `oldest_unsent` gave, or one that was passed over."""
        with self._lock:
            for entry in self._held:
                if entry.event is event:
                    entry.awaited &= ~int(outlet)
            with self._surviving():
                if self._database and (position := self._database.position_of(event)):
                    self._offered_through[outlet] = max(self._offered_through[outlet], position)
                    self._unrecorded[outlet].add(position)
                    self._record_sent(self._database, outlet)
            self._count()

    def latest_fault(self, sent_by: Outlet) -> dict[str, Any] | None:
        with self._lock, self._surviving():
            return self._database.latest_fault(sent_by) if self._database else None
        return None

    def _open(self) -> None:
        if self._database and not self._database.writable:
            self._close_database()
        with self._surviving():
            self._open_writable()
        if self._database is None:
            with suppress(OSError, sqlite3.Error):
                self._database = Database(self._state_dir, self._limit_bytes, writable=False)
        self._write_held()
        self._count()

    def _open_writable(self) -> None:
        # A connection that can still read is given up only for a better one.
        fresh = Database(self._state_dir, self._limit_bytes, writable=True)
        self._close_database()
        self._database = fresh
        for outlet in Outlet:
            self._record_sent(fresh, outlet)
            if outlet not in self._outlets:  # One that has been switched off waits for nothing.
                fresh.mark_all_sent(outlet)
        if not self._held:
            self._set_state("ok")

    def _record_sent(self, database: Database, outlet: Outlet) -> None:
        database.mark_sent(outlet, self._unrecorded[outlet])
        self._unrecorded[outlet].clear()

    def _close_database(self) -> None:
        if self._database:
            self._database.close()
            self._database = None

    def _write_held(self) -> None:
        for _ in range(2):  # Again, if the first try found the database corrupt and replaced it.
            with self._surviving():
                while self._held and self._database and self._database.writable:
                    self._write(self._database, self._held[0])
                    del self._held[0]
                return

    def _write(self, database: Database, entry: Entry) -> None:
        """On a full disk, old waveforms make room for a fault; failing that, it is stored without its own."""
        for tries_left in reversed(range(1 + _WAVEFORMS_GIVEN_UP_WHEN_FULL)):
            try:
                database.insert(entry)
            except (OSError, sqlite3.Error) as error:
                state = _disk_state(error)
                if state is None:
                    raise
                self._set_state(state, error)
                if state != "full" or is_minor(entry.event) or not tries_left or not database.delete_oldest_waveform():
                    database.insert(replace(entry, waveform=None))
                    return
            else:
                if tries_left == _WAVEFORMS_GIVEN_UP_WHEN_FULL:
                    self._set_state("ok")
                return

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        """Turns a failure of the disk into a state, and a corrupt database into a fresh one."""
        try:
            try:
                yield
            except sqlite3.Error as error:
                if _disk_state(error):
                    raise
                self._set_aside(error)
        except (OSError, sqlite3.Error) as error:
            self._set_state(_disk_state(error) or "failing", error)

    def _set_aside(self, cause: Exception) -> None:
        self._held[:0] = self._salvage()
        self._close_database()
        self._offered_through = dict.fromkeys(Outlet, 0)
        self._unrecorded = {outlet: set() for outlet in Outlet}
        folder = self._state_dir / f"corrupt-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}"
        folder.mkdir()
        for name in (WAVEFORMS, f"{DATABASE}-wal", f"{DATABASE}-shm", DATABASE):
            with suppress(FileNotFoundError):
                (self._state_dir / name).rename(folder / name)
        self.health.set_aside = folder.name
        _log.error("the store is corrupt (%s) and was moved to %s", cause, folder)
        self._open_writable()

    def _salvage(self) -> list[Entry]:
        """Whatever unsent events can still be read."""
        entries: list[Entry] = []
        for position, awaited, event in readable_unsent(self._state_dir):
            sent = sum(int(outlet) for outlet in Outlet if position in self._unrecorded[outlet])
            if awaited & ~sent:
                entries.append(Entry(event, awaited & ~sent))
        return entries

    def _set_state(self, state: str, cause: Exception | None = None) -> None:
        if state != self.health.state:
            if cause:
                _log.error("%s cannot be written (%s); alarms still go out", self._state_dir, cause)
            else:
                _log.info("%s can be written again", self._state_dir)
        self.health.state = state

    def _count(self) -> None:
        unsent = sum(bool(entry.awaited & Outlet.JSON) for entry in self._held)
        with suppress(sqlite3.Error):
            if self._database:
                self.health.used_bytes = self._database.used_bytes
                unsent += self._database.count_unsent(Outlet.JSON, self._unrecorded[Outlet.JSON])
        self.health.unsent, self.health.in_memory = unsent, len(self._held)


def _disk_state(error: Exception) -> str | None:
    """None where the disk is sound, and the database is what is wrong."""
    if isinstance(error, OSError):
        return _OS_STATES.get(error.errno or 0, "failing")
    return _SQLITE_STATES.get((getattr(error, "sqlite_errorcode", None) or 0) & 0xFF)


def _claim(state_dir: Path) -> int | None:
    """Locks the directory against a second service. None where it cannot even be made."""
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(state_dir, os.O_RDONLY)
    except (FileExistsError, NotADirectoryError) as error:
        raise StoreError(state_dir, "is not a directory") from error
    except OSError:
        return None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        os.close(descriptor)
        raise StoreError(state_dir, "is in use by another `faultpin run`: each needs a directory of its own") from error
    return descriptor
