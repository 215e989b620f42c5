import re

import numpy as np
import pytest

from faultpin._errors import RecordError
from faultpin._records.read import read_record
from faultpin._records.select import to_waveforms
from support.record_files import assert_is_signal, write_csv

SEMICOLONS = {"delimiter": ";", "head": "t;VA;VB;VC;IA;IB;IC"}


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"head": ""}, "no row of headings"),
        ({"head": "n,VA,VB,VC,IA,IB,IC"}, "no column of times"),
        ({"head": "t (min),VA,VB,VC,IA,IB,IC"}, "is in 'min'"),
        ({"time": lambda t: f"{1e3 * t:.3f}"}, "put their unit in the heading"),
        ({"time": lambda t: f"{t:.3f}"}, "too few decimals"),
        ({"edit": lambda text: text[:-30]}, "line 241 is truncated"),
        ({"edit": lambda text: text + "Total,1,2,3,4,5,6\n"}, "line 242: 'Total' is not a plain number"),
        ({"edit": lambda text: text.replace(".", ",")}, "line 2 has 14 values where 7 belong"),
        ({"edit": lambda text: text.replace(";110", ";11,0"), **SEMICOLONS}, "mixes points and commas"),
        ({"edit": lambda text: text.replace("110298.4683", "110.298,4683"), **SEMICOLONS}, "mixes points and commas"),
        ({"edit": lambda text: text.replace(text.split(",")[1], "#DIV/0!", 1)}, "line 2: '#DIV/0!' is not"),
        ({"edit": lambda text: ""}, "no table of samples"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused(form, message, tmp_path):
    with pytest.raises(RecordError, match=message):
        to_waveforms(read_record(write_csv(tmp_path, **form)))


def test_an_empty_cell_is_a_missing_sample(tmp_path):
    path = write_csv(tmp_path, edit=lambda text: text.replace(text.split(",")[2], "", 1))
    assert np.argwhere(np.isnan(to_waveforms(read_record(path)).values)).tolist() == [[0, 1]]


def test_a_scopes_inputs_can_be_chosen_though_all_are_called_volts(tmp_path):
    path = write_csv(tmp_path, head="x-axis,1,2,3,4,5,6\nsecond" + ",Volt" * 6)
    assert to_waveforms(read_record(path), channels=[1, 2, 3, 4, 5, 6]).values[:, 5].max() == pytest.approx(
        600, rel=0.01
    )


def grouped(thousands, decimal):
    def regroup(match):
        return f"{float(match[0]):,.4f}".translate({ord(","): thousands, ord("."): decimal})

    return lambda text: re.sub(r"(?<=;)-?[\d.]+", regroup, text).replace("0.0", f"0{decimal}0")


@pytest.mark.parametrize(
    "form",
    [
        {"head": "Time_s,VA_V,VB_V,VC_V,IA_A,IB_A,IC_A"},
        {"head": "t,V_A,V_B,V_C,I_A,I_B,I_C"},
        {"head": "t,Vbus_a,Vbus_b,Vbus_c,Is_a,Is_b,Is_c"},
        {
            "head": "time （s）,VA （kV）,VB （kV）,VC （kV）,IA 【A】,IB 【A】,IC 【A】",
            "divisors": [1e3] * 3 + [1] * 3,
        },
        {"head": "t (s),VA (V),VB (V),VC (V),IA (kA),IB (kA),IC (kA)\ns,V,V,V,-,-,-", "divisors": [1] * 3 + [1e3] * 3},
        {"edit": grouped(".", ","), "time": lambda t: f"{t:.6f}".replace(".", ","), **SEMICOLONS},
        {"edit": grouped(",", "."), **SEMICOLONS},
    ],
)
def test_headings_and_numbers_as_spreadsheets_write_them(form, tmp_path):
    assert_is_signal(to_waveforms(read_record(write_csv(tmp_path, **form))))


@pytest.mark.parametrize(
    ("head", "day", "date"),
    [
        ("Date,Time", "2026-04-03,", "2026-04-03"),
        ("Date,Time", "03.04.2026,", "2026-04-03"),
        ("Date,Time", "04/13/26,", "2026-04-13"),
        ("Date/Time", "13/04/2026 ", "2026-04-13"),
        ("Date,Time", "03/04/2026,", "1970-01-01"),
        ("Time (hh:mm:ss)", "", "1970-01-01"),
    ],
)
def test_a_time_of_day_runs_through_midnight_and_a_date_is_not_guessed(head, day, date, tmp_path):
    def time(t):
        return day + (f"23:59:{59.9 + t:09.6f}" if t < 0.1 else f"00:00:{t - 0.1:09.6f}")

    record = read_record(write_csv(tmp_path, head=f"{head},VA,VB,VC,IA,IB,IC", time=time))
    assert record.start.isoformat() == f"{date}T23:59:59.900000"
    assert_is_signal(to_waveforms(record))
