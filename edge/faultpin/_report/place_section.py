"""The part of an event's page that says where to go: the stretches to patrol, the network and the candidates."""

from dataclasses import asdict
from typing import Any

from faultpin._drawing import svg
from faultpin._drawing.network import Highlight, Marker, draw_network
from faultpin._event.describe import origin_words, percent, stretch_words
from faultpin._event.model import Candidate, Estimate
from faultpin._event.names import bus_words, line_words
from faultpin._event.stretches import with_stretches
from faultpin._report.landmarks import directions, nearest_landmark
from faultpin._report.markup import Markup, figure, joined, section, table, tag
from faultpin._site.lengths import DisplayUnit, unit_of
from faultpin._site.model import Site
from faultpin._site.topology import distance_km

_MOST_MARKED = 8
_RUNNER_UP = "#7a3e9d"
_MOST_SECTIONS_LISTED = 24
_SAME_KM = 0.002
_MIDDLE_OF_A_STRETCH = (
    "The load that was lost shows a stretch and not a point. Each place below is only the middle of one."
    " A blown fuse or an open jumper looks the same."
)


def agrees_with(site: Site, event: dict[str, Any]) -> bool:
    """Whether the event's places are where this site file puts them. It may have been edited since."""
    origin, stretches = site.meter_named.get(_origin(event)), event.get("stretches", ())
    places = [*event["candidates"], *stretches, *(end for stretch in stretches for end in stretch["ends"])]
    reaches = [(place["line"], place["offset_km"]) for place in places]
    reaches += [(part["line"], part["to_km"]) for stretch in stretches for part in stretch["sections"]]
    return (
        origin is not None
        and all(line in site.line_named and km <= site.line_named[line].length_km + _SAME_KM for line, km in reaches)
        and all(
            abs(distance_km(site, origin.bus, place["line"], place["offset_km"]) - place["distance_km"]) < _SAME_KM
            for place in places
        )
    )


def with_its_stretches(event: dict[str, Any], site: Site) -> dict[str, Any]:
    """For an event that was stored without any, from its interval and candidates. `site` must agree with it."""
    if event.get("stretches") or not event["candidates"]:
        return event
    places = (Candidate(c["line"], c["offset_km"], c["distance_km"], c["probability"]) for c in event["candidates"])
    estimate = Estimate("", tuple(places), event["interval_km"])
    stretches = with_stretches(estimate, site, site.meter_named[_origin(event)].bus).stretches
    return event | {"stretches": [asdict(stretch) for stretch in stretches]}


def place_section(event: dict[str, Any], site: Site | None) -> Markup | None:
    """`site` must agree with the event."""
    if not event["candidates"]:
        return None
    note = tag("p", _MIDDLE_OF_A_STRETCH) if event.get("open_phases") else None
    if not event.get("stretches"):
        return section("Where to look", note, _candidates(event, site))
    count, unit = len(event["candidates"]), unit_of(event)
    return section(
        "Where to look",
        note,
        _stretches(event, site),
        _drawing(event, site) if site else None,
        [_line_by_line(rank, stretch, site, unit) for rank, stretch in enumerate(event["stretches"][:_MOST_MARKED], 1)],
        tag("details", tag("summary", f"The best place on each of {count} lines"), _candidates(event, site))
        if count > 1
        else None,
    )


def _origin(event: dict[str, Any]) -> str:
    return str(event.get("distance_from") or event["meter"])


def _chance(event: dict[str, Any]) -> str:
    return "Chance, if on this network" if "may_be_external" in event["flags"] else "Chance"


def _stretches(event: dict[str, Any], site: Site | None) -> Markup:
    rows, unit = [], unit_of(event)
    for rank, stretch in enumerate(event["stretches"], 1):
        way = directions(site, stretch["line"], stretch["offset_km"]) if site else None
        place = f"{unit.place(stretch['offset_km'])} of {line_words(stretch['line'])}{_its_ends(site, stretch['line'])}"
        row = (
            f"#{rank}",
            percent(stretch["probability"]),
            stretch_words(stretch, unit),
            unit.figure(stretch["length_km"]),
        )
        rows.append((*row, joined(place, way and tag("div", way, class_="note")), unit.figure(stretch["distance_km"])))
    headings = (
        "",
        _chance(event),
        "Stretch",
        f"Length, {unit.symbol}",
        "Likeliest place",
        f"{unit.symbol} from {origin_words(event)}",
    )
    note = "This method gives points and no interval, so the chances only compare one with another."
    if event["interval_km"]:
        total_km, total = (sum(stretch[key] for stretch in event["stretches"]) for key in ("length_km", "probability"))
        note = (
            f"In all {unit.length(total_km)} of line. The chance that the fault is elsewhere is {percent(1 - total)}."
        )
    return joined(
        table(headings, rows, numeric=(0, 1, 3, 5)),
        tag("p", note, " Distances are along the conductor.", class_="note"),
    )


def _drawing(event: dict[str, Any], site: Site) -> Markup:
    stretches, markers = event["stretches"], []
    for rank, stretch in enumerate(stretches[:_MOST_MARKED], 1):
        label = f"#{rank} {percent(stretch['probability'])}" if len(stretches) > 1 else "Fault"
        markers.append(Marker(label, stretch["line"], stretch["offset_km"], svg.RED if rank == 1 else _RUNNER_UP))
    bearings = (nearest_landmark(site, marker.line, marker.offset_km) for marker in markers)
    landmarks = dict.fromkeys(bearing.landmark for bearing in bearings if bearing)
    markers += [Marker(landmark.name, landmark.line, landmark.offset_km, svg.GREY) for landmark in landmarks]
    unseen = dict.fromkeys(name for estimate in event["estimates"][:1] for name in estimate.get("unseen_lines", ()))
    lines = [site.line_named[name] for name in unseen if name in site.line_named]
    highlights = [Highlight(line.name, 0, line.length_km, "not seen by the meters", svg.PALE) for line in lines]
    highlights += [
        Highlight(part["line"], part["from_km"], part["to_km"], "to patrol")
        for stretch in stretches
        for part in stretch["sections"]
        if stretch["length_km"]
    ]
    drawing = Markup(draw_network(site, highlights=highlights, markers=markers))
    return figure(drawing, None if site.coordinates else "A diagram, not a map.")


def _candidates(event: dict[str, Any], site: Site | None) -> Markup:
    unit = unit_of(event)
    headings = [_chance(event), "Line", f"{unit.symbol} along it", f"{unit.symbol} from {origin_words(event)}"]
    rows = []
    for place in event["candidates"]:
        row = [percent(place["probability"]), place["line"] + _its_ends(site, place["line"])]
        row += [unit.figure(place["offset_km"]), unit.figure(place["distance_km"])]
        rows.append([*row, directions(site, place["line"], place["offset_km"])] if site and site.landmarks else row)
    return table([*headings, "Nearest landmark"][: len(rows[0])], rows, numeric=(0, 2, 3))


def _line_by_line(rank: int, stretch: dict[str, Any], site: Site | None, unit: DisplayUnit) -> Markup | None:
    """Only where it says more than the stretch's ends do."""
    parts = stretch["sections"]
    if not stretch["length_km"] or (len(parts) == 1 and not _passed(site, parts[0])):
        return None
    items = [tag("li", _section_words(site, part, unit)) for part in parts[:_MOST_SECTIONS_LISTED]]
    if more := len(parts) - len(items):
        items.append(tag("li", f"and {more} more" + ", as drawn" * (site is not None)))
    return joined(
        tag("h3", f"Stretch #{rank}, line by line"), tag("ul", items, class_="columns" if len(items) > 3 else None)
    )


def _its_ends(site: Site | None, name: str) -> str:
    if site is None:
        return ""
    first, second = bus_words(site.line_named[name].from_bus), bus_words(site.line_named[name].to_bus)
    return f" ({first} to {second.removeprefix('bus ') if first.startswith('bus ') else second})"


def _passed(site: Site | None, part: dict[str, Any]) -> list[str]:
    marks = sorted((m for m in (site.landmarks if site else ()) if m.line == part["line"]), key=lambda m: m.offset_km)
    return [mark.name for mark in marks if part["from_km"] <= mark.offset_km <= part["to_km"]]


def _section_words(site: Site | None, part: dict[str, Any], unit: DisplayUnit) -> str:
    line, names = line_words(part["line"]), _passed(site, part)
    words = f"{line if line == part['line'] else line[0].upper() + line[1:]}, "
    words += f"{unit.place(part['from_km'])} to {unit.figure(part['to_km'])}"
    if len(names) > 3:
        return f"{words}, past {names[0]} through {names[-1]}"
    return f"{words}, past {', '.join(names)}" if names else words
