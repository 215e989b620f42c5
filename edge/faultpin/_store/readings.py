"""What cooperating boxes measured together, kept for `faultpin calibrate` after the event itself has made room."""

import json
import sqlite3
from typing import Any

MOST_OF_A_KIND = 200
"""By kind, so that disturbances never push out the faults that passed through the line."""
_KEYS = ("id", "time", "site", "meter", "kind", "fault_type", "flags", "phasors")


def reading_of(event: dict[str, Any]) -> dict[str, Any] | None:
    """The part of an event that calibration needs. None unless two or more meters saw it."""
    return {key: event.get(key) for key in _KEYS} if len(event.get("phasors") or ()) > 1 else None


def keep_reading(connection: sqlite3.Connection, event: dict[str, Any]) -> None:
    """Within the caller's transaction. A later revision replaces an earlier one."""
    if reading := reading_of(event):
        row = (event["id"], event["kind"], json.dumps(reading, separators=(",", ":")))
        connection.execute("INSERT OR REPLACE INTO readings (id, kind, json) VALUES (?, ?, ?)", row)
        connection.execute(
            "DELETE FROM readings WHERE position IN (SELECT position FROM readings WHERE kind = ?"
            " AND id NOT IN (SELECT id FROM confirmations) ORDER BY position DESC LIMIT -1 OFFSET ?)",
            (event["kind"], MOST_OF_A_KIND),
        )
