import json
import shutil
import tomllib
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from faultpin._analysis.analyser import Analyser
from faultpin._calibrate.gather import Gathered
from faultpin._cli.main import main
from faultpin._detect.detector import captures_in
from faultpin._records.comtrade_write import comtrade_files
from faultpin._records.inputs import Recording
from faultpin._service.peers import Peers
from faultpin._site.load import load_site, parse_site
from faultpin._site.model import Load
from faultpin._store.store import Store
from faultpin_hil._simulator.conditions import completed
from faultpin_hil._simulator.incidents import ExternalFault, Fault, Steady
from faultpin_hil._simulator.simulate import DEFAULT_START
from support.analysis import alarm, covers, recorded
from support.common import ROOT

SITE = """# North line, from the relay's settings
format = 1
name = "north"
frequency_hz = 50
nominal_kv = 132
lines = [{ name = "Line", from = "near", to = "far", length_km = 60, conductor = "main" }]
meters = [
  { name = "near", bus = "near", line = "Line" },  # bay 4
  { name = "far", bus = "far", line = "Line" },
]

[conductors.main]
Z1_ohm_per_km = [0.1, 0.4]  # from the 1974 drawings
z0_ohm_per_km = [0.3, 1.2]
"""
TRUE_SITE = SITE.replace("[0.1, 0.4]", "[0.11, 0.425]").replace("[0.3, 1.2]", "[0.35, 1.42]") + "b1_us_per_km = 3\n"
REAL = parse_site(tomllib.loads(TRUE_SITE), "real")
GAINS = {"near": [1.01, 0.99, 1, 0.985, 1.01, 1], "far": [1, 1, 0.99, 1.01, 1.01, 0.99]}
FAULTS = [
    Fault(name, "Line", km, 0.2) for name, km in (("AG", 52.0), ("BG", 31.0), ("CG", 45.0), ("BC", 40.0), ("CA", 55.0))
]
THROUGH = [ExternalFault(name, bus, 3.0) for name, bus in (("AG", "far"), ("BG", "near"), ("CG", "far"), ("BC", "far"))]


def seen(incident, seed):
    records = recorded(REAL, incident, seed, rough=True, start=DEFAULT_START + timedelta(days=seed))
    return {name: replace(waves, values=waves.values * GAINS[name]) for name, waves in records.items()}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    (folder / "site.toml").write_text(SITE)
    for seed, incident in enumerate([*FAULTS, *THROUGH, Steady()]):
        for name, waves in seen(incident, seed).items():
            # Each event is written twice: the second time, the far end's clock is five hours out.
            for prefix, hours in (("", 0), ("late", 5 * (name == "far"))):
                files = comtrade_files(replace(waves, start=waves.start + timedelta(hours=hours)), "north", name)
                for suffix, content in zip(("cfg", "dat"), files, strict=True):
                    (folder / f"{prefix}{seed}-{name}.{suffix}").write_bytes(content)
    return folder


@pytest.fixture
def run(capsys):
    def run(*words, code=0):
        assert main(list(map(str, words))) == code, capsys.readouterr().err
        out, err = capsys.readouterr()
        return [json.loads(line) for line in out.splitlines()] if "--json" in words else out + err

    return run


@pytest.fixture
def calibrated(run, folder, tmp_path):
    def calibrated(*words, site=folder / "site.toml", out="new.toml", code=0):
        (summary,) = run("calibrate", "--site", site, "--out", tmp_path / out, "--json", *words, code=code)
        return summary, load_site(tmp_path / out)

    return calibrated


def table(folder, name, typed=(), ends=("near",), prefix=""):
    places = {number: f"Line,{fault.offset_km}" for number, fault in enumerate(FAULTS)} | dict(typed)
    rows = [f"{prefix}{number}-{end}.cfg,{place}" for number, place in places.items() for end in ends]
    (folder / name).write_text("\n".join(["record,line,offset_km", *rows]))
    return folder / name


def through(folder):
    return [folder / f"{number}-{end}.cfg" for number in range(5, 9) for end in GAINS]


def assert_mended(site):
    for seed, fault in enumerate([Fault("AG", "Line", 48.0, 1.0), Fault("AB", "Line", 50.0, 1.0)], 20):
        records = {"near": seen(fault, seed)["near"]}
        before, after = alarm(parse_site(tomllib.loads(SITE), ""), records), alarm(site, records)
        assert abs(before.distance_km - fault.offset_km) > 2.5
        assert abs(after.distance_km - fault.offset_km) < 1.2
        assert covers(after, fault.offset_km)
        assert np.ptp(after.interval_km) < 0.8 * np.ptp(before.interval_km)


def test_confirmed_faults_from_one_end_mend_the_line_and_keep_the_files_comments(calibrated, folder, tmp_path):
    summary, site = calibrated("--confirmed", table(folder, "plain.csv"))
    assert_mended(site)
    text = (tmp_path / "new.toml").read_text()
    assert all(comment in text for comment in ("# North line, from", "},  # bay 4", "]  # from the 1974 drawings"))
    assert (folder / "site.toml").read_text() == SITE
    assert site.uncertainty.z1_percent < 2.5 and site.uncertainty.z0_percent < 8
    before, left_out = np.abs([[one["error_before_km"], one["error_left_out_km"]] for one in summary["confirmed"]]).T
    assert len(before) == 5 and 0.1 < left_out.mean() < before.mean() / 3
    # The far meter gave nothing, so it keeps its doubt.
    assert (site.meters[1].corrections, site.uncertainty.magnitude_percent) == (None, 1)
    assert {"Susceptance", "Anything of meter far, of which no readings were used"} <= set(summary["not_shown"])


def test_through_faults_mend_the_line_with_no_crew_and_find_the_ratios(calibrated, folder):
    summary, site = calibrated(*through(folder))
    assert summary["used"] == {"confirmed": 0, "unconfirmed": 0, "through": 4, "load_flow": 0}
    assert_mended(site)
    near, far = (np.abs(meter.corrections) * GAINS[meter.name] for meter in site.meters)
    assert near / far == pytest.approx(1, abs=0.006)


def test_ends_whose_clocks_disagree_are_paired_by_their_names_or_by_the_crews_place(calibrated, folder):
    named = [f"{end}={folder}/late{number}-{end}.cfg" for end in GAINS for number in range(5, 9)]
    assert calibrated(*named)[0]["conductors"] == calibrated(*through(folder), out="b.toml")[0]["conductors"]
    summary, _ = calibrated("--confirmed", table(folder, "late.csv", ends=GAINS, prefix="late"), out="c.toml")
    assert (summary["used"]["confirmed"], len(summary["meters"])) == (5, 2)


def test_the_far_records_of_confirmed_faults_may_be_given_as_inputs(calibrated, folder):
    summary, _ = calibrated("--confirmed", table(folder, "plain.csv"), *sorted(folder.glob("[0-4]-*.cfg")))
    assert (sum(summary["used"].values()), len(summary["confirmed"]), len(summary["meters"])) == (5, 5, 2)


def test_a_through_fault_counts_though_the_load_before_it_is_badly_unbalanced(folder):
    near, far = completed(REAL).sources
    real = replace(REAL, sources=(near, replace(far, angle_deg=0)), loads=(Load("far", 30_000, 0, phases="C"),))
    gathered = Gathered(load_site(folder / "site.toml"))
    gathered.add_group("", [Recording("", *pair) for pair in recorded(real, THROUGH[0], rough=True).items()], None)
    assert [reading.kind for reading in gathered.readings] == ["through"]


def test_load_flow_alone_claims_nothing_of_the_zero_sequence(calibrated, folder):
    summary, site = calibrated(folder / "9-near.cfg", folder / "9-far.cfg")
    assert summary["used"]["load_flow"] == 1
    assert "R0 and X0 of conductor main" in summary["not_shown"][0]
    assert (site.uncertainty.z0_percent, site.uncertainty.model_percent) == (12, 1)


@pytest.mark.parametrize("typed", ["Line,13.0", "Line,310", "Lime,31", "Line,3l"])
def test_a_mistyped_confirmation_is_named_and_set_aside(calibrated, folder, typed):
    summary, site = calibrated("--confirmed", table(folder, "typo.csv", {1: typed}))
    assert [one["record"] for one in summary["set_aside"]] == ["1-near.cfg"]
    assert summary["used"]["confirmed"] == 4
    assert_mended(site)


def test_a_spreadsheets_table_gives_the_same_result(calibrated, folder):
    rows = [
        f"{number}-near.cfg; LINE ;{fault.offset_km:.1f};x".replace(".0;", ",0;") for number, fault in enumerate(FAULTS)
    ]
    (folder / "excel.csv").write_text("\r\n".join(["Crews' log", "Record;Line;Offset km;Note", *rows, ";;;"]), "utf-16")
    plain = calibrated("--confirmed", table(folder, "plain.csv"), out="plain.toml")[0]
    assert calibrated("--confirmed", folder / "excel.csv")[0]["conductors"] == plain["conductors"]


def test_miles_are_read_from_the_table_and_written_in_the_text(run, calibrated, folder, tmp_path):
    heading, *rows = table(folder, "plain.csv").read_text().splitlines()
    rows = [f"{start},{float(km) / 1.609344}" for start, _, km in (row.rpartition(",") for row in rows)]
    (folder / "miles.csv").write_text("\n".join([heading.replace("offset_km", "offset_mi"), *rows]))
    words = ["--confirmed", folder / "miles.csv", "--unit", "mi"]
    summary, site = calibrated(*words)
    assert_mended(site)
    text = run("calibrate", "--site", folder / "site.toml", "--out", tmp_path / "mi.toml", *words)
    assert f"{summary['conductors'][0]['after'] * 1.609344:.4g}" in text and "Ω/mi" in text and "km" not in text


def test_nothing_is_counted_twice(calibrated, folder, tmp_path):
    first = tmp_path / "first.toml"
    calibrated(*through(folder), out=first)
    summary, _ = calibrated(*through(folder), site=first)
    assert (summary["counted_before"], (tmp_path / "new.toml").read_text()) == (4, first.read_text())
    summary, site = calibrated(
        *through(folder), "--confirmed", table(folder, "plain.csv"), site=first, out="third.toml"
    )
    assert (summary["counted_before"], summary["used"]["through"], summary["used"]["confirmed"]) == (4, 0, 5)
    assert_mended(site)


def test_no_file_is_ever_overwritten(run, folder, tmp_path):
    (tmp_path / "link.toml").symlink_to(folder / "site.toml")
    for out in (folder / "site.toml", tmp_path / "link.toml", tmp_path):
        said = run("calibrate", "--site", folder / "site.toml", "--out", out, *through(folder), code=2)
        assert "exists already" in said
    assert (folder / "site.toml").read_text() == SITE


def test_one_end_with_no_crew_shows_nothing_and_writes_nothing(run, folder, tmp_path):
    said = run("calibrate", "--site", folder / "site.toml", "--out", tmp_path / "new", folder / "0-near.cfg", code=2)
    assert "one meter saw" in said and not (tmp_path / "new").exists()


def test_an_unreadable_record_is_reported_and_the_rest_are_used(run, folder, tmp_path):
    words = (
        "--site",
        folder / "site.toml",
        "--out",
        tmp_path / "new",
        "--confirmed",
        table(folder, "a.csv", {77: "Line,1"}),
    )
    said = run("calibrate", *words, code=2)
    assert all(
        text in said for text in ("77-near.cfg: cannot be read", "on 5 confirmed faults", "When left out", "Wrote")
    )


def test_cooperating_boxes_and_a_crew_calibrate_from_the_store(run, calibrated, folder, tmp_path):
    site, state = load_site(folder / "site.toml"), tmp_path / "state"
    boxes, peers = {name: Analyser(site, name) for name in GAINS}, Peers("north", ["far"])
    with closing(Store(state, 1e8)) as store:
        for seed, incident in enumerate([*THROUGH, *FAULTS[:2]]):
            for box in boxes.values():
                box.restart()
            near, far = (boxes[name].analyse(captures_in(waves)[0]) for name, waves in seen(incident, seed).items())
            store.add(near.to_json())
            peers.add_own(near)
            peers.add_event("far", json.dumps(far.to_json()).encode())
            for pairing in peers.pair():
                store.add(boxes["near"].refine(pairing.event, pairing.peer_phasors).to_json())
        run("confirm", near.id[:8].upper(), "--line", "line", "--offset-km", "31", "--state-dir", state)
        summary, mended = calibrated("--state-dir", state)
    assert summary["used"] == {"confirmed": 1, "unconfirmed": 1, "through": 4, "load_flow": 0}
    assert summary["confirmed"][0]["record"] == near.id
    assert_mended(mended)
    other = ROOT / "examples/sites/wind138.toml"
    assert "of site 'north'" in run("calibrate", "--site", other, "--out", tmp_path / "x", "--state-dir", state, code=2)


def test_a_confirmation_is_listed_replaced_and_withdrawn(run, tmp_path):
    state = shutil.copytree(ROOT / "tests/data/store/format-1", tmp_path / "state")
    confirm, events = ("confirm", "2b5d", "--state-dir", state), ("events", "--state-dir", state)
    assert "not among its candidates" in run(*confirm, "--line", "9-1", "--offset-km", "7")
    (said,) = run(*confirm, "--line", "9-11", "--offset-km", "0,7", "--json")
    assert (said["confirmed"]["offset_km"], said["replaced"]["line"]) == (0.7, "9-1")
    assert "Confirmed at 0.7 km along line 9-11" in run(*events)
    assert [event["confirmed"] for event in run(*events, "--confirmed", "--json")] == [said["confirmed"]]
    run(*confirm, "--withdraw")
    assert run(*events, "--confirmed", "--json") == []


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["ffff", "--line", "9-11", "--offset-km", "1"], "holds no event"),
        (["2b5d", "--line", "9-11", "--offset-km", "nan"], "must be a number"),
        (["2b5d", "--line", "9-11"], "give both"),
        (
            ["2b5d", "--line", "9-11", "--offset-km", "62", "--site", ROOT / "examples/sites/radial27.toml"],
            "6.2 km long",
        ),
    ],
)
def test_a_confirmation_that_cannot_be_right_is_refused(run, tmp_path, words, cause):
    state = shutil.copytree(ROOT / "tests/data/store/format-1", tmp_path / "state")
    assert cause in run("confirm", *words, "--state-dir", state, code=2)
    assert run("events", "--state-dir", state, "--confirmed", "--json") == []


def test_a_table_of_too_many_rows_is_refused_before_any_record_is_read(run, folder, tmp_path):
    (tmp_path / "long.csv").write_text("record,line,offset_km\n" + "absent.cfg,Line,1\n" * 2000)
    words = "--site", folder / "site.toml", "--out", tmp_path / "new.toml", "--confirmed", tmp_path / "long.csv"
    assert "long.csv: has more than the limit of 2,000 lines" in run("calibrate", *words, code=2)
