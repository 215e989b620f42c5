"""A break in series: its equations, its alarm, and how it is told."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from faultpin._analysis.analyser import Analyser
from faultpin._analysis.batch import analyse_records
from faultpin._detect.detector import captures_in
from faultpin._event.describe import describe
from faultpin._features.observation import Observation, Phasors
from faultpin._grid.network import network_of
from faultpin._inference.case import Case
from faultpin._inference.series import break_estimate, fit_breaks
from faultpin._publish.sparkplug_metrics import fault_metrics
from faultpin._report.export import write_csv
from faultpin._store.query import StoredEvent
from faultpin_hil._simulator.incidents import BreakerOpening, OpenConductor
from faultpin_hil._simulator.simulate import simulate
from support.analysis import alarm, covers, recorded
from support.common import example_site
from support.mqtt import validated
from support.simulated import phasors_at, site_of

RADIAL = example_site("radial27")


def charged_site(connection):
    """With as much charging current as load, and a flat line, whose matrices do not commute."""
    return site_of(
        f"""
nominal_kv = 132
sources = [{{ name = "grid", bus = "a", z1_ohm = [2, 10], z0_ohm = [3, 15] }}]
lines = [
  {{ name = "near", from = "a", to = "b", length_km = 120, conductor = "untransposed" }},
  {{ name = "far", from = "c", to = "b", length_km = 80, conductor = "untransposed" }},
]
loads = [
  {{ bus = "b", kw = 9000, kvar = 2000, connection = "{connection}" }},
  {{ bus = "c", kw = 12000, kvar = 3000, connection = "{connection}" }},
]
meters = [{{ name = "m", bus = "a", line = "near" }}]
[conductors.untransposed]
r_ohm_per_km = [[0.22, 0.1, 0.09], [0.1, 0.21, 0.1], [0.09, 0.1, 0.22]]
x_ohm_per_km = [[0.63, 0.31, 0.24], [0.31, 0.65, 0.26], [0.24, 0.26, 0.64]]
b_us_per_km = [[3.2, -0.9, -0.3], [-0.9, 3.6, -0.7], [-0.3, -0.7, 3.1]]
""",
        conductors="",
    )


@pytest.mark.parametrize("fraction", [0.0, 0.3, 1.0])
def test_a_spans_series_equations_are_those_of_a_fine_ladder(fraction):
    spans, count = network_of(charged_site("wye")).spans, 2000
    step_km = spans.length_km[0] / count
    series, shunt = np.eye(6, dtype=complex), np.eye(6, dtype=complex)
    series[:3, 3:], shunt[3:, :3] = -spans.z_ohm_per_km[0] * step_km, -spans.y_s_per_km[0] * step_km / 2
    near, far = (np.linalg.matrix_power(shunt @ series @ shunt, round(count * f)) for f in (fraction, 1 - fraction))
    whole, zeros = far @ near, np.zeros((3, 3))
    # The current that enters the span, for a volt at either end and for one in series at the point.
    entering = np.linalg.solve(whole[:3, 3:], np.hstack([-whole[:3, :3], np.eye(3), -far[:3, :3]]))
    passing = near[3:] @ np.vstack([np.hstack([np.eye(3), zeros, zeros]), entering])
    weights, admittance_s = spans.across(np.array([0]), np.array([fraction]))
    assert np.hstack([weights[0], -admittance_s[0]]) == pytest.approx(passing, abs=1e-8)


@pytest.mark.parametrize("connection", ["wye", "delta"])
@pytest.mark.parametrize(("line", "km", "phases"), [("near", 30, "A"), ("near", 102, "BC"), ("far", 20, "B")])
def test_the_fit_finds_a_simulated_break(connection, line, km, phases):
    site = charged_site(connection)
    waveforms = simulate(site, OpenConductor(line, km, phases, 0.1), duration_s=0.5)["m"]
    case = Case(site, {"m": Observation(Phasors(phasors_at(waveforms, 0), phasors_at(waveforms, 0.4)))}, "")
    breaks = fit_breaks(case, phases)
    span, cell = np.unravel_index(breaks.reduced_chi_square.argmin(), breaks.reduced_chi_square.shape)
    assert breaks.lines[span] == line and breaks.edges_km[span, cell] < km < breaks.edges_km[span, cell + 1]
    assert breaks.reduced_chi_square.min() < 0.01
    assert covers(break_estimate(case, breaks), case.candidate(line, km).distance_km)
    assert fit_breaks(case, "C").reduced_chi_square.min() > 10


@pytest.mark.parametrize(("dead_time_s", "expected"), [(1.2, []), (None, ["B"])])
def test_one_pole_that_stays_open_with_no_fault_is_an_open_conductor(dead_time_s, expected):
    records = recorded(RADIAL, BreakerOpening(0.1, "B", dead_time_s), rough=True, duration_s=2.1)
    live = map(Analyser(RADIAL, "head").analyse, captures_in(records["head"], reviews=True))
    for events in (analyse_records(RADIAL, records), filter(None, live)):
        found = [event for event in events if event.kind == "fault"]
        assert [event.open_phases for event in found] == expected
        assert all(covers(event, 0) and event.inception_s == pytest.approx(0.1, abs=0.015) for event in found)


@pytest.fixture(scope="module")
def parted():
    return recorded(RADIAL, OpenConductor("2-3", 0.5, "C"), rough=True, duration_s=0.3)


@pytest.mark.parametrize("sources", [(), RADIAL.sources])
def test_without_loads_it_alarms_with_no_place(parted, sources):
    event = alarm(replace(RADIAL, loads=(), sources=sources), parted)
    assert (event.open_phases, event.distance_km, event.interval_km) == ("C", None, None)
    assert describe(event.to_json()).startswith("Open conductor on C, place unknown. Its place needs the loads")


def test_without_a_site_it_is_still_named(parted):
    event = alarm(None, parted)
    assert (event.open_phases, "loads" in event.reason) == ("C", True)


def test_every_outlet_names_the_phase(parted, tmp_path):
    event = validated("event", alarm(RADIAL, parted).to_json())
    assert (event["open_phases"], event["fault_type"], "open_conductor" in event["flags"]) == ("C", None, True)
    assert describe(event).startswith("Open conductor on C between ")
    metrics = {metric.name: metric.value for metric in fault_metrics(event)}
    assert (metrics["Fault/Open phases"], metrics["Fault/Type"]) == ("C", None)
    write_csv(tmp_path / "events.csv", [StoredEvent(event, True, None)])
    (row,) = csv.DictReader((tmp_path / "events.csv").read_text("utf-8-sig").splitlines())
    assert (row["open_phases"], row["fault_type"], row["summary"]) == ("C", "", describe(event))
