"""The state machine, on waveforms pieced together from steady states."""

from dataclasses import replace

import numpy as np
import pytest

from faultpin._analysis.analyser import Analyser
from faultpin._analysis.batch import analyse_records
from faultpin._analysis.earthed import ended, is_only_neutral
from faultpin._analysis.moment import Moment
from faultpin._analysis.reclose import as_next_shot
from faultpin._detect.detector import captures_in
from faultpin._features.observation import Observation, Phasors
from faultpin_hil._simulator.incidents import Fault, Trip
from support.analysis import recorded
from support.common import example_site
from support.phasors import LINE_OHM, decided, faulted, healthy, line_site, pieced

SITE, HEALTHY, DEAD = line_site(20), healthy(), healthy(load_a=0)
TWO_ENDS = replace(SITE, meters=(*SITE.meters, replace(SITE.meters[0], name="far", bus="b")))


def fault(reach=0.5, ohm=1.0, fault_type="AG"):
    return faulted(fault_type, reach * LINE_OHM + ohm, load_a=100).fault


def captures(*stages, seconds):
    return captures_in(pieced((0, HEALTHY), *stages, seconds=seconds), reviews=True)


def published(found, analyser=None):
    """Every revision of every fault."""
    analyser, events = analyser or Analyser(SITE, "m"), []
    for capture in found:
        events += [analyser.analyse(capture), *iter(analyser.follow_up, None)]
    return [event for event in events if event and event.kind == "fault"]


def latest(*stages, seconds):
    return list({event.id: event for event in published(captures(*stages, seconds=seconds))}.values())


@pytest.mark.parametrize(("dead_s", "shots"), [(0.3, [1, 2]), (50, [1, 2]), (70, [1, 1])])
def test_a_reclose_is_the_next_shot_within_the_reclaim_time(dead_s, shots):
    found = captures((0.2, fault()), (0.28, DEAD), (0.58, fault()), seconds=0.75)
    found = [replace(c, offset_s=c.offset_s + (dead_s - 0.3) * (c.offset_s > 0.47)) for c in found]
    assert [event.shot for event in published(found) if not event.revision] == shots


@pytest.mark.parametrize(("after_s", "shots"), [(0.032, [1]), (0.15, [1, 2])])
def test_a_restrike_while_the_poles_open_is_no_reclose(after_s, shots):
    events = latest((0.2, fault(ohm=100)), (0.4, DEAD), (0.4 + after_s, fault()), seconds=0.7)
    assert [event.shot for event in events] == shots


@pytest.mark.parametrize(("ohm", "duration_s"), [(20, None), (80, pytest.approx(0.3, abs=0.01))])
def test_a_fault_has_ended_when_most_of_its_current_has(ohm, duration_s):
    (event,) = latest((0.2, fault()), (0.5, fault(ohm=ohm)), seconds=0.7)
    assert event.duration_s == duration_s


@pytest.mark.parametrize(("ohm", "measured_from_s"), [(130, 0.2), (70, 0.5)])
def test_a_fault_is_measured_again_when_it_flashes_over(ohm, measured_from_s):
    (event,) = latest((0.2, fault(ohm=200)), (0.5, fault(ohm=ohm)), seconds=0.7)
    assert event.inception_s == pytest.approx(0.2, abs=0.01)
    assert measured_from_s <= event.window_s[0] < measured_from_s + 0.1


@pytest.mark.parametrize(("reach", "same"), [(0.6, True), (0.8, False)])
def test_the_first_shots_place_stands_only_for_the_same_loop(reach, same):
    first, later = (decided(faulted("AG", r * LINE_OHM, load_a=100), SITE).event for r in (0.5, reach))
    assert as_next_shot(later, first).distance_km == (first if same else later).distance_km


def test_ringing_counts_by_its_amplitude_and_not_by_what_it_leaves_in_a_phasor():
    ringing_a, rows = 100.0, 150
    scatter = np.repeat([0, ringing_a / np.sqrt(rows)], 3)
    moment = Moment({"m": Observation(Phasors(HEALTHY, HEALTHY, scatter))}, None, "")
    assert moment.unrest_a(moment) == pytest.approx(2 * ringing_a, rel=0.2)


def test_a_late_peer_still_finds_its_event_but_not_for_ever():
    analyser = Analyser(SITE, "m")
    first, second = published(captures((0.2, fault()), (0.28, DEAD), (0.58, fault()), seconds=0.75), analyser)
    quiet = replace(second, phasors={"m": Phasors(HEALTHY, HEALTHY).to_json()})
    for others, revision in ((0, 1), (20, 2), (40, 1)):
        for number in range(others):
            analyser.refine(replace(quiet, id=f"{others} {number}"), {})
        assert analyser.refine(first, {}).revision == revision


@pytest.mark.parametrize("later_s", [0.0, 0.012, 0.15])
def test_two_records_are_laid_on_each_other_by_their_steps(later_s):
    ends = {"m": (0.0, 0.25), "far": (later_s, 0.75)}
    records = {
        name: pieced((0, DEAD), (0.2 + s, faulted("AG", reach * LINE_OHM).fault), (0.3 + s, DEAD), seconds=0.6)
        for name, (s, reach) in ends.items()
    }
    (event,) = analyse_records(TWO_ENDS, records)
    assert (set(event.phasors), event.distance_km) == ({"m", "far"}, pytest.approx(10, abs=0.5))


@pytest.mark.parametrize(("apart_s", "count"), [(0.012, 2), (0.2, 3)])
def test_triggers_at_two_ends_are_one_event_only_if_they_are_close(apart_s, count):
    records = {
        name: pieced((0, HEALTHY), (0.2, healthy(load_a=125)), (at_s, healthy(load_a=135)), seconds=1)
        for name, at_s in (("m", 0.6), ("far", 0.6 + apart_s))
    }
    assert len(analyse_records(TWO_ENDS, records)) == count


def earthed(size=1.0, residual_a=-20):
    return HEALTHY - np.r_[[size * HEALTHY[0]] * 3, size * residual_a, 0, 0]


@pytest.mark.parametrize(("again_s", "count"), [(1.0, 1), (1.9, 2)])
def test_an_earth_fault_that_strikes_again_soon_is_the_same_event(again_s, count):
    assert len(latest((0.2, earthed()), (0.405, HEALTHY), (again_s, earthed()), seconds=again_s + 0.2)) == count


@pytest.mark.parametrize(("left", "stands"), [(0.5, True), (0.15, False)])
def test_an_earth_fault_stands_until_the_neutral_is_nearly_back(left, stands):
    analyser = Analyser(SITE, "m")
    published(captures((0.2, earthed()), (0.405, earthed(left)), seconds=1.8), analyser)
    assert bool(analyser.standing_fault) == stands


@pytest.mark.parametrize(("amperes", "types"), [(30, ["AG"]), (200, ["AG", "BG"])])
def test_a_second_fault_alarms_while_an_earth_fault_stands(amperes, types):
    change_a = amperes * HEALTHY[4] / 100
    second = earthed() + np.r_[0, -2j * change_a, 0, 0, change_a, 0]
    assert [event.fault_type for event in latest((0.2, earthed()), (0.6, second), seconds=0.8)] == types


@pytest.mark.parametrize(
    ("load_a", "after_a", "glance"), [(10, 30, True), (10, 80, False), (1000, 1200, True), (1000, 1500, False)]
)
def test_while_an_earth_fault_stands_a_small_step_of_load_gets_only_a_glance(load_a, after_a, glance):
    (capture,) = captures_in(pieced((0, healthy(load_a=load_a)), (0.2, healthy(load_a=after_a)), seconds=0.35))
    assert is_only_neutral(capture) == glance


def test_an_earth_fault_ends_when_the_neutral_begins_to_fall_and_not_when_it_is_down():
    sound, displaced = (pieced((0, HEALTHY), (0.2, state), seconds=2.2) for state in (HEALTHY, earthed()))
    left = np.exp(-np.maximum(np.arange(3300) / 1500 - 0.6, 0) / 0.06)[:, None]
    dying = replace(sound, values=sound.values + left * (displaced.values - sound.values))
    dying.values[1200:1230, :3] += 0.05 * sound.values[1200:1230, :1]  # a later trigger, with the neutral nearly back
    event = published(captures_in(dying, reviews=True))[-1]
    assert (event.duration_s, "self_clearing" in event.flags) == (pytest.approx(0.4, abs=0.02), True)


def test_a_lone_strike_lasts_about_a_quarter_of_a_cycle():
    event = replace(decided(faulted("AG", LINE_OHM)).event, inception_s=1.0)
    assert 0.003 < ended(event, 1.0).duration_s < 0.01


def test_a_trip_makes_no_event_of_its_own():
    tripped = Fault("BC", "9-11", 0.9, 1.8, 0.11383, trip=Trip(0.07646, dead_time_s=0.3, successful=False))
    site = example_site("radial27")
    for seed in range(3):
        events = analyse_records(site, recorded(site, tripped, seed, rough=True, duration_s=0.7))
        assert [event.kind for event in events] == ["fault", "fault"]


def test_a_breaker_that_opens_on_an_unbalance_is_not_said_to_close():
    unbalanced = healthy() * [1, 1, 1, 1, 0.3, 1]
    assert decided(Phasors(unbalanced, unbalanced * [1, 1, 1, 0.03, 0.03, 0.03])).event.reason == "A breaker opened."


@pytest.mark.parametrize("load_share", [1, 0.1, 0.04])
@pytest.mark.parametrize("ending", [{"trip": Trip(0.027)}, {"trip": Trip(0.027, single_pole=True)}, {"lasts_s": 0.022}])
def test_a_two_cycle_breaker_is_not_taken_for_a_fault_that_went_out_however_light_the_load(load_share, ending):
    site = example_site("radial27")
    site = replace(site, loads=tuple(replace(k, kw=load_share * k.kw, kvar=load_share * k.kvar) for k in site.loads))
    (event,) = analyse_records(site, recorded(site, Fault("BG", "0-1", 1.0, 0.3, **ending), 1, True, 0.45))
    assert event.duration_s < 0.04 and ("self_clearing" in event.flags) == ("lasts_s" in ending)
