"""The integer program and the lists of ties, against trying every placement by the bare definition."""

from dataclasses import replace

import numpy as np
import pytest

from faultpin._errors import FaultpinError
from faultpin._site.model import Meter
from faultpin_models._placement import front
from faultpin_models._placement.coverage import Coverage
from faultpin_models._placement.nsga import best_first, evolve
from faultpin_models._placement.states import switched
from faultpin_models._placement.study import Request, Study
from faultpin_models._placement.survey import Survey
from support.common import example_site

CIGRE = example_site("cigre15")


def brute_force(residuals_pu, buses, threshold_pu, tolerance_pu, installed=()):
    """[(meters, identified, every placement)]. A placement is a number with a bit for each bus."""
    bits = 1 << np.arange(len(buses))
    kept = bits[np.isin(buses, installed)].sum()
    placements = np.array([p for p in range(1, 2 ** len(buses)) if p & kept == kept])
    sees_all, identified = np.ones(len(placements), bool), np.zeros(len(placements), int)
    for residual_pu in residuals_pu:
        seen_by = (residual_pu <= threshold_pu).any(axis=2) @ bits
        for fault, own in enumerate(seen_by):
            differs = (np.abs(residual_pu - residual_pu[fault]) > tolerance_pu).any(axis=2) @ bits
            told = placements & own > 0
            sees_all &= told | (own == 0)
            for telling in set(np.delete(differs & (seen_by | own), fault)):
                told &= placements & telling > 0
            identified += told
    points = []
    for count in range(1, len(buses) + 1):
        allowed = sees_all & (np.bitwise_count(placements) == count)
        if allowed.any() and (most := identified[allowed].max()) > (points[-1][1] if points else -1):
            ties = placements[allowed & (identified == most)]
            points.append((count, most, {frozenset(np.array(buses)[tie & bits > 0]) for tie in ties}))
    return points


@pytest.mark.parametrize(
    ("changes", "request_"),
    [
        (["open=generator"], Request()),
        ([], Request()),
        (["close=15-9"], Request()),
        ([], Request(tolerance_percent=1.0, threshold_pu=0.5, fault_types=["AG", "BC"], faults=60)),
        (
            [],
            Request(installed=["8"], forbidden=["3", "14"], states=[["open=generator"], ["open=14-15", "close=15-9"]]),
        ),
    ],
)
def test_the_front_on_cigre15_is_that_of_brute_force(changes, request_):
    study = Study(switched(CIGRE, changes), request_)
    assert set(study.buses) == {str(bus) for bus in range(1, 16)} - set(request_.forbidden)
    residuals = [survey.residual_pu(kind, study.buses) for survey in study.surveys for kind in study.fault_types]
    expected = brute_force(
        residuals, study.buses, request_.threshold_pu, study.tolerance_percent / 100, request_.installed
    )
    assert [(p.meters, p.identified, set(map(frozenset, p.placements))) for p in study.front] == expected
    assert all(point.is_proven and point.is_complete for point in study.front)
    assert len(study.blind(study.front[0].placements[0])) == len(study.faults) - expected[0][1]


@pytest.mark.parametrize("seed", range(8))
def test_the_front_of_random_voltages_is_that_of_brute_force(seed):
    residual_pu = np.random.default_rng(seed).uniform(0.3, 1.2, (25, 7, 1)).repeat(3, axis=2)
    coverage, none = Coverage([residual_pu], 0.6, 0.3), np.zeros(7, bool)
    found = front.pareto_front(coverage, none, front.meter_counts(coverage, none))
    expected = brute_force([residual_pu], list("abcdefg"), 0.6, 0.3)
    assert [(point.meters, point.identified) for point in found] == [point[:2] for point in expected]


@pytest.mark.parametrize(
    ("changes", "published"), [(["open=generator"], ["11", "14"]), ([], ["12", "14"]), (["close=15-9"], ["7"])]
)
def test_with_nearly_perfect_meters_the_published_placements_are_optimal(changes, published):
    study = Study(switched(CIGRE, changes), Request(tolerance_percent=0.001))
    (point,) = study.front
    assert point.identified == len(study.faults) and published in point.placements


def test_faults_are_a_third_of_the_shortest_line_apart():
    places = Survey(CIGRE).places
    assert abs(len(places) - 187) <= 1
    assert [place.offset_km for place in places if place.line == "9-10"] == pytest.approx([0.32 / 6, 0.16, 1.6 / 6])
    assert {place.line for place in Survey(CIGRE, 2).places} == {line.name for line in CIGRE.closed_lines}


@pytest.mark.parametrize("fault_type", ["AG", "CA", "BCG", "ABC"])
def test_the_batched_voltages_are_those_of_one_fault_at_a_time(fault_type):
    survey, meter = Survey(CIGRE, 20), Meter("m", "7")
    for place, residual_pu in zip(survey.places, survey.residual_pu(fault_type, ["7"]), strict=True):
        during = survey.solver.faulted(fault_type, place.line, place.offset_km, 0).read(meter)
        assert residual_pu[0] == pytest.approx(np.abs(during / survey.solver.healthy.read(meter)), abs=1e-6)


def test_a_line_is_faulted_only_on_its_own_phases_and_holds_no_meter():
    lines = tuple(replace(line, phases="B") if line.name == "8-9" else line for line in CIGRE.lines)
    site = replace(CIGRE, lines=lines, loads=tuple(load for load in CIGRE.loads if load.bus != "8"))
    study = Study(site, Request(faults=30))
    assert study.fault_types == ("AG", "BG", "CG") and "8" not in study.buses
    on_lateral = sum(place.line == "8-9" for place in study.surveys[0].places)
    assert on_lateral > 0 and len(study.faults) == 3 * 30 - 2 * on_lateral


def test_faults_that_no_allowed_bus_sees_are_named():
    study = Study(CIGRE, Request(forbidden=["13", "14", "15"], faults=40))
    assert {place.line for _, place in study.unseen()} == {"13-14", "14-15"}


def test_nsga_finds_the_ties_that_enumeration_does():
    study = Study(switched(CIGRE, ["open=generator"]), Request())
    seeds = np.array([np.isin(study.buses, point.placements[0]) for point in study.front])
    tried = evolve(study.coverage, np.zeros(len(study.buses), bool), seeds, np.random.default_rng(0))
    found = {frozenset(np.array(study.buses)[row]) for row in tried}
    ties = {frozenset(buses) for point in study.front for buses in point.placements}
    assert len(found) == len(tried) < 2 ** len(study.buses) / 10
    assert len(ties & found) >= 0.9 * len(ties)


def test_nsga_orders_by_violation_then_rank_then_crowding():
    scores = np.array([[1, 0, -99], [0, 2, -4], [0, 2, -5], [0, 1, -1], [0, 3, -9]])
    assert best_first(scores).tolist() == [3, 4, 2, 1, 0]


def test_a_large_feeder_keeps_its_head_meter_and_lists_true_ties():
    study = Study(example_site("feeder135"), Request(faults=134, most_meters=5))
    last = study.front[-1]
    assert last.meters == 5 and not last.is_complete and len(last.placements) > 1
    for buses in last.placements:
        assert "1" in buses and len(buses) == 5 and len(study.blind(buses)) == len(study.faults) - last.identified


def test_a_solver_out_of_time_says_so(monkeypatch):
    monkeypatch.setattr(front, "_SOLVE_LIMIT_S", 0.0)
    with pytest.raises(FaultpinError, match="fewer --faults"):
        Study(example_site("feeder135"), Request(faults=134))
