from dataclasses import replace

import numpy as np
import pytest

from faultpin._locate import state
from faultpin._phases import FAULT_TYPES
from faultpin._site.model import Meter
from faultpin._site.uncertainty import Accuracy
from support.common import example_site
from support.feeder import distorted, solved_case, with_loads


def random_faults(site, count, rng):
    for number in range(count):
        line = site.lines[rng.integers(len(site.lines))]
        yield FAULT_TYPES[number % 10], line.name, rng.uniform(0.02, 0.98) * line.length_km, rng.uniform(1, 50)


def test_the_right_lateral_comes_first_without_a_common_clock():
    site, rng = example_site("feeder135"), np.random.default_rng(2)
    for fault in random_faults(site, 20, rng):
        case = distorted(solved_case(site, *fault), lambda *_: np.exp(1j * rng.uniform(-3, 3)))
        estimate = state.locate(case)
        assert estimate.candidates[0].line == fault[1]
        assert estimate.candidates[0].offset_km == pytest.approx(fault[2], abs=1e-5)
        assert sum(c.probability for c in estimate.candidates) == pytest.approx(1)


def test_noisy_magnitudes_do_not_drown_good_angles():
    site, rng = example_site("feeder135"), np.random.default_rng(3)

    def noise(name, count):
        errors = rng.normal(0, 0.01, (2, count)) + 1j * rng.normal(0, 1e-4, (2, count))
        return np.exp(errors * (name != "head"))

    right = [
        state.locate(distorted(solved_case(site, *fault), noise)).candidates[0].line == fault[1]
        for fault in random_faults(site, 30, rng)
    ]
    assert sum(right) >= 27


def test_a_wrong_vt_ratio_moves_no_candidate_and_spoils_no_ranking():
    site = example_site("feeder135")
    for fault in random_faults(site, 10, np.random.default_rng(4)):
        case = distorted(solved_case(site, *fault), lambda name, _: 0.8 if name == site.meters[5].name else 1)
        best = state.locate(case).candidates[0]
        assert (best.line, best.offset_km) == (fault[1], pytest.approx(fault[2], abs=1e-5))


def test_places_that_no_meter_lies_between_are_a_tie():
    estimate = state.locate(solved_case(example_site("branched8"), "ABC", "L5", 2.0, 5.0))
    assert len({c.probability for c in estimate.candidates}) == 1
    assert {"tie", "ambiguous"} <= set(estimate.flags)


def with_voltage_meters(accuracy_at_3=None):
    site = example_site("branched8")
    meters = (*site.meters, Meter("v3", "3", accuracy=accuracy_at_3), Meter("v5", "5"))
    return replace(site, meters=meters, sources=site.sources[:1])


@pytest.mark.parametrize("model", ["impedance", "power"])
def test_a_meter_on_the_lateral_breaks_the_tie_and_a_missing_one_leaves_it(model):
    site = with_loads(with_voltage_meters(), model=model)
    estimate = state.locate(solved_case(site, "BG", "L5", 2.0, 5.0, meters=["v5", "head"]))
    assert (estimate.candidates[0].line, estimate.flags) == ("L5", ())
    assert estimate.distance_km == pytest.approx(1.9, abs=1e-4)
    assert "ambiguous" in state.locate(solved_case(site, "BG", "L5", 2.0, 5.0, meters=["head", "v3"])).flags


def test_a_stated_accuracy_weighs_the_meter():
    def located(accuracy):
        case = solved_case(with_voltage_meters(accuracy), "AG", "L5", 2.0, 5.0)
        return state.locate(distorted(case, lambda name, _: np.array([[1], [0.6 if name == "v3" else 1]])))

    trusted, doubted = located(Accuracy(0.1, 0.05)), located(Accuracy(40, 20))
    assert "poor_fit" in trusted.flags
    assert (doubted.candidates[0].line, doubted.flags) == ("L5", ())


def test_a_generator_gives_the_lateral_away():
    assert state.locate(solved_case(example_site("branched8"), "BG", "L5", 2.0, 5.0)).candidates[0].probability > 0.9


def test_a_second_meter_with_currents():
    case = solved_case(example_site("tapped138"), "AG", "2", 25.0, 10.0)
    estimate = state.locate(distorted(case, lambda name, _: np.exp(1j * (name == "remote"))))
    assert len(estimate.candidates) > 1
    assert (estimate.candidates[0].line, estimate.flags) == ("2", ())
