"""The part of an event's page that says where to go: the stretches to patrol, the network and the candidates."""

from dataclasses import asdict
from typing import Any

from faultpin._drawing.markup import Markup, joined, tag
from faultpin._drawing.page import bullets, folded, note, section, table
from faultpin._event.describe import (
    degrees_words,
    origin_of,
    origin_words,
    percent,
    position_doubt,
    stretch_words,
)
from faultpin._event.geography import geo_uri, geography
from faultpin._event.model import Candidate, Estimate, Section, Stretch
from faultpin._event.names import bus_words, line_words
from faultpin._event.stretches import with_stretches
from faultpin._report.landmarks import directions
from faultpin._report.place_drawings import MOST_MARKED, place_drawings
from faultpin._site.lengths import DisplayUnit, unit_of
from faultpin._site.model import Site
from faultpin._site.route import fix_at
from faultpin._site.topology import distance_km

_MOST_SECTIONS_LISTED = 24
_MOST_SECTIONS_UNFOLDED = 4
_SAME_KM = 0.002
_MIDDLE_OF_A_STRETCH = (
    "The load that was lost shows a stretch and not a point. Each place below is only the middle of one."
    " A blown fuse or an open jumper looks the same."
)


def agrees_with(site: Site, event: dict[str, Any]) -> bool:
    """Whether the event's places are where this site file puts them. It may have been edited since."""
    origin, stretches = site.meter_named.get(origin_of(event)), event.get("stretches", ())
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


def as_the_site_shows_it(event: dict[str, Any], site: Site) -> dict[str, Any]:
    """With the positions that the site file gives now, and with stretches if it was stored without any.

    `site` must agree with the event.
    """
    if not event["candidates"]:
        return event
    if event.get("stretches"):
        stretches = tuple(
            Stretch(**one | {"sections": [Section(**part) for part in one["sections"]]}) for one in event["stretches"]
        )
    else:
        places = (Candidate(c["line"], c["offset_km"], c["distance_km"], c["probability"]) for c in event["candidates"])
        estimate = Estimate("", tuple(places), event["interval_km"], flags=tuple(event["flags"]))
        estimate = with_stretches(estimate, site, site.meter_named[origin_of(event)].bus)
        stretches = estimate.stretches
        flags = [flag for flag in dict.fromkeys([*event["flags"], *estimate.flags]) if flag in estimate.flags]
        event = event | {"stretches": [asdict(stretch) for stretch in stretches], "flags": flags}
    has_positions = site.bus_positions_deg or any(mark.position_deg for mark in site.landmarks)
    return event | geography(site, stretches) if has_positions else event


def place_section(event: dict[str, Any], site: Site | None) -> Markup | None:
    """`site` must agree with the event."""
    if not event["candidates"]:
        return None
    middle = tag("p", _MIDDLE_OF_A_STRETCH) if event.get("open_phases") else None
    if not event.get("stretches"):
        return section("Where to look", middle, _candidates(event, site))
    count, unit = len(event["candidates"]), unit_of(event)
    titles = [f"Stretch #{n + 1}" for n in range(MOST_MARKED)] if len(event["stretches"]) > 1 else ["The stretch"]
    return section(
        "Where to look",
        middle,
        place_drawings(event, site) if site else None,
        _stretches(event, site),
        [_line_by_line(title, stretch, site, unit) for title, stretch in zip(titles, event["stretches"], strict=False)],
        folded(f"The best place on each of {count} lines", _candidates(event, site)) if count > 1 else None,
    )


def _if_ours(event: dict[str, Any]) -> str:
    return ", if on this network" * ("may_be_external" in event["flags"])


def _stretches(event: dict[str, Any], site: Site | None) -> Markup:
    """A chance stands only beside a stretch that has rivals. Beside one distance, it would read as trust in that."""
    rows, unit, stretches = [], unit_of(event), event["stretches"]
    for rank, stretch in enumerate(stretches, 1):
        way = directions(site, stretch["line"], stretch["offset_km"]) if site else None
        place = f"{unit.place(stretch['offset_km'])} of {line_words(stretch['line'])}{_its_ends(site, stretch['line'])}"
        fix = fix_at(site, stretch["line"], stretch["offset_km"]) if site and rank > 1 else None
        link = fix and tag("a", degrees_words(*fix.position_deg), href=geo_uri(*fix.position_deg))
        doubt = fix and position_doubt(fix.error_km, unit)
        start = joined(place, [tag("div", words, class_="note") for words in (way, link, doubt) if words])
        name = f"#{rank}: " * (len(stretches) > 1) + stretch_words(stretch, unit)
        chance = [percent(stretch["probability"])] * (len(stretches) > 1)
        length = unit.figure(stretch["length_km"]) if stretch["length_km"] else None
        rows.append((name, *chance, length, start, unit.figure(stretch["distance_km"])))
    chance_heading = [f"Chance of this stretch{_if_ours(event)}"] * (len(stretches) > 1)
    away = f"{unit.symbol} from {origin_words(event)}"
    headings = ("Stretch", *chance_heading, f"Length, {unit.symbol}", "Likeliest place", away)
    words = "The chances only compare one place with another. " * (len(stretches) > 1)
    if event["interval_km"]:
        total_km, total = (sum(stretch[key] for stretch in stretches) for key in ("length_km", "probability"))
        words = f"In all {unit.length(total_km)} of line. The fault may be anywhere along it. "
        words += f"The chance that it is somewhere else is {percent(1 - total)}{_if_ours(event)}. "
    numeric = [at for at, heading in enumerate(headings) if heading not in ("Stretch", "Likeliest place")]
    return joined(table(headings, rows, numeric), note(f"{words}Distances are along the conductor."))


def _candidates(event: dict[str, Any], site: Site | None) -> Markup:
    unit, has_rivals, rows = unit_of(event), len(event["candidates"]) > 1, []
    headings = ["Line", *[f"Chance of this line{_if_ours(event)}"] * has_rivals]
    headings += [f"{unit.symbol} along it", f"{unit.symbol} from {origin_words(event)}"]
    for place in event["candidates"]:
        row = [place["line"] + _its_ends(site, place["line"]), *[percent(place["probability"])] * has_rivals]
        row += [unit.figure(place["offset_km"]), unit.figure(place["distance_km"])]
        rows.append([*row, directions(site, place["line"], place["offset_km"])] if site and site.landmarks else row)
    return table([*headings, "Nearest landmark"][: len(rows[0])], rows, numeric=range(1, len(headings)))


def _line_by_line(title: str, stretch: dict[str, Any], site: Site | None, unit: DisplayUnit) -> Markup | None:
    """Only where it says more than the stretch's ends do."""
    parts = [part for part in stretch["sections"] if unit.figure(part["from_km"]) != unit.figure(part["to_km"])]
    if not parts or (len(parts) == 1 and not _passed(site, parts[0])):
        return None
    items = [_section_words(site, part, unit) for part in parts[:_MOST_SECTIONS_LISTED]]
    if more := len(parts) - len(items):
        items.append(f"and {more} more" + ", as drawn" * (site is not None))
    listed = bullets(items, "columns" if len(items) > _MOST_SECTIONS_UNFOLDED else None)
    return folded(f"{title}, line by line", listed, is_open=len(items) <= _MOST_SECTIONS_UNFOLDED)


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
