import math
from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import pytest

from faultpin._drawing.layout import plan_of
from faultpin._drawing.network import Highlight, Marker, draw_network
from faultpin._drawing.svg import NARROW_PX, WIDE_PX
from support.common import example_site

SITES = ("line500", "radial27", "branched8", "tapped138", "cigre15", "feeder135")


def drawn(site, **extras):
    return ElementTree.fromstring(draw_network(site, plan_of(site, WIDE_PX), **extras))


def titled(root, title):
    return next(part for part in root.iter() if part.findtext("{*}title") == title)


@pytest.mark.parametrize("width_px", [WIDE_PX, NARROW_PX])
@pytest.mark.parametrize("name", SITES)
def test_buses_stand_apart_on_the_page_and_no_bar_crosses_a_line(name, width_px):
    plan = plan_of(example_site(name), width_px)
    assert all(0 < x < width_px and 0 < y < plan.height_px for x, y in plan.buses.values())
    assert min(math.dist(*pair) for pair in combinations(plan.buses.values(), 2)) > 6
    straight, bars = [route.points for route in plan.routes if len(route.points) == 2], plan.bars
    if straight[0][0][0] == straight[0][1][0]:  # it runs down the page
        straight, bars = ([[point[::-1] for point in ends] for ends in lines] for lines in (straight, bars))
    for (x, from_y), (_, to_y) in bars:
        for (x0, y), (x1, _) in straight:
            assert not (min(x0, x1) < x < max(x0, x1) and min(from_y, to_y) < y < max(from_y, to_y))


@pytest.mark.parametrize("name", ["3-4", "8-9"])  # 8-9 runs towards the source
def test_offsets_count_from_the_from_bus(name):
    site = example_site("cigre15")
    line, buses = site.line_named[name], plan_of(site, WIDE_PX).buses
    start_x, end_x = buses[line.from_bus][0], buses[line.to_bus][0]
    quarter_km = line.length_km / 4
    root = drawn(site, highlights=[Highlight(name, quarter_km, 99, "rest")], markers=[Marker("here", name, quarter_km)])
    assert float(titled(root, "here").get("cx")) == pytest.approx(0.75 * start_x + 0.25 * end_x, abs=0.1)
    xs = [float(point.split(",")[0]) for point in titled(root, "rest").get("points").split()]
    assert xs == pytest.approx([0.75 * start_x + 0.25 * end_x, end_x], abs=0.1)


def test_coordinates_keep_their_shape_with_north_up_and_gaps_filled():
    site = example_site("cigre15")
    places = {str(bus): (5e5 + 10 * bus, 4e6 + bus**2) for bus in range(2, 15)}
    buses = plan_of(replace(site, coordinates=places), WIDE_PX).buses
    (x0, y0), (x1, y1) = buses["2"], buses["14"]
    assert (y0 - y1) / (x1 - x0) == pytest.approx(192 / 120)
    assert buses["15"] == buses["14"] and buses["1"] in (buses["2"], buses["13"])


def test_parallel_lines_are_both_visible():
    site = example_site("cigre15")
    plan = plan_of(replace(site, lines=(*site.lines, replace(site.line_named["3-4"], name="twin"))), WIDE_PX)
    routes = {route.edge.name: route.points for route in plan.routes}
    assert max(abs(y - routes["3-4"][0][1]) for _, y in routes["twin"]) > 10


def test_hostile_text_stays_text():
    site, words = example_site("cigre15"), '"><script>&\x00'
    site = replace(site, name=words, meters=(replace(site.meters[0], name=words),))
    root = drawn(site, highlights=[Highlight("3-4", 0, 1, words)], markers=[Marker(words, "7-8", 0.1)])
    assert not root.findall(".//{*}script")
    assert [text.text for text in root.findall(".//{*}text")].count('"><script>&\\x00') == 3
