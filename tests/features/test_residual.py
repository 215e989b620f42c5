from dataclasses import replace

import numpy as np
import pytest

from faultpin._detect.detector import capture_like, captures_in
from faultpin._features.residual import with_measured_residuals
from faultpin._phases import POSITIVE
from faultpin._records.comtrade_write import comtrade_files
from faultpin._records.read import read_record
from faultpin._records.select import to_waveforms
from faultpin._samples.waveforms import Waveforms
from faultpin._service.measure import measure
from faultpin._service.triggering import Triggering
from faultpin_hil._rig.adc import Adc
from support.serial_link import START, decode


def recorded(earth_a, *, zero_v=0.0, load_a=100.0, rate_hz=1500.0):
    """An earth fault on A from 0.1 s, through phase inputs with noise and ratio errors; and the true residuals."""
    rng, times_s = np.random.default_rng(1), np.arange(round(0.22 * rate_hz))[:, None] / rate_hz
    before = np.concatenate([11547 * POSITIVE, load_a * POSITIVE])
    phasors = np.where(times_s < 0.1, before, before + np.array([-zero_v] * 3 + [earth_a * (0.6 - 0.8j), 0, 0]))
    exact = np.sqrt(2) * (phasors * np.exp(2j * np.pi * 50.1 * times_s)).real
    values = exact * [1.002, 0.998, 1, 1.005, 0.995, 1] + rng.normal(size=exact.shape) * np.repeat([2, 0.5], 3)
    true = exact.reshape(-1, 2, 3).sum(axis=2) + rng.normal(size=(len(exact), 2)) * [1, 0.05]
    return Waveforms(values, rate_hz, 50.0, START, residuals=true), true


def sums(waveforms):
    return waveforms.values.reshape(-1, 2, 3).sum(axis=2)


@pytest.mark.parametrize("earth_a", [0, 2, 20, 100])
def test_the_phases_add_up_to_a_measured_residual(earth_a):
    waveforms, true = recorded(earth_a, zero_v=20 * earth_a)
    folded = with_measured_residuals(waveforms)
    np.testing.assert_allclose(sums(folded), true, atol=1e-6)
    np.testing.assert_allclose(folded.residuals, true, atol=1e-6)
    np.testing.assert_allclose(np.diff(folded.values[:, 3:]), np.diff(waveforms.values[:, 3:]), atol=1e-6)


@pytest.mark.parametrize("factors", [(-1, -1), (1 / 3, 1 / 3), (-(3**-0.5), -1 / 3)])
@pytest.mark.parametrize("earth_a", [2, 50])
def test_polarity_and_scale_are_put_right_without_a_flag(factors, earth_a):
    waveforms, true = recorded(earth_a, zero_v=1000)
    folded = with_measured_residuals(replace(waveforms, residuals=true * factors))
    np.testing.assert_allclose(folded.residuals, true, atol=1e-6)
    assert folded.flags == ()


@pytest.mark.parametrize(
    ("earth_a", "spoil"),
    [
        pytest.param(50, lambda true: 0.75 * np.roll(true, 4), id="a parallel line's"),
        pytest.param(5, lambda true: np.random.default_rng(0).normal(0, 0.05, len(true)), id="wired to nothing"),
        pytest.param(0, lambda true: 50 * np.sin(np.arange(len(true)) * np.pi / 15), id="a load current"),
    ],
)
def test_an_unrelated_channel_is_ignored(earth_a, spoil):
    waveforms, true = recorded(earth_a)
    folded = with_measured_residuals(replace(waveforms, residuals=np.column_stack([true[:, 0], spoil(true[:, 1])])))
    np.testing.assert_array_equal(folded.values[:, 3:], waveforms.values[:, 3:])
    assert np.isnan(folded.residuals[:, 1]).all()


@pytest.mark.parametrize("gain", [1.003, 1.05])
def test_the_error_of_its_ct_does_not_reach_a_heavy_fault(gain):
    waveforms, true = recorded(5000)
    folded = with_measured_residuals(replace(waveforms, residuals=true * [1, gain]))
    np.testing.assert_array_equal(folded.values[:, 3:], waveforms.values[:, 3:])
    np.testing.assert_allclose(folded.residuals, sums(folded))


def test_the_sum_stands_where_the_residual_is_clipped():
    waveforms, true = recorded(60)
    folded = with_measured_residuals(replace(waveforms, residuals=np.clip(true, [-1e9, -50], [1e9, 50])))
    errors_a = np.abs(folded.residuals[:, 1] - true[:, 1])
    assert errors_a.max() < 5 and errors_a[np.abs(true[:, 1]) < 50].max() < 1e-6


@pytest.mark.parametrize("factor", [1, -1, 3])
def test_vn_gives_line_to_line_vts_their_voltages_to_earth(factor):
    waveforms, true = recorded(20, zero_v=11400)
    values = waveforms.values.copy()
    values[:, :3] -= values[:, :3].mean(axis=1, keepdims=True)
    blind = replace(waveforms, values=values, residuals=true * [factor, 1], flags=("line_to_line_voltages",))
    folded = with_measured_residuals(blind)
    assert folded.flags == ()
    np.testing.assert_allclose(folded.values[:, :3], waveforms.values[:, :3], atol=50)


def test_captures_carry_the_residuals_of_a_fast_record():
    waveforms, _ = recorded(50, rate_hz=6000)
    (capture,) = captures_in(waveforms)
    for stretch in (capture.waveforms, capture_like(capture, waveforms, 0.0).waveforms):
        assert np.nanmax(np.abs(stretch.residuals[:, 1])) > 60
        assert np.nanmax(np.abs(stretch.residuals - sums(stretch))[:, 1]) < 5


@pytest.mark.parametrize(("channel_count", "names"), [(6, ["VN", "IN"]), (3, ["VN"])])
def test_residuals_reach_the_services_captures_status_and_stored_waveforms(channel_count, names, tmp_path):
    waveforms, true = recorded(50, zero_v=5000)
    blocks, _ = decode(*Adc().frames(waveforms))
    assert measure(blocks, 50.0)["rms"]["IN"] == pytest.approx(true[-300:, 1].std(), rel=0.01)
    triggering = Triggering(50.0, channel_count)
    (capture,) = [c for block in blocks for _, c in triggering.feed(block, START) if not c.is_review]
    for suffix, content in zip(("cfg", "dat"), comtrade_files(capture.waveforms, "site", "meter"), strict=True):
        (tmp_path / f"stored.{suffix}").write_bytes(content)
    stored = to_waveforms(read_record(tmp_path / "stored.cfg")).by_name
    assert list(stored)[channel_count:] == names
    for name in names:
        np.testing.assert_allclose(stored[name], waveforms.by_name[name], atol=1e-4 * stored[name].max())
