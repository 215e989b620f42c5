"""Miles, per cent of the line, the far end, and names as they read in a sentence."""

import csv
import html
import json
import re
from dataclasses import replace

import pytest

from faultpin._cli.main import main
from faultpin._errors import SiteError
from faultpin._event.names import bus_words, line_words
from faultpin._report.event_page import event_page
from faultpin._store.store import Store
from support.analysis import from_phasors, solved
from support.common import example_site
from support.simulated import site_of

MILE_KM = 1.609344
BODY = f"""
display_unit = "Miles"
nominal_kv = 132
sources = [{{ name = "grid", bus = "near", z1_ohm = [1, 10], z0_ohm = [1, 10] }}]
lines = [{{ name = "line", from = "near", to = "far", length_km = {20 * MILE_KM}, conductor = "main" }}]
loads = [{{ bus = "far", kw = 20000, kvar = 5000 }}]
meters = [{{ name = "near", bus = "near", line = "line" }}]
landmarks = [{{ name = "Tower 9", line = "line", offset_km = {4.9 * MILE_KM}, latitude = 40.5, longitude = -80.25 }}]
"""


@pytest.fixture(scope="module")
def site():
    return site_of(BODY)


@pytest.fixture(scope="module")
def event(site):
    return replace(from_phasors(site, solved(site, "BC", "line", 5 * MILE_KM, 1)), time="2026-01-01T00:00:00+00:00")


def figures(pattern, text):
    return [float(figure) for figure in re.search(pattern.replace("#", r"([\d.]+)"), text).groups()]


def test_an_event_prints_as_its_sentence_and_its_fields_stay_in_km(event):
    pattern = (
        r"^BC fault # mi from the near end \(90% between # and #\)\. The place is at #% of the line, # mi from the far"
        r" end\. Patrol the line from mile # to mile # \(# mi\), starting at mile # of the line\.$"
    )
    distance, low, high, percent, rest, first, last, length, start = figures(pattern, str(event))
    assert (distance, start, percent / 5, rest) == pytest.approx((5, 5, 5, 15), abs=0.03)
    assert (low, high, length) == pytest.approx((*(km / MILE_KM for km in event.interval_km), last - first), abs=0.011)
    assert (event.distance_km, event.far_end_km) == pytest.approx((5 * MILE_KM, 15 * MILE_KM), abs=0.05)


def test_the_report_has_no_km(event, site):
    page = re.sub(r"<style.*?</style>", "", event_page(event.to_json(), site, []), flags=re.DOTALL)
    text = html.unescape(re.sub(r"<[^>]*>", "", page))
    assert not re.search(r"km\b|line line|(from|bus) (near|far)", text)
    assert figures("# ft from Tower 9, toward the far end", text) == pytest.approx([528], abs=100)
    assert "Tower 9 is at latitude and longitude 40.50000, -80.25000." in text and "% of the line" in text


def test_stored_events_are_listed_confirmed_and_exported_in_miles(event, tmp_path, capsys):
    store = Store(tmp_path, 1e7)
    store.add(event.to_json())
    store.close()

    def said(*words):
        assert main([*map(str, words), "--state-dir", str(tmp_path)]) == 0
        return capsys.readouterr().out

    assert "Confirmed at 5.1 mi along the line." in said("confirm", event.id, "--line=line", "--offset-mi=5,1")
    assert "km" not in said("events") and " mi " not in said("events", "--unit", "km")
    stored = json.loads(said("events", "--json", "--unit", "km"))
    assert stored.pop("confirmed")["offset_km"] == pytest.approx(5.1 * MILE_KM) and stored == event.to_json()
    said("events", "--csv", tmp_path / "e.csv")
    (row,) = csv.DictReader((tmp_path / "e.csv").read_text("utf-8-sig").splitlines())
    columns = ("distance_km", "distance_mi", "far_end_mi", "percent_of_line")
    assert [float(row[name]) for name in columns] == pytest.approx([5 * MILE_KM, 5, 15, 25], abs=0.15)


def test_per_cent_counts_over_sections_whichever_way_they_run():
    site = site_of("""
        nominal_kv = 132
        sources = [{ name = "s", bus = "a", z1_ohm = [1, 10], z0_ohm = [1, 10] }]
        meters = [{ name = "m", bus = "a", line = "1" }]
        lines = [
          { name = "1", from = "a", to = "b", length_km = 10, conductor = "main" },
          { name = "2", from = "c", to = "b", length_km = 30, conductor = "main" },
        ]
    """)
    event = from_phasors(site, solved(site, "BC", "2", 10, 1))
    assert (event.far_end, event.far_end_km, event.percent_of_line) == pytest.approx(("c", 10, 75), abs=0.3)


def test_a_branched_network_has_a_far_end_only_at_a_meter():
    feeder, tapped = example_site("branched8"), example_site("tapped138")
    event = from_phasors(feeder, solved(feeder, "BC", feeder.meters[0].line, 1, 1))
    assert event.distance_km and (event.far_end, event.far_end_km, event.percent_of_line) == (None, None, None)
    assert "% of the line" not in str(event)
    event = from_phasors(tapped, solved(tapped, "BC", tapped.meters[0].line, 5, 1))
    assert event.far_end == tapped.meters[1].bus


def test_names_in_a_sentence():
    lines = {"line": "the line", "Line 12": "Line 12", "L7 cable": "L7 cable", "L4": "line L4", "Linen": "line Linen"}
    assert {name: line_words(name) for name in lines} == lines
    buses = {"far": "the far end", "4": "bus 4", "bus4": "bus4", "Mill Road": "Mill Road", "N12": "bus N12"}
    assert {name: bus_words(name) for name in buses} == buses


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("Miles", "yards", "must be km or mi"), ("40.5", "95", "from -90 to 90"), (", longitude = -80.25", "", "missing")],
)
def test_bad_keys(old, new, message):
    with pytest.raises(SiteError, match=message):
        site_of(BODY.replace(old, new))
