"""Scenarios with inverters, open conductors, swings and instrument trouble."""

import re

import numpy as np
import pytest

from faultpin._errors import InputError
from faultpin_hil._bench.page import bench_page
from faultpin_hil._bench.scenario import load_scenario
from faultpin_hil._rig.subscriber import Arrival
from support.bench import answer, missed_limits, scenario_of, verdict_on
from support.common import ROOT, site_path
from support.simulated import between, peaks, phasors_at

EXAMPLES = ROOT / "examples/scenarios"
AG = '[[faults]]\ntypes = "AG"\ndistances_km = 4\n'
OPEN = '[limits]\nmax_error_km = 0.1\n[[open_conductors]]\nphases = "cb"\ndistances_km = 5'
RIGHT = {"id": "1", "kind": "fault", "open_phases": "BC", "flags": ["open_conductor"], "interval_km": [4, 7]}


def played(folder, body, site="radial27"):
    (case,) = scenario_of(folder, body, site_path(site)).cases
    return case, case.waveforms()


@pytest.mark.parametrize("name", ["wind138", "hard-cases", "resonant20"])
def test_the_examples_can_be_played_and_the_manual_names_their_keys(name):
    path = EXAMPLES / f"{name}.toml"
    for case in load_scenario(path).cases:
        waveforms = case.waveforms()
        assert between(waveforms, 0.1, 0.2).std(axis=0) == pytest.approx(between(waveforms, 0, 0.1).std(axis=0), 0.05)
        assert all(truth.inception_s + 0.29 < waveforms.duration_s for truth in case.truths)
    documented = set(re.findall(r"`(\w+)`", (ROOT / "docs/bench.md").read_text()))
    assert set(re.findall(r"(\w+) = ", path.read_text())) <= documented


def test_inverters_limit_the_current_at_the_plant(tmp_path):
    body = '[[faults]]\ntypes = "ABC"\ndistances_km = 20\ninverters = [{ bus = "plant", mva = 50, limit_pu = 1.1 }]'
    waveforms = played(tmp_path, body, "wind138")[1]
    assert np.abs(phasors_at(waveforms, 0.35)[3:]) == pytest.approx([1.1 * 50e3 / 138 / np.sqrt(3)] * 3, rel=0.02)


def test_an_open_conductor_is_played_on_each_phase(tmp_path):
    cases = scenario_of(tmp_path, "[[open_conductors]]\ndistances_km = 1").cases
    assert [case.name for case in cases] == [f"{phase} open at km 1 of line 0-1" for phase in "ABC"]
    assert [np.flatnonzero(peaks(case.waveforms(), 0.3, 0.8) < 1).tolist() for case in cases] == [[3], [4], [5]]


@pytest.mark.parametrize(
    ("wrong", "missed"),
    [
        ({}, set()),
        ({"distance_km": 6.5, "open_phases": "CB"}, set()),
        ({"open_phases": "B"}, {"right_type_percent"}),
        ({"open_phases": None}, {"right_type_percent"}),
        ({"flags": []}, {"right_type_percent"}),
        ({"fault_type": "BC"}, {"right_type_percent"}),
        ({"interval_km": [5.5, 7]}, {"in_interval_percent"}),
        ({"interval_km": None}, {"in_interval_percent", "located_percent"}),
        ({"kind": "disturbance"}, {"missed_alarms", "right_type_percent", "in_interval_percent", "located_percent"}),
    ],
)
def test_an_open_conductor_is_judged_by_its_flag_phases_and_interval(tmp_path, wrong, missed):
    result = verdict_on(scenario_of(tmp_path, OPEN), [Arrival(RIGHT | wrong, 0.5)])
    assert missed_limits(result).keys() == missed
    assert ('<td class="right">1</td>' in bench_page(result)) == ("right_type_percent" not in missed)


def test_a_shunt_fault_called_an_open_conductor_has_the_wrong_type(tmp_path):
    scenario = scenario_of(tmp_path, AG)
    said = answer(scenario, 0, open_phases="A", flags=["open_conductor"])
    assert missed_limits(verdict_on(scenario, [said])) == {"right_type_percent": 0}


def test_a_record_can_be_of_an_open_conductor(tmp_path):
    body = f'[[records]]\nfile = "{EXAMPLES}/records/inrush.cfg"\nopen_phases = "BC"\ndistance_km = 5'
    scenario = scenario_of(tmp_path, body)
    assert verdict_on(scenario, [Arrival(RIGHT, 0.5)]).passed
    assert not verdict_on(scenario, [Arrival(RIGHT | {"interval_km": [6, 7]}, 0.5)]).passed


def test_a_reclose_onto_another_fault_owes_that_fault_as_its_second_shot(tmp_path):
    meets = 'trip_after_s = 0.06\ndead_time_s = 0.3\nreclose_meets = { type = "BC", line = "0-1", offset_km = 1 }'
    case, waveforms = played(tmp_path, AG + meets)
    assert [(t.shot, t.fault_type, t.distance_km) for t in case.truths] == [(1, "AG", 4), (2, "BC", 1)]
    assert case.truths[1].inception_s == pytest.approx(0.56, abs=0.001)
    assert (peaks(waveforms, 0.58, 0.62)[3:] > 3000).tolist() == [False, True, True]
    assert not peaks(waveforms, 0.3, 0.56)[3:].any() and not peaks(waveforms, 0.65, 0.9)[3:].any()


def test_tails_follow_the_trip(tmp_path):
    waveforms = played(tmp_path, AG + "trip_after_s = 0.06\nct_tail_percent = 10\nct_tail_s = 0.05\nvt_tail_hz = 30")[1]
    dead = between(waveforms, 0.3, 0.5)
    assert abs(dead[0, 3]) == pytest.approx(0.1 * peaks(waveforms, 0.24, 0.26)[3] * np.exp(-0.7), rel=0.15)
    assert dead[75, 3] / dead[0, 3] == pytest.approx(1 / np.e, rel=0.02)
    assert np.abs(np.fft.rfft(dead[:, 1])).argmax() / 0.2 == 30 and not dead[:, 0].any()


def test_a_fuse_blows_ahead_of_the_fault_and_a_ct_is_reversed_throughout(tmp_path):
    case, waveforms = played(tmp_path, AG + 'blown_vts = "C"\nblown_vt_pu = 0.4\nlead_s = 0.3\nreversed_cts = "B"')
    sound = phasors_at(played(tmp_path, AG)[1], 0)
    turn = phasors_at(waveforms, 0)[0] / sound[0]
    assert (case.quiet_s, case.truths[0].inception_s) == pytest.approx((0.2, 0.5), abs=0.001)
    assert phasors_at(waveforms, 0.1) / sound / turn == pytest.approx([1, 1, 1, 1, -1, 1], abs=1e-3)
    assert phasors_at(waveforms, 0.3) / sound / turn == pytest.approx([1, 1, 0.4, 1, -1, 1], abs=1e-3)


def test_a_swing_goes_out_and_comes_back(tmp_path):
    body = '[[non_faults]]\nkinds = "steady"\nswing = { hz = 1, deg = 60 }\nlead_s = 1'
    case, waveforms = played(tmp_path, body, "wind138")
    before_a, widest_a, after_a = (peaks(waveforms, s - 0.01, s + 0.01)[3] / np.sqrt(2) for s in (0.1, 0.7, 1.2))
    # The made-up sources lie 15 degrees apart, behind 53 ohm with the line.
    assert widest_a == pytest.approx(2 * 81_270 * np.sin(np.radians(75 / 2)) / 53.5, rel=0.03)
    assert after_a == pytest.approx(before_a, rel=0.02) and not case.truths


@pytest.mark.parametrize(
    ("body", "problem"),
    [
        (AG + 'inverters = [{ bus = "x", mva = 1 }]', "inverters cannot be simulated: radial27 has no live bus 'x'"),
        (AG + 'inverters = [{ bus = "0", mva = 1 }]', "need a source to follow"),
        (AG + 'inverters = [{ bus = "1" }]', "mva is missing"),
        (AG + 'inverters = [{ bus = "1", mva = 1, power_share = 80 }]', "power_share must be at most 1"),
        (AG + "swing = { hz = 1 }", "swing cannot be simulated: a power swing needs two sources"),
        (AG + "swing = { degs = 1 }", "did you mean deg"),
        ('[[non_faults]]\nkinds = "pole_slip"', "needs two sources"),
        (AG + "lead_s = 1", "lead_s needs swing or blown_vts"),
        (AG + "vt_tail_s = 1", "vt_tail_s needs vt_tail_hz"),
        (AG + 'blown_vts = "R"', "blown_vts must be one or more of A, B and C"),
        (AG + 'reclose_meets = { type = "BC", line = "0-1", offset_km = 1 }', "reclose_meets needs dead_time_s"),
        (AG + "trip_after_s = 0.05\nfar_lag_s = -0.1", "far_lag_s must be at least -0.05"),
        ('[[open_conductors]]\nphases = ["A", "AG"]', "phases must be one or more of A, B and C"),
    ],
)
def test_a_mistake_is_named(tmp_path, body, problem):
    with pytest.raises(InputError, match=problem):
        scenario_of(tmp_path, body)


def test_a_kind_of_fault_owes_its_flag(tmp_path):
    scenario = scenario_of(tmp_path, f'{AG}kind = "brief"', site_path("radial27"))
    (case,) = scenario.cases
    assert peaks(case.waveforms(), 0.3, 0.5)[3] < peaks(case.waveforms(), 0.2, 0.25)[3] / 2
    assert (case.truths[0].flag, scenario.groups[0].limits["flagged_percent"]) == ("self_clearing", 100)


def test_a_conductor_on_soil_owes_no_place_and_a_fault_elsewhere_no_alarm(tmp_path):
    body = f'{AG}kind = "downed"\n{AG}kind = "restriking"\nelsewhere = true\ncore_balance_a = 500'
    downed, elsewhere = scenario_of(tmp_path, body, site_path("resonant20")).cases
    assert (downed.truths[0].flag, downed.truths[0].distance_km, elsewhere.truths) == ("arcing", None, ())
    assert 10 < np.abs(elsewhere.waveforms().residuals[:, 1]).max() < 500
