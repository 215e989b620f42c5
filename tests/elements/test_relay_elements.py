"""Each element on both sides of each of its settings."""

import math
from dataclasses import replace

import numpy as np
import pytest

from faultpin._elements import directional, phase_selection, supervision
from faultpin._elements.relay import relay_of
from faultpin._features.observation import Observation, Phasors
from faultpin._phases import FAULT_TYPES, POSITIVE
from support.phasors import LINE_OHM, at, drawing, faulted, healthy, in_sequences, scaled

LINE = LINE_OHM * np.eye(3)


def relay(phasors, nominal_v=None, stated_a=None, **observed):
    return relay_of(Observation(phasors, **observed), stated_a, nominal_v, math.inf)


def with_scatter(phasors, before_a, during_a):
    return replace(phasors, pre_sigma=np.repeat([0, before_a], 3), fault_sigma=np.repeat([0, during_a], 3))


def typed(phasors, **observed):
    return phase_selection.likeliest(phase_selection.type_by_phasors([Observation(phasors, **observed)]))


@pytest.mark.parametrize(
    ("kv", "load_a", "flags", "pickup_a"),
    [
        pytest.param(6, 100, (), 25, id="by current"),
        pytest.param(20, 100, (), 17.3, id="by power"),
        pytest.param(132, 100, (), 10, id="the least"),
        pytest.param(20, 2000, (), 60, id="by load"),
        pytest.param(20, 400, ("no_prefault",), 60, id="with no step"),
    ],
)
def test_pickup(kv, load_a, flags, pickup_a):
    under, over = (relay(drawing("AG", share * pickup_a, kv, load_a, 0.01j), flags=flags) for share in (0.9, 1.1))
    assert under.pickup < 1 < over.pickup


def test_a_stated_pickup_takes_the_place_of_the_usual_one():
    assert relay(drawing("AG", 90), stated_a=100).pickup < 1 < relay(drawing("AG", 6), stated_a=5).pickup


@pytest.mark.parametrize(
    ("scatter_a", "flags", "counts"),
    [(15, (), True), (25, (), False), (1.5, ("short_window",), True), (2.5, ("short_window",), False)],
)
def test_a_change_within_the_noise_is_nothing(scatter_a, flags, counts):
    assert (relay(with_scatter(drawing("AG", 100), scatter_a, scatter_a), flags=flags).pickup > 1) == counts


def test_a_load_that_follows_the_voltage_is_no_new_current():
    assert relay(scaled(0.5, load_a=1000)).pickup == 0


@pytest.mark.parametrize(("sag", "picks_up"), [(0.003, False), (0.005, True)])
def test_a_voltage_meter_picks_up_on_a_sag(sag, picks_up):
    volts = healthy()[:3]
    assert (relay(Phasors(volts, volts * [1 - sag, 1, 1])).pickup > 1) == picks_up


@pytest.mark.parametrize(("kv", "nominal_v", "primary"), [(1.5, None, False), (2, None, True), (0.4, 230, True)])
def test_low_voltages_are_secondary_values_unless_the_site_says_otherwise(kv, nominal_v, primary):
    assert relay(drawing("AG", 50, kv), nominal_v).in_amperes == primary


@pytest.mark.parametrize(("kv", "picks_up"), [(0.11, True), (0.4, False)])
def test_only_surely_secondary_values_pick_up_on_a_rise_with_no_sag(kv, picks_up):
    assert (relay(drawing("AG", 20, kv, 2, 0.01j)).pickup > 1) == picks_up


@pytest.mark.parametrize(("left", "is_open"), [(0.03, True), (0.06, False)])
def test_a_pole_is_open_when_only_a_tail_is_left(left, is_open):
    assert relay(scaled([1, 1, 1, 1, left, 1])).poles.open_during.tolist() == [False, is_open, False]


@pytest.mark.parametrize(("share", "restrains"), [(0.12, False), (0.18, True)])
def test_inrush_restraint(share, restrains):
    assert supervision.inrush_restraint(Observation(drawing("AG", 300), second_harmonic=share)) == restrains


@pytest.mark.parametrize(("scatter_a", "share"), [(0, 1), (5, 0.5), (12, 0)])
def test_a_change_that_was_already_under_way_is_a_swing(scatter_a, share):
    seen = Observation(with_scatter(drawing("ABC", 400), scatter_a, 0))
    assert supervision.swing_share(seen) == pytest.approx(share, abs=0.1)


@pytest.mark.parametrize(
    ("gains", "lost"),
    [([1, 0.8, 1, 1, 1, 1], True), ([1, 0.9, 1, 1, 1, 1], False), ([1, 0.3, 1, 1, 0.9, 1], False)],
)
def test_loss_of_potential_needs_a_load_that_takes_no_notice(gains, lost):
    assert supervision.loss_of_potential(scaled(gains)) == lost


@pytest.mark.parametrize(("source_deg", "forward"), [(-15, True), (145, True), (-35, False), (165, False)])
def test_forward_is_within_a_right_angle_of_a_usual_source(source_deg, forward):
    assert directional.is_forward(drawing("BC", 500, source_ohm=at(2, source_deg)), "BC", math.inf) == forward


@pytest.mark.parametrize(("positive_a", "forward"), [(250, True), (400, False)])
def test_the_negative_sequence_outweighs_a_larger_positive_one_that_points_back(positive_a, forward):
    phasors = in_sequences(np.array([0, -200j, -200j]), np.array([0, -positive_a, 100]))
    assert directional.is_forward(phasors, "BC", math.inf) == forward


@pytest.mark.parametrize(("source_ohm", "forward"), [(0.3j, False), (0.7j, True)])
def test_behind_a_stiff_source_the_loop_gives_the_direction(source_ohm, forward):
    assert directional.is_forward(faulted("AG", -10j, source_ohm=source_ohm), "AG", math.inf) == forward


@pytest.mark.parametrize(("kv", "line_ohm", "forward"), [(500, 80, True), (500, 10, False), (132, 80, False)])
def test_a_series_capacitor_behind_the_meter_does_not_turn_the_direction(kv, line_ohm, forward):
    assert directional.is_forward(faulted("AG", 3 + 60j, kv, source_ohm=-15j), "AG", line_ohm) == forward


@pytest.mark.parametrize(("reach", "inside", "beyond"), [(0.5, 0, 3.67), (1.15, 1, 0), (1.6, 4, 0)])
def test_the_distance_element_allows_for_wrong_line_data(reach, inside, beyond):
    misses = directional.distance(faulted("AG", reach * LINE_OHM), "AG", LINE)[1:]
    assert misses == pytest.approx((inside, beyond), abs=0.1)


def test_the_distance_element_allows_for_infeed_that_turns_the_resistance():
    turned = (faulted("AG", at(200, degrees)) for degrees in (-10, -40))
    slightly, far = (directional.distance(phasors, "AG", LINE)[1] for phasors in turned)
    assert 0.7 < slightly < 1 < 3 < far


@pytest.mark.parametrize(("change_a", "is_weak"), [(800, True), (1200, False)])
def test_a_deep_sag_with_little_current_is_a_weak_infeed_whose_angle_says_nothing(change_a, is_weak):
    phasors = drawing("ABC", at(change_a, 90), 132, 0, at(38e3 / change_a, -90.1))
    resistance_ohm, inside, _ = directional.distance(phasors, "ABC", LINE)
    assert (inside == 0) == is_weak
    assert resistance_ohm == pytest.approx(38e3 / change_a * (0.2 if is_weak else 1), rel=0.1)


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
def test_each_type_is_selected_with_confidence(fault_type):
    name, confidence = typed(faulted(fault_type, 2 + 8j, load_a=100))
    assert (name, confidence > 0.95) == (fault_type, True)


def test_a_change_between_two_types_is_given_no_confidence():
    amperes = np.array([0, 500, 270])
    name, confidence = typed(in_sequences(-2j * amperes, amperes))
    assert name == "AG" and 0.5 < confidence < 0.8


@pytest.mark.parametrize(("zero_a", "name", "least"), [(15, "BC", 0.85), (50, "BCG", 0.85)])
def test_a_little_earth_current_makes_two_phases_an_earth_fault(zero_a, name, least):
    amperes = np.array([-zero_a, 500, -480])
    said, confidence = typed(in_sequences(-2j * amperes, amperes))
    assert said == name and least < confidence < 0.99


@pytest.mark.parametrize(("sag", "name"), [(0.03, "ABC"), (0.45, "BC")])
def test_a_deep_sag_gives_the_type_where_inverters_hold_back_the_negative_sequence(sag, name):
    assert typed(in_sequences(11547 * sag * np.array([0, -1, 1]), np.array([0, -60j, 0])))[0] == name


@pytest.mark.parametrize(("zero_v", "missed"), [(150, False), (250, True)])
def test_the_voltages_show_the_earth_current_that_two_cts_miss(zero_v, missed):
    phasors = in_sequences(np.array([-zero_v, -1000, 1000]), np.array([0, 500, -500]))
    assert phase_selection.misses_earth_current(Observation(phasors, flags=("two_cts",))) == missed


@pytest.mark.parametrize(("fault_a", "name"), [(60, "ABC"), (160, "AG")])
def test_the_load_that_a_closing_picks_up_does_not_hide_the_faulted_phase(fault_a, name):
    closed = drawing("AG", at(fault_a, -20), load_a=1000, source_ohm=0.1j)
    phasors = replace(closed, pre=closed.pre * np.repeat([1, 0], 3))
    assert typed(phasors, flags=("energised_onto_fault",))[0] == name


@pytest.mark.parametrize(("by_phasors", "name"), [(0.95, "BCG"), (0.99, "BC")])
def test_the_classifier_decides_close_cases_only(by_phasors, name):
    odds = phase_selection.combined({"BC": by_phasors, "BCG": 1 - by_phasors}, {"BC": 0, "BCG": 1})
    assert phase_selection.likeliest(odds)[0] == name


def test_an_unbalance_that_goes_is_a_pole_closing():
    unbalanced = healthy() * [1, 1, 1, 1, 0.2, 1]
    assert supervision.is_rebalanced(Phasors(unbalanced, healthy()))
    assert not supervision.is_rebalanced(Phasors(healthy(), unbalanced))
    assert not supervision.is_rebalanced(Phasors(healthy() + np.r_[0, 0, 0, 5 * POSITIVE.conj()], healthy()))


@pytest.mark.parametrize(("faulted_v", "faulted_a", "exporting"), [(1, -1, True), (0.01, at(10, -60), False)])
def test_load_from_the_far_end_does_not_hide_a_close_fault_on_closing(faulted_v, faulted_a, exporting):
    closed = healthy() * [faulted_v, 1, 1, faulted_a, -1, -1]
    assert directional.is_exporting(Phasors(0 * closed, closed)) == exporting
