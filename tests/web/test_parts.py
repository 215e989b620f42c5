"""The parts of the box's page, for states that are hard to bring a real box into."""

import re
import shutil
import sqlite3
from contextlib import closing
from copy import deepcopy
from dataclasses import asdict, replace

import numpy as np
import pytest

from faultpin._commission.findings import CheckResult
from faultpin._link.batch import LinkCounters
from faultpin._settings import WebSettings
from faultpin._store.query import latest_events, stored_events
from faultpin._store.store import Store, StoreHealth
from faultpin._web.box import Box, BoxReading
from faultpin._web.event_parts import event_parts
from faultpin._web.health import PROBLEM_WORDS, health
from faultpin._web.live_parts import LiveParts
from support.analysis import steady
from support.common import ROOT, example_site
from support.mqtt import plain_event, validated

SITE = example_site("radial27")
STATUS = {
    **{"format": 1, "online": True, "site": "radial27", "meter": "head", "version": "1", "uptime_s": 100},
    **{"time": "2026-03-01T12:00:00+00:00", "problems": [], "rms": None, "frequency_hz": 60.0, "peers": []},
    "link": {"state": "ok", "detail": None, "rate_hz": 1500.0} | asdict(LinkCounters()),
    "clock": {"synchronised": True, "steps": 0, "last_step_s": None, "adc_drift_ppm": None},
    "analysis": {"events": 0, "failures": 0, "failing": False, "last_error": None, "lost_vts": ""}
    | {"dropped_captures": 0, "skipped_disturbances": 0},
    "store": asdict(StoreHealth()),
    "broker": {"working": True, "connections": 1, "last_error": None, "mqtt_version": "5", "limits": []},
}
LOAD = steady(0.2)
REVERSED = replace(LOAD, values=LOAD.values * [1, 1, 1, 1, -1, 1])


def box_on(folder, meter=SITE.meters[0]):
    return Box(WebSettings(), folder, SITE, meter, CheckResult(), None)


def verdict(live, waveforms, uptime_s, **link):
    status = STATUS | {"uptime_s": uptime_s, "link": STATUS["link"] | link}
    return re.search(r"<h1.*?>(.*?)<", live.of(BoxReading(status, waveforms))["parts"]["health"])[1]


def test_every_problem_that_the_manual_lists_has_its_words():
    table = (ROOT / "docs/mqtt.md").read_text().partition("| Problem |")[2].partition("\n\n")[0]
    listed = [name for row in table.splitlines()[2:] for name in re.findall(r"`(\w+)`", row.split("|")[1])]
    assert sorted(listed) == sorted(PROBLEM_WORDS)
    status = deepcopy(validated("status", STATUS)) | {"problems": listed}
    status["broker"] |= {"last_error": "<refused>", "limits": ["qos_0"]}
    shown = health(status, 0)
    assert shown.count("<li>") == len(listed) and "&lt;refused&gt;" in shown and "only QoS 0" in shown


def test_a_passing_upset_leaves_the_box_healthy_and_a_lasting_one_does_not(tmp_path):
    live, readings = LiveParts(box_on(tmp_path)), [LOAD, REVERSED, LOAD, *[REVERSED] * 4, *[LOAD] * 4]
    healthy = [verdict(live, waveforms, second) == "Healthy" for second, waveforms in enumerate(readings)]
    assert healthy == [True] * 6 + [False] * 4 + [True]
    assert verdict(live, REVERSED, 500) == "Needs attention"  # nobody had looked, so there is nothing to wait for


def test_a_link_that_keeps_losing_frames_is_a_finding_and_old_losses_are_not(tmp_path):
    live = LiveParts(box_on(tmp_path))
    assert {verdict(live, LOAD, second, gaps=900) for second in range(6)} == {"Healthy"}
    assert [verdict(live, LOAD, second, gaps=900 + 5 * second) for second in range(6, 12)][-1] == "Needs attention"


def test_a_voltage_meter_a_fast_adc_and_missing_samples_are_plotted(tmp_path):
    fast = steady(0.2, rate_hz=48_000)
    fast.values[-300:-290] = np.nan
    (plot,) = LiveParts(box_on(tmp_path, replace(SITE.meters[0], line=None))).of(BoxReading(STATUS, fast))["plots"]
    assert [series["label"] for series in plot["series"]] == ["VA", "VB", "VC"]
    assert len(plot["data"][0]) < 200 and None in plot["data"][1]


def test_a_late_revision_does_not_move_an_event_up_the_list(tmp_path):
    store = Store(tmp_path, 1e8)
    for event in [*map(plain_event, range(120)), plain_event(3, revision=1), plain_event(3, revision=2)]:
        store.add(event)
    store.close()
    listed = [(stored.event["id"], stored.event["revision"]) for stored in latest_events(tmp_path)]
    assert listed == [(str(number), 2 * (number == 3)) for number in reversed(range(120))]
    first, more = (event_parts(box_on(tmp_path), stated)["events"] for stated in ({"kind": "fault"}, {"limit": "999"}))
    assert (first.count("<li"), more.count("<li")) == (20, 120) and "./?kind=fault&amp;limit=200#list" in first


@pytest.mark.parametrize("version", [1, 2])
def test_a_store_of_each_format_is_listed(tmp_path, version):
    shutil.copytree(ROOT / f"tests/data/store/format-{version}", tmp_path / "state")
    listed = event_parts(box_on(tmp_path / "state"), {})["events"].count("<li")
    assert listed == len(list(stored_events(tmp_path / "state"))) > 0


@pytest.mark.parametrize(
    "damage",
    ["UPDATE events SET json = '{'", """UPDATE events SET json = '{"id": "a", "revision": 0}'""", "DROP TABLE events"],
)
def test_a_damaged_store_is_named_in_place_of_the_list(tmp_path, damage):
    store = Store(tmp_path, 1e7)
    store.add(plain_event("a"))
    store.close()
    with closing(sqlite3.connect(tmp_path / "events.sqlite")) as database, database:
        database.execute(damage)
    assert "The events cannot be shown" in event_parts(box_on(tmp_path), {})["events"]
