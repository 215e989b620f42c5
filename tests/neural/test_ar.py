from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

from faultpin._features.ar import ar_coefficients, yule_walker
from faultpin_hil._simulator.incidents import Fault
from faultpin_hil._simulator.simulate import simulate
from support.common import example_site

FAULT = Fault("CAG", "3-4", 1.0, 5.0, 0.1)
RECORD = simulate(example_site("radial27"), FAULT)["head"]


def by_scipy(samples):
    correlation = signal.correlate(samples, samples)[len(samples) - 1 :]
    return linalg.solve_toeplitz(correlation[:10], correlation[1:11])


def test_the_sixty_coefficients_are_scipys_for_the_currents_then_the_line_voltages():
    va, vb, vc, ia, ib, ic = RECORD.values[151:176].T
    expected = [by_scipy(samples) for samples in (ia, ib, ic, va - vb, vb - vc, vc - va)]
    assert ar_coefficients(RECORD, 150.4 / 1500) == pytest.approx(np.array(expected), abs=1e-9)


def test_a_long_run_of_a_known_process_gives_its_coefficients():
    noise = np.random.default_rng(0).standard_normal(200_000)
    found = yule_walker(signal.lfilter([1], [1, -1.2, 0.6], noise)[None])[0]
    assert found == pytest.approx([1.2, -0.6] + [0] * 8, abs=0.02)


@given(st.lists(st.floats(-1e9, 1e9), min_size=25, max_size=25))
def test_any_cycle_gives_a_stable_model(samples):
    coefficients = yule_walker(np.array([samples]))[0]
    assert np.abs(np.roots([1, *-coefficients])).max() < 1


@pytest.mark.parametrize("rate_hz", [2000, 2880, 7680])
def test_other_rates_are_resampled(rate_hz):
    other = simulate(example_site("radial27"), FAULT, rate_hz=rate_hz)["head"]
    assert ar_coefficients(other, 0.1) == pytest.approx(ar_coefficients(RECORD, 0.1), abs=0.02)


def test_there_are_none_without_a_whole_cycle_of_six_channels():
    holed = RECORD.values.copy()
    holed[160, 4] = np.nan
    assert ar_coefficients(replace(RECORD, values=holed), 0.1) is None
    assert ar_coefficients(replace(RECORD, values=RECORD.values[:, :3]), 0.1) is None
    assert ar_coefficients(replace(RECORD, values=RECORD.values[:174]), 0.1) is None
    assert ar_coefficients(replace(RECORD, values=RECORD.values[:175]), 0.1) is not None
