"""The top of a report on a phone: where to go, on the map, and what should change the plan."""

import json
import math
import re
from dataclasses import replace
from itertools import pairwise
from urllib.parse import unquote

import pytest

from faultpin._event.describe import details
from faultpin._event.flags import _FOR_THE_ENGINEER, FLAG_TEXTS
from faultpin._event.model import Candidate, Event
from faultpin._site.load import load_site
from faultpin._site.model import Landmark
from faultpin._site.route import apart_km
from faultpin_hil._simulator.incidents import Fault, Trip
from support.analysis import alarm, alarms, from_phasors, recorded, solved
from support.browser import PHONE_HEIGHT_PX, PHONE_PX, count, elements, open_page, set_width, text_of, texts
from support.common import example_site, faultpin, faultpin_json
from support.mqtt import validated
from support.pages import opened, record_file, report, site_file
from support.phasors import LINE_OHM, decided, faulted, line_site

LONG = " Übergabestation Großwölfersdorf–Niederschönhausen 変電所 " + "W" * 60


@pytest.fixture(scope="module")
def routed(tmp_path_factory):
    """A site with poles, a record of a fault at one of them, and that pole."""
    folder = tmp_path_factory.mktemp("routed")
    site = load_site(path := site_file(folder, "radial27", routed=True))
    pole = site.landmarks[80]
    record = record_file(folder / "r", recorded(site, Fault("BG", pole.line, pole.offset_km, 2.0))["head"])
    return path, record, pole


def test_the_event_gives_the_place_as_coordinates_a_link_and_geojson(routed):
    path, record, pole = routed
    (event,) = faultpin_json("locate", "--site", path, record)
    position = validated("event", event)["latitude"], event["longitude"]
    assert apart_km(position, pole.position_deg) < 0.06 and event["position_error_km"] < 0.01
    assert event["geo_uri"] == "geo:{:.5f},{:.5f}".format(*position)
    assert "Latitude and longitude: {:.5f}, {:.5f}.".format(*position) in details(event)
    start, patrol = event["geojson"]["features"]
    assert start["geometry"] == {"type": "Point", "coordinates": [*position[::-1]]}
    (line,) = patrol["geometry"]["coordinates"]
    drawn_km = sum(apart_km(a[::-1], b[::-1]) for a, b in pairwise(line))
    assert drawn_km == pytest.approx(event["stretches"][0]["length_km"], rel=0.02)
    assert [round(degrees, 5) for degrees in pole.position_deg[::-1]] in line


def test_a_later_shot_keeps_the_first_shots_position_and_a_site_without_any_gives_none(routed):
    fault = Fault("CG", "6-8", 2.0, 1.0, trip=Trip(0.05, dead_time_s=0.2, successful=False))
    records = recorded(example_site("radial27"), fault, duration_s=0.55)
    first, second = alarms(load_site(routed[0]), records)
    assert first.geojson and (second.geo_uri, second.geojson) == (first.geo_uri, first.geojson)
    bare = alarms(example_site("radial27"), records)[0]
    assert (bare.latitude, bare.geo_uri, bare.geojson) == (None, None, None)


def test_a_phones_first_screen_says_where_to_go(browser, routed, tmp_path):
    path, record, pole = routed
    (event,) = faultpin_json("locate", "--site", path, record)
    open_page(browser, report(tmp_path, "--site", path, record))
    set_width(browser, PHONE_PX)
    (header,) = elements(browser, "header")
    assert header.rect["y"] + header.rect["height"] < 0.6 * PHONE_HEIGHT_PX
    for words in (
        f"{event['distance_km']:.2f} km",
        f"{event['interval_km'][1]:.2f}",
        pole.name,
        f"{event['latitude']:.5f}",
    ):
        assert words in header.text
    to_map, download = elements(header, "a")
    assert to_map.get_attribute("href") == event["geo_uri"]
    features = json.loads(unquote(download.get_attribute("href").partition(",")[2]))["features"]
    assert [one["geometry"] for one in features] == [one["geometry"] for one in event["geojson"]["features"]]
    assert {one["properties"]["event"] for one in features} == {event["id"]}


@pytest.mark.parametrize(("unit", "km_per"), [("km", {"m": 1e-3, "km": 1}), ("mi", {"ft": 0.3048e-3, "mi": 1.609344})])
def test_both_maps_are_to_their_scale_with_north_up(browser, routed, tmp_path, unit, km_per):
    path, record, _ = routed
    open_page(browser, report(tmp_path, "--site", path, record, "--unit", unit))
    site = load_site(path)
    positions = {mark.name: mark.position_deg for mark in site.landmarks}
    positions |= {"bus 0": site.landmarks[0].position_deg, "bus 14": site.landmarks[-1].position_deg}
    close, whole = elements(browser, "svg.map")
    for picture in (close, whole):
        dots = {
            name: (float(dot.get_attribute("cx")), float(dot.get_attribute("cy")))
            for dot in elements(picture, "circle")
            if (name := dot.get_property("textContent")) in positions
        }
        first, last = (pick(dots, key=lambda name: positions[name][0]) for pick in (min, max))
        figure, symbol = texts(picture, "text.scale")[0].split()
        bar_px = float(re.search(r"h([\d.]+)", elements(picture, "path.scale")[0].get_attribute("d"))[1])
        drawn_km = math.dist(dots[first], dots[last]) / bar_px * float(figure) * km_per[symbol]
        assert drawn_km == pytest.approx(apart_km(positions[first], positions[last]), rel=0.01)
        assert dots[last][1] < dots[first][1]
    assert "Start here" in texts(close, "text") and {"head", "Start here"} <= set(texts(whole, "text"))


def test_with_only_the_ends_known_the_page_says_how_far_off_the_line_may_be(browser, tmp_path):
    site = replace(example_site("radial27"), bus_positions_deg={"0": (50.0, 10.0), "14": (50.2, 10.0)})
    event = from_phasors(site, solved(site, "AG", "6-8", 2.0, 1.0)).to_json()
    assert event["position_error_km"] == pytest.approx(8.2, abs=0.1)
    assert "is roughly at latitude" in opened(browser, tmp_path, event, site) and count(browser, "svg.map") == 1
    assert re.search(r"the line may be up to 8\.\d+ km from the coordinates", text_of(browser, ".cautions"))


def test_one_landmarks_position_is_given_as_its_own(browser, tmp_path):
    site = replace(example_site("radial27"), landmarks=(Landmark("Mill Road", "6-8", 1.0, (50.5, -1.25)),))
    text = opened(browser, tmp_path, from_phasors(site, solved(site, "AG", "6-8", 2.0, 1.0)).to_json(), site)
    assert "Mill Road is at latitude and longitude 50.50000, -1.25000." in text
    assert [link.get_attribute("href") for link in elements(browser, "a")] == ["geo:50.50000,-1.25000"]
    assert (count(browser, "svg.map"), count(browser, "svg.network")) == (0, 1)


def test_an_event_from_before_the_site_had_positions_gets_them(browser, routed, tmp_path):
    site, pole = example_site("radial27"), routed[2]
    event = from_phasors(site, solved(site, "AG", pole.line, pole.offset_km, 1.0)).to_json()
    as_stored_earlier = {key: value for key, value in event.items() if value is not None or "geo" not in key}
    opened(browser, tmp_path, as_stored_earlier, load_site(routed[0]))
    position = map(float, elements(browser, "a.first")[0].get_attribute("href").removeprefix("geo:").split(","))
    assert apart_km(tuple(position), pole.position_deg) < 0.06


def test_long_names_fit_a_phone(browser, tmp_path):
    renamed = ["radial27", "head", "grid", "9-11", "9", "11", *(f"Pole {n}" for n in range(70, 90))]
    path = site_file(tmp_path, "radial27", renamed=renamed, routed=True, suffix=LONG)
    record = record_file(tmp_path / "r", recorded(example_site("radial27"), Fault("BG", "9-11", 3.0, 2.0))["head"])
    assert f"km from head{LONG} (90%" in open_page(browser, report(tmp_path, "--site", path, record))


@pytest.mark.parametrize(("name", "line"), [("feeder135", 40), ("cigre15", 4), ("line500", 0)])
def test_each_kind_of_network_reads_on_a_phone(browser, tmp_path, name, line):
    site = example_site(name)
    event = from_phasors(site, solved(site, "AG", site.lines[line].name, site.lines[line].length_km / 2, 5.0))
    assert "Patrol" in opened(browser, tmp_path, event.to_json(), site)


def test_an_estimated_susceptance_is_told_to_the_engineer_and_raises_no_amber_box(browser, tmp_path):
    site = line_site(132)
    event = decided(faulted("AG", 0.5 * LINE_OHM + 1, 132, 100, 10j), site).event.to_json()
    assert "susceptance_estimated" in event["flags"]
    opened(browser, tmp_path, event, site)
    assert count(browser, ".cautions") == 0
    assert FLAG_TEXTS["susceptance_estimated"] in texts(browser, ".part ~ .remarks li")
    assert FLAG_TEXTS.keys() > _FOR_THE_ENGINEER


def test_no_chance_stands_beside_a_single_distance(browser, tmp_path):
    site = example_site("radial27")
    placed = alarm(site, recorded(site, Fault("BG", "9-11", 3.0, 2.0))).to_json()
    only = {"line": "9-11", "offset_km": 3.0, "distance_km": 19.56, "candidates": (Candidate("9-11", 3.0, 19.56, 1),)}
    pointed = Event("id", None, "radial27", "head", "fault", **only).to_json()
    for event, its_site in ((placed, site), (pointed, site), (pointed, None)):
        for_crew = opened(browser, tmp_path, event, its_site).partition("For the engineer")[0]
        assert "19.5" in for_crew and "99%" not in for_crew and "Chance" not in for_crew


def test_rival_stretches_each_have_their_chance_and_their_link(browser, tmp_path):
    buses_deg = {"1": (50.0, 10.0), "2": (50.036, 10.0), "3": (50.036, 9.945), "4": (50.052, 10.0), "6": (50.088, 10.0)}
    site = replace(example_site("branched8"), bus_positions_deg=buses_deg)
    places = (Candidate("L4", 1.0, 6.8, 0.7), Candidate("L3", 2.8, 6.8, 0.3))
    where = {"line": "L4", "offset_km": 1.0, "distance_km": 6.8, "interval_km": (6.5, 7.5), "candidates": places}
    opened(
        browser, tmp_path, Event("id", None, site.name, "head", "fault", flags=("ambiguous",), **where).to_json(), site
    )
    assert "Chance of this stretch" in text_of(browser, "section:not(.cautions) thead")
    assert [link.get_attribute("href") for link in elements(browser, "a[href^=geo]")] == [
        "geo:50.05983,10.00000",
        "geo:50.03600,9.96920",
    ]


def test_a_mistyped_tower_is_never_linked_to_and_init_names_it(browser, tmp_path):
    rows = (f"{n},{n},{45 + n / 111.2:.5f},{92.9 if n == 20 else -92.9}" for n in range(41))
    (tmp_path / "towers.csv").write_text("tower,distance_km,latitude,longitude\n" + "\n".join(rows))
    words = "init s.toml --frequency 60 --kv 138 --length 40km --z1 4+j19 --z0 14+j58 --towers towers.csv"
    assert "Tower 19 and Tower 20 stand" in faultpin(*words.split(), cwd=tmp_path).stdout
    site = load_site(tmp_path / "s.toml")
    text = opened(browser, tmp_path, pointing(site, "line", 20.1, (19.8, 20.4)), site)
    assert "100 m from Tower 20" in text and count(browser, "a[href^=geo]") == 0


def pointing(site, line, offset_km, interval_km):
    """On a site's first line."""
    where = {"line": line, "offset_km": offset_km, "distance_km": offset_km, "interval_km": interval_km}
    places = (Candidate(line, offset_km, offset_km, 1.0),)
    return Event("id", None, site.name, site.meters[0].name, "fault", candidates=places, **where).to_json()


def test_a_confirmed_fault_sends_the_repair_crew_to_where_it_was_found(browser, routed, tmp_path):
    site = load_site(routed[0])
    event, pole = pointing(site, "0-1", 1.0, (0.8, 1.2)), site.landmarks[12]
    found = {"confirmed": {"line": pole.line, "offset_km": pole.offset_km, "time": ""}}
    opened(browser, tmp_path, event | found, site)
    assert "Patrol" not in text_of(browser, "header") and "That is at Pole 13." in text_of(browser, "header")
    assert elements(browser, "a.first")[0].get_attribute("href") == "geo:{:.5f},{:.5f}".format(*pole.position_deg)
    assert {"Found here", "Estimate", "to head"} <= set(texts(elements(browser, "svg.map")[0], "text"))
    opened(browser, tmp_path, event | {"confirmed": found["confirmed"] | {"line": "gone"}}, site)
    assert count(browser, "a[href^=geo]") == 0


def test_the_amber_box_tells_of_a_missing_interval_and_not_of_rivals_that_are_one_stretch(browser, tmp_path):
    site = example_site("radial27")
    opened(browser, tmp_path, pointing(site, "0-1", 1.0, None), site)
    assert "gives no interval" in text_of(browser, ".cautions")
    opened(browser, tmp_path, pointing(site, "0-1", 1.0, (0.8, 1.2)) | {"flags": ["ambiguous"]}, site)
    assert count(browser, ".cautions") == 0


def test_a_start_that_is_not_at_the_headlines_distance_says_so(browser, tmp_path):
    site = example_site("branched8")
    places = (Candidate("L3", 2.4, 6.4, 0.4), Candidate("L2", 1.8, 5.8, 0.3), Candidate("L4", 0.1, 5.9, 0.3))
    where = {"line": "L3", "offset_km": 2.4, "distance_km": 6.4, "interval_km": (5.7, 6.5), "candidates": places}
    text = opened(browser, tmp_path, Event("id", None, site.name, "head", "fault", **where).to_json(), site)
    assert "That start is 5.80 km away" in text and {"to patrol", "to patrol next"} <= set(texts(browser, "svg text"))
