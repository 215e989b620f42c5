import numpy as np
import pytest

from faultpin._link.clock import SampleClock


@pytest.mark.parametrize("drift_ppm", [-200, 0, 150])
def test_time_follows_the_samples_through_jitter_and_a_drifting_crystal(drift_ppm):
    rng, clock = np.random.default_rng(0), SampleClock()
    true_s = 1000 + np.arange(30_001) * 0.02 / (1 + 1e-6 * drift_ppm)
    arrivals_s = true_s[1:] + rng.uniform(0, 0.016, 30_000) + 0.3 * (rng.random(30_000) < 0.01)
    stamps_s = [clock.stamp(0.02, at, continues=n > 0) for n, at in enumerate(np.maximum.accumulate(arrivals_s))]
    assert np.abs(stamps_s - true_s[:-1])[600:].max() < 0.003
    assert clock.drift_ppm == pytest.approx(drift_ppm, abs=5)


def test_records_that_arrive_together_get_times_one_after_another():
    clock = SampleClock()
    assert [clock.stamp(0.2, 50.0, continues=False) for _ in range(3)] == pytest.approx([49.8, 50.0, 50.2])


def test_a_fast_replay_never_runs_far_ahead_and_a_pause_brings_it_back():
    clock = SampleClock()
    leads_s = [clock.stamp(0.2, 0.001 * n, continues=False) - 0.001 * n for n in range(3000)]
    assert max(leads_s) <= 30
    assert clock.stamp(0.2, 100.0, continues=False) == pytest.approx(99.8)


@pytest.mark.parametrize(("most_stall_s", "is_steady"), [(0, True), (0.1, False)])
def test_a_drift_is_steady_through_jitter_but_not_on_a_link_that_drops_rows_uncounted(most_stall_s, is_steady):
    rng, clock = np.random.default_rng(0), SampleClock()
    stalls_s = np.cumsum(rng.uniform(0, most_stall_s, 1200) * (rng.random(1200) < 0.01))
    arrivals_s = np.arange(1200) * 0.06 / 1.01 + rng.uniform(0, 0.016, 1200) + stalls_s
    for number, at_s in enumerate(arrivals_s):
        clock.stamp(0.06, at_s, continues=number > 0)
    assert clock.recent_drift.is_steady == is_steady
    assert (clock.recent_drift.share == pytest.approx(0.01, abs=5e-4)) == is_steady
