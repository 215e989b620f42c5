import csv
import json

import numpy as np
import pytest

from faultpin._cli.main import main
from faultpin._records.read import read_record
from faultpin._records.select import to_waveforms
from faultpin_hil._simulator.incidents import Fault
from faultpin_hil._simulator.simulate import simulate
from faultpin_hil._simulator.variation import QUIET_KINDS
from support.common import example_site, faultpin_json, need_tool, site_path
from support.simulated import LINE_WITHOUT_SOURCES, between, peaks, site_text


def run(site, *words):
    return main(["simulate", "--site", str(site), *map(str, words)])


def truth_in(folder):
    return list(csv.DictReader((folder / "truth.csv").read_text(encoding="utf-8").splitlines()))


def test_one_stated_fault_is_written_for_every_meter(tmp_path):
    fault = ["--type", "bcg", "--line", "2", "--offset-km", 12.5, "--resistance-ohm", 7, "--inception-s", 0.09]
    assert run(site_path("tapped138"), "--out", tmp_path, *fault) == 0
    assert [list(row.values()) for row in truth_in(tmp_path)] == [
        ["000", "fault", "BCG", "2", "12.5", "42.5", "7.0", "0.09"]
    ]
    for name, exact in simulate(example_site("tapped138"), Fault("BCG", "2", 12.5, 7, 0.09)).items():
        written = read_record(tmp_path / f"000-{name}.cfg")
        assert written.device_id == name
        assert (np.abs(to_waveforms(written).values - exact.values) < 2e-3 * np.abs(exact.values).max(axis=0)).all()


def test_a_case_depends_on_its_seed_and_number_alone(tmp_path):
    options = ["--site", site_path("branched8"), "--tier", "rough", "--seed", 4]
    printed = faultpin_json("simulate", *options, "--count", 53, "--out", tmp_path / "many")
    assert [case["record"] for case in printed] == [row["record"] for row in truth_in(tmp_path / "many")]
    assert len(printed) == 53
    main(["simulate", *map(str, options), "--count", "2", "--out", str(tmp_path / "few")])
    assert (tmp_path / "few/001.dat").read_bytes() == (tmp_path / "many/001.dat").read_bytes()
    assert (tmp_path / "many/001.dat").read_bytes() != (tmp_path / "many/051.dat").read_bytes()


def test_the_quiet_tier_holds_every_kind_of_disturbance(tmp_path):
    assert run(site_path("radial27"), "--out", tmp_path, "--tier", "quiet", "--count", len(QUIET_KINDS)) == 0
    assert tuple(row["event"] for row in truth_in(tmp_path)) == QUIET_KINDS


def written(folder, site, *words, name="000"):
    assert run(site_path(site), "--out", folder, *words) == 0
    return to_waveforms(read_record(folder / f"{name}.cfg"))


def test_an_open_conductor_is_written_with_its_truth(tmp_path, capsys):
    waveforms = written(tmp_path, "radial27", "--open-phases", "c", "--line", "0-1", "--offset-km", 2)
    assert peaks(waveforms, 0.15, 0.2)[5] < 1 < peaks(waveforms, 0.15, 0.2)[4]
    (truth,) = truth_in(tmp_path)
    assert [truth[key] for key in ("event", "fault_type", "open_phases")] == ["open_conductor", "", "C"]
    assert capsys.readouterr().out.startswith("C open, 2.000 km along line 0-1")


def test_an_inverter_takes_its_rating_and_share(tmp_path):
    waveforms = written(tmp_path, "wind138", "--inverter", "plant,80,0.5", name="000-plant")
    before = between(waveforms, 0, 0.05)
    assert (before[:, :3] * before[:, 3:]).sum(axis=1).mean() == pytest.approx(40e6, rel=0.01)


def test_a_trip_can_leave_tails(tmp_path):
    words = ["--type", "AG", "--trip-after-s", 0.04, "--ct-tail-percent", 10, "--vt-tail-hz", 0]
    dead = between(written(tmp_path, "radial27", *words), 0.18, 0.2)
    assert np.abs(dead[:, 1:3]).min() > 6000 and np.abs(dead[:, 3:]).min() > 5


def test_one_kind_of_disturbance_can_be_named(tmp_path):
    waveforms = written(tmp_path, "radial27", "--tier", "quiet", "--disturbance", "upstream_swell")
    assert 1.09 < peaks(waveforms, 0.15, 0.2)[0] / peaks(waveforms, 0, 0.08)[0] < 1.26


def test_names_become_neither_paths_nor_formulas(tmp_path):
    body = LINE_WITHOUT_SOURCES.replace('"L"', '"=1+1"').replace(
        "meters = [", 'meters = [{ name = "../up", bus = "b" }, '
    )
    (tmp_path / "site.toml").write_text(site_text(body))
    assert run(tmp_path / "site.toml", "--out", tmp_path / "out") == 0
    assert sorted(path.name for path in tmp_path.rglob("*.cfg")) == ["000-1.cfg", "000-2.cfg"]
    assert truth_in(tmp_path / "out")[0]["line"] == "'=1+1"


def test_earlier_records_are_never_overwritten(tmp_path, capsys):
    assert run(site_path("radial27"), "--out", tmp_path) == 0
    before = (tmp_path / "000.dat").read_bytes()
    assert run(site_path("radial27"), "--out", tmp_path, "--seed", 1) == 2
    assert "already holds records" in capsys.readouterr().err
    assert (tmp_path / "000.dat").read_bytes() == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--type", "XY"], "--type must be one of"),
        (["--line", "nowhere"], "no live line 'nowhere'"),
        (["--offset-km", 1], "needs --line"),
        (["--line", "0-1", "--offset-km", 9], "is not on the 4.18 km"),
        (["--count", 0], "--count must lie"),
        (["--duration-s", "nan"], "--duration-s must be finite"),
        (["--duration-s", 1e6], "a record must hold"),
        (["--rate-hz", 0], "sample rate must lie"),
        (["--trip-after-s", -1], "0 or more"),
        (["--tier", "quiet", "--type", "AG"], "does not go with"),
        (["--open-phases", "B", "--type", "AG"], "does not go with --open-phases"),
        (["--open-phases", "BG"], "--open-phases must be one or more"),
        (["--vt-tail-hz", 40], "needs --trip-after-s"),
        (["--trip-after-s", 0.05, "--ct-tail-percent", "nan"], "between 0 and 100"),
        (["--disturbance", "inrush"], "needs --tier quiet"),
        (["--tier", "quiet", "--disturbance", "storm"], "--disturbance must be one of"),
        (["--tier", "quiet", "--disturbance", "power_swing"], "needs two sources"),
        (["--inverter", "1"], "a bus and one to three numbers"),
        (["--inverter", "1,big"], "a bus and one to three numbers"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(tmp_path, capsys, words, message):
    assert run(site_path("radial27"), "--out", tmp_path / "out", *words) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_benchmark_compares_like_with_like(capsys):
    need_tool("ngspice")
    assert run(site_path("branched8"), "--benchmark", "--count", 5, "--json") == 0
    found = json.loads(capsys.readouterr().out)
    assert found["cases"] == 5
    assert found["ngspice"]["largest_difference_percent"] < 1
