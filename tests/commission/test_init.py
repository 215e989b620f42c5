"""Sections, names, towers and the settings' grammar. `test_commands.py` has the plain line."""

import cmath
import json
import math
import re
import shlex
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin._cli.init import _OPTIONS
from faultpin._cli.main import main
from faultpin._commission.relay_settings import parse_ratio
from faultpin._phases import sequence_values
from faultpin._site.load import load_site
from support.common import ROOT

LINE = "--frequency 50 --length 10km --z1 1+j4 --z0 3+j12"
SECTIONS = (
    "--frequency 50 --line L7 --from 'Mill Road' --to Town --second-end"
    " --section OHL --length 8km --z1 0.1+j0.4/km --k0 0,7 --joint 'Sealing end'"
    " --section cable --length 2000m --r1 0.08 --x1 0.24 --re-rl 1 --xe-xl -0.1 --cable --capacitance 200nF/km"
)
MANUAL = (ROOT / "docs/commissioning.md").read_text()


@pytest.fixture
def init(tmp_path, capsys, monkeypatch):
    """The site that the options give, or else the error."""
    monkeypatch.chdir(tmp_path)

    def run(options, towers=None):
        if towers is not None:
            (tmp_path / "t.csv").write_bytes(towers if isinstance(towers, bytes) else towers.encode())
        status = main(["init", "s.toml", *shlex.split(options), *["--towers", "t.csv"] * (towers is not None)])
        assert (tmp_path / "s.toml").exists() == (status != 2)
        return capsys.readouterr().err if status == 2 else load_site("s.toml")

    return run


def test_sections_names_and_a_second_end(init):
    site = init(SECTIONS)
    assert [(line.name, line.from_bus, line.to_bus, line.length_km) for line in site.lines] == [
        ("L7 OHL", "Mill Road", "Sealing end", 8),
        ("L7 cable", "Sealing end", "Town", 2),
    ]
    assert [(m.name, m.bus, m.line) for m in site.meters] == [
        ("Mill Road", "Mill Road", "L7 OHL"),
        ("Town", "Town", "L7 cable"),
    ]
    overhead, cable = (line.conductor for line in site.lines)
    assert sequence_values(overhead.z_ohm_per_km) == pytest.approx((0.1 + 0.4j, 0.31 + 1.24j))
    assert sequence_values(cable.z_ohm_per_km) == pytest.approx((0.04 + 0.12j, 0.16 + 0.084j))
    assert overhead.b_us_per_km is None
    assert sequence_values(cable.b_us_per_km) == pytest.approx((62.832, 62.832))


@pytest.mark.parametrize(
    ("options", "b1_us_per_km"),
    [("--cable", 78.54), ("--capacitance 0.09µF", 2.8274), ("--capacitance 4.828uS/mi", 3.0)],
)
def test_capacitance(options, b1_us_per_km, init):
    b1, _ = sequence_values(init(f"{LINE} {options}").lines[0].conductor.b_us_per_km)
    assert b1 == pytest.approx(b1_us_per_km, rel=1e-4)


def test_a_cables_k0_as_worked_in_the_siemens_7sa522_manual(init):
    site = init("--frequency 50 --length 1km --z1 0.408@73 --k0 0.4224@-94.6")
    _, z0 = sequence_values(site.lines[0].conductor.z_ohm_per_km)
    assert z0 == pytest.approx(cmath.rect(0.632, math.radians(18.4)), abs=0.002)


@pytest.mark.parametrize(
    "text",
    ["132kV/√3:110V/√3", "(132000/sqrt(3))/(110/sqrt(3))", "132/√3 kV / 110/√3 V", "132kV:√3/0.11kV:√3", "1200:1"],
)
def test_ratios_as_on_a_nameplate(text):
    assert parse_ratio(text) == pytest.approx(1200)
    assert parse_ratio("132kV/√3:63.5V") == pytest.approx(1200, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (f"{LINE} --length 5km", "--length is given more than once; begin each section"),
        (f"{LINE} --frequency 60", "--frequency is given more than once"),
        (f"{LINE} --name a --name b", "--name is given more than once"),
        (f"{SECTIONS} --length 1km", "--length is given more than once"),
        (f"--length 1km {SECTIONS}", "--length must come after the --section"),
        (f"{SECTIONS} --section spur --length 1km", "section 'spur': give --z1"),
        (f"{SECTIONS} --joint x", "--joint is for a section that another follows"),
        (SECTIONS.replace("cable --length", "OHL --length"), "'L7 OHL' names more than one section"),
        (f"{LINE} --from A --to A", "'A' names more than one station"),
        (f"{LINE} --from a=b", "must not hold ="),
        (f"{LINE} --re-rl 1", "(you gave --re-rl --z0)"),
        (f"{LINE} --x1 4", "(you gave --x1 --z1)"),
        (LINE.replace("--z0 3+j12", "--k0 -0.5"), "R0 and X0 cannot be negative"),
        (LINE.replace("10km", "9000ft --per-length"), "--per-length is unclear"),
        (LINE.replace("10km", "1.200m"), "decimals or thousands"),
        (f"{LINE} --secondary --ct 1 --vt 132kV/110V/√3", "√3 on one side only"),
        (f"{LINE} --capacitance 0.2", "needs its unit"),
    ],
)
def test_what_could_be_misread_is_refused(options, message, init):
    assert message in init(options)


@given(st.lists(st.sampled_from([*"0159.,+-j@/:√3()e", "km", "kV", "uF", "ohm", "1e999"]), max_size=8).map("".join))
def test_a_setting_is_parsed_or_refused(text):
    for parse, _ in _OPTIONS.values():
        with suppress(ValueError):
            assert not re.search("inf|nan", repr(parse and parse(text)))


def test_other_commands_say_that_a_repeated_flag_overrides(init, capsys):
    init(LINE)
    assert main(["check", "--site", "gone.toml", "--site", "s.toml"]) == 0
    assert "--site is given more than once" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "unit"),
    [("10km", "km"), ("6mi", "mi"), ("33000ft", "mi"), ("6mi --unit KM", "km"), ("10km --unit miles", "mi")],
)
def test_the_unit_follows_the_length(options, unit, init):
    assert init(LINE.replace("10km", options)).display_unit == unit


@pytest.mark.parametrize(
    "table",
    [
        "tower,distance_km,latitude,longitude\n1,0.5,51.5,-0.125\nJoint bay,9,,\n",
        'name,km,lat,lon,remark\n1,0.5 km,51.5,-0.125,"wet\nground"\nJoint bay\0,9 km\n',
        "Line 7\n\nID;Tower No.;Chainage (m);Lat;Long\n7;1;500;51,5;-0,125\n;;;;\n8;Joint bay;9 000;;".encode("utf-16"),
        "Name\tSpan distance\tDistance (ft)\tLON\tLAT\n1\t9\t1640.42\t0°07'30\"W\tN 51 30\nJoint bay\t9\t29527.56\n",
    ],
)
def test_towers_land_on_their_sections(table, init):
    first, second = init(SECTIONS, table).landmarks
    assert (first.name, first.line, first.position_deg) == ("Tower 1", "L7 OHL", (51.5, -0.125))
    assert (second.name, second.line, second.position_deg) == ("Joint bay", "L7 cable", None)
    assert (first.offset_km, second.offset_km) == pytest.approx((0.5, 1), abs=1e-5)


def test_towers_from_their_positions_alone(init):
    # At 60 degrees north, a degree of longitude is half as long as one of latitude.
    site = init(LINE, "pole,lat,lon\n1,60,10\n2,60,10.06\n3,60.058,10.06\n")
    assert [mark.offset_km for mark in site.landmarks] == pytest.approx([0, 10 * 30 / 88, 10], abs=1e-3)
    assert site.landmarks[2].name == "Pole 3"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "needs a column headed name"),
        ("name,km\n", "has no towers"),
        ("name,distance\na,1", "needs the unit"),
        ("name,km\na,900", "a is at 900.0 km, and the line is 10.00 km long"),
        ("name,km\na,1,5", "line 2 has 3 values under 2 headings"),
        ("name,km\na,1\nb,\n", "line 3 has the distance ''"),
        ("name;m\na;950\nb;1.250", "decimals or thousands"),
        ("name,km,lat,lon\na,1,5712345,1", "the latitude '5712345'"),
        ("name,km,lat,lon\na,1,10W,1N", "the latitude '10W'"),
        ("name,km,lat\na,1,5", "both the columns"),
        ("name,lat,lon\na,60,10\nb,60,10.01", "list the whole line's towers in order"),
        pytest.param("name,km\n" + "a,1\n" * 20_001, "limit of 20,000 lines", id="long"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(table, message, init):
    error = init(LINE, table)
    assert "t.csv" in error and message in error


def test_the_manuals_commands_print_what_it_shows(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?", MANUAL, re.DOTALL)
    assert len(examples) == 3
    for commands, shown in examples:
        assert not any(main(shlex.split(line)[1:]) for line in commands.replace("\\\n", "").splitlines())
        assert capsys.readouterr().out.startswith(shown)


def test_the_manual_has_every_option_and_its_vendors_rows_run(tmp_path, capsys):
    assert [option for option in _OPTIONS if f"`--{option}`" not in MANUAL] == []
    rows = re.findall(r"\| `(--(?:z1|x1|r1) .*)` \|$", MANUAL, re.MULTILINE)
    assert len(rows) == 7
    for number, row in enumerate(rows):
        main(["init", str(tmp_path / f"{number}.toml"), "--frequency=50", "--length=5km", "--json", *row.split()])
        result = json.loads(capsys.readouterr().out)
        assert 2.5 < abs(complex(*result["z0_ohm"]) / complex(*result["z1_ohm"])) < 4.1
