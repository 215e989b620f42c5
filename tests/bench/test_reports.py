import base64
import json
from xml.etree import ElementTree

import pytest

from faultpin_hil._bench.junit import junit_xml
from faultpin_hil._bench.page import bench_page
from faultpin_hil._rig.subscriber import Arrival
from support.bench import CASE_S, answer, scenario_of, verdict_on
from support.browser import HOSTILE, chromium, count, elements, open_page, texts

NAME = json.dumps(HOSTILE + "\x1b\uffff")
BODY = f"""
name = {NAME}
limits = {{ max_error_km = 1, max_latency_ms = 300 }}
[[faults]]
name = {NAME}
types = ["AG", "BC"]
distances_km = [5, 20]
resistances_ohm = [1, 10]
[[non_faults]]
kinds = ["steady", "inrush"]
"""


@pytest.fixture(scope="module")
def verdict(tmp_path_factory):
    """Case 1 is 2 km out, case 4 has the wrong type, case 7 has no alarm, and the inrush has one."""
    scenario = scenario_of(tmp_path_factory.mktemp("scenario"), BODY)
    wrong = {1: {"off_km": 2, "candidates": [{"line": HOSTILE + "\0\ud800"}]}, 4: {"fault_type": "BCG"}}
    arrivals = [answer(scenario, number, **wrong.get(number, {})) for number in range(7)]
    return verdict_on(scenario, [*arrivals, Arrival({"id": 1, "kind": "fault", "fault_type": HOSTILE}, 9 * CASE_S + 1)])


def test_junit_fails_the_missed_limits_and_the_cases_to_blame(verdict):
    root = ElementTree.fromstring(junit_xml(verdict))
    failed = [test.get("name").split(":")[0] for test in root.iterfind(".//testcase[failure]")]
    limits = ["limit missed_alarms", "limit right_type_percent", "limit max_error_km"]
    assert failed == [*limits, "2", "5", "8", "limit false_alarms", "2"]
    assert [(suite.get("tests"), suite.get("failures")) for suite in (root, *root)] == [
        ("17", "8"),
        ("14", "6"),
        ("3", "2"),
    ]
    assert root.get("name") == HOSTILE + r"\x1b\uffff"


def test_junit_shows_a_stopped_run_as_an_error(verdict):
    root = ElementTree.fromstring(junit_xml(verdict_on(verdict.scenario, [], 0, "it was interrupted")))
    assert (root.get("errors"), root.get("skipped")) == ("1", "10")


def test_the_page_in_a_browser(verdict, tmp_path):
    path = tmp_path / "page.html"
    path.write_text(bench_page(verdict), encoding="utf-8")
    with chromium() as browser:
        text = open_page(browser, path)
        assert texts(browser, "h1") == ["Failed: 4 of 7 limits missed, over 10 cases."]
        assert HOSTILE in browser.title
        assert f"Bench test {HOSTILE}" in text
        assert f"on line {HOSTILE}" in text

        columns = texts(browser, ".matrix thead th")
        cells = {
            (texts(row, "th")[0], column): int(cell)
            for row in browser.find_elements("css selector", ".matrix tbody tr")
            for column, cell in zip(columns, texts(row, "td"), strict=True)
            if cell
        }
        right = {("AG", "AG"): 4, ("BC", "BC"): 2, ("No fault", "No alarm"): 1}
        assert cells == right | {("BC", "BCG"): 1, ("BC", "No alarm"): 1, ("No fault", "Other"): 1}
        assert count(browser, ".matrix .wrong") == 3

        by_distance, by_resistance, latency = elements(browser, "svg.chart")
        for chart in (by_distance, by_resistance):
            (outlier,), others = (
                chart.find_elements("css selector", f":scope > circle.{s}") for s in ("miss", "point")
            )
            assert len(others) == 6
            assert all(outlier.rect["y"] < other.rect["y"] - 50 for other in others)
        bar, limit = (
            latency.find_element("css selector", f":scope > {mark}").rect for mark in ("rect.point", "line.limit")
        )
        left = latency.find_element("css selector", "rect.frame").rect["x"]
        assert (bar["x"] - left) / (limit["x"] - left) == pytest.approx(150 / 300, abs=0.03)

        assert base64.b64decode(browser.print_page()).startswith(b"%PDF")
        path.write_text(bench_page(verdict_on(verdict.scenario, [], 0, "it was interrupted")), encoding="utf-8")
        assert "stopped after 0 of 10 cases" in open_page(browser, path)


def test_errors_of_metres_leave_the_axis_readable_and_the_intervals_in_view(browser, verdict, tmp_path):
    exact = verdict_on(verdict.scenario, [answer(verdict.scenario, number) for number in range(8)])
    (tmp_path / "page.html").write_text(bench_page(exact), encoding="utf-8")
    open_page(browser, tmp_path / "page.html")
    chart = elements(browser, "svg.chart")[0]
    whisker, frame = (elements(chart, f":scope > {mark}")[0].rect["height"] for mark in ("line.whisker", "rect.frame"))
    assert 0.3 * frame < whisker < 0.9 * frame and "−0.01" in texts(elements(browser, "svg.chart")[1], "text")
