"""The crew's pictures: a close map of the likeliest stretch, and the whole network with every stretch on it."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from faultpin._drawing import svg
from faultpin._drawing.layout import Plan, is_laid_out, plan_of
from faultpin._drawing.map_layout import known_share, map_plan
from faultpin._drawing.markup import Markup
from faultpin._drawing.network import Highlight, Marker, draw_network
from faultpin._drawing.page import figure, fitted
from faultpin._event.describe import percent
from faultpin._report.landmarks import found_on, nearest_landmark
from faultpin._site.model import Site
from faultpin._site.route import course, fix_at

MOST_MARKED = 8
_MAPPED_SHARE = 0.9
"""With less of the network's route known, a diagram shows the whole better."""
_MAPPED_WITHIN_KM = 0.3
"""A close map of a route that may be further off than this would show nothing true."""
_CLOSER = 2.0
"""A close map that is not this much larger in scale adds nothing to the whole one."""
_FIRST, _LATER = ("to patrol", svg.AMBER), ("to patrol next", "#d5bde8")
_TO_SCALE = "To scale, with straight lines between the positions in the site file."


def place_drawings(event: dict[str, Any], site: Site) -> list[Markup]:
    stretches = event["stretches"]
    found, highlights = found_on(site, event), _highlights(event, site)
    alone = "Estimate" if found else "On this stretch" if event.get("open_phases") else "Start here"
    places = _places(stretches[:MOST_MARKED], alone)
    places = [Marker("Found here", *found, svg.GREEN), *places] if found else places

    def drawn(plan_at: Callable[[int], Plan], caption: str, markers: list[Marker]) -> Markup:
        draw = partial(draw_network, site, highlights=highlights, markers=markers)
        return figure(fitted(lambda width_px: draw(plan_at(width_px))), caption)

    fixes = [fix_at(site, place.line, place.offset_km) for place in places]
    # Cached, since the phone's plans are also what the two scales are compared on.
    whole, mapped_share = cache(partial(plan_of, site)), known_share(site)
    caption = "By the site file's coordinates." if is_laid_out(site) else "A diagram, not a map."
    if all(fixes) and mapped_share >= _MAPPED_SHARE:
        whole, caption = cache(partial(map_plan, site)), _TO_SCALE
    with_landmarks = places + _landmarks(places, site)
    if fixes[0] and fixes[0].error_km < _MAPPED_WITHIN_KM and mapped_share:
        parts = stretches[0]["sections"]
        along = [fix for p in parts for piece in course(site, p["line"], p["from_km"], p["to_km"]) for fix in piece]
        close = cache(partial(map_plan, site, around=[fix.position_deg for fix in (fixes[0], *along)]))
        if (close(svg.NARROW_PX).px_per_km or 0) > _CLOSER * (whole(svg.NARROW_PX).px_per_km or 0):
            around = f"Around {'stretch #1' if len(stretches) > 1 else 'the place'}, to scale."
            return [drawn(close, around, with_landmarks), drawn(whole, caption, places)]
    return [drawn(whole, caption, with_landmarks)]


def _places(stretches: list[dict[str, Any]], alone: str) -> list[Marker]:
    markers = []
    for rank, stretch in enumerate(stretches, 1):
        label = f"#{rank} {percent(stretch['probability'])}" if len(stretches) > 1 else alone
        markers.append(Marker(label, stretch["line"], stretch["offset_km"], svg.RED if rank == 1 else svg.PURPLE))
    return markers


def _landmarks(markers: list[Marker], site: Site) -> list[Marker]:
    bearings = (nearest_landmark(site, marker.line, marker.offset_km) for marker in markers)
    landmarks = dict.fromkeys(bearing.landmark for bearing in bearings if bearing)
    return [Marker(mark.name, mark.line, mark.offset_km, svg.FAINT, is_fault=False) for mark in landmarks]


def _highlights(event: dict[str, Any], site: Site) -> list[Highlight]:
    unseen = dict.fromkeys(name for estimate in event["estimates"][:1] for name in estimate.get("unseen_lines", ()))
    lines = [site.line_named[name] for name in unseen if name in site.line_named]
    return [Highlight(line.name, 0, line.length_km, "not seen by the meters", svg.PALE) for line in lines] + [
        Highlight(part["line"], part["from_km"], part["to_km"], *(_LATER if rank else _FIRST))
        for rank, stretch in reversed(list(enumerate(event["stretches"])))
        for part in stretch["sections"]
        if stretch["length_km"]
    ]
