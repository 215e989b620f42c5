"""Series of self-clearing faults: how they are grouped, listed, and marked by the service and by `locate`."""

import json
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from faultpin._cli.main import main
from faultpin._event.describe import describe
from faultpin._event.model import Candidate, Event
from faultpin._event.recurrence import Recurrences
from faultpin._publish.sparkplug_metrics import fault_metrics
from faultpin._records.comtrade_write import comtrade_files
from faultpin._report.event_page import event_page
from faultpin._samples.waveforms import Capture
from faultpin._service.analysis import Analysis
from faultpin._store.layout import DATABASE
from faultpin._store.store import Store
from faultpin_hil._simulator.incidents import Arc, Fault
from support.analysis import recorded
from support.common import example_site, site_path
from support.mqtt import validated
from support.serial_link import steady

START = datetime(2026, 3, 1, tzinfo=UTC)


def brief(day, km=5.0, half_km=0.5, line="L", **fields):
    time = (START + timedelta(days=day)).isoformat()
    event = Event(f"id{day}", time, "site", "head", "fault", fault_type="BG", current_a=2000, flags=("self_clearing",))
    if km is not None:
        place = {"line": line, "offset_km": km - 1, "distance_km": km}
        candidates = (Candidate(**place, probability=1.0),)
        event = replace(event, **place, candidates=candidates, interval_km=(km - half_km, km + half_km))
    return replace(event, **fields)


def series_of(*events):
    recurrences = Recurrences()
    for event in events:
        recurrences.add(event.to_json())
    return [series.to_json() for series in recurrences.series]


@pytest.mark.parametrize(
    ("second", "joins"),
    [
        (brief(1, 5.9), True),
        (brief(1, 6.1), False),
        (brief(1, 5.2, interval_km=None), True),
        (brief(1, line="lateral"), False),
        (brief(1, fault_type="CG"), False),
        (brief(1, site="other"), False),
        (brief(1, flags=()), False),
        (brief(1, kind="external"), False),
        (brief(1, current_a=500), True),
        (brief(1, None, current_a=2900), True),
        (brief(1, None, current_a=1300), False),
        (brief(1, None, current_a=None), True),
        (brief(1, distance_from="far", interval_km=(20, 21)), True),
        (brief(1, 8, distance_from="far", interval_km=(4.5, 5.5)), False),
        (brief(89), True),
        (brief(91), False),
        (brief(-91), False),
        (brief(1, time="2026-03-02T00:00:00"), True),
        (brief(0, revision=1), False),
    ],
)
def test_what_makes_two_faults_a_series(second, joins):
    assert len(series_of(brief(0), second)) == joins


@pytest.mark.parametrize(("km", "joins"), [(5.25, True), (5.35, False)])
def test_narrow_intervals_on_one_stretch_need_not_overlap(km, joins):
    assert len(series_of(brief(0, 5, 0.05), brief(1, km, 0.05))) == joins


def test_a_wide_interval_does_not_join_two_places():
    found = series_of(brief(0, 7, 5), brief(1, 5), brief(2, 9), brief(3, 9.2), brief(4, 5.1))
    assert [series["ids"] for series in found] == [["id2", "id3"], ["id0", "id1", "id4"]]


def test_the_pooled_place_follows_the_sharp_answers_and_claims_no_more_than_they_do():
    (series,) = series_of(brief(0, 8, 4), *(brief(day, 5 + 0.1 * (-1) ** day) for day in range(1, 21)), brief(21, None))
    assert (series["line"], series["count"], series["distance_from"]) == ("L", 22, "head")
    assert [series["offset_km"], series["distance_km"], *series["interval_km"]] == pytest.approx([4, 5, 4.5, 5.5], 0.01)


@pytest.mark.parametrize(
    ("days", "faster"),
    [((0, 8, 12, 14, 15), True), ((0, 4, 8, 12, 16), False), ((0, 1, 3, 7, 15), False), ((0, 8, 9), None)],
)
def test_the_trend(days, faster):
    assert series_of(*map(brief, days))[0]["coming_faster"] is faster


def test_faults_that_come_at_random_are_seldom_said_to_come_faster():
    draws = np.random.default_rng(0).exponential(1, (300, 8)).cumsum(axis=1)
    assert 0.05 < np.mean([series_of(*map(brief, days))[0]["coming_faster"] for days in draws]) < 0.15


def test_only_the_latest_are_remembered():
    recurrences = Recurrences(3)
    last = [recurrences.marked(brief(day)) for day in range(6)][-1]
    assert last.recurrence == {"count": 3, "first_time": brief(3).time}


class Scripted:
    has_follow_up = False
    standing_fault = None

    def __init__(self, events):
        self.events = iter(events)

    def analyse(self, _):
        return next(self.events)

    def follow_up(self):
        return None


def published(folder, *events):
    """By one run of the service's analysis on this state directory."""
    found = []
    with closing(Store(folder, 1e8)) as store:
        analysis = Analysis(Scripted(events), ("site", "head"), (), store, found.append)
        for _ in events:
            analysis.add_capture(0, Capture(steady(0.01), 1, 0))
        analysis.finish()
    assert not analysis.health()["failures"]
    return [validated("event", event) for event in found]


def counts(events):
    assert all(("recurring" in event["flags"]) == bool(event["recurrence"]) for event in events)
    return [event["recurrence"] and event["recurrence"]["count"] for event in events]


def test_the_service_counts_across_restarts_and_sorts_each_revision_anew(tmp_path):
    assert counts(published(tmp_path, brief(0), brief(1), brief(1, revision=1))) == [None, 2, 2]
    gains_a_place = brief(2, None, current_a=900), brief(2, revision=1)
    moves_away = brief(3, None), brief(3, 12, revision=1)
    clears_after_the_alarm = brief(4, flags=()), brief(4, revision=1)
    events = published(tmp_path, *gains_a_place, *moves_away, *clears_after_the_alarm)
    assert counts(events) == [None, 3, 4, None, None, 4]
    (last,) = published(tmp_path, brief(5))
    assert last["recurrence"] == {"count": 5, "first_time": brief(0).time}
    assert describe(last).endswith("of line L. It is one of 5 like it since 2026-03-01.")
    assert "It is one of 5 like it" in event_page(last, None, []).split("</h1>")[1]
    assert {metric.name: metric.value for metric in fault_metrics(last)}["Fault/Recurrence count"] == 5


def test_a_store_that_cannot_be_read_costs_the_count_and_not_the_alarm(tmp_path):
    published(tmp_path, brief(0))
    (tmp_path / DATABASE).write_bytes(b"no database" * 1000)
    assert counts(published(tmp_path, brief(1), brief(2))) == [None, 2]


def test_the_command_lists_each_series(tmp_path, capsys):
    unplaced = (brief(day, None, fault_type="AG") for day in (20, 21))
    published(tmp_path, *map(brief, (0, 8, 12, 14, 15)), brief(16, 20), *unplaced)

    def listed(*flags, code=0):
        assert main(["events", "--state-dir", str(tmp_path), "--recurring", *flags]) == code
        return capsys.readouterr().out.splitlines()

    assert listed()[:4] == [
        "5 self-clearing faults on B of about 2000 A, 5.00 km from head (90% between 4.50 and 5.50), at km 4.00 of"
        " line L.",
        "    From 2026-03-01 00:00 UTC to 2026-03-16 00:00 UTC. They are coming faster.",
        "    Latest ids: id0 id8 id12 id14 id15",
        "2 self-clearing faults on A of about 2000 A, place unknown.",
    ]
    found = [json.loads(line) for line in listed("--json", "--since", "2026-03-10")]
    assert [(s["phases"], s["count"], s["distance_km"]) for s in found] == [("B", 3, 5), ("A", 2, None)]
    assert listed("--type", "CG") == ["No self-clearing fault has recurred."]
    assert listed("--all-revisions", code=2) == []


def test_locate_counts_within_its_batch(tmp_path, capsys):
    for day, line in enumerate(("1-2", "6-8", "1-2", "1-2")):
        fault = Fault("AG", line, 0.6, 0.5, arc=Arc(500, half_cycles=4, seed=day), point_on_wave_deg=90)
        options = {"seed": day, "rough": True, "duration_s": 0.3, "start": START + timedelta(days=day)}
        files = comtrade_files(recorded(example_site("radial27"), fault, **options)["head"], "station", "head")
        for suffix, content in zip(("cfg", "dat"), files, strict=True):
            (tmp_path / f"{day}.{suffix}").write_bytes(content)
    assert (
        main(["locate", "--json", "--site", str(site_path("radial27")), *map(str, sorted(tmp_path.glob("*.cfg")))]) == 0
    )
    assert counts([json.loads(line) for line in capsys.readouterr().out.splitlines()]) == [None, None, 2, 3]
