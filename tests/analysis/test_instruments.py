"""Faults seen through instruments that distort, fail or are wired another way."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from faultpin._analysis.batch import analyse_records
from faultpin._event.flags import FLAG_TEXTS
from faultpin._locate import METHODS
from faultpin_hil._simulator.incidents import Fault, Trip
from faultpin_hil._simulator.instruments import through_capacitive_vts, through_saturating_cts
from support.analysis import alarm, covers, recorded
from support.common import example_site
from support.simulated import LINE_WITHOUT_SOURCES, site_of

WITHOUT_SOURCES = site_of(LINE_WITHOUT_SOURCES)


def line_record(fault_type="AG", offset_km=20, **options):
    return recorded(WITHOUT_SOURCES, Fault(fault_type, "L", offset_km, 1, **options), duration_s=0.25)["m"]


def width_km(event):
    return event.interval_km[1] - event.interval_km[0]


def changed(waveforms, change):
    values = waveforms.values.copy()
    change(values)
    return replace(waveforms, values=values)


def test_a_saturated_ct_is_corrected():
    clean = line_record()
    event = alarm(WITHOUT_SOURCES, {"m": through_saturating_cts(clean, np.abs(clean.values[-30:, 3]).max() / 1.8)})
    assert "ct_saturation" in event.flags
    assert event.distance_km == pytest.approx(20, abs=1)
    assert width_km(event) > width_km(alarm(WITHOUT_SOURCES, {"m": clean}))


def test_a_fast_transient_and_coarse_noise_are_not_taken_for_saturation_or_clipping():
    site = example_site("branched8")
    for seed in range(8):
        event = alarm(site, recorded(site, Fault("AG", "L1", 1 + seed / 3, 20, 0.104), seed, rough=True))
        assert not {"ct_saturation", "clipped"} & set(event.flags)


def test_clipped_currents_are_corrected():
    clean = line_record()
    limit_a = 0.7 * np.abs(clean.values[-30:, 3]).max()
    event = alarm(WITHOUT_SOURCES, {"m": changed(clean, lambda v: np.clip(v[:, 3:], -limit_a, limit_a, out=v[:, 3:]))})
    assert "clipped" in event.flags
    assert event.distance_km == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize("share", [0.8, 0.9, 0.93])
@pytest.mark.parametrize("fault_type", ["AG", "BC"])
def test_so_are_those_that_are_only_just_clipped(fault_type, share):
    site = example_site("radial27")
    whole = recorded(site, Fault(fault_type, "6-8", 1.15, 1), rough=True)["head"]
    limit_a = share * np.abs(whole.values[-50:, 3:]).max()
    event = alarm(site, {"head": changed(whole, lambda v: np.clip(v[:, 3:], -limit_a, limit_a, out=v[:, 3:]))})
    assert "clipped" in event.flags
    assert event.distance_km == pytest.approx(alarm(site, {"head": whole}).distance_km, abs=0.15)


def test_a_capacitive_vts_transient_is_flagged_and_covered():
    event = alarm(WITHOUT_SOURCES, {"m": through_capacitive_vts(line_record(offset_km=1.5, trip=Trip(0.03)), 0.012)})
    assert "vt_transient" in event.flags
    assert covers(event, 1.5)


def test_missing_samples_are_bridged():
    event = alarm(WITHOUT_SOURCES, {"m": changed(line_record(), lambda v: v[200:215].fill(np.nan))})
    assert "missing_samples" in event.flags
    assert event.distance_km == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize("channel", range(6))
def test_a_stuck_channel_never_loses_the_alarm_or_gives_a_wrong_distance(channel):
    event = alarm(WITHOUT_SOURCES, {"m": changed(line_record("BG"), lambda v: v[:, channel].fill(3.0))})
    assert (event.fault_type, "stuck_channel" in event.flags) == ("BG", True)
    assert "stuck" in event.reason if channel % 3 == 1 else covers(event, 20)


@pytest.mark.parametrize(("fault_type", "as_labelled"), [("BG", "CG"), ("AB", "CA"), ("BCG", "BCG")])
def test_acb_rotation_keeps_the_labels_and_the_place(fault_type, as_labelled):
    site = example_site("tapped138")
    records = recorded(site, Fault(fault_type, "6", 15, 5))
    event = alarm(site, {name: replace(w, values=w.values[:, [0, 2, 1, 3, 5, 4]]) for name, w in records.items()})
    assert (event.fault_type, event.line, "acb_rotation" in event.flags) == (as_labelled, "6", True)
    assert event.offset_km == pytest.approx(15, abs=0.05)


def line_to_line(waveforms):
    def less_zero_sequence(values):
        values[:, :3] -= values[:, :3].mean(axis=1, keepdims=True)

    return replace(changed(waveforms, less_zero_sequence), flags=("line_to_line_voltages",))


def test_line_to_line_voltages_place_an_earth_fault_only_with_the_sources_z0():
    assert alarm(WITHOUT_SOURCES, {"m": line_to_line(line_record("BC"))}).distance_km == pytest.approx(20, abs=0.3)
    assert "line-to-line" in alarm(WITHOUT_SOURCES, {"m": line_to_line(line_record("AG"))}).reason
    site = example_site("radial27")
    event = alarm(site, {"head": line_to_line(recorded(site, Fault("AG", "0-1", 3, 1))["head"])})
    assert event.distance_km == pytest.approx(3, abs=0.05)


def test_a_record_in_secondary_values_is_still_typed():
    clean = line_record("CG")
    scales = np.repeat([90 / clean.values[:100, 0].max(), 12 / clean.values[:, 5].max()], 3)
    assert alarm(None, {"": replace(clean, values=clean.values * scales)}).fault_type == "CG"


def test_series_compensation_that_the_site_file_lacks_is_flagged():
    body = """
    nominal_kv = 500
    sources = [
      { name = "s", bus = "x", z1_ohm = [0.5, 8], z0_ohm = [0.5, 8] },
      { name = "r", bus = "b", z1_ohm = [2, 30], z0_ohm = [2, 30], angle_deg = -8 },
    ]
    lines = [
      { name = "feed", from = "x", to = "a", length_km = 20, conductor = "main" },
      { name = "L", from = "a", to = "b", length_km = 250, conductor = "main" },
    ]
    meters = [{ name = "m", bus = "a", line = "L" }]
    """
    without_sources = site_of(LINE_WITHOUT_SOURCES.replace("40", "250"))
    compensated = site_of(body + 'series_capacitors = [{ line = "feed", offset_km = 20, x_ohm = 40 }]')
    event = alarm(without_sources, recorded(compensated, Fault("AG", "L", 150)))
    assert "unstated_series_capacitor" in event.flags
    assert covers(event, 150)
    assert (
        "unstated_series_capacitor" not in alarm(without_sources, recorded(site_of(body), Fault("AG", "L", 150))).flags
    )


DAMAGE = {
    "cut": lambda v, a, b: v[: max(a, 1)],
    "late": lambda v, a, b: v[min(a, len(v) - 1) :],
    "gap": lambda v, a, b: np.where(((np.arange(len(v)) - a) % 400 < b)[:, None], np.nan, v),
    "lost channel": lambda v, a, b: np.where(np.arange(6) == b % 6, np.nan, v),
    "zeros": lambda v, a, b: np.where((np.arange(len(v)) > a)[:, None], 0, v),
    "no voltage": lambda v, a, b: v * np.repeat([0, 1], 3),
    "no current": lambda v, a, b: v * np.repeat([1, 0], 3),
    "noise": lambda v, a, b: v * np.random.default_rng(a).normal(1, b / 100, v.shape),
    "rolled": lambda v, a, b: np.roll(v, b, axis=1),
    "huge": lambda v, a, b: v * 10.0 ** (b % 12),
}


@pytest.mark.filterwarnings("error")
@settings(max_examples=120)
@given(
    st.lists(
        st.tuples(st.sampled_from(list(DAMAGE)), st.integers(0, 300), st.integers(0, 120)), min_size=1, max_size=2
    ),
    st.sampled_from(METHODS),
)
def test_no_damage_to_a_record_breaks_the_analysis(damages, method):
    site = example_site("radial27")
    waveforms = recorded(site, Fault("AG", "6-8", 2, 1))["head"]
    for name, a, b in damages:
        waveforms = replace(waveforms, values=DAMAGE[name](waveforms.values, a, b))
    for event in analyse_records(site, {"head": waveforms}, method):
        assert set(event.flags) <= FLAG_TEXTS.keys()
        assert event.distance_km is None or 0 <= event.distance_km <= 27.63
