"""An event in words."""

from datetime import datetime
from typing import Any

from faultpin._event.flags import FLAG_TEXTS

_CANDIDATES_SHOWN = 5


def describe(event: dict[str, Any]) -> str:
    """The answer in one sentence, and a second for one of a series, from an event's JSON."""
    return " ".join(filter(None, [answer(event), recurrence(event)]))


def recurrence(event: dict[str, Any]) -> str | None:
    series = event.get("recurrence")
    return series and f"It is one of {series['count']} like it since {series['first_time'][:10]}."


def answer(event: dict[str, Any]) -> str:
    what = f"{event['fault_type']} fault" if event.get("fault_type") else "Fault"
    if event.get("open_phases"):
        what = f"Open conductor on {' and '.join(event['open_phases'])}"
    reason = event.get("reason") or ""
    if "analysis_failed" in event.get("flags", ()):
        return f"Possibly a fault: its analysis failed. {reason}".strip()
    if event["kind"] == "disturbance":
        return f"No fault. {reason}".strip()
    if event["kind"] == "external":
        return f"{what if event.get('fault_type') else 'Disturbance'} outside this network. {reason}".strip()
    if (event.get("shot") or 1) > 1:
        what += f" (shot {event['shot']})"
    if event.get("distance_km") is None:
        return f"{what}, place unknown. {reason}".strip()
    if event.get("open_phases") and event.get("interval_km"):
        # Between two loads every place loses the same current, so the stretch is the answer.
        low, high = map(_km, event["interval_km"])
        return f"{what} between {low} and {high} km from {_origin(event)}, most likely on line {event['line']}."
    beyond = " It may also lie past the far end." * ("may_be_external" in event.get("flags", ()))
    return f"{what} {_place(event)}.{beyond}"


def describe_series(series: dict[str, Any]) -> str:
    """From the JSON of a series of self-clearing faults."""
    what = f"{series['count']} self-clearing faults"
    what += f" on {' and '.join(series['phases'])}" if series["phases"] else ""
    what += f" of about {series['current_a']:.0f} A" if series["current_a"] else ""
    first, last = (
        f"{time:%Y-%m-%d %H:%M} {time.tzname() or ''}".strip()
        for time in (datetime.fromisoformat(series[key]) for key in ("first_time", "last_time"))
    )
    trend = {
        True: "They are coming faster.",
        False: "They are not clearly coming faster.",
        None: "Too few for a trend.",
    }
    where = _place(series) if series["line"] else "place unknown"
    return f"{what}, {where}.\n    From {first} to {last}. {trend[series['coming_faster']]}"


def _place(event: dict[str, Any]) -> str:
    sentence = f"{_km(event['distance_km'])} km from {_origin(event)}"
    if interval_km := event.get("interval_km"):
        sentence += f" (90% between {_km(interval_km[0])} and {_km(interval_km[1])})"
    return f"{sentence}, at km {_km(event['offset_km'])} of line {event['line']}"


def details(event: dict[str, Any]) -> list[str]:
    """What stands under the sentence, a line each."""
    figures = [
        f"{event[key] * scale:.{digits}f} {unit}"
        for key, scale, digits, unit in (
            ("current_a", 1, 0, "A"),
            ("resistance_ohm", 1, 1, "ohm"),
            ("duration_s", 1e3, 0, "ms"),
        )
        if event.get(key) is not None
    ]
    lines = [", ".join(filter(None, [event.get("time"), *figures]))]
    if len(event["candidates"]) > 1:
        lines += [
            f"{c['probability']:4.0%} line {c['line']} at km {_km(c['offset_km'])}, {_km(c['distance_km'])} km away"
            for c in event["candidates"][:_CANDIDATES_SHOWN]
        ]
    if others := [e for e in event["estimates"][1:] if e["distance_km"] is not None]:
        lines.append("Other methods: " + ", ".join(f"{e['method']} {_km(e['distance_km'])} km" for e in others))
    return [*filter(None, lines), *(FLAG_TEXTS.get(flag, flag) for flag in event["flags"])]


def _origin(event: dict[str, Any]) -> str:
    return str(event.get("distance_from") or event["meter"])


def _km(value: float) -> str:
    return f"{value:.{1 if value >= 100 else 2}f}"
