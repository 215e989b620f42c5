import numpy as np
import pytest

from faultpin._phases import sequence_values
from faultpin_hil._simulator import instruments
from faultpin_hil._simulator.incidents import Fault, Steady, Trip
from faultpin_hil._simulator.recording import full_scales, record
from faultpin_hil._simulator.simulate import simulate
from faultpin_hil._simulator.variation import QUIET_KINDS, random_disturbance, random_fault, roughen
from support.common import example_site
from support.simulated import LINE_WITHOUT_SOURCES, between, peaks, site_of

RADIAL = example_site("radial27")
BOLTED = simulate(RADIAL, Fault("AG", "0-1", 0.0, 0.0))["head"]


def test_quantising_rounds_to_a_count_and_clips():
    values = instruments.quantised(BOLTED, 20_000.0).values
    assert values[:, 3].max() == pytest.approx(20_000)
    assert np.abs(values - BOLTED.values)[:, :3].max() == pytest.approx(20_000 / 32767 / 2, rel=0.05)


def test_a_ct_is_faithful_below_its_knee():
    steady = simulate(RADIAL, Steady())["head"]
    rms_a = steady.values[:, 3].std()
    assert np.array_equal(instruments.through_saturating_cts(steady, 1.05 * rms_a).values, steady.values)
    assert not np.array_equal(instruments.through_saturating_cts(steady, 0.9 * rms_a).values, steady.values)


def test_a_saturated_ct_holds_its_flux_near_the_knee_and_spares_the_other_channels():
    saturated = instruments.through_saturating_cts(BOLTED, 5000).values
    swing_as = np.ptp(np.cumsum(saturated[:, 3]) / 1500)
    knee_to_knee_as = 2 * np.sqrt(2) * 5000 / (2 * np.pi * 60)
    assert knee_to_knee_as < swing_as < 1.4 * knee_to_knee_as < np.ptp(np.cumsum(BOLTED.values[:, 3]) / 1500) / 2
    assert np.array_equal(np.delete(saturated, 3, axis=1), np.delete(BOLTED.values, 3, axis=1))


def test_a_capacitive_vt_is_right_in_steady_state_and_slow_after_a_collapse():
    seen = instruments.through_capacitive_vts(BOLTED, 0.008)
    assert between(seen, 0, 0.1) == pytest.approx(between(BOLTED, 0, 0.1), abs=1)
    assert peaks(seen, 0.106, 0.116)[0] > 1000 > 100 * peaks(BOLTED, 0.106, 0.116)[0]
    assert peaks(seen, 0.18, 0.2)[0] < 5


def test_rough_sites_fill_the_stated_limits_and_stay_inside_them():
    rng, site = np.random.default_rng(0), example_site("line500")
    drawn = [roughen(site, rng) for _ in range(200)]
    stated = sequence_values(site.lines[0].conductor.z_ohm_per_km)
    ratios = {
        0.01: [abs(sequence_values(s.lines[0].conductor.z_ohm_per_km)[0] / stated[0]) for s in drawn],
        0.05: [abs(sequence_values(s.lines[0].conductor.z_ohm_per_km)[1] / stated[1]) for s in drawn],
        0.2: [abs(s.sources[1].z1_ohm / site.sources[1].z1_ohm) for s in drawn],
        0.02: [s.sources[1].emf_pu for s in drawn],
        0.4: [s.sources[1].angle_deg / -25 for s in drawn],
    }
    for limit, found in ratios.items():
        assert 0.9 * limit < np.abs(np.array(found) - 1).max() <= limit
    assert all(s.loads == site.loads for s in drawn)  # reactors do not follow demand
    demands = [sum(x.kw for x in roughen(RADIAL, rng).loads) / sum(x.kw for x in RADIAL.loads) for _ in range(100)]
    assert 0.6 < min(demands) < 0.75 and 1.25 < max(demands) < 1.45


def test_a_seed_fixes_a_rough_record():
    def rough(seed):
        rng = np.random.default_rng(seed)
        return record(RADIAL, random_fault(RADIAL, rng), rng, rough=True)["head"].values

    assert np.array_equal(rough(1), rough(1))
    assert not np.array_equal(rough(1), rough(2))


@pytest.mark.parametrize(
    "site", [RADIAL, example_site("tapped138"), example_site("cigre15"), site_of(LINE_WITHOUT_SOURCES)]
)
def test_every_disturbance_runs_within_the_adc_range(site):
    rng = np.random.default_rng(3)
    for kind in QUIET_KINDS:
        for name, waveforms in record(site, random_disturbance(site, rng, kind), rng, rough=True).items():
            assert (np.abs(waveforms.values).max(axis=0) < full_scales(site)[name]).all(), kind


# Dead from about 0.16 s to 0.55 s.
RECLOSED = simulate(RADIAL, Fault("AG", "0-1", 4.0, trip=Trip(0.05, dead_time_s=0.4)), duration_s=0.7)["head"]


def test_a_ct_tail_opposes_the_last_loop_and_decays_with_its_time_constant():
    tails = instruments.with_ct_tails(RECLOSED, 0.05, 0.04).values - RECLOSED.values
    assert not tails[:225].any() and not tails[:, :3].any()
    for tail_a, current_a in zip(tails[:, 3:].T, RECLOSED.values[:, 3:].T, strict=True):
        start = np.flatnonzero(tail_a)[0]
        loop_a = current_a[start - 10 : start]
        assert tail_a[start + 60] == pytest.approx(-0.05 * loop_a[np.abs(loop_a).argmax()] / np.e, rel=0.03)
    assert np.array_equal(instruments.with_ct_tails(BOLTED).values, BOLTED.values)


@pytest.mark.parametrize("ring_hz", [5, 45])
def test_a_dead_line_rings_down_until_the_reclose(ring_hz):
    seen = instruments.with_vt_tails(RECLOSED, ring_hz, 0.2, earthed="A")
    dead_v = between(seen, 0.2, 0.4)[:, 1]
    assert np.abs(np.fft.rfft(dead_v)).argmax() / 0.2 == ring_hz
    assert between(seen, 0.4, 0.55)[:, 1] == pytest.approx(dead_v[:225] / np.e, abs=1)
    assert peaks(seen, 0.2, 0.55)[0] < 1
    for start_s, end_s in ((0, 0.15), (0.552, 0.7)):
        assert np.array_equal(between(seen, start_s, end_s), between(RECLOSED, start_s, end_s))


def test_trapped_charge_is_the_crest_voltage():
    held_v = between(instruments.with_vt_tails(RECLOSED, 0, 1e6), 0.18, 0.55)[:, 1:3]
    assert np.ptp(held_v, axis=0).max() < 1
    assert np.abs(held_v[0]) == pytest.approx(peaks(RECLOSED, 0.12, 0.15)[1:3], rel=0.02)


def test_a_blown_fuse_and_a_reversed_ct_touch_only_their_own_channels():
    blown = instruments.with_blown_vt_fuses(BOLTED, "BC", 0.05, 0.3).values
    assert np.array_equal(blown[:75], BOLTED.values[:75])
    assert blown[75:] == pytest.approx(BOLTED.values[75:] * [1, 0.3, 0.3, 1, 1, 1])
    assert np.array_equal(instruments.with_reversed_cts(BOLTED, "B").values, BOLTED.values * [1, 1, 1, 1, -1, 1])
