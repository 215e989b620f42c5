from dataclasses import replace

import numpy as np
import pytest

from faultpin._features.observation import Observation, Phasors
from faultpin._inference.case import Case
from faultpin._locate import impedance, state
from faultpin._phases import FAULT_TYPES
from faultpin._site.model import Meter
from support.common import example_site
from support.feeder import distorted, solved_case, with_loads


def miss_km(estimate, line, offset_km):
    return min((abs(c.offset_km - offset_km) for c in estimate.candidates if c.line == line), default=np.inf)


@pytest.mark.parametrize("name", ["radial27", "branched8", "feeder135", "tapped138", "line500"])
def test_the_true_place_is_a_candidate_for_every_fault_type(name):
    site, rng = example_site(name), np.random.default_rng(1)
    for fault_type in FAULT_TYPES:
        line = site.lines[rng.integers(len(site.lines))]
        offset_km, resistance_ohm = rng.uniform(0, line.length_km), rng.uniform(0, 30)
        estimate = impedance.locate(solved_case(site, fault_type, line.name, offset_km, resistance_ohm))
        assert miss_km(estimate, line.name, offset_km) < 1e-4, (fault_type, line.name)
        found = [c.resistance_ohm for c in estimate.candidates if c.line == line.name]
        assert pytest.approx(resistance_ohm, abs=1e-3) in found


@pytest.mark.parametrize(
    "loads",
    [
        {"model": "power"},
        {"model": "current", "connection": "delta"},
        {"model": "zip", "zip_shares": (0.2, 0.3, 0.5)},
        {"model": "exponential", "exponents": (0.8, 2.7)},
    ],
)
@pytest.mark.parametrize(("fault_type", "resistance_ohm"), [("AG", 0.0), ("BC", 8.0), ("ABC", 40.0)])
def test_loads_follow_the_sagged_voltage(loads, fault_type, resistance_ohm):
    site = with_loads(example_site("radial27"), **loads)
    case = solved_case(site, fault_type, "6-8", 1.3, resistance_ohm)
    assert miss_km(impedance.locate(case), "6-8", 1.3) < 1e-3


def test_laterals_at_one_distance_are_a_tie():
    estimate = impedance.locate(solved_case(example_site("branched8"), "AG", "L5", 2.0, 5.0))
    assert {c.line for c in estimate.candidates} == {"L3", "L4", "L5"}
    assert [c.probability for c in estimate.candidates] == [pytest.approx(1 / 3)] * 3
    assert "tie" in estimate.flags


def test_the_demand_is_taken_from_the_prefault_current():
    site = example_site("radial27")
    truth = replace(site, loads=tuple(replace(load, kw=0.7 * load.kw, kvar=0.7 * load.kvar) for load in site.loads))
    assert miss_km(impedance.locate(solved_case(site, "BG", "9-11", 3.0, 20.0, truth=truth)), "9-11", 3.0) < 0.05


def test_a_generator_is_turned_to_the_meters_clock():
    case = solved_case(example_site("branched8"), "CAG", "L6", 2.0, 25.0)
    assert miss_km(impedance.locate(distorted(case, lambda *_: np.exp(2j))), "L6", 2.0) < 1e-4


@pytest.mark.parametrize("method", [impedance, state])
@pytest.mark.parametrize("meters", [["local"], ["remote", "local"]])
def test_a_site_without_sources(method, meters):
    full = example_site("tapped138")
    line = replace(full.lines[0], to_bus="R", length_km=100.0)
    ends = (Meter("local", "L", "1"), Meter("remote", "R", "1"))
    truth = replace(full, lines=(line,), transformers=(), loads=(), meters=ends)
    without_sources = replace(truth, sources=(), nominal_kv=None)
    estimate = method.locate(solved_case(without_sources, "AG", "1", 62.0, 0.0, truth=truth, meters=meters))
    assert miss_km(estimate, "1", 62.0) < 1e-3
    assert estimate.distance_km == pytest.approx(62.0 if meters[0] == "local" else 38.0, abs=1e-3)
    assert not estimate.flags


def test_a_mesh():
    site = example_site("cigre15")
    lines = tuple(replace(line, closed=True) for line in site.lines)
    site = replace(site, lines=lines, meters=(Meter("head", "2", "2-3"),))
    assert miss_km(impedance.locate(solved_case(site, "BG", "8-9", 0.6, 3.0)), "8-9", 0.6) < 1e-4


def test_a_root_just_past_the_last_bus_is_kept():
    case = solved_case(example_site("radial27"), "AG", "13-14", 1.79, 1.0)
    low_ct = distorted(case, lambda *_: np.repeat([1, 0.99], 3))
    assert miss_km(impedance.locate(low_ct), "13-14", 1.8) < 1e-6


@pytest.mark.parametrize("method", [impedance, state])
def test_a_line_switched_onto_its_fault(method):
    case = solved_case(example_site("radial27"), "AB", "4-6", 1.0, 2.0)
    assert miss_km(method.locate(distorted(case, lambda *_: np.array([[0], [1]]))), "4-6", 1.0) < 1e-4


@pytest.mark.parametrize("method", [impedance, state])
def test_what_a_dead_line_read_before_it_was_energised_is_ignored(method):
    case = solved_case(example_site("radial27"), "AB", "4-6", 1.0, 2.0)
    bus_side_vts = distorted(case, lambda *_: np.array([[1, 1, 1, 0, 0, 0], [1] * 6])).phasors["head"]
    case = replace(case, observations={"head": Observation(bus_side_vts, flags=("energised_onto_fault",))})
    assert miss_km(method.locate(case), "4-6", 1.0) < 1e-4


@pytest.mark.parametrize("method", [impedance, state])
def test_where_the_method_does_not_apply_it_says_why(method):
    radial = example_site("radial27")
    midway = replace(radial, meters=(Meter("head", "4", "4-6"),))
    dead = Case(radial, {"head": Observation(Phasors(np.zeros(6, complex), np.zeros(6, complex)))}, "AG")
    for case, reason in (
        (solved_case(example_site("cigre15"), "AG", "4-5", 0.3, 1.0), "measures currents"),
        (solved_case(midway, "AG", "0-1", 2.0, 1.0), "no place ahead"),
        (dead, "no voltage"),
    ):
        estimate = method.locate(case)
        assert not estimate.candidates
        assert reason in estimate.reason
