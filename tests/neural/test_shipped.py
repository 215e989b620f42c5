"""The shipped networks, on faults drawn with seeds that their training did not use."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from faultpin._detect.detector import captures_in
from faultpin._features.observation import Observation
from faultpin._features.observe import observe
from faultpin._inference.case import Case
from faultpin._locate.neural import locate, locate_ar
from faultpin._neural.networks import find_networks, shipped_root
from faultpin._phases import FAULT_TYPES
from faultpin._site.topology import distance_km
from faultpin_hil._simulator.incidents import Fault, Trip
from faultpin_hil._simulator.instruments import scaled
from faultpin_hil._simulator.recording import record
from faultpin_hil._simulator.simulate import simulate
from faultpin_hil._simulator.variation import random_fault
from support.common import example_site
from support.simulated import LINE_WITHOUT_SOURCES, site_of

TARGETS_KM = {"line500": 2.4, "radial27": 0.28, "branched8": 1.0}


@cache
def networks_of(name):
    return find_networks(example_site(name))


def case_of(site, records):
    # The case's own type is wrong on purpose: the networks must not lean on it.
    return Case(site, {name: observe(captures_in(waveforms)[0]) for name, waveforms in records.items()}, "ABC")


@cache
def drawn(name, rough):
    site, rng = example_site(name), np.random.default_rng(2010)
    faults = [random_fault(site, rng, 1.0 if name == "line500" else None) for _ in range(40)]
    truths_km = np.array([distance_km(site, site.meters[0].bus, fault.line, fault.offset_km) for fault in faults])
    return faults, truths_km, [case_of(site, record(site, fault, rng, rough=rough)) for fault in faults]


def share_inside(estimates, truths_km):
    low, high = np.array([estimate.interval_km for estimate in estimates]).T
    return np.mean((low <= truths_km) & (truths_km <= high))


@pytest.mark.parametrize("name", TARGETS_KM)
def test_clean_faults_are_located_twice_as_well_as_published(name):
    faults, truths_km, cases = drawn(name, False)
    estimates = [locate(case, networks_of(name)) for case in cases]
    assert [estimate.fault_type for estimate in estimates] == [fault.fault_type for fault in faults]
    assert np.abs([estimate.distance_km for estimate in estimates] - truths_km).mean() < TARGETS_KM[name]
    assert sum(path.stat().st_size for path in (shipped_root() / name).iterdir()) < 1e6


@pytest.mark.parametrize("name", TARGETS_KM)
def test_rough_faults_are_typed_rightly_and_mostly_inside_the_interval(name):
    faults, truths_km, cases = drawn(name, True)
    estimates = [locate(case, networks_of(name)) for case in cases]
    assert [estimate.fault_type for estimate in estimates] == [fault.fault_type for fault in faults]
    assert share_inside(estimates, truths_km) >= 0.8
    assert sum("outside_training_range" in estimate.flags for estimate in estimates) <= 1


def test_the_ar_coefficients_alone_type_and_roughly_place_a_fault():
    faults, truths_km, cases = drawn("line500", False)
    estimates = [locate_ar(case, networks_of("line500")) for case in cases]
    assert np.mean([e.fault_type == fault.fault_type for e, fault in zip(estimates, faults, strict=True)]) >= 0.9
    assert np.abs([estimate.distance_km for estimate in estimates] - truths_km).mean() < 40
    assert share_inside(estimates, truths_km) >= 0.8


def test_every_branch_at_the_distance_is_offered_as_a_tie():
    site = example_site("branched8")
    estimate = locate(case_of(site, simulate(site, Fault("BG", "L4", 1.5))), networks_of("branched8"))
    assert {candidate.line: candidate.probability for candidate in estimate.candidates} == pytest.approx(
        dict.fromkeys(["L3", "L4", "L5"], 1 / 3)
    )
    assert "tie" in estimate.flags


@pytest.mark.parametrize(
    ("resistance_ohm", "gains"), [(220, 1.0), (10, np.repeat([1, 2], 3)), (10, np.repeat([0.8, 1], 3))]
)
def test_too_much_loop_impedance_or_a_wrong_ratio_is_outside_the_training_range(resistance_ohm, gains):
    site = example_site("radial27")
    waveforms = scaled(simulate(site, Fault("AB", "3-4", 1.0, resistance_ohm))["head"], gains)
    assert "outside_training_range" in locate(case_of(site, {"head": waveforms}), networks_of("radial27")).flags


def test_distances_count_from_the_first_meter_even_if_the_networks_are_anothers():
    stated = example_site("radial27")
    site = replace(stated, meters=(replace(stated.meters[0], name="end", bus="14", line=None), *stated.meters))
    estimate = locate(case_of(site, simulate(site, Fault("AB", "3-4", 1.0))), find_networks(site))
    assert estimate.distance_km == pytest.approx(27.62 - 7.7, abs=0.3)
    assert estimate.interval_km[0] <= estimate.distance_km <= estimate.interval_km[1] < 21


def test_without_networks_or_samples_there_is_a_reason():
    case = drawn("radial27", False)[2][0]
    assert "faultpin train" in locate(case, find_networks(None)).reason
    snapshot = replace(case, observations={"head": Observation(case.phasors["head"])})
    assert "cycle of samples" in locate_ar(snapshot, networks_of("radial27")).reason
    assert networks_of("radial27").classify(snapshot.observations["head"], "head") is None


@pytest.mark.parametrize(
    ("site", "line", "rate_hz", "trip"),
    [
        (example_site("tapped138"), "6", 1500, None),
        (site_of(LINE_WITHOUT_SOURCES, 50), "L", 1000, Trip(0.04)),
        (site_of(LINE_WITHOUT_SOURCES, 60), "L", 7680, None),
    ],
)
def test_the_general_classifier_types_faults_on_sites_that_it_never_saw(site, line, rate_hz, trip):
    rng, networks, meter = np.random.default_rng(1), find_networks(site), site.meters[0].name
    assert not networks.locates(meter)
    for fault_type in FAULT_TYPES:
        fault = replace(random_fault(site, rng, fault_type=fault_type, line_name=line), trip=trip)
        waveforms = record(site, fault, rng, rough=True, rate_hz=rate_hz)[meter]
        probabilities = networks.classify(observe(captures_in(waveforms)[0]), meter)
        assert probabilities[fault_type] > 0.7
        assert sum(probabilities.values()) == pytest.approx(1, abs=1e-5)
