"""Stored events as a spreadsheet, and their waveforms as COMTRADE files."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from faultpin._event.describe import describe, stretch_words
from faultpin._site.lengths import MILES, unit_of
from faultpin._store.layout import WAVEFORM_SUFFIXES
from faultpin._store.query import StoredEvent
from faultpin._text import printable

FIELDS = (
    *("time", "site", "meter", "kind", "fault_type", "shot", "line", "offset_km", "distance_km", "distance_from"),
    *("interval_low_km", "interval_high_km", "resistance_ohm", "current_a", "duration_s", "method", "flags"),
    *("summary", "id", "revision", "sent", "open_phases", "recurrence_count"),
    *("stretch", "stretch_length_km", "stretch_probability", "stretch_count", "patrol_km"),
    *("percent_of_line", "far_end", "far_end_km", "latitude", "longitude"),
)
IN_MILES = {field: field.removesuffix("km") + "mi" for field in FIELDS if field.endswith("_km")}
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def write_csv(path: Path, events: Sequence[StoredEvent]) -> None:
    # The byte-order mark is what makes Excel read UTF-8.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        # Quoted, so that a semicolon in a name starts no new cell where that is the spreadsheet's separator.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        # The columns in km stay, for the sheets and scripts that read them.
        fields = (*FIELDS, *IN_MILES.values()) if any(unit_of(one.event) is MILES for one in events) else FIELDS
        writer.writerow(fields)
        writer.writerows(row_of(one.event | {"sent": "yes" if one.sent else "no"}, fields) for one in events)


def copy_waveforms(folder: Path, events: Sequence[StoredEvent]) -> int:
    """Returns how many of the events still had theirs."""
    folder.mkdir(parents=True, exist_ok=True)
    copied = 0
    for cfg in (stored.waveform for stored in events if stored.waveform):
        try:
            files = {path.name: path.read_bytes() for path in map(cfg.with_suffix, WAVEFORM_SUFFIXES)}
        except FileNotFoundError:
            continue  # the running service has just made room
        for name, content in files.items():
            if not (folder / name).is_file() or (folder / name).read_bytes() != content:
                (folder / name).write_bytes(content)
        copied += 1
    return copied


def row_of(event: dict[str, Any], fields: Sequence[str]) -> list[object]:
    low_km, high_km = event["interval_km"] or (None, None)
    values: dict[str, Any] = event | {
        "interval_low_km": low_km,
        "interval_high_km": high_km,
        "flags": " ".join(event["flags"]),
        "recurrence_count": (event.get("recurrence") or {}).get("count"),
        "summary": describe(event),
    }
    if stretches := event.get("stretches"):
        values |= {
            "stretch": stretch_words(stretches[0], unit_of(event)),
            "stretch_length_km": stretches[0]["length_km"],
            "stretch_probability": stretches[0]["probability"],
            "stretch_count": len(stretches),
            "patrol_km": round(sum(stretch["length_km"] for stretch in stretches), 6),
        }
    values |= {mi: round(MILES.of(values[km]), 6) for km, mi in IN_MILES.items() if values.get(km) is not None}
    return [as_text(value) if isinstance(value, str) else value for value in map(values.get, fields)]


def as_text(text: str) -> str:
    """A spreadsheet would run a name that looks like a formula."""
    text = printable(text).replace("\n", " ")
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
