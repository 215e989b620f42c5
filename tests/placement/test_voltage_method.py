from dataclasses import replace

import numpy as np
import pytest

from faultpin._analysis.batch import analyse_records
from faultpin._event.flags import FLAG_TEXTS
from faultpin._locate import voltage
from faultpin._phases import FAULT_TYPES, TO_SEQUENCES
from faultpin._site.model import Meter
from faultpin._site.topology import distance_km
from faultpin_hil._simulator.incidents import Fault
from faultpin_hil._simulator.simulate import simulate
from support.common import example_site
from support.feeder import distorted, solved_case

CIGRE = example_site("cigre15")


def on_own_clocks(case, rng, noise=0.0):
    def factors(name, count):
        return np.exp(2j * np.pi * rng.random() + noise * (rng.normal(size=(2, count, 2)) @ [1, 0.7j]))

    return distorted(case, factors)


@pytest.mark.parametrize("fault_type", [kind for kind in FAULT_TYPES if kind != "ABC"])
@pytest.mark.parametrize(("line", "offset_km", "ohm"), [("3-4", 1.234, 0.5), ("6-7", 0.9, 25), ("14-15", 2.1, 8)])
def test_every_unbalanced_type_is_placed_without_clocks(fault_type, line, offset_km, ohm):
    case = on_own_clocks(solved_case(CIGRE, fault_type, line, offset_km, ohm), np.random.default_rng(1))
    best = voltage.locate(case).candidates[0]
    assert (best.line, best.offset_km) == (line, pytest.approx(offset_km, abs=0.005))


def test_it_agrees_with_liaos_formula_worked_by_hand():
    # With no load or charging, a meter past the fault reads the impedance from the source to the fault.
    line = CIGRE.line_named["2-3"]
    line = replace(line, conductor=replace(line.conductor, b_us_per_km=np.zeros((3, 3))))
    source = replace(CIGRE.sources[0], bus="2", z1_ohm=0.1 + 2j, z0_ohm=0.1 + 1j)
    site = replace(CIGRE, nominal_kv=20, lines=(line,), sources=(source,), transformers=(), loads=())
    case = solved_case(replace(site, meters=(Meter("m", "3"),)), "AG", "2-3", 1.7, 3)
    zero, _, negative = TO_SEQUENCES @ case.phasors["m"].fault
    h = negative / zero
    by_hand_km = (source.z1_ohm - h * source.z0_ohm) / (h * (0.817 + 1.598j) - (0.501 + 0.716j))
    assert voltage.locate(case).candidates[0].offset_km == pytest.approx(by_hand_km, abs=1e-3)


def test_untransposed_lines_are_no_obstacle():
    site = example_site("feeder135")
    best = voltage.locate(solved_case(site, "BG", "6", 0.13, 4)).candidates[0]
    assert (best.line, best.offset_km) == ("6", pytest.approx(0.13, abs=0.002))


def test_an_unmetered_lateral_is_reported_and_lies_wholly_in_the_interval():
    estimate = voltage.locate(solved_case(CIGRE, "AG", "8-9", 0.4, 2))
    assert estimate.unseen_lines == ("8-9",)
    assert "unseen_segment" in estimate.flags and set(estimate.flags) <= set(FLAG_TEXTS)
    near_km, far_km = (distance_km(CIGRE, "7", "8-9", km) for km in (1.67, 0))
    assert estimate.interval_km[0] <= near_km + 1e-9 and far_km <= estimate.interval_km[1] + 1e-9
    assert "unseen_segment" not in voltage.locate(solved_case(CIGRE, "AG", "13-14", 2, 2)).flags


def test_it_cannot_see_across_a_delta_winding_or_past_a_radial_meter():
    assert set(voltage.locate(solved_case(CIGRE, "AG", "3-4", 1, 2, meters=["v7"])).unseen_lines) == {
        "8-9",
        "13-14",
        "14-15",
    }
    estimate = voltage.locate(solved_case(example_site("radial27"), "AG", "3-4", 0.5, 2))
    assert not estimate.candidates and "cannot see along any line" in estimate.reason


def test_the_interval_holds_the_truth_under_noise():
    rng, held = np.random.default_rng(2), []
    for _ in range(40):
        line = CIGRE.closed_lines[rng.integers(len(CIGRE.closed_lines))]
        offset_km = rng.uniform(0, line.length_km)
        case = solved_case(CIGRE, FAULT_TYPES[rng.integers(9)], line.name, offset_km, rng.uniform(0, 10))
        estimate = voltage.locate(on_own_clocks(case, rng, 0.0025))
        assert sum(candidate.probability for candidate in estimate.candidates) == pytest.approx(1)
        held.append(estimate.interval_km[0] <= distance_km(CIGRE, "7", line.name, offset_km) <= estimate.interval_km[1])
    assert np.mean(held) >= 0.9


def test_meters_that_saw_different_faults_get_no_place():
    here, there = (solved_case(CIGRE, "AG", line, 1, 0.1) for line in ("3-4", "14-15"))
    estimate = voltage.locate(replace(here, observations=here.observations | {"v15": there.observations["v15"]}))
    assert not estimate.candidates and estimate.reason == "The meters agree on no place."


def test_what_it_cannot_do_is_said():
    assert "unbalanced" in voltage.locate(solved_case(CIGRE, "ABC", "3-4", 1, 2)).reason
    case = solved_case(CIGRE, "AG", "3-4", 1, 2)
    assert "sources" in voltage.locate(replace(case, site=replace(CIGRE, sources=()))).reason
    late = {name: replace(seen, flags=("no_prefault",)) for name, seen in case.observations.items()}
    assert "before the fault" in voltage.locate(replace(case, observations=late)).reason


def test_it_works_on_simulated_waveforms():
    records = simulate(CIGRE, Fault("BG", "3-4", 2.0, 3.0, 0.1), duration_s=0.25)
    (event,) = analyse_records(CIGRE, records, "voltage")
    assert (event.method, event.fault_type, event.line) == ("voltage", "BG", "3-4")
    assert event.offset_km == pytest.approx(2.0, abs=0.15)
