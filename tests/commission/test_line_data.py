"""Slips of units in the line data are found, and never give a distance or cost an alarm."""

import json

import pytest

from faultpin._analysis.analyser import Analyser
from faultpin._cli.main import main
from faultpin._detect.detector import captures_in
from faultpin._records.comtrade_write import comtrade_files
from faultpin._site.line_data import odd_conductors
from faultpin._site.load import load_site
from faultpin_hil._simulator.incidents import Fault
from support.analysis import from_phasors, recorded, solved
from support.common import ROOT
from support.simulated import site_of

RIGHT = "--length 40km --z1 4+j19 --z0 14+j58"
SLIPS = [
    ("--length 40km --z1 0.8+j3.8 --z0 2.8+j11.6", "impedance_too_low"),  # secondary
    ("--length 40km --z1 0.1+j0.475 --z0 0.35+j1.45", "impedance_too_low"),  # for each km
    (f"{RIGHT} --per-length", "impedance_too_high"),
    (f"{RIGHT} --secondary --ct 240 --vt 1200", "impedance_too_high"),
    (RIGHT.replace("40km", "24.85km"), "impedance_too_high"),  # miles
    ("--length 40km --z0 4+j19 --z1 14+j58", "z0_z1_swapped"),
]
TRUE_SITE = """
nominal_kv = 138
lines = [{ name = "line", from = "near", to = "far", length_km = 40, conductor = "c" }]
meters = [{ name = "near", bus = "near", line = "line" }]
sources = [
  { name = "s", bus = "near", z1_ohm = [1, 10], z0_ohm = [1, 12] },
  { name = "r", bus = "far", z1_ohm = [2, 20], z0_ohm = [2, 25], angle_deg = -8 },
]
conductors.c = { z1_ohm_per_km = [0.1, 0.475], z0_ohm_per_km = [0.35, 1.45], b1_us_per_km = 3.4 }
"""


@pytest.fixture(scope="module")
def waveforms():
    return recorded(site_of(TRUE_SITE, 60, ""), Fault("AG", "line", 20, 1, 0.1), duration_s=0.3)["near"]


@pytest.fixture
def run(tmp_path, waveforms, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in zip(("f.cfg", "f.dat"), comtrade_files(waveforms, "station", "near"), strict=True):
        (tmp_path / name).write_bytes(content)

    def run(words):
        status = main([*words.split(), "--json"])
        out, err = capsys.readouterr()
        return status, json.loads(out.splitlines()[0]), err

    return run


@pytest.mark.parametrize(("options", "kind"), SLIPS)
def test_a_slip_is_a_finding_and_gives_an_alarm_without_a_distance(options, kind, run, waveforms):
    for words in (f"init s.toml --frequency 60 --kv 138 {options}", "check s.toml"):
        status, result, _ = run(words)
        assert (status, [finding["kind"] for finding in result["findings"]]) == (1, [kind])
    status, event, warning = run("locate --site s.toml f.cfg")
    assert (status, event["kind"], event["fault_type"], event["distance_km"]) == (0, "fault", "AG", None)
    assert "line_data_suspect" in event["flags"] and "X1 =" in event["reason"] and "s.toml: Conductor" in warning
    assert [estimate["distance_km"] for estimate in event["estimates"]] == [None]

    analyser = Analyser(load_site("s.toml"), "near")
    live = analyser.analyse(captures_in(waveforms)[0])
    assert (live.kind, live.distance_km, analyser.follow_up()) == ("fault", None, None)


def test_the_report_warns_and_the_right_ohms_give_the_place(run, tmp_path):
    run(f"init s.toml --frequency 60 {SLIPS[0][0]}")
    assert "secondary ohms" in run("report --site s.toml f.cfg --out p.html")[2]
    assert "multiply them by the VT ratio" in (tmp_path / "p.html").read_text()
    assert run(f"init ok.toml --frequency 60 {SLIPS[0][0]} --secondary --ct 240 --vt 1200")[0] == 0
    _, event, warning = run("locate --site ok.toml f.cfg")
    assert (event["distance_km"], warning) == (pytest.approx(20, abs=0.6), "")


def one_line(conductor, length_km=10):
    body = f'lines = [{{ name = "L", from = "a", to = "b", length_km = {length_km}, conductor = "c" }}]'
    return site_of(body, 60, f"conductors.c = {{ {conductor} }}")


@pytest.mark.parametrize(
    ("z1", "z0", "more", "is_impossible"),
    [
        ([0.014, 0.2], [0.28, 0.83], "", None),  # the widest bundle
        ([0.04, 0.12], [0.15, 0.07], "", None),  # a cable with sheaths earthed at both ends
        ([0.32, 0.08], [1.2, 0.3], "", None),  # low voltage
        ([0.04, 0.12], [0.12, 0.36], ", b1_us_per_km = 70", None),
        ([0.04, 0.12], [0.12, 0.36], ", b1_us_per_km = 3.3", True),
        ([0.04, 0.12], [0.12, 0.36], ", verified = true", None),
        ([0.01, 0.025], [0.03, 0.015], "", True),
        ([0.03, 0.25], [0.1, 0.07], "", False),  # a cross-bonded cable, or a swap
        ([0.1, 0.62], [0.3, 1.8], "", False),
        ([5, 1.3], [5.2, 2.8], "", False),  # steel wire
        ([5, 1.7], [5.2, 5], "", True),
        ([0.1, 0.4], [1, 4], "", False),  # Z0/Z1 taken for k0
    ],
)
def test_either_side_of_each_limit(z1, z0, more, is_impossible):
    found = odd_conductors(one_line(f"z1_ohm_per_km = {z1}, z0_ohm_per_km = {z0}{more}"))
    assert [odd.is_impossible for odd in found] == [is_impossible] * (is_impossible is not None)


def test_a_length_of_one_stands_for_the_whole_line():
    (odd,) = odd_conductors(one_line("z1_ohm_per_km = [1, 4], z0_ohm_per_km = [4, 13]", 1))
    assert not odd.is_impossible and "fraction" in odd.change


def test_no_example_site_is_odd():
    paths = list((ROOT / "examples/sites").glob("*.toml"))
    assert paths and [odd.message for path in paths for odd in odd_conductors(load_site(path))] == []


@pytest.mark.parametrize(
    ("odd_km", "line", "is_placed"), [(2, "first", True), (2, "odd", False), (2, "last", False), (0.05, "last", True)]
)
def test_only_places_on_or_past_the_odd_line_are_withheld(odd_km, line, is_placed):
    site = site_of(
        f"""
        nominal_kv = 20
        sources = [{{ name = "s", bus = "a", z1_ohm = [0.1, 1], z0_ohm = [0.1, 1] }}]
        meters = [{{ name = "m", bus = "a", line = "first" }}]
        lines = [
          {{ name = "first", from = "a", to = "b", length_km = 10, conductor = "main" }},
          {{ name = "odd", from = "c", to = "b", length_km = {odd_km}, conductor = "odd" }},
          {{ name = "last", from = "c", to = "d", length_km = 10, conductor = "main" }},
        ]
    """,
        conductors="""
        conductors.main = { z1_ohm_per_km = [0.1, 0.4], z0_ohm_per_km = [0.3, 1.2], b1_us_per_km = 3 }
        conductors.odd = { z1_ohm_per_km = [1, 4], z0_ohm_per_km = [3, 12], b1_us_per_km = 3 }
    """,
    )
    event = from_phasors(site, solved(site, "BC", line, 1 if line == "odd" else 6, 0.5))
    assert (event.kind, event.line) == ("fault", line if is_placed else None)
    assert ("line_data_suspect" in event.flags) != is_placed
