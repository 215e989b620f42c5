"""In words, what an event's records add to it: the circuit, and the relay's own account."""

from typing import Any

from faultpin._event.names import station_words
from faultpin._site.lengths import unit_of

OPERATION_WORDS = {"trip": "trip", "breaker_open": "breaker open", "breaker_close": "closed again"}


def circuit_words(event: dict[str, Any]) -> str | None:
    faulted = next((row["name"] for row in event.get("circuits", ()) if row["faulted"]), None)
    if "circuit_assumed" in event.get("flags", ()) and event.get("distance_km") is not None:
        which = f"circuit {event['circuit']}" if event.get("circuit") else "the circuit that faulted"
        return f"That holds only if {which} is this line."
    return faulted and f"The faulted circuit is {faulted}."


def relay_lines(event: dict[str, Any]) -> list[str]:
    lines = []
    for relay in event.get("relays", ()):
        times = [
            f"{words} after {1e3 * relay[f'{kind}_s']:.0f} ms ({relay[f'{kind}_channel']})"
            for kind, words in OPERATION_WORDS.items()
            if relay[f"{kind}_s"] is not None
        ]
        if relay["distance"] is not None:
            unit = relay["distance_unit"] or "in the unit of its line length"
            times.append(f"its own distance {relay['distance']:g} {unit}")
            if relay["distance_unit"] not in (None, unit_of(event).symbol) and relay["distance_km"] is not None:
                times[-1] += f" ({unit_of(event).length(relay['distance_km'])})"
        where = f" at {station_words(relay['meter'])}" if relay["meter"] else ""
        lines.append(f"Relay{where}: {', '.join(times)}")
    return lines
