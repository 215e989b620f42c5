"""Where one explanation gives way to another. Each test has a case on either side."""

import numpy as np
import pytest

from faultpin._analysis.batch import analyse_records
from faultpin._features.observation import Phasors
from faultpin._hypotheses.scene import History
from faultpin._locate import auto
from support.phasors import LINE_OHM, at, decided, drawing, faulted, healthy, in_sequences, line_site, pieced, scaled

STIFF_OHM = 0.05j


def kind(phasors, *rest, **observed):
    return decided(phasors, *rest, **observed).explanation.kind


@pytest.mark.parametrize(
    ("kv", "fault_type", "load_a", "switched_a", "fault_a"),
    [
        pytest.param(20, "BC", 100, 30, 70, id="between phases"),
        pytest.param(132, "BC", 100, 130, 280, id="a railway"),
        pytest.param(20, "ABC", 10, 180, 380, id="a transfer to an idle line"),
        pytest.param(20, "ABC", 300, 700, 1400, id="a transfer to a loaded line"),
        pytest.param(20, "ABC", 3000, 1400, 2600, id="no more than a line's rating"),
    ],
)
def test_a_step_is_a_fault_when_it_is_too_large_for_a_load(kv, fault_type, load_a, switched_a, fault_a):
    steps = (drawing(fault_type, at(amperes, -20), kv, load_a, STIFF_OHM) for amperes in (switched_a, fault_a))
    assert [kind(step) for step in steps] == ["disturbance", "fault"]


def test_a_light_current_to_earth_is_a_fault():
    assert kind(drawing("AG", at(25, -20), source_ohm=STIFF_OHM)) == "fault"


@pytest.mark.parametrize(("amperes", "expected"), [(200, "disturbance"), (500, "fault")])
def test_a_low_voltage_feeder_switches_larger_currents(amperes, expected):
    assert kind(drawing("AG", at(amperes, -20), 0.4, source_ohm=0.001j), line_site(0.4)) == expected


@pytest.mark.parametrize(("fault_type", "load_a", "fault_a"), [("ABC", 1400, 3000), ("AG", 130, 330)])
def test_a_closing_may_pick_up_a_whole_feeder(fault_type, load_a, fault_a):
    closings = (drawing(fault_type, at(amperes, -20), 20, 0, STIFF_OHM) for amperes in (load_a, fault_a))
    assert [kind(closing) for closing in closings] == ["disturbance", "fault"]


@pytest.mark.parametrize(("sag", "expected"), [(0.08, "disturbance"), (0.14, "fault")])
def test_a_motor_sags_the_voltage_only_so_far(sag, expected):
    assert kind(drawing("ABC", at(200, -70), source_ohm=1j * sag * 11547 / 200)) == expected


@pytest.mark.parametrize(("share", "expected"), [(0.14, "disturbance"), (0.28, "fault")])
def test_a_large_load_may_be_a_little_unbalanced(share, expected):
    amperes = 500 * np.array([0, 1, share])
    assert kind(in_sequences(-STIFF_OHM * amperes, amperes, load_a=300)) == expected


@pytest.mark.parametrize(("amperes", "expected"), [(30, "disturbance"), (100, "fault")])
def test_a_step_that_the_breaker_trips_for_needs_to_be_less_large(amperes, expected):
    assert kind(drawing("ABC", at(amperes, -20), source_ohm=STIFF_OHM), final=healthy(load_a=0)) == expected


@pytest.mark.parametrize(("lost", "open_phases"), [(0.19, None), (0.3, "A")])
def test_without_loads_to_go_by_an_open_conductor_must_lose_much(lost, open_phases):
    assert decided(scaled([1.001, 1, 1, 1 - lost, 1, 1], load_a=200)).event.open_phases == open_phases


@pytest.mark.parametrize(("lasted_s", "expected"), [(1.5, "disturbance"), (1.75, "fault")])
def test_one_pole_may_stay_open_for_a_dead_time(lasted_s, expected):
    assert kind(scaled([1.001, 1, 1, 0, 1, 1]), None, History(lasted_s=lasted_s)) == expected


@pytest.mark.parametrize(("multiple", "expected"), [(2, "disturbance"), (5, "fault")])
def test_an_open_pole_does_not_explain_a_current_far_above_the_load(multiple, expected):
    assert kind(Phasors(healthy(), healthy() * [0.99, 1, 1, multiple, 0, 1])) == expected


@pytest.mark.parametrize(("amperes", "expected"), [(400, "disturbance"), (600, "external")])
def test_a_heavy_current_backwards_is_a_fault_behind_even_with_no_sag(amperes, expected):
    assert kind(drawing("AG", at(amperes, 100), source_ohm=-STIFF_OHM)) == expected


@pytest.mark.parametrize(("gain", "expected"), [(0.96, ""), (0.94, "external"), (1.1, "disturbance")])
def test_a_sag_that_the_load_follows_comes_from_behind(gain, expected):
    assert kind(scaled([gain, 1, 1, gain, 1, 1])) == expected


def test_a_blown_fuse_is_believed_before_a_fault_behind():
    event = decided(scaled([1, 0.3, 1, 1, 1, 1])).event
    assert (event.kind, event.flags) == ("disturbance", ("loss_of_potential",))


@pytest.mark.parametrize(("amperes", "expected"), [(30, "external"), (75, "fault")])
def test_a_sag_too_deep_for_its_current_comes_from_beside_the_line(amperes, expected):
    assert kind(drawing("AG", at(amperes, -80), 132, source_ohm=at(38e3 / amperes, 80))) == expected


@pytest.mark.parametrize(("sag", "expected"), [(0.22, "disturbance"), (0.38, "fault")])
def test_inrush_restrains_unless_the_sag_is_deep(sag, expected):
    assert kind(drawing("AG", at(800, -80), source_ohm=1j * sag * 11547 / 800), second_harmonic=0.4) == expected


@pytest.mark.parametrize(("amperes", "expected"), [(180, "disturbance"), (380, "fault")])
def test_a_moments_current_may_be_a_capacitors(amperes, expected):
    assert kind(drawing("AG", at(amperes, -60), 20, 50, STIFF_OHM), flags=("short_window",)) == expected


@pytest.mark.parametrize(("amperes", "expected"), [(35, ""), (900, "fault")])
def test_a_small_change_after_a_heavy_event_is_its_aftermath(amperes, expected):
    assert kind(drawing("AG", at(amperes, -60), source_ohm=0.5j), None, History(aftermath_a=500)) == expected


@pytest.mark.parametrize(
    ("reach", "expected", "doubted"),
    [(0.8, "fault", False), (1.02, "fault", True), (1.25, "fault", True), (1.55, "external", False)],
)
def test_near_the_far_end_one_meter_alarms_and_owns_up(reach, expected, doubted):
    event = decided(faulted("AG", reach * LINE_OHM + 1, 132, 100, 10j), line_site(132)).event
    assert (event.kind, "may_be_external" in event.flags) == (expected, doubted)
    if doubted:
        assert event.interval_km[1] >= 40
        assert event.estimates[0].interval_km == event.interval_km


@pytest.mark.parametrize(("per_unit", "flagged"), [(0.65, True), (0.75, False), (1.25, False), (1.35, True)])
def test_a_voltage_far_from_nominal_is_flagged(per_unit, flagged):
    event = decided(faulted("AG", LINE_OHM / 2, 132 * per_unit, 100, 10j), line_site(132)).event
    assert ("unexpected_voltage" in event.flags) == flagged


def test_a_fault_that_may_be_external_has_its_interval_stretched_to_the_lines_end():
    decision = decided(faulted("AG", 0.8 * LINE_OHM + 40, 132, 100, 10j), line_site(132))
    low_km, high_km = auto.locate(decision.explanation.case).interval_km
    assert "may_be_external" in decision.event.flags
    assert high_km < 40 and decision.event.interval_km == (low_km, 40)


@pytest.mark.parametrize(("per_unit", "expected"), [(0.08, "fault"), (0.32, "external")])
def test_a_loop_voltage_that_no_plain_line_explains_comes_from_beyond_a_capacitor(per_unit, expected):
    during = faulted("AG", 0.8 * LINE_OHM + 1, 500, 200, 10j).fault
    waveforms = pieced((0, healthy(500, 200)), (0.2, during), seconds=0.35)
    waveforms.values[300:, 0] += per_unit * 408e3 * np.sin(2 * np.pi * 28 * np.arange(225) / 1500)
    assert analyse_records(line_site(500), {"m": waveforms})[0].kind == expected
