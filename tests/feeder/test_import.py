import os
import shutil
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin._errors import InputError
from faultpin._importer.feeder import import_feeder
from faultpin._importer.site_text import site_text
from faultpin._site.load import load_site
from support.common import faultpin, faultpin_json
from support.feeder import VILLAGE, benchmark


@pytest.fixture
def script(tmp_path):
    """A copy of the village feeder, with lines added at its end."""

    def write(added=""):
        path = shutil.copytree(VILLAGE.parent, tmp_path / "my feeder", dirs_exist_ok=True) / VILLAGE.name
        path.write_text(VILLAGE.read_text() + added, encoding="utf-8")
        return path

    return write


def test_the_command_writes_a_site_file_and_overwrites_none(tmp_path):
    (result,) = faultpin_json("import", VILLAGE, cwd=tmp_path)
    assert result["voltage_mismatch_percent"] < 0.01
    assert len(load_site(tmp_path / "village.toml").lines) == result["lines"] == 6
    again = faultpin("import", VILLAGE, cwd=tmp_path)
    assert (again.returncode, again.stdout) == (2, "")
    assert "--force" in again.stderr


def test_every_kind_of_part_comes_over():
    imported = import_feeder(VILLAGE)
    site = imported.site
    assert {line.name: (line.phases, round(line.length_km, 4), line.closed) for line in site.lines} == {
        "main1": ("ABC", 3.3796, True),
        "main2": ("ABC", 1.585, True),
        "hill": ("AC", 1.4, True),
        "farm": ("C", 0.9, True),
        "lane": ("ABC", 1.2875, True),
        "tie": ("ABC", 1.0, False),
    }
    assert site.line_named["hill"].conductor.z_ohm_per_km[0, 0] == pytest.approx(0.7 + 0.82j)
    assert [(unit.vector_group, unit.tap) for unit in site.transformers] == [("Dyn1", 1.01), ("YNd11", 1.0)]
    assert site.regulators[0].ratios[0] > 1
    assert site.regulators[2].ratios == (1, 1, 1.0125)
    assert [switch.name for switch in site.switches] == ["breaker"]
    capacitors = [(load.bus, load.connection, load.kvar) for load in site.loads if load.fixed]
    assert capacitors == [("mill", "delta", -300), ("farm", "wye", pytest.approx(-25, 1e-3))]
    assert [(meter.name, meter.bus, meter.line) for meter in site.meters] == [("head", "head", "main1")]
    assert site.coordinates["head"] == (512000.25, 4100000.5)
    assert [note.partition(":")[0] for note in imported.not_carried] == ["transformer.rega"]


def test_faults_solved_by_opendss_match_and_locate():
    (figures,) = benchmark("feeder_import", VILLAGE, "--faults", 20)
    assert figures["fault_current_max_percent"] < 0.1
    assert figures["line_listed_percent"] == 100
    assert figures["miss_max_m"] < 5


@pytest.mark.parametrize(
    "added",
    [
        "set loadmult=0.6",
        "new capacitor.c bus1=lane bus2=lane.4.4.4 kv=12.47 kvar=300",
        "new reactor.r bus1=lane kv=12.47 kvar=200",
        "new reactor.r bus1=lane bus2=far r=0.1 x=2\nnew load.far bus1=far kv=12.47 kw=500 model=3",
        "new vsource.v bus1=lane basekv=12 pu=1.04 angle=-2 r1=1 x1=9 r0=2 x0=12",
        "new load.two bus1=hill.1.3 phases=2 kv=12.47 kw=200",
        "transformer.works.buses=[mill.1.2.3.4 works.2.3.1]",
        "close line.tie 2\ndisable line.lane",
        "new line.spur bus1=farm.3 bus2=end.3 phases=1 linecode=single length=1 enabled=no\n"
        "new load.end bus1=end.3 phases=1 kv=7.2 kw=10",
        "new wiredata.w rac=0.3 runits=km gmr=0.6 gmrunits=cm diam=1.5 radunits=cm\n"
        "new linegeometry.g nconds=4 nphases=3 reduce=yes\n"
        + "".join(f"~ cond={k + 1} wire=w x={k * 0.7} h={10 - k // 3} units=m\n" for k in range(4))
        + "new line.g bus1=lane bus2=far geometry=g length=3 units=km\nnew load.far bus1=far kv=12.47 kw=700",
    ],
)
def test_other_parts_leave_the_load_flow_as_opendss_has_it(script, added):
    imported = import_feeder(script(added))
    assert imported.mismatch_percent < 0.02
    assert len(imported.not_carried) == 1


@pytest.mark.parametrize(
    ("added", "named"),
    [
        ("new pvsystem.roof bus1=lane kv=12.47 pmpp=400 kva=400", ["pvsystem.roof"]),
        ("new generator.g bus1=mill kv=12.47 kw=500 pf=0.95", ["generator.g", "fault current"]),
        ("new energymeter.m line.main1\nnew fuse.f line.farm", ["energymeter m", "fuse f"]),
        ("new load.off bus1=lane kv=12.47 kw=500 enabled=no", ["load.off"]),
        ("transformer.works.%imag=0.5", ["magnetising"]),
        ("buscoords nowhere.csv", ["nowhere.csv"]),
        (
            "new transformer.pole phases=1 windings=3 buses=[farm.3 house.1.0 house.0.2] kvs=[7.2 .12 .12] "
            "kvas=[50 50 50] xhl=2 xht=2 xlt=1.4\nnew load.house bus1=house.1.2 phases=1 kv=0.24 kw=40",
            ["transformer.pole", "stands in", "house"],
        ),
    ],
)
def test_what_is_not_carried_over_is_listed_and_its_power_kept(script, added, named):
    imported = import_feeder(script(added))
    assert imported.mismatch_percent < 0.05
    for words in named:
        assert words in " ".join(imported.not_carried)
        assert words in imported.text


def test_a_script_writes_no_file_and_moves_no_directory(script, tmp_path):
    added = f'export voltages "{tmp_path}/v.csv"\nshow voltages\nsave circuit dir="{tmp_path}/saved"\nplot profile\n'
    path = script(added + "set tracecontrol=yes\nsolve mode=yearly\nedit regcontrol.rega debugtrace=yes")
    before = set(tmp_path.rglob("*")), set(os.listdir()), os.getcwd()  # noqa: PTH109, PTH208
    imported = import_feeder(path)
    assert (set(tmp_path.rglob("*")), set(os.listdir()), os.getcwd()) == before  # noqa: PTH109, PTH208
    assert "the command export was not run" in imported.not_carried
    assert "the option mode was not set" in imported.not_carried


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_script_saved_on_windows(script, encoding):
    expected = import_feeder(script()).text
    path = script("/* Überlandleitung\nnot a command */\nnew loadshape.s npts=2 mult=(file=PARTS\\Shape.csv)")
    (path.parent / "parts" / "shape.csv").write_text("1\n2\n")
    for file in (path, path.parent / "places.csv"):
        file.write_text(file.read_text("utf-8"), encoding, newline="\r\n")
    assert import_feeder(path).text.replace("# Not carried over: loadshape s\n", "") == expected


@pytest.mark.parametrize("rows", ["bus;x;y\nFarm;1,5;2\n", '"Farm","1.5","2",\n', "Farm\t1.5  2 ! the end\n"])
def test_coordinates_that_lie_beside_a_script_which_names_none(script, rows):
    path = script()
    path.write_text(VILLAGE.read_text().replace("BusCoords places.csv", ""))
    (path.parent / "Village_BusXY.csv").write_text(rows)
    assert import_feeder(path).site.coordinates == {"farm": (1.5, 2)}
    assert len(import_feeder(path, coordinates=path.parent / "places.csv").site.coordinates) == 3


def test_a_length_without_a_unit_is_not_guessed(script):
    path = script("new line.bare bus1=lane bus2=far r1=0.1 x1=0.2 r0=0.3 x0=0.6 length=2")
    with pytest.raises(InputError, match="line bare has no unit"):
        import_feeder(path)
    assert import_feeder(path, "kft").site.line_named["bare"].length_km == pytest.approx(0.6096)


@pytest.mark.parametrize(
    "stated",
    [
        "length=2 units=kft r1=0.1 x1=0.2 r0=0.3 x0=0.6",
        "Unit = 'KFT' length=2\n~ rmatrix=[.2|.1 .2|.1 .1 .2] xmatrix=[.3|.1 .3|.1 .1 .3]",
        "length=2000 units=feet r1=1 x1=1\nline.spur.units=ft r1=1e-4 x1=2e-4 r0=3e-4 x0=6e-4",
        "like=model bus1=lane bus2=far",
    ],
)
def test_a_unit_holds_though_an_impedance_follows_it(script, stated):
    model = "new line.model bus1=lane bus2=near length=2 units=kft r1=0.1 x1=0.2 r0=0.3 x0=0.6"
    imported = import_feeder(script(f"{model}\nnew line.spur bus1=lane bus2=far {stated}"), "mi")
    assert imported.site.line_named["spur"].length_km == pytest.approx(0.6096)


def test_a_line_with_no_unit_and_next_to_no_impedance_is_a_switch(script):
    site = import_feeder(script("new line.link bus1=lane bus2=far r1=1e-3 x1=0 r0=1e-3 x0=0 length=0.001")).site
    assert "link" in [switch.name for switch in site.switches]


@pytest.mark.parametrize(
    "command",
    ["set datapath=PARTS", 'Set DataPath="{folder}/parts/"', r"set datapath=(D:\Studies 2019\Parts\)", "cd parts"],
)
def test_later_files_are_read_from_the_data_path(script, command):
    folder = script().parent
    (folder / "parts" / "extra.dss").write_text("new load.extra bus1=lane kv=12.47 kw=123")
    imported = import_feeder(script(command.format(folder=folder) + "\nredirect extra.dss"))
    assert imported.site.loads[-1].kw == 123
    assert len(imported.not_carried) == 1


def test_the_data_path_of_another_computer_is_passed_over(script):
    path = script()
    path.write_text("set datapath=C:\\Users\\planning\\models\n" + VILLAGE.read_text())
    assert "models is not there" in import_feeder(path).not_carried[0]


@pytest.mark.parametrize(
    ("piece", "times", "cause"),
    [
        ("x", 28 * 2**20, "line 37 is longer than the limit of 1 MiB"),
        ("\n", 500_000, "limit of 500,000 lines"),
        ("new load.a\n", 100_000, "limit of 100,000 elements"),
        ("set " + "a=1 " * 1000 + "\n", 1500, "limit of 1,500,000 properties"),
        ("calcv\n", 1_000, "limit of 1,000 commands such as calcvoltagebases"),
        ("redirect empty.dss\n", 2_000, "limit of 2,000 files"),
        ("new loadshape.s npts=2e9", 1, "line 37: npts is past the limit"),
        ("new line.wide phases=50000", 1, "line 37: phases is past the limit"),
        ("redirect " + "long" * 200, 1, "line 37: longlong.* is not there"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_script_past_a_limit_is_refused(script, piece, times, cause):
    path = script(piece * times)
    (path.parent / "empty.dss").touch()
    with pytest.raises(InputError, match=cause):
        import_feeder(path)


@pytest.mark.parametrize(
    ("added", "cause"),
    [
        ("new line.x bus1=lane bus2=far linecode=missing", r"village.dss: line 37: OpenDSS says.*missing"),
        ("frobnicate", "line 37.*frobnicate"),
        ("redirect gone.dss", "line 37: gone.dss is not there"),
        ("redirect village.dss", "redirects to itself"),
        ("clear", "defines no circuit"),
        ("clear\nnew circuit.empty", "has no line"),
    ],
)
def test_a_bad_script_is_refused_with_its_cause(script, added, cause):
    with pytest.raises(InputError, match=cause):
        import_feeder(script(added))


@given(st.text(), st.text())
def test_any_name_survives_the_site_file(name, comment):
    values = {"name": name, "lines": [{"name": name, "closed": False}], "conductors": {name: {"r": [[1e-9, 2.5]]}}}
    assert tomllib.loads(site_text(values, [comment])) == values
