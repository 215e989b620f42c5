"""Records as a test set or a script makes them: spliced sinusoids without noise, on a line without load."""

import tomllib
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from faultpin._analysis.batch import analyse_records
from faultpin._event.describe import describe
from faultpin._features.observation import Phasors
from faultpin._phases import FAULT_TYPES, POSITIVE, TO_PHASES, TO_SEQUENCES, fault_paths
from faultpin._samples.waveforms import Waveforms
from faultpin._site.load import parse_site
from support.analysis import alarm, alarms, covers, from_phasors

SITE_TEXT = """
format = 1
name = "north"
frequency_hz = 50
lines = [{ name = "L", from = "a", to = "b", length_km = 40, conductor = "main" }]
meters = [{ name = "a", bus = "a", line = "L" }, { name = "b", bus = "b", line = "L" }]
conductors.main = { z1_ohm_per_km = [0.12, 0.41], z0_ohm_per_km = [0.31, 1.25] }
"""
SITE = parse_site(tomllib.loads(SITE_TEXT), "test")
LINE_OHM_PER_KM = TO_PHASES @ np.diag([0.31 + 1.25j, 0.12 + 0.41j, 0.12 + 0.41j]) @ TO_SEQUENCES
SOURCE_OHM = TO_PHASES @ np.diag([2 + 15j, 1 + 10j, 1 + 10j]) @ TO_SEQUENCES


def states(fault_type, km, ohm=1.0, load_radians=0.15):
    """The phasors before and during the fault at each end of a 138 kV line that is fed from both."""
    emf_v = {"a": 79.7e3 * POSITIVE, "b": 79.7e3 * POSITIVE * np.exp(-1j * load_radians)}
    behind_ohm = {"a": SOURCE_OHM, "b": 1.5 * SOURCE_OHM}
    feed_s = {end: np.linalg.inv(behind_ohm[end] + LINE_OHM_PER_KM * abs(at - km)) for end, at in (("a", 0), ("b", 40))}
    paths = fault_paths(fault_type)
    found = {"a": [], "b": []}
    for fault_s in (0, paths @ paths.T / ohm):
        fault_v = np.linalg.solve(sum(feed_s.values()) + fault_s, sum(feed_s[end] @ emf_v[end] for end in found))
        for end, readings in found.items():
            amperes = feed_s[end] @ (emf_v[end] - fault_v)
            readings.append(np.concatenate([emf_v[end] - behind_ohm[end] @ amperes, amperes]))
    return found


def spliced(pre, fault, inception_s=0.1, rate_hz=4000, gains=1):
    times_s = np.arange(round(0.2 * rate_hz))[:, None] / rate_hz
    values = np.sqrt(2) * (np.where(times_s < inception_s, pre, fault) * np.exp(100j * np.pi * times_s)).real
    return Waveforms(values * gains, rate_hz, 50, datetime(2026, 1, 1))


@pytest.mark.parametrize("method", ["auto", "two-ended"])
@pytest.mark.parametrize(("fault_type", "km", "ohm"), [("AG", 4, 5), ("BCG", 38, 0.01), ("ABC", 38, 20)])
def test_a_line_without_load_is_located_from_both_ends(fault_type, km, ohm, method):
    records = {end: spliced(*both) for end, both in states(fault_type, km, ohm, load_radians=0).items()}
    event = alarm(SITE, records, method)
    assert (event.fault_type, event.distance_from) == (fault_type, "a")
    assert event.distance_km == pytest.approx(km, abs=0.3)
    assert "energised_onto_fault" not in event.flags


@pytest.mark.parametrize(("fault_type", "km", "ohm"), [("AG", 30, 5), ("CG", 39, 0.01)])
def test_infeed_shows_from_one_end_that_a_line_without_load_was_in_service(fault_type, km, ohm):
    event = alarm(SITE, {"a": spliced(*states(fault_type, km, ohm, load_radians=0)["a"])})
    assert event.fault_type == fault_type
    assert covers(event, km)
    assert not {"energised_onto_fault", "poor_fit"} & set(event.flags)


def test_closing_the_far_end_onto_a_fault_still_counts_from_the_first_meter():
    amperes = np.array([1000 * np.exp(-1.2j), 0, 0])
    volts = np.array([10 * LINE_OHM_PER_KM[0] @ amperes, *79.7e3 * POSITIVE[1:]])
    meters = {"a": Phasors(np.zeros(6), np.zeros(6)), "b": Phasors(np.zeros(6), np.concatenate([volts, amperes]))}
    event = from_phasors(SITE, meters)
    assert "energised_onto_fault" in event.flags
    assert (event.distance_from, event.distance_km) == ("a", pytest.approx(30, abs=1))


@pytest.mark.parametrize("inception_s", [0, 0.005, 0.012])
@pytest.mark.parametrize("fault_type", ["BG", "CA", "ABG"])
def test_a_record_with_under_a_cycle_before_its_fault_is_flagged(fault_type, inception_s):
    event = alarm(SITE, {"a": spliced(*states(fault_type, 12)["a"], inception_s)})
    assert event.fault_type == fault_type
    assert "no_prefault" in event.flags
    assert covers(event, 12)


@pytest.mark.parametrize("gains", [[1, 1, 1, 0, 1, 1], [0, 1, 1, 0, 1, 1], [0, 1, 1, 1, 1, 1], [0, 1, 1, 1, 0, 1]])
def test_a_standing_open_pole_or_dead_input_is_no_fault(gains):
    load = states("AG", 12, load_radians=0.4)["a"][0]
    assert analyse_records(SITE, {"a": spliced(load, load, gains=gains)}) == []


@pytest.mark.parametrize("noise", [0, 20])
def test_dead_vts_cost_the_distance_but_not_the_alarm(noise):
    def without_voltages(pre, fault):
        record = spliced(pre, fault, gains=[0, 0, 0, 1, 1, 1])
        hiss = np.random.default_rng(0).normal(size=record.values.shape) * np.repeat([noise, noise / 20], 3)
        return {"a": replace(record, values=record.values + hiss)}

    pre, fault = states("CG", 12)["a"]
    event = alarm(SITE, without_voltages(pre, fault))
    assert (event.fault_type, event.distance_km, event.flags) == ("CG", None, ("stuck_channel", "loss_of_potential"))
    assert alarms(SITE, without_voltages(pre, 1.5 * pre)) == []


@pytest.mark.parametrize(
    ("nominal_kv", "volts_gain", "flagged"),
    [(None, 1, False), (None, 1e-3, True), (138, 1, False), (138, 3**0.5, True), (13.8, 1, True)],
)
def test_a_voltage_in_the_wrong_scale_is_flagged(nominal_kv, volts_gain, flagged):
    record = spliced(*states("AG", 5)["a"], gains=np.repeat([volts_gain, 1], 3))
    event = alarm(replace(SITE, nominal_kv=nominal_kv), {"a": record})
    assert ("unexpected_voltage" in event.flags) == flagged


def test_one_voltage_meter_on_a_line_without_sources_gives_no_distance():
    pre, fault = states("AG", 12)["a"]
    site = replace(SITE, meters=(replace(SITE.meters[0], line=None),))
    event = alarm(site, {"a": spliced(pre[:3], fault[:3])})
    assert event.distance_km is None
    assert "states the sources" in event.reason


def test_a_snapshot_without_change_reads_as_sentences():
    load = states("AG", 12)["a"][0]
    event = from_phasors(SITE, {"a": Phasors(load, load)})
    assert describe(event.to_json()) == "No fault. Nothing changed by enough to count."


@pytest.mark.parametrize("growth", [1.2, 2, 3])
def test_a_load_step_under_a_stiff_voltage_is_no_fault_on_a_line_without_sources(growth):
    before = np.concatenate([8e3 * POSITIVE, 8e3 / (46 + 30j) * POSITIVE])
    assert alarms(SITE, {"a": spliced(before, before * np.repeat([1, growth], 3))}) == []


def test_closing_a_healthy_line_is_not_flagged_as_onto_a_fault():
    load = np.concatenate([79.7e3 * POSITIVE, 180 * np.exp(-0.35j) * POSITIVE])
    (event,) = analyse_records(SITE, {"a": spliced(0 * load, load)})
    assert (event.kind, event.flags) == ("disturbance", ())


@pytest.mark.parametrize("fault_type", [name for name in FAULT_TYPES if name != "BG"])
def test_two_cts_give_the_right_type(fault_type):
    record = spliced(*states(fault_type, 12)["a"])
    record.values[:, 4] = -record.values[:, 3] - record.values[:, 5]
    assert alarm(SITE, {"a": replace(record, flags=("two_cts",))}).fault_type == fault_type


def test_a_reclose_has_the_doubts_of_the_answer_that_it_keeps():
    pre, fault = states("AG", 12)["a"]
    dead = pre * np.repeat([1, 0], 3)
    parts = [spliced(pre, fault), spliced(dead, dead), spliced(dead, fault)]
    records = {"a": replace(parts[0], values=np.vstack([part.values for part in parts]))}
    assert [event.shot for event in alarms(None, records)] == [1, 2]
    first, second = alarms(SITE, records)
    assert (second.shot, second.distance_km) == (2, first.distance_km)
    assert set(second.flags) == {*first.flags, "energised_onto_fault", "first_shot_used"}
