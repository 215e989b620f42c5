import random
import struct
import subprocess
import zlib
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin._link.stream import StreamDecoder
from faultpin._samples.waveforms import columns_by_name
from faultpin._settings import DEFAULT_BAUD, SerialSettings
from faultpin_hil._rig.adc import Adc
from support.common import ROOT, need_tool
from support.serial_link import breaks, decode, joined, steady

SIGNAL = steady()
FRAMES = Adc().frames(SIGNAL)
CLEAN = joined(decode(b"".join(FRAMES))[0])


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


def test_the_committed_format_1_frame_decodes():
    (block,), _ = decode(bytes.fromhex((ROOT / "tests/data/frames/format-1.hex").read_text()))
    assert block.rate_hz == 1500
    np.testing.assert_array_equal(block.values, [[50, -100, 150, 1, -2, 3], [16383.5, -16383.5, np.nan, 0, 0, 0]])


def test_the_committed_format_2_frame_decodes():
    (block,), _ = decode(bytes.fromhex((ROOT / "tests/data/frames/format-2.hex").read_text()))
    expected = [[50, -100, 150, 1, -2, 3, np.nan, 2], [16383.5, -16383.5, np.nan, 0, 0, 0, np.nan, -1]]
    np.testing.assert_array_equal(block.values, expected)


@pytest.mark.parametrize("version", [1, 2])
def test_the_manual_shows_those_frames(version):
    for line in (ROOT / f"tests/data/frames/format-{version}.hex").read_text().splitlines():
        assert line in (ROOT / "docs/serial-frames.md").read_text()


@pytest.mark.parametrize(
    "signal",
    [
        steady(volts=440e3, amps=60e3, rate_hz=4800, frequency_hz=50),
        steady(volts=63.5, amps=0.05, rate_hz=240),
        steady(amps=None),
        steady(volts=0, amps=0),
    ],
)
def test_any_size_and_rate_arrives_to_16_bits(signal):
    blocks, _ = decode(b"".join(Adc().frames(signal)))
    assert blocks[0].rate_hz == signal.rate_hz
    assert (np.abs(joined(blocks) - signal.values) <= 2e-5 * np.abs(signal.values).max(axis=0)).all()


def test_the_default_baud_rate_carries_the_frames_twice_over():
    assert 2 * 10 * sum(map(len, FRAMES)) / SIGNAL.duration_s < DEFAULT_BAUD


@given(st.lists(st.integers(0, 4200), max_size=30))
def test_how_the_stream_is_cut_up_makes_no_difference(cuts):
    data, edges = b"".join(FRAMES), [0, *sorted(cuts), None]
    blocks, counters = decode(*(data[a:b] for a, b in pairwise(edges)))
    np.testing.assert_array_equal(joined(blocks), CLEAN)
    assert (breaks(blocks), counters.garbage_bytes, counters.frames) == (0, 0, len(FRAMES))


SYNC_LIKE = st.lists(st.sampled_from([b"\xa5", b"\xa5\x5a", b"\xa5\x5a\x01", b"\x40", b"\x00", b"\n1,"])).map(b"".join)


@given(st.binary(max_size=300) | SYNC_LIKE, st.integers(0, len(FRAMES)))
def test_garbage_between_frames_loses_nothing(garbage, place):
    blocks, counters = decode(*FRAMES[:place], garbage, *FRAMES[place:])
    np.testing.assert_array_equal(joined(blocks), CLEAN)
    assert (breaks(blocks), counters.garbage_bytes) == (0, len(garbage))


def test_no_flipped_bit_gets_through_and_only_its_frame_is_lost():
    expected = CLEAN.copy()
    expected[45:60] = np.nan
    for bit in range(8 * len(FRAMES[3])):
        spoiled = bytearray(FRAMES[3])
        spoiled[bit // 8] ^= 1 << bit % 8
        blocks, counters = decode(b"".join([*FRAMES[:3], spoiled, *FRAMES[4:]]))
        assert np.array_equal(joined(blocks), expected, equal_nan=True)
        assert (breaks(blocks), counters.gaps, counters.lost_samples) == (0, 1, 15)


def test_fuzzed_streams_yield_only_samples_that_were_sent():
    chance, sent = random.Random(1), {row.tobytes() for row in CLEAN}
    decoded = 0
    for _ in range(400):
        data = bytearray(b"".join(FRAMES))
        for _ in range(chance.randint(1, 12)):
            at, source = chance.randrange(len(data)), chance.randrange(len(data))
            patch = chance.choice([b"", chance.randbytes(chance.randint(1, 40)), data[source : source + 500]])
            data[at : at + chance.randint(0, 300)] = patch
        cut = chance.randrange(len(data) + 1)
        rows = [row for block in decode(bytes(data[:cut]), bytes(data[cut:]))[0] for row in block.values]
        assert all(row.tobytes() in sent or np.isnan(row).all() for row in rows)
        decoded += len(rows)
    assert decoded > 400 * len(CLEAN) / 3


@given(st.lists(st.tuples(st.integers(0, 3), st.binary(min_size=18, max_size=18)), max_size=8))
def test_any_header_with_a_good_crc_is_used_or_counted(headers):
    frames = [sealed(b"\xa5\x5a\x01" + bytes([rows]) + rest + bytes(12 * rows)) for rows, rest in headers]
    blocks, counters = decode(*frames)
    assert counters.frames + counters.bad_frames == len(frames)
    assert all(100 <= block.rate_hz <= 1e6 and not np.isinf(block.values).any() for block in blocks)


def test_a_long_gap_is_a_break():
    blocks, counters = decode(*FRAMES[:5], *FRAMES[8:])
    assert (breaks(blocks), counters.gaps, counters.lost_samples, counters.restarts) == (1, 1, 45, 0)
    assert not np.isnan(joined(blocks)).any()


@pytest.mark.parametrize("second", [Adc(boot=1, counter=300), Adc(boot=0, counter=0)])
def test_a_new_boot_number_or_a_counter_that_runs_back_is_a_restart(second):
    blocks, counters = decode(b"".join(FRAMES + second.frames(SIGNAL)))
    assert (breaks(blocks), counters.restarts, counters.gaps) == (1, 1, 0)


def test_the_counter_wraps_without_a_break():
    blocks, counters = decode(b"".join(Adc(counter=2**32 - 100).frames(SIGNAL)))
    assert (breaks(blocks), counters.restarts, counters.gaps) == (0, 0, 0)


def test_a_stop_frame_ends_the_run_at_once():
    adc = Adc()
    blocks = StreamDecoder(SerialSettings()).feed(
        b"".join([*adc.frames(SIGNAL), adc.stop_frame(), *adc.frames(SIGNAL)])
    )
    assert [(len(block.values), block.continues) for block in blocks] == [(300, False), (0, False), (300, False)]


def test_frames_of_a_newer_format_are_counted_and_not_read():
    blocks, counters = decode(*(sealed(frame[:2] + b"\x03" + frame[3:-4]) for frame in FRAMES))
    assert (blocks, counters.newer_frames) == ([], len(FRAMES))


def test_settings_replace_the_stated_rate_and_scales():
    frame = sealed(struct.pack("<2sBBHIfff6h", b"\xa5\x5a", 1, 1, 0, 0, 1500, 1, 1, *[10] * 6))
    (block,), _ = decode(frame, rate_hz=1600, volts_per_count=(2, 2, 2), amps_per_count=(3, -3, 3))
    assert (block.rate_hz, block.values.tolist()) == (1600, [[20, 20, 20, 30, -30, 30]])


def with_residuals(signal, volts=30.0, amps=0.5):
    return replace(signal, residuals=signal.values[:, :1] / np.abs(signal.values[:, 0]).max() * [volts, amps])


@pytest.mark.parametrize(
    "signal", [with_residuals(SIGNAL), with_residuals(SIGNAL, np.nan), with_residuals(steady(amps=None), amps=np.nan)]
)
@pytest.mark.parametrize("chunk_bytes", [7, 10_000])
def test_each_residual_arrives_to_16_bits_of_its_own_range(signal, chunk_bytes):
    adc = Adc()
    data = b"".join([*adc.frames(signal), adc.stop_frame()])
    blocks, counters = decode(*(data[at : at + chunk_bytes] for at in range(0, len(data), chunk_bytes)))
    peaks = np.abs(signal.columns).max(axis=0)
    np.testing.assert_allclose(joined(blocks) / peaks, signal.columns / peaks, atol=2e-5)
    assert (breaks(blocks), counters.garbage_bytes) == (0, 0)
    assert 10 * len(data) / signal.duration_s < 0.7 * DEFAULT_BAUD


def test_no_flipped_bit_of_a_format_2_frame_gets_through():
    frames = Adc().frames(with_residuals(steady(0.07)))
    expected = joined(decode(*frames)[0])
    expected[15:30] = np.nan
    for bit in range(8 * len(frames[1])):
        spoiled = bytearray(frames[1])
        spoiled[bit // 8] ^= 1 << bit % 8
        assert np.array_equal(joined(decode(b"".join([frames[0], spoiled, *frames[2:]]))[0]), expected, equal_nan=True)


def one_row(bits, *counts):
    layout = f"<2sBBHIfH{len(counts)}f{len(counts)}h"
    return sealed(struct.pack(layout, b"\xa5\x5a", 2, 1, 0, 0, 1500, bits, *[1] * len(counts), *counts))


def test_in_gives_two_cts_their_third_phase_and_settings_scale_the_residuals():
    (block,), _ = decode(one_row(0b11101111, 1, 2, 3, 10, 20, 4, 5), vn_volts_per_count=3, in_amps_per_count=-2)
    assert block.values.tolist() == [[1, 2, 3, 10, -40, 20, 12, -10]]


@pytest.mark.parametrize("bits", [0b111110, 0b101111, 0b10000111, 0b100111111])
def test_inputs_that_make_no_three_phases_are_refused(bits):
    blocks, counters = decode(one_row(bits, *[1] * (bits % 256).bit_count()))
    assert (blocks, counters.bad_frames) == ([], 1)


@pytest.mark.parametrize(
    ("board", "scales"),
    [("board.c", [0.5, 0.5, 0.5, 0.25, 0.25, 0.25]), ("board2.c", [0.5, 1, 2, 0.25, -0.25, 4, 0.125])],
)
def test_the_c_encoder_speaks_to_the_decoder(board, scales, tmp_path):
    encoder, program = ROOT / "hil/encoder", tmp_path / "board"
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-fsanitize=undefined"]
    sources = [ROOT / "tests/link" / board, encoder / "faultpin_frame.c"]
    subprocess.run([need_tool("gcc"), *strict, "-I", encoder, *sources, "-o", program], check=True)
    counts = np.random.default_rng(0).integers(-32767, 32768, (100, len(scales)), dtype=np.int16)
    counts[7, 2] = -32768
    sent = subprocess.run([program], input=counts.tobytes(), capture_output=True, check=True)
    blocks, counters = decode(sent.stdout)
    expected = np.where(counts == -32768, np.nan, counts) * scales
    np.testing.assert_array_equal(np.column_stack(list(columns_by_name(joined(blocks)).values())), expected)
    assert (sent.stderr, counters.frames, counters.garbage_bytes, breaks(blocks)) == (b"", 8, 0, 0)
