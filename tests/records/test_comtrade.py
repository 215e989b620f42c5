from datetime import UTC, datetime, timedelta, timezone

import comtrade
import numpy as np
import pytest

from faultpin._errors import RecordError
from faultpin._records.comtrade_write import comtrade_files
from faultpin._records.read import read_record
from faultpin._records.select import to_waveforms
from faultpin._samples.waveforms import Waveforms
from support.record_files import PEAKS, signal, write_comtrade


def error_where_known(waveforms):
    times_s = np.arange(len(waveforms.values)) / waveforms.rate_hz
    return np.nanmax(np.abs(waveforms.values - signal(times_s)) / PEAKS)


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
def test_values_agree_with_another_reader(data_type, tmp_path):
    path = write_comtrade(tmp_path, year="2013", data_type=data_type, time_code="0")
    theirs = comtrade.load(str(path))
    ours = np.array([channel.values for channel in read_record(path).channels])
    assert np.abs((ours - np.array(theirs.analog)).T / PEAKS).max() < 1e-6


@pytest.mark.parametrize(
    ("year", "data_type", "marker"),
    [
        ("1991", "ASCII", 999999),
        ("1999", "ASCII", 99999),
        ("1999", "BINARY", -32768),
        ("2013", "BINARY32", -(2**31)),
        ("2013", "FLOAT32", np.nan),
    ],
)
def test_a_missing_value_is_nan_and_spoils_no_other(year, data_type, marker, tmp_path):
    path = write_comtrade(tmp_path, year=year, data_type=data_type, stored=lambda counts: counts[7].put(4, marker))
    assert np.argwhere(np.isnan(to_waveforms(read_record(path)).values)).tolist() == [[7, 4]]


def test_an_empty_field_is_a_missing_value(tmp_path):
    form = {"stored": lambda counts: counts[7].put(4, 123456), "edit_data": lambda data: data.replace(b"123456", b"")}
    waveforms = to_waveforms(read_record(write_comtrade(tmp_path, data_type="ASCII", **form)))
    assert np.argwhere(np.isnan(waveforms.values)).tolist() == [[7, 4]]


def test_a_peak_that_touches_the_range_is_neither_missing_nor_clipped(tmp_path):
    def touch(counts):
        counts[counts[:, 3].argmin(), 3] = -32768

    waveforms = to_waveforms(read_record(write_comtrade(tmp_path, stored=touch, stored_range=(-32768, 32767))))
    assert not np.isnan(waveforms.values).any()
    assert waveforms.flags == ()


@pytest.mark.parametrize(("stored_range", "flags"), [((-20000, 20000), ("clipped",)), ((-32767, 32767), ())])
def test_clipped_means_flat_at_the_declared_range(stored_range, flags, tmp_path):
    path = write_comtrade(tmp_path, stored=lambda counts: counts.clip(-20000, 20000, counts), stored_range=stored_range)
    assert to_waveforms(read_record(path)).flags == flags


def test_a_slower_wave_is_brought_to_the_highest_rate(tmp_path):
    times_s = np.concatenate([np.arange(200) / 1920, 199 / 1920 + np.arange(1, 51) / 480])
    record = read_record(write_comtrade(tmp_path, times_s=times_s, rates=[(1920, 200), (480, 250)], stamps=[0] * 250))
    waveforms = to_waveforms(record)
    assert record.rates_hz == (1920, 480)
    assert waveforms.values.shape == (400, 6)
    assert not np.isnan(waveforms.values).any()
    assert error_where_known(waveforms) < 5e-3


def test_one_value_a_cycle_is_no_wave_and_time_stays_right_after_it(tmp_path):
    # The long step lies after the last slow sample too, which only the timestamps show.
    slow_s = 99 / 1920 + np.arange(1, 11) / 60
    times_s = np.concatenate([np.arange(100) / 1920, slow_s, slow_s[-1] + 1 / 60 + np.arange(100) / 1920])
    values = signal(times_s)
    values[100:110] = PEAKS
    path = write_comtrade(tmp_path, times_s=times_s, values=values, rates=[(1920, 100), (60, 110), (1920, 210)])
    waveforms = to_waveforms(read_record(path))
    assert np.flatnonzero(np.isnan(waveforms.values[:, 0])).tolist() == list(range(100, 451))
    assert error_where_known(waveforms) < 1e-3


def test_a_pause_that_only_the_timestamps_show_is_left_empty(tmp_path):
    times_s = (np.arange(240) + 1000 * (np.arange(240) >= 120)) / 1920
    waveforms = to_waveforms(read_record(write_comtrade(tmp_path, times_s=times_s)))
    assert np.isnan(waveforms.values[:, 0]).sum() == 1000
    assert error_where_known(waveforms) < 1e-3


def test_timestamps_that_track_the_frequency_are_followed(tmp_path):
    times_s = np.cumsum(np.append(0, np.linspace(1, 1.2, 239) / 1920))
    waveforms = to_waveforms(read_record(write_comtrade(tmp_path, times_s=times_s, rates=[(0, 240)])))
    assert not np.isnan(waveforms.values).any()
    assert error_where_known(waveforms) < 1e-3


@pytest.mark.parametrize(
    ("form", "start"),
    [
        ({"start": "03/25/2021,01:02:03"}, datetime(2021, 3, 25, 1, 2, 3)),
        ({"start": "25/03/98,01:02:03.5", "year": "1991"}, datetime(1998, 3, 25, 1, 2, 3, 500000)),
        ({"start": "2021-03-04,01:02:03"}, datetime(2021, 3, 4, 1, 2, 3)),
        ({"start": "09/44/2025,01:02:03"}, datetime(1970, 1, 1, 1, 2, 3)),
        ({"start": "31/12/2016,23:59:60.0"}, datetime(2017, 1, 1)),
        (
            {"start": "04/03/2021,01:02:03", "year": "2013", "time_code": "-5h30"},
            datetime(2021, 3, 4, 1, 2, 3, tzinfo=timezone(-timedelta(hours=5.5))),
        ),
    ],
)
def test_start_times(form, start, tmp_path):
    assert read_record(write_comtrade(tmp_path, **form)).start == start


def test_any_file_of_the_record_opens_it_and_notes_cannot_break_it(tmp_path):
    write_comtrade(tmp_path)
    (tmp_path / "record.hdr").write_bytes(bytes(range(256)))
    (tmp_path / "record.inf").mkdir()
    for suffix in ("cfg", "dat", "hdr"):
        assert read_record(tmp_path / f"record.{suffix}").station == "North"


def test_a_missing_data_file_is_named(tmp_path):
    path = write_comtrade(tmp_path, suffixes=(".CFG", ".other"))
    with pytest.raises(RecordError, match=r"data file record\.DAT is missing"):
        read_record(path)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"edit_data": lambda data: b""}, "truncated: it holds 0 of 240"),
        ({"edit_data": lambda data: data[:-9]}, "truncated: it holds 239 of 240"),
        ({"edit_data": lambda data: data[:2400] + bytes(len(data) - 2400)}, "truncated: it holds 100 of 240"),
        ({"edit_data": lambda data: data[:-50], "data_type": "ASCII"}, "truncated: it holds 239 of 240"),
        ({"edit_config": lambda text: text[:200]}, "truncated|line 5"),
        ({"edit_config": lambda text: text.replace("BINARY", "ASCII")}, "not the comma-separated text"),
        ({"edit_config": lambda text: text.replace("BINARY32", "BINARY"), "data_type": "BINARY32"}, "not BINARY data"),
        ({"edit_config": lambda text: text.replace("17D", "16D")}, "line 25: .* channel counts"),
        ({"edit_config": lambda text: text.replace(".", ",")}, "line 3: .* decimal points"),
        ({"rates": [(0, 240)], "stamps": [0] * 240}, "time does not advance"),
        ({"rates": [(30, 240)]}, "holds no waveforms"),
        ({"ratios": ["0,0"] * 6}, "secondary, with no ratio"),
    ],
)
def test_bad_records_are_refused_by_cause(form, message, tmp_path):
    with pytest.raises(RecordError, match=message):
        to_waveforms(read_record(write_comtrade(tmp_path, **form)), channels=[1, 2, 3, 4, 5, 6])


@pytest.mark.parametrize("zone", [None, UTC, timezone(timedelta(hours=-3))])
@pytest.mark.parametrize("width", [3, 6])
def test_what_we_write_opens_in_another_reader_and_in_ours(zone, width, tmp_path):
    values = signal(np.arange(300) / 1500, 50)[:, :width]
    values[5, 1], values[:, 2] = np.nan, 0
    start = datetime(2026, 3, 4, 5, 6, 7, 890123, zone)
    files = comtrade_files(Waveforms(values, 1500.0, 50.0, start), "São João,\nbay 2", "head")
    for suffix, content in zip(("cfg", "dat"), files, strict=True):
        (tmp_path / f"out.{suffix}").write_bytes(content)

    theirs = comtrade.load(str(tmp_path / "out.cfg"))
    assert (theirs.station_name, theirs.rec_dev_id, theirs.frequency) == ("São João  bay 2", "head", 50)
    assert theirs.start_timestamp.replace(tzinfo=zone and UTC) == start
    assert theirs.time[-1] == pytest.approx(299 / 1500)
    ours = to_waveforms(read_record(tmp_path / "out.cfg"))
    assert (ours.start, ours.rate_hz, ours.flags) == (start, 1500, ())
    for read in (np.array(theirs.analog).T, ours.values):
        np.testing.assert_allclose(read / PEAKS[:width], values / PEAKS[:width], atol=2e-5)
