"""The fit, on phasors from the network model, which is itself tested against OpenDSS."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from faultpin._features.observation import Phasors
from faultpin._phases import FAULT_TYPES
from faultpin._site.load import parse_site
from faultpin._site.model import Meter
from faultpin._site.topology import distance_km
from faultpin_hil._simulator.variation import random_fault, roughen
from support.analysis import covers, from_phasors, solved, true_km
from support.common import example_site
from support.simulated import CLOSE_TO_THE_FILE, site_of, site_text

TWO_SOURCES = """
nominal_kv = 230
sources = [
  { name = "s", bus = "a", z1_ohm = [1, 15], z0_ohm = [1, 20], emf_pu = 1.02 },
  { name = "r", bus = "b", z1_ohm = [2, 25], z0_ohm = [3, 30], angle_deg = -12 },
]
"""
LINE = '{ name = "L", from = "a", to = "b", length_km = 150, conductor = "main" }'
NEAR = 'meters = [{ name = "near", bus = "a", line = "L" }]\n'


def with_gains(meters, rng):
    gains = {name: 1 + rng.uniform(-0.003, 0.003, len(p.pre)) for name, p in meters.items()}
    return {name: Phasors(p.pre * gains[name], p.fault * gains[name]) for name, p in meters.items()}


@settings(max_examples=30)
@given(
    st.sampled_from(["radial27", "tapped138", "line500"]),
    st.sampled_from(FAULT_TYPES),
    st.floats(0.02, 0.98),
    st.floats(0, 30),
    st.integers(0, 99),
)
def test_exact_phasors_give_the_exact_place_with_no_common_clock(name, fault_type, share, ohm, number):
    site = example_site(name)
    line = site.lines[number % len(site.lines)]
    event = from_phasors(site, solved(site, fault_type, line.name, share * line.length_km, ohm))
    assert (event.kind, event.fault_type, event.line) == ("fault", fault_type, line.name)
    assert event.offset_km == pytest.approx(share * line.length_km, abs=0.005)
    assert event.resistance_ohm == pytest.approx(ohm, abs=0.01)


@pytest.mark.parametrize(("name", "widest_km"), [("radial27", 1.5), ("branched8", 2), ("tapped138", 1.8)])
def test_intervals_hold_the_truth_when_the_site_file_is_only_roughly_right(name, widest_km):
    site, rng = example_site(name), np.random.default_rng(4)
    covered, widths_km = [], []
    for _ in range(40):
        fault = random_fault(site, rng)
        meters = solved(roughen(site, rng), fault.fault_type, fault.line, fault.offset_km, fault.resistance_ohm)
        event = from_phasors(site, with_gains(meters, rng))
        covered.append(covers(event, true_km(site, fault)))
        widths_km.append(event.interval_km[1] - event.interval_km[0])
    assert np.mean(covered) >= 0.85
    assert np.median(widths_km) <= widest_km


def test_twin_laterals_are_both_listed_as_a_tie():
    site = site_of(
        CLOSE_TO_THE_FILE
        + """
    nominal_kv = 20
    sources = [{ name = "s", bus = "a", z1_ohm = [0.1, 1], z0_ohm = [0.1, 1] }]
    lines = [
      { name = "trunk", from = "a", to = "b", length_km = 5, conductor = "main" },
      { name = "left", from = "b", to = "c", length_km = 4, conductor = "main" },
      { name = "right", from = "b", to = "d", length_km = 4, conductor = "main" },
    ]
    loads = [{ bus = "c", kw = 300, kvar = 90 }, { bus = "d", kw = 300, kvar = 90 }]
    meters = [{ name = "m", bus = "a", line = "trunk" }]
    """
    )
    event = from_phasors(site, solved(site, "AG", "right", 2, 5))
    assert {c.line: round(c.probability, 2) for c in event.candidates} == {"left": 0.5, "right": 0.5}
    assert {"ambiguous", "tie"} <= set(event.flags)
    watched = replace(site, meters=(*site.meters, Meter("end", "d")))
    assert [c.line for c in from_phasors(watched, solved(watched, "AG", "right", 2, 5)).candidates] == ["right"]


def test_missing_meters_are_survived_and_a_grossly_wrong_one_is_set_aside():
    site = example_site("feeder135")
    meters = solved(site, "BG", "87", 0.04, 10)
    del meters["v21"], meters["v135"]
    meters["v52"] = replace(meters["v52"], fault=meters["v52"].fault * [1, 0.8, 1])
    event = from_phasors(site, meters)
    assert (event.line, event.estimates[0].set_aside) == ("87", ("v52",))
    assert event.offset_km == pytest.approx(0.04, abs=0.002)
    assert "meter_set_aside" in event.flags


def test_a_reversed_ct_at_the_far_end_does_not_turn_a_fault_into_an_external_one():
    site = example_site("tapped138")
    meters = solved(site, "AG", "1", 12, 5)
    flip = np.repeat([1, -1], 3)
    meters["remote"] = Phasors(meters["remote"].pre * flip, meters["remote"].fault * flip)
    event = from_phasors(site, meters)
    assert (event.kind, event.line, event.estimates[0].set_aside) == ("fault", "1", ("remote",))


def test_voltage_meters_alone_locate():
    site = example_site("cigre15")
    event = from_phasors(site, solved(site, "AG", "4-9", 0.5, 4))
    assert (event.line, event.offset_km) == ("4-9", pytest.approx(0.5, abs=0.01))


def test_loads_that_are_not_impedances_are_followed_into_the_fault():
    plain = example_site("radial27")
    site = replace(plain, loads=tuple(replace(load, model="current") for load in plain.loads))
    meters = solved(site, "AG", "6-8", 2, 10)
    assert from_phasors(site, meters).offset_km == pytest.approx(2, abs=0.03)
    assert abs(from_phasors(plain, meters).distance_km - 13.85) > 0.2


@pytest.mark.parametrize(("offset_km", "fault_km"), [(0, 100), (75, 120), (75, 40), (150, 100)])
def test_a_stated_series_capacitor_is_used(offset_km, fault_km):
    body = f"{CLOSE_TO_THE_FILE}{TWO_SOURCES}lines = [{LINE}]\n{NEAR}"
    site = site_of(body + f'series_capacitors = [{{ line = "L", offset_km = {offset_km}, x_ohm = 12 }}]')
    meters = solved(site, "AG", "L", fault_km, 2)
    assert from_phasors(site, meters).distance_km == pytest.approx(fault_km, abs=0.05)
    if offset_km < fault_km:
        assert from_phasors(site_of(body), meters).distance_km < fault_km - 10


def test_a_conducting_varistor_is_allowed_for():
    body = f'{TWO_SOURCES}lines = [{LINE}]\n{NEAR}series_capacitors = [{{ line = "L", offset_km = 0, x_ohm = %s }}]'
    # At seven times its protective level, the bank keeps about a fifteenth of its reactance.
    meters = solved(site_of(body % 1.3), "ABC", "L", 40, 0.5)
    level_a = np.abs(meters["near"].fault[3]) / 7
    healthy = solved(site_of(body % 20), "ABC", "L", 40, 0.5)["near"].pre
    meters = {"near": Phasors(healthy, meters["near"].fault)}
    assert from_phasors(site_of(body % f"20, protective_a = {level_a}"), meters).distance_km == pytest.approx(40, abs=2)
    assert from_phasors(site_of(body % 20), meters).distance_km > 70


def test_a_parallel_lines_coupling_is_used():
    body = f"{TWO_SOURCES}lines = [{LINE}, {LINE.replace('L', 'twin')}]\n{NEAR}"
    site = site_of(body + 'couplings = [{ lines = ["L", "twin"], z0m_ohm_per_km = [0.25, 0.7] }]')
    meters = solved(site, "AG", "L", 130, 1)
    assert from_phasors(site, meters).distance_km == pytest.approx(130, abs=0.1)
    assert abs(from_phasors(site_of(body), meters).distance_km - 130) > 5


def test_unknown_susceptance_of_a_long_line_is_estimated():
    long_line = LINE.replace("150", "400")
    ends = 'meters = [{ name = "near", bus = "a", line = "L" }, { name = "far", bus = "b", line = "L" }]'
    overhead = site_text(f"{TWO_SOURCES}lines = [{long_line}]\n{ends}").replace(
        "b1_us_per_km = 4", "b1_us_per_km = 2.95"
    )
    meters = solved(parse_site(tomllib.loads(overhead), "test"), "BC", "L", 330, 1)
    without_sources = site_of(f"lines = [{long_line.replace('main', 'unknown')}]\n{ends}")
    both, one = from_phasors(without_sources, meters), from_phasors(without_sources, {"near": meters["near"]})
    assert both.distance_km == pytest.approx(330, abs=1)
    assert one.distance_km == pytest.approx(330, abs=5)
    assert abs(from_phasors(without_sources, {"near": meters["near"]}, "takagi").distance_km - 330) > 10
    assert "susceptance_estimated" in one.flags


def test_distances_count_from_the_first_meter_that_has_data():
    site = example_site("tapped138")
    event = from_phasors(site, {"remote": solved(site, "AG", "3", 20, 1)["remote"]})
    assert (event.distance_from, event.distance_km) == ("remote", pytest.approx(10, abs=0.01))


def test_no_distance_is_given_where_every_place_fits():
    line = LINE.replace("150", "10")
    meters = solved(site_of(f"{TWO_SOURCES}lines = [{line}]\n{NEAR}"), "AG", "L", 5, 400)
    event = from_phasors(site_of(f"lines = [{line}]\n{NEAR}"), meters)
    assert (event.kind, event.fault_type, event.distance_km, event.interval_km) == ("fault", "AG", None, None)
    assert "Every place" in event.reason


@pytest.mark.parametrize(("fault_type", "line", "offset_km", "ohm"), [("AG", "85", 0.002, 1), ("CG", "116", 0.194, 20)])
def test_a_large_feeder_at_light_load_is_searched_whole(fault_type, line, offset_km, ohm):
    site = example_site("feeder135")
    light = replace(site, loads=tuple(replace(k, kw=0.6 * k.kw, kvar=0.6 * k.kvar) for k in site.loads))
    event = from_phasors(site, {"head": solved(light, fault_type, line, offset_km, ohm)["head"]})
    assert event.distance_km == pytest.approx(distance_km(site, "1", line, offset_km), abs=0.15)
