"""Stores where a crew found a fault. It works beside a running service, which never writes this table."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import astuple
from pathlib import Path

from faultpin._store.layout import Confirmation, StoreError, database_in
from faultpin._store.schema import bring_up_to_date

_WAIT_S = 10.0


def confirm(state_dir: Path, event_id: str, confirmation: Confirmation) -> None:
    """Replaces any earlier confirmation of this event."""
    with _transaction(state_dir) as connection:
        written = connection.execute(
            "INSERT OR REPLACE INTO confirmations (id, line, offset_km, time)"
            " SELECT id, ?, ?, ? FROM events WHERE id = ? LIMIT 1",
            (*astuple(confirmation), event_id),
        )
        if not written.rowcount:
            raise StoreError(state_dir, f"holds no event {event_id}")


def withdraw(state_dir: Path, event_id: str) -> None:
    with _transaction(state_dir) as connection:
        connection.execute("DELETE FROM confirmations WHERE id = ?", (event_id,))


@contextmanager
def _transaction(state_dir: Path) -> Iterator[sqlite3.Connection]:
    path = database_in(state_dir)
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=rw", uri=True, timeout=_WAIT_S)) as connection:
            connection.execute("PRAGMA synchronous = FULL")
            bring_up_to_date(connection, path)
            with connection:
                yield connection
    except sqlite3.Error as error:
        raise StoreError(path, f"cannot be written ({error}): run this as the service's user") from error
