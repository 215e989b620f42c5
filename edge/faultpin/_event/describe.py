"""An event in words."""

from datetime import datetime
from typing import Any

from faultpin._event.flags import FLAG_TEXTS
from faultpin._event.recorder_words import circuit_words, relay_lines

_PLACES_SHOWN = 5
_ENDS_SHOWN = 4
_POINT_KM = 0.01
"""Both ends of a shorter stretch would print alike."""


def describe(event: dict[str, Any]) -> str:
    """The answer in a sentence, where to patrol, and whether it is one of a series, from an event's JSON."""
    return " ".join(filter(None, [answer(event), circuit_words(event), patrol(event), recurrence(event)]))


def patrol(event: dict[str, Any]) -> str | None:
    """None where the answer is a point, or was stored before events had stretches."""
    stretches = event.get("stretches") or []
    if event["kind"] != "fault" or all(stretch["length_km"] < _POINT_KM for stretch in stretches):
        return None
    first = stretches[0]
    words = stretch_words(first)
    if first["length_km"] >= _POINT_KM:
        words += f" ({_km(first['length_km'])} km{' in all' * (len(first['ends']) > 2)})"
        if not event.get("open_phases"):
            words += f", starting at {_point(first)}"
    if len(stretches) == 1:
        return f"Patrol {words}."
    return f"Patrol {words}. It is the first of {len(stretches)} stretches, with {percent(first['probability'])}."


def stretch_words(stretch: dict[str, Any]) -> str:
    """By its ends, such as "line L4 from bus 4 to km 1.20"."""
    if stretch["length_km"] < _POINT_KM:
        return _point(stretch)
    on_one_line = len(stretch["sections"]) == 1
    ends = [
        f"bus {end['bus']}" if end["bus"] else f"km {_km(end['offset_km'])}" if on_one_line else _point(end)
        for end in stretch["ends"]
    ]
    if on_one_line:
        return f"line {stretch['line']} from {ends[0]} to {ends[1]}"
    if len(ends) > _ENDS_SHOWN:
        ends = [ends[0], ends[-1], f"{len(ends) - 2} other ends"]
    return f"the {len(stretch['sections'])} lines between {', '.join(ends[:-1])} and {ends[-1]}"


def percent(share: float | None) -> str | None:
    """Never rounded to a certainty."""
    if share is None:
        return None
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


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
    return f"{what} {_distance(event) if patrol(event) else _place(event)}.{beyond}"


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
    return f"{_distance(event)}, at {_point(event)}"


def _distance(event: dict[str, Any]) -> str:
    words, interval_km = f"{_km(event['distance_km'])} km from {_origin(event)}", event.get("interval_km")
    return f"{words} (90% between {_km(interval_km[0])} and {_km(interval_km[1])})" if interval_km else words


def _point(place: dict[str, Any]) -> str:
    return f"km {_km(place['offset_km'])} of line {place['line']}"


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
    lines = [*_rival_places(event), ", ".join(filter(None, [event.get("time"), *figures]))]
    if others := [e for e in event["estimates"][1:] if e["distance_km"] is not None]:
        lines.append("Other methods: " + ", ".join(f"{e['method']} {_km(e['distance_km'])} km" for e in others))
    lines += relay_lines(event)
    return [*filter(None, lines), *(FLAG_TEXTS.get(flag, flag) for flag in event["flags"])]


def _rival_places(event: dict[str, Any]) -> list[str]:
    """The stretches, if there are several. An event that was stored without any has its candidates."""
    places = event.get("stretches") or event["candidates"]
    lines = [
        f"{place['probability']:4.0%} {stretch_words(place) if 'ends' in place else _point(place)}"
        + (f", {_km(place['length_km'])} km long" if place.get("length_km", 0) >= _POINT_KM else "")
        + f", {_km(place['distance_km'])} km away"
        for place in places[:_PLACES_SHOWN]
    ]
    if rest := places[_PLACES_SHOWN:]:
        lines.append(f"{sum(place['probability'] for place in rest):4.0%} in {len(rest)} more")
    return lines if len(places) > 1 else []


def _origin(event: dict[str, Any]) -> str:
    return str(event.get("distance_from") or event["meter"])


def _km(value: float) -> str:
    return f"{value:.{1 if value >= 100 else 2}f}"
