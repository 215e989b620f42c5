"""Whole simulated records, from the trigger to the event."""

from dataclasses import replace

import numpy as np
import pytest

from faultpin._analysis.analyser import Analyser
from faultpin._analysis.batch import analyse_records
from faultpin._detect.detector import captures_in
from faultpin._phases import FAULT_TYPES
from faultpin_hil._simulator.incidents import (
    BreakerOpening,
    Evolution,
    ExternalFault,
    Fault,
    LoadStep,
    MotorStart,
    Trip,
    UpstreamSag,
)
from faultpin_hil._simulator.variation import QUIET_KINDS, random_disturbance
from support.analysis import alarm, alarms, covers, recorded, true_km
from support.common import example_site
from support.simulated import LINE_WITHOUT_SOURCES, site_of

WITHOUT_SOURCES = site_of(LINE_WITHOUT_SOURCES)
PLACES = {"radial27": ("6-8", 2.0), "branched8": ("L2", 1.0), "line500": ("2-3", 100.0), "tapped138": ("6", 15.0)}


def on(name, fault_type="AG", ohm=1.0, **options):
    return example_site(name), Fault(fault_type, *PLACES[name], ohm, **options)


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
def test_every_type_is_named_with_a_site_and_without(fault_type):
    records = recorded(WITHOUT_SOURCES, Fault(fault_type, "L", 25, 2), seed=1, rough=True)
    event = alarm(WITHOUT_SOURCES, records)
    assert (event.fault_type, event.distance_km) == (fault_type, pytest.approx(25, abs=1))
    assert {"takagi", "reactance", "neural"} < {estimate.method for estimate in event.estimates}
    typed = alarm(None, records)
    assert (typed.fault_type, typed.distance_km) == (fault_type, None)


@pytest.mark.parametrize("kind", QUIET_KINDS)
@pytest.mark.parametrize("name", PLACES)
def test_what_is_not_a_fault_raises_no_alarm(name, kind):
    site = example_site(name)
    for seed in range(2):
        incident = random_disturbance(site, np.random.default_rng(seed), kind)
        assert alarms(site, recorded(site, incident, seed, rough=True, duration_s=0.3)) == []


@pytest.mark.parametrize("phases", ["ABC", "B"])
@pytest.mark.parametrize("name", PLACES)
def test_opening_and_closing_a_healthy_line_raises_no_alarm(name, phases):
    site = example_site(name)
    records = recorded(site, BreakerOpening(0.1, phases, dead_time_s=0.2), rough=True, duration_s=0.45)
    assert alarms(site, records) == []


@pytest.mark.parametrize("after_s", [0.03, 0.047, 0.2])
@pytest.mark.parametrize("name", PLACES)
def test_a_cleared_fault_is_one_alarm_with_its_duration(name, after_s):
    site, fault = on(name, "BG", trip=Trip(after_s))
    event = alarm(site, recorded(site, fault, rough=True, duration_s=0.45))
    assert (event.fault_type, event.shot) == ("BG", 1)
    assert covers(event, true_km(site, fault))
    assert event.duration_s == pytest.approx(after_s + 0.005, abs=0.01)


def test_a_light_fault_that_is_tripped_at_once_is_not_taken_for_a_plain_opening():
    site, fault = on("radial27", "BC", 50, trip=Trip(0.028))
    assert alarm(site, recorded(site, fault, rough=True, duration_s=0.3)).fault_type == "BC"


@pytest.mark.parametrize("single_pole", [False, True])
@pytest.mark.parametrize("name", PLACES)
def test_a_failed_reclose_is_shot_two_at_the_first_shots_place_and_a_good_one_is_no_alarm(name, single_pole):
    site, fault = on(name, "CG", trip=Trip(0.05, single_pole, 0.2, successful=False))
    first, second = alarms(site, recorded(site, fault, rough=True, duration_s=0.6))
    assert (first.shot, second.shot, second.distance_km) == (1, 2, first.distance_km)
    assert "first_shot_used" in second.flags
    assert (first.id != second.id, second.fault_type) == (True, "CG")
    healed = replace(fault, trip=replace(fault.trip, successful=True))
    assert alarm(site, recorded(site, healed, rough=True, duration_s=0.6)).shot == 1


@pytest.mark.parametrize("after_s", [0.041, 0.15])
@pytest.mark.parametrize(("name", "ohm"), [("radial27", 1), ("branched8", 50), ("line500", 1)])
def test_a_fault_that_changes_type_is_one_alarm_for_its_first_stage(name, ohm, after_s):
    site, fault = on(name, "AG", ohm, evolves=Evolution(after_s, "ABG"))
    event = alarm(site, recorded(site, fault, duration_s=0.4))
    assert (event.fault_type, "evolving" in event.flags) == ("AG", True)
    assert covers(event, true_km(site, fault))


@pytest.mark.parametrize("fault_type", ["AG", "BC", "ABC"])
@pytest.mark.parametrize("name", PLACES)
def test_energising_onto_a_fault(name, fault_type):
    site, fault = on(name, fault_type, energising=True)
    event = alarm(site, recorded(site, fault, rough=True))
    assert (event.fault_type, "energised_onto_fault" in event.flags) == (fault_type, True)
    assert covers(event, true_km(site, fault))


@pytest.mark.parametrize(
    ("name", "incident"),
    [
        ("radial27", ExternalFault("AG", "0", 0.5, lasts_s=0.06)),
        ("line500", ExternalFault("BC", "1", 5, lasts_s=0.06)),
        ("tapped138", ExternalFault("AG", "R", 2)),
        ("without_sources", ExternalFault("AG", "a", 2, lasts_s=0.06)),
        ("without_sources", ExternalFault("BC", "b", 0.1, through_ohm=1 + 10j)),
    ],
)
def test_a_fault_behind_the_meter_or_past_the_network_is_external(name, incident):
    site = WITHOUT_SOURCES if name == "without_sources" else example_site(name)
    events = analyse_records(site, recorded(site, incident, rough=True, duration_s=0.35))
    assert [(event.kind, event.distance_km) for event in events] == [("external", None)]


@pytest.mark.parametrize("incident", [MotorStart("c2", 1900), UpstreamSag(0.5, "B")])
def test_two_ends_that_see_no_fault_are_not_explained_by_dropping_one(incident):
    site = example_site("tapped138")
    for seed in range(3):
        (event,) = analyse_records(site, recorded(site, incident, seed, rough=True))
        assert event.kind != "fault"
        assert not any(estimate.set_aside for estimate in event.estimates)


def test_line_data_that_is_a_little_short_does_not_lose_the_alarm_for_a_fault_at_the_end():
    site = example_site("line500")
    short = replace(site, lines=tuple(replace(line, length_km=0.93 * line.length_km) for line in site.lines))
    assert alarm(short, recorded(site, Fault("BC", "3-4", 170))).line == "3-4"


def growing_fault():
    """A fault through a tree: its current rises for half a second, and then it flashes over."""
    light, heavy = (
        recorded(WITHOUT_SOURCES, Fault("AG", "L", 25, ohm, at_s), duration_s=0.9)["m"]
        for ohm, at_s in ((400, 0), (2, 0.7))
    )
    healthy = np.tile(heavy.values[:150], (9, 1))
    share = np.clip((np.arange(1350) / 1500 - 0.15) / 0.5, 0, 1)[:, None] * (np.arange(1350) < 1050)[:, None]
    return replace(heavy, values=heavy.values + share * (light.values - healthy))


def test_a_growing_fault_alarms_early_and_is_revised_when_it_flashes_over():
    analyser = Analyser(WITHOUT_SOURCES, "m")
    events = [event for event in map(analyser.analyse, captures_in(growing_fault())) if event and event.kind == "fault"]
    assert len({event.id for event in events}) == 1
    assert [event.revision for event in events] == list(range(len(events)))
    assert events[0].inception_s < 0.6
    assert events[-1].distance_km == pytest.approx(25, abs=1)
    assert alarm(WITHOUT_SOURCES, {"m": growing_fault()}).distance_km == events[-1].distance_km


def test_a_record_that_begins_in_the_fault_alarms_when_the_breaker_opens():
    whole = recorded(WITHOUT_SOURCES, Fault("BG", "L", 25, 2, 0.01, trip=Trip(0.3)), duration_s=0.45)["m"]
    event = alarm(WITHOUT_SOURCES, {"m": replace(whole, values=whole.values[250:])})
    assert (event.fault_type, "no_prefault" in event.flags) == ("BG", True)
    assert covers(event, 25)


def test_the_trained_network_is_in_the_event_and_a_disagreement_is_flagged():
    site, fault = on("radial27", "AG", 5)
    records = recorded(site, fault)
    event = alarm(site, records)
    neural = next(estimate for estimate in event.estimates if estimate.method == "neural")
    assert (neural.fault_type, neural.distance_km) == ("AG", pytest.approx(event.distance_km, abs=0.5))
    assert "methods_disagree" not in event.flags
    # At a tenth of the load the model adapts, and the network, which never saw that, cannot.
    idle = replace(site, loads=tuple(replace(k, kw=k.kw / 10, kvar=k.kvar / 10) for k in site.loads))
    event = alarm(site, recorded(idle, replace(fault, resistance_ohm=50)))
    assert covers(event, true_km(site, fault))
    assert "methods_disagree" in event.flags


def test_one_end_alone_calls_a_fault_in_the_far_grid_external():
    site, incident = example_site("tapped138"), ExternalFault("AG", "L", 1, through_ohm=1 + 30j)
    for seed in range(4):
        records = {"remote": recorded(site, incident, seed, rough=True)["remote"]}
        assert [event.kind for event in analyse_records(site, records)] == ["external"]


def test_one_end_alone_does_not_alarm_for_the_far_breaker_where_the_far_source_is_as_stated():
    site = example_site("tapped138")
    assert alarms(site, {"remote": recorded(site, BreakerOpening(), duration_s=0.3)["remote"]}) == []


@pytest.mark.parametrize("seed", range(8))
def test_a_large_load_that_is_lost_is_no_fault(seed):
    site, lost = example_site("radial27"), LoadStep("8", 3073, 1223, 0.09, "ABC", True)
    assert alarms(site, recorded(site, lost, seed, rough=True)) == []
