import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from faultpin._detect.detector import captures_in
from faultpin._detect.inception import filter_both_ways, highpass_coefficients
from faultpin._features.observe import observe
from faultpin_hil._simulator.incidents import Fault, Trip
from support.analysis import recorded
from support.common import example_site


@given(st.floats(900, 3000), st.integers(0, 1000))
def test_the_filter_is_scipys_butterworth_run_both_ways(rate_hz, seed):
    ours, theirs = highpass_coefficients(430, rate_hz), signal.butter(3, 430, "highpass", fs=rate_hz)
    np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-12)
    # Zeros at both ends put scipy's filter at rest too.
    values = np.pad(np.random.default_rng(seed).normal(size=(60, 3)), ((600, 600), (0, 0)))
    np.testing.assert_allclose(filter_both_ways(*ours, values), signal.filtfilt(*theirs, values, axis=0), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "line", "offset_km", "ohm", "limit_s"),
    [("radial27", "9-11", 3, 20, 0.002), ("branched8", "L5", 1, 1, 0.002), ("line500", "3-4", 100, 1, 0.004)],
)
def test_the_inception_is_found_at_every_angle_and_not_at_the_opening(name, line, offset_km, ohm, limit_s):
    site = example_site(name)
    for inception_s in 0.1 + np.arange(6) / 720:
        fault = Fault("AG", line, offset_km, ohm, inception_s, trip=Trip(0.05))
        capture = captures_in(recorded(site, fault)[site.meters[0].name])[0]
        assert capture.offset_s + observe(capture).inception_s == pytest.approx(inception_s, abs=limit_s)
