"""An event in words."""

from datetime import datetime
from typing import Any

from faultpin._event.flags import FLAG_TEXTS
from faultpin._event.names import bus_words, line_words, station_words
from faultpin._event.recorder_words import circuit_words, relay_lines
from faultpin._site.lengths import DisplayUnit, unit_of

_PLACES_SHOWN = 5
_ENDS_SHOWN = 4
_POINT_KM = 0.01
"""Both ends of a shorter stretch would print alike."""
IN_SIGHT_KM = 0.1
"""From a point this near, a crew sees the line."""


def describe(event: dict[str, Any]) -> str:
    """The answer in a sentence, where to patrol, and whether it is one of a series, from an event's JSON."""
    parts = (answer, circuit_words, share_of_line, patrol, recurrence)
    return " ".join(filter(None, (part(event) for part in parts)))


def share_of_line(event: dict[str, Any]) -> str | None:
    """None for an open conductor, whose place is a stretch and not a point."""
    if event["kind"] != "fault" or event.get("percent_of_line") is None or event.get("open_phases"):
        return None
    far_end = f"{unit_of(event).length(event['far_end_km'])} from {bus_words(event['far_end'])}"
    return f"The place is at {event['percent_of_line']:.1f}% of the line, {far_end}."


def patrol(event: dict[str, Any]) -> str | None:
    """None where the answer is a point, or was stored before events had stretches."""
    stretches = event.get("stretches") or []
    if event["kind"] != "fault" or all(stretch["length_km"] < _POINT_KM for stretch in stretches):
        return None
    first, unit = stretches[0], unit_of(event)
    words = stretch_words(first, unit)
    if first["length_km"] >= _POINT_KM:
        words += f" ({unit.length(first['length_km'])}{' in all' * (len(first['ends']) > 2)})"
        if not event.get("open_phases"):
            words += f", starting at {point_words(first, unit)}"
    if len(stretches) == 1:
        return f"Patrol {words}."
    chance = percent(first["probability"])
    return f"Patrol {words}. It is the first of {len(stretches)} stretches, with a chance of {chance}."


def stretch_words(stretch: dict[str, Any], unit: DisplayUnit) -> str:
    """By its ends, such as "line L4 from bus 4 to km 1.20"."""
    if stretch["length_km"] < _POINT_KM:
        return point_words(stretch, unit)
    on_one_line = len(stretch["sections"]) == 1
    ends = [
        bus_words(end["bus"]) if end["bus"] else unit.place(end["offset_km"]) if on_one_line else point_words(end, unit)
        for end in stretch["ends"]
    ]
    if on_one_line:
        return f"{line_words(stretch['line'])} from {ends[0]} to {ends[1]}"
    if len(ends) > _ENDS_SHOWN:
        ends = [ends[0], ends[-1], f"{len(ends) - 2} other ends"]
    return f"the {len(stretch['sections'])} lines between {', '.join(ends[:-1])} and {ends[-1]}"


def percent(share: float | None) -> str | None:
    """Never rounded to a certainty."""
    if share is None:
        return None
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def moment_words(event: dict[str, Any]) -> str | None:
    if not event["time"]:
        return None
    time = datetime.fromisoformat(event["time"])
    return f"{time.replace(tzinfo=None).isoformat(' ', 'milliseconds')} {time.tzname() or 'by the recorder’s clock'}"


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
        unit, (low_km, high_km) = unit_of(event), event["interval_km"]
        between = f"between {unit.figure(low_km)} and {unit.length(high_km)} from {origin_words(event)}"
        return f"{what} {between}, most likely on {line_words(event['line'])}."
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
    if event["line"].lower() == "line" and abs(event["offset_km"] - event["distance_km"]) < _POINT_KM:
        return _distance(event)
    return f"{_distance(event)}, at {point_words(event, unit_of(event))}"


def _distance(event: dict[str, Any]) -> str:
    unit, interval_km = unit_of(event), event.get("interval_km")
    words = f"{unit.length(event['distance_km'])} from {origin_words(event)}"
    return f"{words} (90% between {' and '.join(map(unit.figure, interval_km))})" if interval_km else words


def point_words(place: dict[str, Any], unit: DisplayUnit) -> str:
    return f"{unit.place(place['offset_km'])} of {line_words(place['line'])}"


def stated_place(line: str, offset_km: float, unit: DisplayUnit) -> str:
    """As a crew reported it."""
    return f"{unit.as_stated(offset_km)} along {line_words(line)}"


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
    lines = [position_words(event), *_rival_places(event), ", ".join(filter(None, [event.get("time"), *figures]))]
    if others := [e for e in event["estimates"][1:] if e["distance_km"] is not None]:
        said = (f"{e['method']} {unit_of(event).length(e['distance_km'])}" for e in others)
        lines.append("Other methods: " + ", ".join(said))
    lines += relay_lines(event)
    return [*filter(None, lines), *(FLAG_TEXTS.get(flag, flag) for flag in event["flags"])]


def position_words(event: dict[str, Any]) -> str | None:
    if event.get("latitude") is None:
        return None
    words = f"Latitude and longitude: {degrees_words(event['latitude'], event['longitude'])}."
    return " ".join(filter(None, [words, position_doubt(event["position_error_km"], unit_of(event))]))


def degrees_words(latitude: float, longitude: float) -> str:
    """In the form that a map's search box takes."""
    return f"{latitude:z.5f}, {longitude:z.5f}"


def position_doubt(error_km: float, unit: DisplayUnit) -> str | None:
    if error_km < IN_SIGHT_KM:
        return None
    return f"The site file lacks the route, so the line may be up to {unit.walk(error_km)} from the coordinates."


def _rival_places(event: dict[str, Any]) -> list[str]:
    """The stretches, if there are several. An event that was stored without any has its candidates."""
    places, unit = event.get("stretches") or event["candidates"], unit_of(event)
    lines = [
        f"{place['probability']:4.0%} {(stretch_words if 'ends' in place else point_words)(place, unit)}"
        + (f", {unit.length(place['length_km'])} long" if place.get("length_km", 0) >= _POINT_KM else "")
        + f", {unit.length(place['distance_km'])} away"
        for place in places[:_PLACES_SHOWN]
    ]
    if rest := places[_PLACES_SHOWN:]:
        lines.append(f"{sum(place['probability'] for place in rest):4.0%} in {len(rest)} more")
    return lines if len(places) > 1 else []


def origin_words(event: dict[str, Any]) -> str:
    return station_words(origin_of(event))


def origin_of(event: dict[str, Any]) -> str:
    """The meter that distances count from. Events of earlier releases name only their own."""
    return str(event.get("distance_from") or event["meter"])


def ends_of(event: dict[str, Any]) -> list[str]:
    """The meters that recorded currents."""
    return [name for name, seen in event["phasors"].items() if "i_pre" in seen]
