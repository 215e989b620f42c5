from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin._detect.detector import Detector, captures_in
from faultpin_hil._simulator.incidents import Fault
from support.analysis import recorded, steady
from support.common import example_site


def trigger_times_s(waveforms):
    return [c.offset_s + c.trigger_index / c.waveforms.rate_hz for c in captures_in(waveforms)]


def with_step(waveforms, at_s, amperes):
    row = round(at_s * waveforms.rate_hz)
    waveforms.values[row:, 3] += np.sqrt(2) * amperes * waveforms.values[row:, 0] / 11e3
    return waveforms


@pytest.mark.parametrize("nominal_hz", [50.0, 60.0])
def test_drift_of_frequency_and_load_is_followed_and_a_small_step_still_shows(nominal_hz):
    swing = np.sin(np.linspace(0, 4 * np.pi, 30_000))
    waveforms = steady(20, nominal_hz + 1.5 * swing - 0.5, nominal_hz, load_a=500 + 250 * swing)
    assert trigger_times_s(waveforms) == []
    assert trigger_times_s(with_step(waveforms, 12.5, 30)) == [pytest.approx(12.5, abs=0.006)]


def test_a_current_that_is_mostly_noise_does_not_trigger():
    assert not any(captures_in(steady(0.5, load_a=0.5, seed=seed)) for seed in range(40))


def test_100_ohms_at_the_far_end_of_a_heavily_loaded_feeder_triggers():
    site = example_site("radial27")
    for seed in range(6):
        records = recorded(site, Fault("AG", "13-14", 1.8, 100, 0.1 + seed / 700), seed, rough=True)
        assert trigger_times_s(records["head"]) == [pytest.approx(0.1 + seed / 700, abs=0.008)]


def test_an_earth_current_that_grows_without_a_step_triggers():
    waveforms = steady(4)
    waveforms.values[:, 3] += np.maximum(np.arange(6000) - 1500, 0) / 4500 * 150 * waveforms.values[:, 0] / 11e3
    assert 1.0 < trigger_times_s(waveforms)[0] < 2.5


def test_missing_samples_and_one_wild_sample_do_not_trigger():
    waveforms = steady(1)
    waveforms.values[500:520] = np.nan
    waveforms.values[900, 4] = 2e4
    assert trigger_times_s(waveforms) == []


@given(st.lists(st.integers(1, 5999), max_size=8))
def test_captures_do_not_depend_on_how_the_stream_is_cut(cuts):
    waveforms = with_step(with_step(steady(4), 1.35, 200), 2.73, 900)
    detector, found = Detector(1500, 60), []
    for rows in np.split(np.arange(6000), sorted(set(cuts))):
        found += detector.feed(waveforms.values[rows], waveforms.start + timedelta(seconds=rows[0] / 1500))
    whole = captures_in(waveforms, reviews=True)
    assert [capture.is_review for capture in found] == [capture.is_review for capture in whole]
    assert sum(not capture.is_review for capture in whole) == 2
    for piecewise, at_once in zip(found, whole, strict=True):
        np.testing.assert_array_equal(piecewise.waveforms.values, at_once.waveforms.values)
        assert abs(piecewise.waveforms.start - at_once.waveforms.start) < timedelta(microseconds=3)


def test_a_restart_hands_over_the_capture_under_way_and_the_join_does_not_trigger():
    detector, first = Detector(1500, 60), with_step(steady(0.3), 0.25, 500)
    assert [capture.is_review for capture in detector.feed(first.values, first.start)] == [True]
    assert [capture.is_review for capture in detector.restart()] == [False]
    after = detector.feed(-steady(1, load_a=50).values, first.start) + detector.restart()
    assert [capture.is_review for capture in after] == [True]


def test_reviews_show_the_first_cycles_and_follow_the_last_trigger_for_two_seconds():
    captures = captures_in(with_step(with_step(steady(4), 0.5, 200), 0.9, 900), reviews=True)
    ends_s = [capture.offset_s + capture.waveforms.duration_s for capture in captures if capture.is_review]
    assert ends_s == pytest.approx([0.05, 0.75, *np.arange(1.15, 2.8, 0.25)], abs=0.005)
