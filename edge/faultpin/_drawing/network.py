"""A site's network, with stretches of its lines highlighted and places on it marked."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from faultpin._drawing import svg
from faultpin._drawing.chart import FRAME, round_step
from faultpin._drawing.labels import Labels
from faultpin._drawing.layout import Plan, Route
from faultpin._drawing.markup import Markup, joined, tag
from faultpin._drawing.svg import Point
from faultpin._event.names import bus_words, line_words, station_words
from faultpin._site.lengths import DISPLAY_UNITS, KM_PER_UNIT, DisplayUnit
from faultpin._site.model import Line, Link, Site, Transformer
from faultpin._site.topology import distance_km

_LEAST_SPAN_PX = 9
"""Towers that would stand closer are not drawn."""
_MOST_TOWERS_NAMED = 16
_MOST_BUSES = 300
"""The dots and names of more would hide the lines."""


@dataclass(frozen=True)
class Highlight:
    """A stretch of a line, in km from its `from` bus. The legend names each label once."""

    line: str
    from_km: float
    to_km: float
    label: str = ""
    colour: str = svg.AMBER


@dataclass(frozen=True)
class Marker:
    """A labelled place on a line."""

    label: str
    line: str
    offset_km: float
    colour: str = svg.RED
    is_fault: bool = True


def draw_network(
    site: Site, plan: Plan, *, highlights: Sequence[Highlight] = (), markers: Sequence[Marker] = ()
) -> Markup:
    """The site's own meters and sources are marked too. Give the chief marker first."""
    routes: dict[str, list[Route]] = defaultdict(list)
    for route in plan.routes:
        if isinstance(route.edge, Line):
            routes[route.edge.name].append(route)

    def parts_of(line: str, from_km: float, to_km: float) -> list[list[Point]]:
        shares = (km / site.line_named[line].length_km for km in (from_km, to_km))
        low, high = sorted(min(max(share, 0.0), 1.0) for share in shares)
        return [part for route in routes[line] if (part := route.part(low, high))]

    marked = [(part[0], m) for m in markers for part in parts_of(m.line, m.offset_km, m.offset_km)[:1]]
    meters = [(plan.buses[meter.bus], meter.name) for meter in site.meters if meter.bus in plan.buses]
    sources = [(plan.buses[source.bus], source) for source in site.sources if source.bus in plan.buses]
    lit = [(part, one) for one in highlights for part in parts_of(one.line, one.from_km, one.to_km)]
    named = {marker.label for marker in markers} | {name for _, name in meters}
    towers = [(part[0], m.name) for m in site.landmarks for part in parts_of(m.line, m.offset_km, m.offset_km)[:1]]
    towers = towers if plan.px_per_km and len(towers) * _LEAST_SPAN_PX <= plan.width_px else []

    labels = _labels_clear_of(plan, [at for at, _ in (*marked, *meters, *sources)])
    frame = _map_frame(plan, plan.px_per_km, DISPLAY_UNITS[site.display_unit], labels) if plan.px_per_km else None
    words = [labels.required(at, marker.label, marker.colour) for at, marker in marked if marker.label]
    words += [labels.required(at, name, svg.BLUE) for at, name in meters]
    words += [labels.required(at, source.name, svg.INK if source.closed else svg.FAINT) for at, source in sources]
    words += [labels.required(at, name, svg.BLUE) for at, name in _ways_to_meters(site, plan)]
    buses = plan.buses if len(plan.buses) <= _MOST_BUSES else {}
    words += [
        labels.optional(at, bus_words(bus) if plan.px_per_km else bus) for bus, at in buses.items() if bus not in named
    ]
    words += [
        labels.optional(at, name) for at, name in towers if name not in named and len(towers) <= _MOST_TOWERS_NAMED
    ]

    parts = [_highlight(part, one.colour, one.label) for part, one in lit]
    # A short stretch would be hidden by its own marker.
    parts += [
        svg.circle(at, 10, one.colour)
        for at, marker in marked
        for _, one in lit
        if marker.is_fault and one.line == marker.line and one.from_km <= marker.offset_km <= one.to_km
    ]
    parts += [svg.polyline(bar, svg.GREY, 1.2) for bar in plan.bars]
    parts += [_branch(route, DISPLAY_UNITS[site.display_unit]) for route in plan.routes]
    parts += [svg.circle(at, 2.5, "white", svg.INK, name) for at, name in towers]
    parts += [svg.circle(at, 2.4, svg.INK, tip=bus_words(bus)) for bus, at in buses.items()]
    parts += [_source(at, svg.INK if source.closed else svg.GREY) for at, source in sources]
    parts += [_meter(at) for at, _ in meters]
    parts += [svg.circle(at, 6 if one.is_fault else 4, one.colour, "white", one.label) for at, one in reversed(marked)]

    keys = {"meter": _meter((0, 0))} if meters else {}
    if not all(getattr(route.edge, "closed", True) for route in plan.routes):
        keys["open point"] = _open_point((0, 0))
    keys |= {one.label: _highlight([(-5, 0), (5, 0)], one.colour) for _, one in lit if one.label}
    legend, last_px = svg.legend(keys.items(), (0, plan.height_px + 14), plan.width_px)
    kind, description = ("map", "A map") if plan.px_per_km else ("network", "The network")
    return svg.picture(
        [parts, words, frame, legend], plan.width_px, last_px + 10, f"{description} of {site.name}", kind
    )


def _ways_to_meters(site: Site, plan: Plan) -> Iterator[tuple[Point, str]]:
    """For each end of the line that a map does not reach, the place at which the line leaves for it."""
    ends = [
        (route.edge.name, route.shares[end] * route.edge.length_km, route.points[end])
        for route in plan.routes
        if isinstance(route.edge, Line)
        for end in (0, -1)
    ]
    for meter in (meter for meter in site.meters if meter.line and meter.bus not in plan.buses and ends):
        _, at = min((distance_km(site, meter.bus, line, offset_km), at) for line, offset_km, at in ends)
        yield at, f"to {station_words(meter.name)}"


def _labels_clear_of(plan: Plan, symbols: list[Point]) -> Labels:
    labels = Labels(plan.width_px, plan.height_px)
    for points in [*plan.bars, *(route.points for route in plan.routes)]:
        for start, end in pairwise(points):
            labels.keep_clear_along(start, end)
    for at in symbols:
        labels.keep_clear(at, 5)
    return labels


def _map_frame(plan: Plan, px_per_km: float, unit: DisplayUnit, labels: Labels) -> Markup:
    """With a scale and an arrow to the north."""
    least_km = 40 / px_per_km
    symbol = unit.short_symbol if unit.of(least_km) < unit.short_below / 2 else unit.symbol
    length = round_step(least_km / KM_PER_UNIT[symbol])
    bar_px, foot_px, east_px = length * KM_PER_UNIT[symbol] * px_per_km, plan.height_px - 10, plan.width_px - 16.0
    for down_px in (0, 8, 16):
        labels.keep_clear_along((8, foot_px - down_px), (20 + max(bar_px, 50), foot_px - down_px))
        labels.keep_clear((east_px, 14 + down_px), 10)
    pen = svg.Pen("scale", svg.INK)
    return joined(
        FRAME.draws("rect", x=0.5, y=0.5, width=plan.width_px - 1.0, height=plan.height_px - 1.0),
        pen.draws("path", d=f"M10 {foot_px - 4:.1f}v4h{bar_px:.1f}v-4"),
        svg.text((12, foot_px - 7), f"{length:g} {symbol}", class_="scale"),
        svg.Pen("north", fill=svg.INK).draws("path", d=f"M{east_px} 7l5 14l-5 -4l-5 4z"),
        svg.text((east_px, 35), "N", text_anchor="middle"),
    )


def _highlight(points: list[Point], colour: str, tip: str = "") -> Markup:
    return svg.polyline(points, colour, 9, tip, stroke_linecap="round")


def _branch(route: Route, unit: DisplayUnit) -> Markup:
    edge, points = route.edge, route.points
    x, y = middle = route.at((route.shares[0] + route.shares[-1]) / 2)
    if isinstance(edge, Transformer):
        across, down = (4, 0) if abs(points[0][0] - x) >= abs(points[0][1] - y) else (0, 4)
        coils = [svg.circle((x + side * across, y + side * down), 7, "none", svg.INK) for side in (-1, 1)]
        return joined(
            svg.polyline(points, svg.INK, 1.6, f"transformer {edge.name}"), svg.circle(middle, 9, "white"), coils
        )
    tip = edge.name if isinstance(edge, Link) else f"{line_words(edge.name)}, {unit.as_stated(edge.length_km)}"
    if edge.closed:
        return svg.polyline(points, svg.INK, 1.6 if len(edge.phases) == 3 else 0.9, tip)
    return joined(svg.polyline(points, svg.GREY, 1.2, f"{tip}, open", stroke_dasharray="4 4"), _open_point(middle))


def _open_point(at: Point) -> Markup:
    return svg.circle(at, 3.5, "white", svg.GREY)


def _source(at: Point, colour: str) -> Markup:
    wave = tag("path", d=f"M{at[0] - 6:.1f},{at[1]:.1f}q3,-7 6,0t6,0", fill="none", stroke=colour)
    return joined(svg.circle(at, 9, "white", colour), wave)


def _meter(at: Point) -> Markup:
    return tag("rect", x=at[0] - 5.0, y=at[1] - 5.0, width=10, height=10, fill=svg.BLUE, stroke="white")
