import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin._detect.detector import captures_in
from faultpin._features.observation import Phasors
from faultpin._features.observe import observe
from faultpin._features.steady import fit_steady_state
from faultpin._features.transient import fit_phasors
from faultpin_hil._simulator.incidents import Fault, Trip
from support.analysis import recorded, solved, steady
from support.common import example_site


@given(st.floats(58, 62))
def test_the_steady_state_is_measured_off_nominal_and_under_harmonics(frequency_hz):
    state = fit_steady_state(steady(0.2, frequency_hz), 150)
    assert state.radians_per_row * 1500 / (2 * np.pi) == pytest.approx(frequency_hz, abs=0.002)
    np.testing.assert_allclose(np.abs(state.phasors), [11e3 / np.sqrt(2)] * 3 + [500] * 3, rtol=1e-3)


@given(st.floats(0.01, 0.2), st.floats(130, 500), st.floats(15, 35), st.integers(0, 1000))
def test_a_phasor_survives_decaying_dc_ringing_and_a_subsynchronous_swing(tau_s, ring_hz, swing_hz, seed):
    rng = np.random.default_rng(seed)
    phasors = 1000 * np.exp(2j * np.pi * rng.random(6))
    t = np.arange(40, 190)[:, None] / 1500
    values = np.sqrt(2) * (phasors * np.exp(2j * np.pi * 60 * t)).real + rng.normal(0, 0.1, (150, 6))
    for hz, decay_s in ((0, tau_s), (ring_hz, 0.05), (swing_hz, 0.08)):
        values += rng.uniform(-700, 700, 6) * np.exp(-(t - t[0]) / decay_s) * np.cos(2 * np.pi * hz * t + rng.random(6))
    found, sigma = fit_phasors(values, 40, 2 * np.pi * 60 / 1500)
    assert np.abs(found - phasors).max() < min(1.0, 10 * sigma.max())


@pytest.mark.parametrize("rate_hz", [1500.0, 7680.0])
def test_a_ringing_line_gives_the_network_models_phasors(rate_hz):
    site = example_site("line500")
    found = observe(captures_in(recorded(site, Fault("BG", "2-3", 200), rate_hz=rate_hz)["maraba"])[0]).phasors
    exact = solved(site, "BG", "2-3", 200, 1.0)["maraba"]
    turn = exact.pre[0] / found.pre[0]
    np.testing.assert_allclose(found.fault * turn, exact.fault, rtol=3e-3)


@pytest.mark.parametrize("cycles", [2, 3])
def test_the_window_ends_before_the_breaker_opens(cycles):
    fault = Fault("AG", "1-2", 90, trip=Trip((cycles - 0.3) / 60))
    seen = observe(captures_in(recorded(example_site("line500"), fault)["maraba"])[0])
    # The pole interrupts at a current zero within half a cycle of the contacts' parting.
    assert seen.duration_s == pytest.approx(fault.trip.after_s + 1 / 240, abs=1 / 240 + 0.002)
    assert seen.window_s[0] + 1 / 60 < seen.window_s[1] < seen.inception_s + seen.duration_s


def test_phasors_come_back_from_their_json():
    phasors = solved(example_site("radial27"), "AG", "0-1", 1, 5)["head"]
    np.testing.assert_allclose(Phasors.from_json(phasors.to_json()).fault, phasors.fault, rtol=1e-6)
