"""The part of an event's page that says where to go: the network, the candidates and the stretch to patrol."""

from typing import Any

from faultpin._drawing import svg
from faultpin._drawing.network import Highlight, Marker, draw_network
from faultpin._report.landmarks import directions, nearest_landmark
from faultpin._report.markup import Markup, figure, joined, section, table, tag
from faultpin._report.stretches import Stretch, stretches_of
from faultpin._site.model import Site
from faultpin._site.topology import distance_km

_MOST_MARKED = 8
_RUNNER_UP = "#7a3e9d"
_MOST_STRETCHES_LISTED = 24
_SAME_KM = 0.002
_MIDDLE_OF_A_STRETCH = (
    "The load that was lost shows a stretch and not a point. Each place below is only the middle of one."
    " A blown fuse or an open jumper looks the same."
)


def agrees_with(site: Site, event: dict[str, Any]) -> bool:
    """Whether the event's places are where this site file puts them. It may have been edited since."""
    origin = site.meter_named.get(event.get("distance_from") or event["meter"])
    return origin is not None and all(
        place["line"] in site.line_named
        and place["offset_km"] <= site.line_named[place["line"]].length_km + _SAME_KM
        and abs(distance_km(site, origin.bus, place["line"], place["offset_km"]) - place["distance_km"]) < _SAME_KM
        for place in event["candidates"]
    )


def place_section(event: dict[str, Any], site: Site | None) -> Markup | None:
    """`site` must agree with the event."""
    if not event["candidates"]:
        return None
    note = tag("p", _MIDDLE_OF_A_STRETCH) if event.get("open_phases") else None
    if site is None:
        return section("Where to look", note, _candidates(event, None))
    stretches = _stretches(event, site)
    return section(
        "Where to look", note, _drawing(event, site, stretches), _candidates(event, site), _patrol(site, stretches)
    )


def kilometres(value_km: float | None) -> str | None:
    return None if value_km is None else f"{value_km:.2f}"


def percent(share: float | None) -> str | None:
    """Never rounded to a certainty."""
    if share is None:
        return None
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def _stretches(event: dict[str, Any], site: Site) -> list[Stretch]:
    origin = site.meter_named[event.get("distance_from") or event["meter"]]
    places = [(place["line"], place["offset_km"]) for place in event["candidates"]]
    stretches = stretches_of(site, origin.bus, event["interval_km"], places) if event["interval_km"] else []
    ranked = [line for line, _ in places]
    return sorted(stretches, key=lambda stretch: [*ranked, stretch.line].index(stretch.line))


def _drawing(event: dict[str, Any], site: Site, stretches: list[Stretch]) -> Markup:
    places = event["candidates"][:_MOST_MARKED]
    markers = []
    for rank, place in enumerate(places, 1):
        label = f"#{rank} {percent(place['probability'])}" if len(places) > 1 else "Fault"
        markers.append(Marker(label, place["line"], place["offset_km"], svg.RED if rank == 1 else _RUNNER_UP))
    bearings = (nearest_landmark(site, marker.line, marker.offset_km) for marker in markers)
    landmarks = dict.fromkeys(bearing.landmark for bearing in bearings if bearing)
    markers += [Marker(landmark.name, landmark.line, landmark.offset_km, svg.GREY) for landmark in landmarks]
    unseen = dict.fromkeys(name for estimate in event["estimates"][:1] for name in estimate.get("unseen_lines", ()))
    lines = [site.line_named[name] for name in unseen if name in site.line_named]
    highlights = [Highlight(line.name, 0, line.length_km, "not seen by the meters", svg.PALE) for line in lines]
    highlights += [Highlight(s.line, s.from_km, s.to_km, "90% interval") for s in stretches]
    drawing = Markup(draw_network(site, highlights=highlights, markers=markers))
    return figure(drawing, None if site.coordinates else "A diagram, not a map.")


def _candidates(event: dict[str, Any], site: Site | None) -> Markup:
    chance = "Chance, if on this network" if "may_be_external" in event["flags"] else "Chance"
    headings = ["", chance, "Line", "km along it", f"km from {event.get('distance_from') or event['meter']}"]
    rows = []
    for rank, place in enumerate(event["candidates"], 1):
        row = [f"#{rank}", percent(place["probability"]), _line_words(site, place["line"])]
        row += [kilometres(place["offset_km"]), kilometres(place["distance_km"])]
        rows.append([*row, directions(site, place["line"], place["offset_km"])] if site and site.landmarks else row)
    return table([*headings, "Nearest landmark"][: len(rows[0])], rows, numeric=(0, 1, 3, 4))


def _patrol(site: Site, stretches: list[Stretch]) -> Markup | None:
    if not stretches:
        return None
    total_km = sum(stretch.to_km - stretch.from_km for stretch in stretches)
    items = [tag("li", _stretch_words(site, stretch)) for stretch in stretches[:_MOST_STRETCHES_LISTED]]
    if more := len(stretches) - len(items):
        items.append(tag("li", f"and {more} more, as drawn"))
    return joined(
        tag("h3", f"The 90% interval covers {total_km:.2f} km of line"),
        tag("ul", items, class_="columns" if len(items) > 3 else None),
        tag("p", "About one fault in ten lies outside its interval. Distances are along the conductor.", class_="note"),
    )


def _line_words(site: Site | None, name: str) -> str:
    return f"{name} (bus {site.line_named[name].from_bus} to {site.line_named[name].to_bus})" if site else name


def _stretch_words(site: Site, stretch: Stretch) -> str:
    words = f"Line {stretch.line}, km {stretch.from_km:.2f} to {stretch.to_km:.2f}"
    passed = [mark for mark in site.landmarks if mark.line == stretch.line]
    names = [
        m.name for m in sorted(passed, key=lambda m: m.offset_km) if stretch.from_km <= m.offset_km <= stretch.to_km
    ]
    if len(names) > 3:
        return f"{words}, past {names[0]} through {names[-1]}"
    return f"{words}, past {', '.join(names)}" if names else words
