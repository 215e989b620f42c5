"""A site's network, with stretches of its lines highlighted and places on it marked."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from faultpin._drawing import svg
from faultpin._drawing.labels import Labels
from faultpin._drawing.layout import WIDTH_PX, Plan, plan_of, stretch
from faultpin._drawing.svg import Point
from faultpin._event.names import bus_words, line_words
from faultpin._site.lengths import DISPLAY_UNITS, DisplayUnit
from faultpin._site.model import Line, Link, Site, Transformer
from faultpin._site.topology import Edge

_LEGEND_ROW_PX = 22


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


def draw_network(site: Site, *, highlights: Sequence[Highlight] = (), markers: Sequence[Marker] = ()) -> str:
    """One <svg> element. The site's own meters and sources are always marked. Give the chief marker first."""
    plan = plan_of(site)
    routes = {edge.name: route for edge, route in plan.routes if isinstance(edge, Line)}

    def part(line: str, from_km: float, to_km: float) -> list[Point]:
        length_km = site.line_named[line].length_km
        return stretch(routes[line], from_km / length_km, to_km / length_km)

    marked = [(part(m.line, m.offset_km, m.offset_km)[0], m) for m in markers]
    meters = [(plan.buses[meter.bus], meter.name) for meter in site.meters]
    sources = [(plan.buses[source.bus], source) for source in site.sources]
    labels = _labels_clear_of(plan, [at for at, _ in (*marked, *meters, *sources)])
    words = [labels.required(at, marker.label, marker.colour) for at, marker in marked if marker.label]
    words += [labels.required(at, name, svg.BLUE) for at, name in meters]
    words += [labels.required(at, source.name, svg.INK if source.closed else svg.GREY) for at, source in sources]
    words += [labels.optional(at, bus) for bus, at in plan.buses.items()]

    parts = [_highlight(part(h.line, h.from_km, h.to_km), h.colour, h.label) for h in highlights]
    parts += [svg.polyline(bar, svg.GREY, 1.2) for bar in plan.bars]
    parts += [_branch(edge, route, DISPLAY_UNITS[site.display_unit]) for edge, route in plan.routes]
    parts += [svg.circle(at, 2.4, svg.INK, tip=bus_words(bus)) for bus, at in plan.buses.items()]
    parts += [_source(at, svg.INK if source.closed else svg.GREY) for at, source in sources]
    parts += [_meter(at) for at, _ in meters]
    parts += [svg.circle(at, 6, marker.colour, "white", marker.label) for at, marker in reversed(marked)]
    legend, height_px = _legend(site, highlights, plan.height_px)
    return svg.picture([*parts, *words, *legend], WIDTH_PX, height_px, f"The network of {site.name}")


def _labels_clear_of(plan: Plan, symbols: list[Point]) -> Labels:
    labels = Labels(WIDTH_PX, plan.height_px)
    for route in [*plan.bars, *(route for _, route in plan.routes)]:
        for start, end in pairwise(route):
            labels.keep_clear_along(start, end)
    for at in symbols:
        labels.keep_clear(at, 5)
    return labels


def _highlight(points: list[Point], colour: str, tip: str = "") -> str:
    return svg.polyline(points, colour, 9, tip, stroke_linecap="round", stroke_linejoin="round")


def _branch(edge: Edge, route: list[Point], unit: DisplayUnit) -> str:
    x, y = middle = stretch(route, 0.5, 0.5)[0]
    if isinstance(edge, Transformer):
        coils = "".join(svg.circle((x + dx, y), 7, "none", svg.INK) for dx in (-4, 4))
        return svg.polyline(route, svg.INK, 1.6, f"transformer {edge.name}") + svg.circle(middle, 9, "white") + coils
    tip = edge.name if isinstance(edge, Link) else f"{line_words(edge.name)}, {unit.as_stated(edge.length_km)}"
    if edge.closed:
        return svg.polyline(route, svg.INK, 1.6 if len(edge.phases) == 3 else 0.9, tip)
    return svg.polyline(route, svg.GREY, 1.2, f"{tip}, open", stroke_dasharray="4 4") + _open_point(middle)


def _open_point(at: Point) -> str:
    return svg.circle(at, 3.5, "white", svg.GREY)


def _source(at: Point, colour: str) -> str:
    wave = svg.element("path", d=f"M{at[0] - 6:.1f},{at[1]:.1f}q3,-7 6,0t6,0", fill="none", stroke=colour)
    return svg.circle(at, 9, "white", colour) + wave


def _meter(at: Point) -> str:
    return svg.element("rect", x=at[0] - 5, y=at[1] - 5, width=10, height=10, fill=svg.BLUE, stroke="white")


def _legend(site: Site, highlights: Sequence[Highlight], top_px: float) -> tuple[list[str], float]:
    """Gives the picture's height too. Each symbol is drawn around the origin, then moved."""
    symbols = {"meter": _meter((0, 0))} if site.meters else {}
    if len(site.closed_lines) + len(site.closed_links) < len(site.lines + site.switches + site.regulators):
        symbols["open point"] = _open_point((0, 0))
    symbols |= {h.label: _highlight([(-6, 0), (3, 0)], h.colour) for h in highlights if h.label}
    parts, x, y = [], 24.0, top_px
    for label, symbol in symbols.items():
        width_px = 36 + svg.text_width_px(label)
        if x > 24 and x + width_px > WIDTH_PX:
            x, y = 24, y + _LEGEND_ROW_PX
        parts.append(svg.element("g", symbol + svg.text((14, 4), label), transform=f"translate({x:.0f} {y:.0f})"))
        x += width_px
    return parts, y + _LEGEND_ROW_PX * 0.7
