import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin_hil._rig.adc import Adc
from support.serial_link import breaks, decode, joined, steady

VALUES = np.round(steady(0.04).values, 1)


def lines(values=VALUES, *, counter=False, separator=",", end="\n"):
    rows = [[number, *row] if counter else row for number, row in enumerate(values.tolist())]
    return [(separator.join(map(str, row)) + end).encode() for row in rows]


@pytest.mark.parametrize("columns", [6, 3, 8])
@pytest.mark.parametrize("form", [{}, {"counter": True}, {"end": "\r\n", "separator": ", "}, {"end": ",\n"}])
@pytest.mark.parametrize("chunk_bytes", [7, 10_000])
def test_lines_are_recognised_without_being_announced(form, columns, chunk_bytes):
    values = np.tile(VALUES, 2)[:, :columns]
    data = b"".join(lines(values, **form))
    blocks, _ = decode(*(data[at : at + chunk_bytes] for at in range(0, len(data), chunk_bytes)))
    np.testing.assert_array_equal(joined(blocks), values)
    assert (blocks[0].rate_hz, breaks(blocks)) == (1500, 0)


def test_a_greeting_and_a_heading_are_passed_over_and_settings_scale_the_counts():
    blocks, _ = decode(b"ADC v0.1\r\nva,vb,vc,ia,ib,ic\r\n", *lines(), volts_per_count=(2, 2, 2), rate_hz=1200)
    np.testing.assert_array_equal(joined(blocks), VALUES * [2, 2, 2, 1, 1, 1])
    assert blocks[0].rate_hz == 1200


@pytest.mark.parametrize(
    "bad", [b"1,2,3\n", b"1,2,3,4,5,nan,7\n", b"1,2,3,4,5,inf\n", b"\xff\x00\n", b"9" * 999 + b"\n"]
)
@pytest.mark.parametrize("counter", [False, True])
def test_a_bad_line_is_a_missing_row_if_a_counter_tells_and_else_a_break(bad, counter):
    sent = lines(counter=counter)
    blocks, counters = decode(*sent[:20], bad, *sent[21:])
    values = joined(blocks)
    np.testing.assert_array_equal(values[np.isfinite(values[:, 0])], np.delete(VALUES, 20, axis=0))
    assert (counters.bad_frames, breaks(blocks), len(values)) == ((1, 0, 60) if counter else (1, 1, 59))


def test_an_adc_may_change_between_lines_and_frames():
    frames = Adc().frames(steady(0.04))
    blocks, _ = decode(*lines(), *frames, b"\n", *lines())
    assert (len(joined(blocks)), breaks(blocks)) == (180, 2)


@given(st.lists(st.text("0123456789,.-e\n\r x", max_size=80).map(str.encode) | st.binary(max_size=80), max_size=12))
def test_fuzzed_text_gives_finite_samples_or_none(chunks):
    blocks, _ = decode(*lines()[:3], *chunks)
    assert len(blocks[0].values) >= 2
    assert not any(np.isinf(block.values).any() for block in blocks)
