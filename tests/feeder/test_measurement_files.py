import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin._errors import RecordError
from faultpin._records.measurements import LIMIT_BYTES, Measurement, read_measurements
from support.common import example_site

PLAIN = "id,kind,bus,line,phase,value,sigma\nré,flow_kw,1,L1,A,-70.25,0.7\nv,voltage_v,3,,C,8101.5,80\n"
EXPECTED = [
    Measurement("ré", "flow_kw", "1", "L1", "A", -70.25, 0.7),
    Measurement("v", "voltage_v", "3", None, "C", 8101.5, 80),
]


def read(folder, text, encoding="utf-8"):
    (folder / "readings.csv").write_bytes(text.encode(encoding))
    return read_measurements(folder / "readings.csv", example_site("branched8"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace("8101.5", '"8,101.5"'),
        PLAIN.replace(",", ";").replace(".", ",").replace("8101", "8.101"),
        PLAIN + "silent,voltage_v,3,,A,,80\nlost,voltage_v,3,,B,#N/A,80\n",
        PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        "Readings of Monday\n\n" + PLAIN.replace(",", "\t") + "\t\t\t\n",
        PLAIN.replace(",", " , ").replace("L1 , A", "l1 , a").replace("flow_kw", "Flow_kW").replace("id", "ID"),
        "sigma,value,phase,line,bus,kind,id,note\n"
        '"0,7","-70,25",A,L1,1,flow_kw,ré,"a, b"\n80,"8101,5",C,,3,voltage_v,v\n',
    ],
)
def test_files_as_spreadsheets_save_them(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == EXPECTED


def test_every_bad_row_is_named_at_once(tmp_path):
    rows = {
        "v,voltage_v,3,,A,1,1": "id 'v' is used twice",
        "a,volts,3,,A,1,1": "kind must be one of",
        "b,voltage_v,9,,A,1,1": "bus '9' is not a live bus",
        "c,voltage_v,3,,AB,1,1": "phase must be A, B or C",
        "d,flow_kw,3,L1,A,1,1": "does not end at bus '3'",
        "e,current_a,3,,A,1,1": "needs a line",
        "f,load_kw,3,,A,1,0": "sigma must be above 0",
        "g,load_kw,3,,A,1,": "sigma is missing",
        "h,load_kw,3,,A,inf,1": "out of range",
        'i,load_kw,3,,A,"1,234",1': "not a plain number",
    }
    with pytest.raises(RecordError) as caught:
        read(tmp_path, PLAIN + "\n".join(rows))
    for number, (problem, cause) in enumerate(zip(caught.value.problems, rows.values(), strict=True), 4):
        assert problem.startswith(f"line {number}: ")
        assert cause in problem


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "lacks the column id"),
        (PLAIN.replace("sigma", "sd"), "lacks the column sigma"),
        (PLAIN.partition("\n")[0], "no measurements"),
        (PLAIN.replace(".", ","), "line 2 has 9 values"),
        (" " * (LIMIT_BYTES + 1), "limit of 8 MiB"),
    ],
    ids=range(5),
)
def test_files_that_are_no_table_of_measurements(tmp_path, text, cause):
    with pytest.raises(RecordError, match=cause):
        read(tmp_path, text)


@given(st.integers(0, len(PLAIN)), st.integers(0, 8), st.text(max_size=4))
def test_damage_gives_valid_rows_or_a_clear_error(tmp_path_factory, at, lost, added):
    try:
        rows = read(tmp_path_factory.getbasetemp(), PLAIN[:at] + added + PLAIN[at + lost :])
    except RecordError as error:
        assert "readings.csv" in str(error)
    else:
        assert all(row.sigma > 0 and row.phase in "ABC" for row in rows)
