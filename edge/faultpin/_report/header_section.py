"""The top of an event's page, which is all that a phone shows at first: what it was, and where to go."""

import json
from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from faultpin._drawing.markup import Markup, joined, tag
from faultpin._drawing.page import note
from faultpin._event.describe import (
    IN_SIGHT_KM,
    answer,
    degrees_words,
    ends_of,
    moment_words,
    patrol,
    recurrence,
    share_of_line,
    stated_place,
)
from faultpin._event.geography import geo_uri
from faultpin._event.names import station_words
from faultpin._event.recorder_words import circuit_words
from faultpin._report.landmarks import directions, found_on, landmark_position
from faultpin._report.shots_section import reclose_words
from faultpin._site.lengths import unit_of
from faultpin._site.model import Site
from faultpin._site.route import Degrees, fix_at
from faultpin._site.topology import distance_km

_MOST_METERS_NAMED = 3
_SAME_KM = 0.01


def header_section(event: dict[str, Any], site: Site | None, reclose: Sequence[dict[str, Any]]) -> Markup:
    found = event.get("confirmed")
    confirmed = found and f"A crew found it {stated_place(found['line'], found['offset_km'], unit_of(event))}."
    if found and not found_on(site, event):
        site = None
    landmark = _landmark(event, site)
    coordinates, links = _position(event, site, "That" if landmark else None)
    way = [tag("strong", confirmed)] if confirmed else [circuit_words(event), patrol(event), _other_stretch(event)]
    leads = [*way, landmark, coordinates]
    more = [reclose_words(reclose), share_of_line(event), _ends(event, site), recurrence(event)]
    return tag(
        "header",
        note(context_words(event)),
        tag("h1", answer(event)),
        [tag("p", words, class_="lead") for words in leads if words],
        tag("p", links, class_="buttons") if links else None,
        [tag("p", words) for words in more if words],
        class_="bad" if event["kind"] == "fault" else None,
    )


def context_words(event: dict[str, Any]) -> str:
    return " · ".join(filter(None, [event["site"], _meters(event), moment_words(event)]))


def _meters(event: dict[str, Any]) -> str | None:
    names = [name for name in event["phasors"] if name] or list(filter(None, [event["meter"]]))
    if len(names) > _MOST_METERS_NAMED:
        return f"{len(names)} meters"
    return f"meter{'s' * (len(names) > 1)} {' and '.join(names)}" if names else None


def _ends(event: dict[str, Any], site: Site | None) -> str | None:
    """Where several ends of the line were recorded: each, and how far the place is from it."""
    names = ends_of(event)
    if len(names) < 2:
        return None
    words, between = [station_words(name) for name in names], " and "
    if site and event["line"] and not event.get("open_phases") and set(names) <= site.meter_named.keys():
        away_km = (distance_km(site, site.meter_named[name].bus, event["line"], event["offset_km"]) for name in names)
        words = [f"{name}, {unit_of(event).length(km)} away" for name, km in zip(words, away_km, strict=True)]
        between = ", and "
    return f"Recorded at {'both' if len(names) == 2 else len(names)} ends: {between.join(words)}."


def _other_stretch(event: dict[str, Any]) -> str | None:
    """On a feeder of many short lines, the likeliest single line may lie on a stretch that is not the likeliest."""
    if not patrol(event) or abs((first_km := event["stretches"][0]["distance_km"]) - event["distance_km"]) < _SAME_KM:
        return None
    return f"That start is {unit_of(event).length(first_km)} away. The distance above is of the likeliest single line."


def _start(event: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """What to call the place to which the crew goes first, and that place."""
    if event.get("confirmed"):
        return "That", event["confirmed"]
    if event.get("open_phases"):
        return "The middle of the likeliest stretch", event["stretches"][0]
    return "The place to start" if patrol(event) else "That", event["stretches"][0]


def _landmark(event: dict[str, Any], site: Site | None) -> list[object] | None:
    if site is None or not event.get("stretches"):
        return None
    subject, place = _start(event)
    way = directions(site, place["line"], place["offset_km"])
    return [f"{subject} is ", tag("strong", way), "."] if way else None


def _position(event: dict[str, Any], site: Site | None, called: str | None) -> tuple[Markup | None, list[Markup]]:
    """The place's own coordinates, or else those of the nearest landmark; and the links to them."""
    if not event.get("stretches"):
        return None, []
    subject, place = _start(event)
    position: tuple[str, Degrees] | None
    about, label, links = "", "Open in a map", []
    if event.get("confirmed"):
        fix = fix_at(site, place["line"], place["offset_km"]) if site else None
        position = (subject, fix.position_deg) if fix else None
        about = "roughly " * bool(fix and fix.error_km >= IN_SIGHT_KM)
    elif event.get("latitude") is not None:
        position = called or subject, (event["latitude"], event["longitude"])
        about = "roughly " * (event["position_error_km"] >= IN_SIGHT_KM)
    else:
        position = landmark_position(site, place["line"], place["offset_km"]) if site else None
        label = "Open that landmark in a map"
    words = None
    if position:
        degrees = tag("strong", degrees_words(*position[1]), class_="whole-word")
        words = joined(f"{position[0]} is {about}at latitude and longitude ", degrees, ".")
        links.append(tag("a", label, href=geo_uri(*position[1]), class_="first"))
    if event.get("geojson"):
        content = f"data:application/geo+json,{quote(json.dumps(_named_features(event), separators=(',', ':')))}"
        links.append(tag("a", "GeoJSON", href=content, download=f"{file_stem(event)}.geojson"))
    return words, links


def _named_features(event: dict[str, Any]) -> dict[str, Any]:
    """Apart from its event, each feature must say which it is of."""
    named = {"event": event["id"]} | {key: event[key] for key in ("time", "site", "fault_type")}
    features = [one | {"properties": named | one["properties"]} for one in event["geojson"]["features"]]
    return dict(event["geojson"], features=features)


def file_stem(event: dict[str, Any]) -> str:
    return f"faultpin-{''.join(c for c in event['id'][:8] if c.isascii() and c.isalnum()) or 'no-event'}"
