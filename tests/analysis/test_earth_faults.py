"""Earth faults on networks that run on with them, through the service's path."""

from dataclasses import replace

import numpy as np
import pytest

from faultpin._analysis.analyser import Analyser
from faultpin._analysis.batch import analyse_records
from faultpin._detect.detector import captures_in
from faultpin._site.topology import bus_distances_km
from faultpin_hil._simulator.incidents import Arc, ExternalFault, Fault, LoadStep, Succession, Trip
from faultpin_hil._simulator.simulate import simulate
from support.analysis import alarm, alarms, recorded
from support.common import example_site
from support.simulated import phasors_at

SITES = ("resonant20", "isolated20")
OURS = Fault("BG", "trunk2", 3, 10, point_on_wave_deg=80)
THEIRS = ExternalFault("BG", "bus", 10, through_ohm=3 + 6j)
GAP = Arc(0.0, 0.05, breakdown_v=11e3)


def head(name, incident, duration_s=0.6, seed=0):
    return recorded(example_site(name), incident, seed, rough=True, duration_s=duration_s, core_balance_a=1500)["head"]


def published(name, waveforms):
    """Every message, each with the fault that the status showed as standing after it."""
    analyser, found = Analyser(example_site(name), "head"), []
    for capture in captures_in(waveforms, reviews=True):
        events = filter(None, [analyser.analyse(capture), *iter(analyser.follow_up, None)])
        found += [(event, analyser.standing_fault) for event in events]
    return found


def last_revisions(name, waveforms):
    return list({event.id: event for event, _ in published(name, waveforms)}.values())


def stretched(waveforms, at_s, by_s):
    """With the tenth of a second before `at_s` repeated."""
    row, values = round(at_s * 1500), waveforms.values
    repeats = np.tile(values[row - 150 : row], (round(by_s * 10), 1))
    return replace(waveforms, values=np.vstack([values[:row], repeats, values[row:]]))


@pytest.mark.parametrize("name", SITES)
@pytest.mark.parametrize("ohm", [1, 200, 5000])
def test_ours_alarms_and_the_same_fault_on_another_feeder_is_named_but_does_not(name, ohm):
    site = example_site(name)
    (ours,) = analyse_records(site, {"head": head(name, replace(OURS, resistance_ohm=ohm))})
    (theirs,) = analyse_records(site, {"head": head(name, replace(THEIRS, resistance_ohm=ohm))})
    assert [(e.kind, e.fault_type, e.duration_s) for e in (ours, theirs)] == [
        ("fault", "BG", None),
        ("external", "BG", None),
    ]
    assert "neutral_displaced" in ours.flags


@pytest.mark.parametrize("name", SITES)
def test_the_record_shows_the_earthing_where_there_is_no_site(name):
    assert alarm(None, {"": head(name, replace(OURS, resistance_ohm=1000))}).fault_type == "BG"


@pytest.mark.parametrize("name", SITES)
def test_a_fault_that_stands_for_minutes_is_one_event_with_its_duration_and_current(name):
    waveforms = simulate(example_site(name), replace(OURS, lasts_s=1.4), duration_s=3.5)["head"]
    messages = published(name, stretched(waveforms, 1.4, 300))
    assert len({event.id for event, _ in messages}) == 1
    (first, standing), (last, afterwards) = messages[0], messages[-1]
    assert (standing.id, first.duration_s, afterwards) == (first.id, None, None)
    assert last.duration_s == pytest.approx(301.4, abs=0.06)
    assert "self_clearing" not in last.flags
    steady = phasors_at(waveforms, 1.2)
    assert last.current_a == pytest.approx(np.abs(steady[3:]).max(), rel=0.05)
    assert last.earth_current_a == pytest.approx(abs(steady[3:].sum()), rel=0.1)


@pytest.mark.parametrize("name", SITES)
@pytest.mark.parametrize("first", [OURS, THEIRS])
@pytest.mark.parametrize("after_s", [0.3, 2.6])
def test_a_second_fault_on_another_phase_still_alarms(name, first, after_s):
    second = Fault("CG", "farms", 4, 2, 0.1 + after_s)
    events = last_revisions(
        name, head(name, Succession((replace(first, point_on_wave_deg=None), second)), after_s + 0.4)
    )
    assert [event.kind for event in events] == ["fault" if first is OURS else "external", "fault"]
    assert "C" in events[1].fault_type
    assert events[1].inception_s == pytest.approx(second.inception_s, abs=0.01)


@pytest.mark.parametrize("name", SITES)
def test_load_that_is_switched_meanwhile_is_no_further_alarm(name):
    both = Succession((replace(OURS, point_on_wave_deg=None), LoadStep("4", 1500, 600, 0.5, connection="delta")))
    assert len(alarms(example_site(name), {"head": head(name, both, 0.9)})) == 1


@pytest.mark.parametrize("name", SITES)
def test_a_restriking_fault_is_one_event_in_a_few_messages(name):
    messages = published(name, head(name, replace(OURS, resistance_ohm=3, arc=GAP), 3))
    assert len({event.id for event, _ in messages}) == 1
    assert len(messages) <= 4
    assert ("restriking" in messages[-1][0].flags, messages[-1][0].fault_type) == (True, "BG")


@pytest.mark.parametrize("name", SITES)
@pytest.mark.parametrize("at_s", [0.72, 0.9, 1.1, 1.5])
def test_ours_is_found_after_one_that_restrikes_on_another_feeder(name, at_s):
    theirs = replace(THEIRS, arc=GAP, lasts_s=0.6)
    events = last_revisions(name, head(name, Succession((theirs, Fault("BG", "trunk2", 3, 10, at_s))), 3))
    assert [event.kind for event in events] == ["external", "fault"]


@pytest.mark.parametrize("name", [*SITES, "resistor20"])
def test_a_trip_ends_it_and_a_reclose_is_the_next_shot(name):
    tripped = replace(OURS, trip=Trip(0.4, dead_time_s=0.5, successful=False))
    first, second = (event for event in last_revisions(name, head(name, tripped, 1.7)) if event.kind == "fault")
    assert (first.shot, second.shot, second.fault_type) == (1, 2, "BG")
    assert first.duration_s == pytest.approx(0.41, abs=0.02)
    assert "self_clearing" not in first.flags


@pytest.mark.parametrize("name", SITES)
def test_samples_that_begin_in_the_fault_name_its_phase_and_its_feeder(name):
    for incident, kind in ((OURS, "fault"), (THEIRS, "external")):
        whole = head(name, incident, 0.9)
        (event,) = last_revisions(name, replace(whole, values=whole.values[750:], residuals=whole.residuals[750:]))
        assert (event.kind, event.fault_type, "no_prefault" in event.flags) == (kind, "BG", True)


@pytest.mark.parametrize("phase", "ABC")
def test_two_cts_name_the_phase_and_say_that_the_feeder_is_unknown(phase):
    whole = head("isolated20", replace(OURS, fault_type=f"{phase}G"))
    whole.values[:, 4] = -whole.values[:, 3] - whole.values[:, 5]
    (event,) = last_revisions("isolated20", replace(whole, flags=("two_cts",), residuals=None))
    assert event.fault_type == f"{phase}G"
    assert event.kind == "fault" or "which feeder" in event.reason


@pytest.mark.parametrize("name", ["radial27", "resistor20"])
@pytest.mark.parametrize("half_cycles", [1, 2, 4])
def test_an_arc_that_goes_out_is_self_clearing(name, half_cycles):
    line = "9-11" if name == "radial27" else "trunk3"
    fault = Fault("CG", line, 5, 1, arc=Arc(800, half_cycles=half_cycles), point_on_wave_deg=80)
    (event,) = last_revisions(name, head(name, fault))
    assert (event.kind, event.fault_type) == ("fault", "CG")
    assert {"self_clearing", "restriking"} & set(event.flags) == {"self_clearing"}
    assert event.duration_s == pytest.approx(half_cycles / 2 / example_site(name).frequency_hz, abs=0.008)


def test_a_fault_that_a_breaker_clears_is_not_self_clearing():
    (event,) = last_revisions("radial27", head("radial27", Fault("CG", "4-6", 1, trip=Trip(0.03))))
    assert "self_clearing" not in event.flags


def test_one_strike_behind_a_coil_is_self_clearing_once_the_neutral_has_settled():
    (event,) = last_revisions("resonant20", head("resonant20", replace(OURS, arc=Arc(300, half_cycles=1)), 1.6))
    assert ("self_clearing" in event.flags, event.duration_s < 0.05) == (True, True)


@pytest.mark.parametrize("half_cycles", [1, 2])
def test_a_brief_arc_is_never_published_with_a_wrong_place(half_cycles):
    fault = Fault("BG", "2-3", 0.6, 0.5, arc=Arc(600, half_cycles=half_cycles), point_on_wave_deg=80)
    true_km = bus_distances_km(example_site("radial27"), example_site("radial27").meters[0].bus)["2"] + 0.6
    intervals = [event.interval_km for event, _ in published("radial27", head("radial27", fault))]
    assert intervals[-1]
    assert all(low_km < true_km < high_km for low_km, high_km in filter(None, intervals))
