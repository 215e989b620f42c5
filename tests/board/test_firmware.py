"""The real image in the emulator, fed converter codes."""

import subprocess

import numpy as np
import pytest

from faultpin._samples import board_filter
from faultpin_hil._board.emulator import Trouble
from faultpin_hil._board.response import measured_taps, response
from support.common import need_tool

RATE_HZ = 12_000
CODES = np.random.default_rng(1).integers(-19_000, 19_000, (6000, 8))
TAPS = np.rint(board_filter.taps() * 2**15) / 2**15
OWED = np.column_stack([np.convolve(codes, TAPS)[: len(CODES) : 8] for codes in CODES.T])


def run_for(board, duration_s, *troubles, codes=CODES, seed=0):
    return board.emulator.run(board.image, codes[: round(duration_s * RATE_HZ)], RATE_HZ, troubles, seed)


def largest_error(run):
    """Of every sample that was sent, against the row that its counter names."""
    return max(np.nanmax(np.abs(b.counts - OWED[b.counter :][: len(b.counts)])) for b in run.batches)


def test_each_row_is_the_filter_of_its_conversions(board):
    run = run_for(board, 0.15)
    (batch,) = run.batches
    assert batch.counts.shape == (195, 8) and not np.isnan(batch.counts).any()
    assert largest_error(run) <= 0.5
    assert run.is_lit
    assert np.diff(run.conversion_times_s) == pytest.approx(1 / RATE_HZ, abs=1e-9)
    assert run.baud == pytest.approx(460_800, rel=0.005)
    assert np.diff(run.byte_times_s[:292]) == pytest.approx(10 / run.baud)


def test_aliases_are_60_db_down_and_the_power_frequency_passes_whole(board):
    hertz = np.arange(0.0, 50_000, 2)
    gains = np.abs(response(measured_taps(board), RATE_HZ, hertz))
    assert gains[hertz >= 750].max() < 1e-3
    assert gains[[25, 30]] == pytest.approx(1, abs=0.002)


def test_the_ladder_is_as_ngspice_solves_it(tmp_path):
    parts = "R1 in a 1k\nC1 a 0 150n\nR2 a b 3.3k\nC2 b 0 47n\nR3 b c 10k\nC3 c 0 15n\nR4 c 0 1meg"
    control = ".control\nac dec 3 10 100k\nwrdata gain v(c)\nquit\n.endc\n.end"
    (tmp_path / "ladder.cir").write_text(f"ladder\nV1 in 0 ac 1\n{parts}\n{control}\n")
    subprocess.run([need_tool("ngspice"), "-b", "ladder.cir"], cwd=tmp_path, capture_output=True, check=True)
    hertz, real, imaginary = np.loadtxt(tmp_path / "gain").T
    assert board_filter.ladder_gain(2j * np.pi * hertz) == pytest.approx(real + 1j * imaginary, rel=1e-5)


@pytest.mark.parametrize("kind", ["unpowered", "hung", "busy_high", "data_low", "data_high"])
@pytest.mark.parametrize("conversions", [1, 240])
def test_a_converter_that_stops_gives_missing_samples_and_is_brought_back(board, kind, conversions):
    run = run_for(board, 0.09, Trouble(kind, 359.9 / RATE_HZ, (359.9 + conversions) / RATE_HZ))
    (batch,) = run.batches
    is_missing = np.isnan(batch.counts)
    rows = batch.counter + np.flatnonzero(is_missing.all(axis=1))
    assert is_missing.sum() == 8 * len(rows)
    assert rows[0] == 45 and rows[-1] - (359 + conversions + 95) // 8 in (0, 1)
    assert largest_error(run) <= 0.5
    assert run.is_lit


@pytest.mark.parametrize("kind", ["unpowered", "data_low"])
def test_a_converter_that_never_answers_gives_no_zeros(board, kind):
    run = run_for(board, 0.05, Trouble(kind, -1, 1))
    assert np.isnan(run.batches[0].counts).all()
    assert not run.is_lit


def test_dead_inputs_are_not_taken_for_a_dead_converter(board):
    noise = np.rint(np.random.default_rng(2).normal(0, 0.7, CODES.shape))
    assert not noise[:1200].any(axis=1).all()
    assert np.abs(run_for(board, 0.1, codes=noise).batches[0].counts).max() <= 1


@pytest.mark.parametrize(
    ("kind", "start_s", "duration_s"),
    [("uart_held", 0.03, 0.025), ("halted", 0.03, 0.025), *(("halted", 0.03 + k * 1e-4, 2e-4) for k in range(5))],
)
def test_an_overrun_is_a_gap_in_the_counter_and_delays_no_conversion(board, kind, start_s, duration_s):
    run = run_for(board, 0.1, Trouble(kind, start_s, start_s + duration_s))
    first, *_, last = run.batches
    assert last.counter > first.counter + len(first.counts) and last.boot == first.boot
    assert not any(np.isnan(batch.counts).any() for batch in run.batches)
    assert largest_error(run) <= 0.5
    assert np.diff(run.conversion_times_s) == pytest.approx(1 / RATE_HZ, abs=1e-9)


@pytest.mark.parametrize("kind", ["halted", "uart_held"])
def test_the_watchdog_restarts_a_board_that_sends_nothing(board, kind):
    before, after = run_for(board, 0.37, Trouble(kind, 0.03, 0.3)).batches
    assert after.boot == (before.boot + 1) % 2**16
    assert after.counter == before.counter


def test_each_power_on_has_another_boot_number(board):
    assert len({run_for(board, 0.03, seed=seed).batches[0].boot for seed in range(4)}) == 4


def test_a_clipped_top_stays_flat_and_is_never_the_mark_for_missing(board):
    wave = 50_000 * np.sin(2 * np.pi * 50 * np.arange(1200) / RATE_HZ)
    (batch,) = run_for(board, 0.1, codes=np.c_[np.clip(wave, -32768, 32767), CODES[:1200, 1:]]).batches
    true = wave[8 * (batch.counter + np.arange(len(batch.counts))) - round(board_filter.taps_delay_s() * RATE_HZ)]
    is_over = np.abs(true) > 32768
    assert (batch.counts[is_over, 0] == 32767 * np.sign(true[is_over])).all()
