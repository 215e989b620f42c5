import numpy as np
import pytest

from faultpin._errors import RecordError
from faultpin._records.read import read_record
from faultpin._records.select import to_waveforms
from support.record_files import write_csv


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
        ({"edit": lambda text: text.replace(";110", ";110,"), "delimiter": ";", "head": "t;VA;VB;VC;IA;IB;IC"}, "110,"),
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
