import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin_hil._bench.junit import junit_xml
from faultpin_hil._bench.page import bench_page
from faultpin_hil._rig.subscriber import Arrival
from support.bench import CASE_S, answer, missed_limits, scenario_of, verdict_on
from support.common import site_path

BODY = """
[limits]
right_line_percent = 100
listed_line_percent = 100
in_interval_percent = 100
median_error_km = 0.18
mean_error_km = 0.15
max_error_km = 0.35
median_latency_ms = 200
max_latency_ms = 300
[[faults]]
types = ["AG", "BC"]
distances_km = [5]
[[non_faults]]
kinds = ["steady"]
"""
IN_THE_NON_FAULT_S = 2 * CASE_S + 0.4


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return scenario_of(tmp_path_factory.mktemp("scenario"), BODY)


def with_second(scenario, *arrivals):
    return verdict_on(scenario, [answer(scenario, 0), *arrivals])


def test_right_answers_pass(scenario):
    verdict = with_second(scenario, answer(scenario, 1, off_km=-0.2, after_s=0.17))
    assert verdict.passed
    figures = [verdict.figures[key] for key in ("mean_error_km", "max_error_km", "median_latency_ms", "max_latency_ms")]
    assert figures == pytest.approx([0.1, 0.2, 160, 170])


@pytest.mark.parametrize(
    ("wrong", "missed"),
    [
        ({"kind": "external"}, {"missed_alarms": 1}),
        ({"kind": "disturbance", "flags": ["analysis_failed"]}, {"missed_alarms": 1, "false_alarms": 1}),
        ({"fault_type": "BCG"}, {"right_type_percent": 50}),
        ({"distance_km": None}, {"located_percent": 50}),
        ({"interval_km": [5.1, 6]}, {"in_interval_percent": 50}),
        ({"interval_km": None}, {"in_interval_percent": 50}),
        ({"candidates": [{"line": "x"}, {"line": "1-2"}]}, {"right_line_percent": 50}),
        ({"candidates": [{"line": "x"}]}, {"right_line_percent": 50, "listed_line_percent": 50}),
        ({"off_km": 0.32}, {"mean_error_km": 0.16}),
        ({"off_km": -0.4}, {"median_error_km": 0.2, "mean_error_km": 0.2, "max_error_km": 0.4}),
        ({"after_s": 0.29}, {"median_latency_ms": 220}),
        ({"after_s": 0.35}, {"median_latency_ms": 250, "max_latency_ms": 350}),
    ],
)
def test_each_limit_can_fail_and_blames_the_right_case(scenario, wrong, missed):
    verdict = with_second(scenario, answer(scenario, 1, **wrong))
    assert not verdict.passed
    assert missed_limits(verdict) == pytest.approx(missed)
    assert [set(line["missed_limits"]) for line in list(verdict.json_lines())[:-1]] == [set(), set(missed), set()]


def test_a_silent_box_meets_no_limit_for_want_of_figures(scenario):
    assert missed_limits(verdict_on(scenario, [])).keys() == scenario.groups[0].limits.keys() - {"false_alarms"}


def test_repeats_and_revisions_are_one_alarm_timed_by_the_first_and_judged_by_the_last(scenario):
    rough, refined = answer(scenario, 1, off_km=3), answer(scenario, 1, revision=1, after_s=CASE_S + 1)
    verdict = with_second(scenario, rough, refined, Arrival(rough.event, refined.arrival_s + 1))
    assert verdict.passed
    assert verdict.figures["max_latency_ms"] == pytest.approx(150)


def test_a_second_alarm_for_one_fault_is_false(scenario):
    verdict = with_second(scenario, answer(scenario, 1), answer(scenario, 1, id="again", after_s=0.2))
    assert missed_limits(verdict) == {"false_alarms": 1}


@pytest.mark.parametrize(("kind", "passed"), [("disturbance", True), ("external", True), ("fault", False)])
def test_only_a_fault_is_an_alarm_in_a_non_fault(scenario, kind, passed):
    verdict = with_second(scenario, answer(scenario, 1), Arrival({"id": "x", "kind": kind}, IN_THE_NON_FAULT_S))
    assert [group.passed for group in verdict.groups] == [True, passed]


def test_an_alarm_before_the_inception_answers_nothing(scenario):
    verdict = verdict_on(scenario, [answer(scenario, 0, after_s=-0.1), answer(scenario, 1)])
    assert missed_limits(verdict) == {"missed_alarms": 1, "false_alarms": 1}


def test_a_backlog_from_before_the_run_is_not_held_against_the_box(scenario):
    assert with_second(scenario, answer(scenario, 1), Arrival({"id": "old", "kind": "fault"}, -1)).passed


def test_a_run_that_stops_fails_however_well_it_went(scenario):
    verdict = verdict_on(scenario, [answer(scenario, 0)], played_count=1, stopped="the box went offline")
    assert not verdict.passed
    assert verdict.sentence == "Failed: the run stopped after 1 of 3 cases, as the box went offline."


def test_a_failed_reclose_owes_a_second_shot_and_one_that_holds_owes_none(tmp_path):
    body = "[[faults]]\ncount = 1\ntrip_after_s = 0.06\ndead_time_s = 0.5\nreclose_fails = "
    fails, holds = scenario_of(tmp_path, body + "true"), scenario_of(tmp_path, body + "false")
    first, second = answer(fails, 0), answer(fails, 0, shot=2)
    unnumbered = Arrival(second.event | {"shot": 1}, second.arrival_s)
    assert verdict_on(fails, [first, second]).passed
    assert missed_limits(verdict_on(fails, [first, unnumbered])) == {"missed_alarms": 1, "false_alarms": 1}
    assert missed_limits(verdict_on(holds, [first, second])) == {"false_alarms": 1}


def test_a_distance_that_a_peer_refined_counts_from_the_meter_that_it_names(tmp_path):
    body = 'meter = "remote"\n[[faults]]\ntypes = "AG"\nplaces = [{ line = "1", offset_km = 10 }]'
    scenario = scenario_of(tmp_path, body, site_path("tapped138"))
    assert scenario.cases[0].truths[0].distance_km == 90
    verdict = verdict_on(scenario, [answer(scenario, 0, distance_km=10.25, distance_from="local")])
    assert verdict.figures["max_error_km"] == 0.25


_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("line"), inner),
    max_leaves=4,
)
_FIELDS = ["id", "revision", "fault_type", "distance_km", "distance_from", "interval_km", "candidates", "flags"]


@given(garbled=st.dictionaries(st.sampled_from(_FIELDS), _JSON, min_size=1))
def test_a_box_that_garbles_its_events_still_gets_its_reports(scenario, garbled):
    verdict = with_second(scenario, answer(scenario, 1, **garbled))
    assert len(json.loads(json.dumps(list(verdict.json_lines()), allow_nan=False))) == 4
    assert verdict.sentence in bench_page(verdict)
    assert b"<testcase" in junit_xml(verdict)
