import json
import subprocess
import sys
from dataclasses import replace
from datetime import timedelta

import pytest

import faultpin as api
from faultpin._cli.main import main
from faultpin._event.describe import describe
from faultpin._records.comtrade_write import comtrade_files
from faultpin_hil._simulator.incidents import Fault, Steady
from support.analysis import recorded, solved
from support.common import example_site, faultpin, faultpin_json, site_path
from support.serial_link import steady

SITE = site_path("tapped138")


def write(folder, name, waveforms, device_id):
    for suffix, data in zip((".cfg", ".dat"), comtrade_files(waveforms, "tapped138", device_id), strict=True):
        (folder / f"{name}{suffix}").write_bytes(data)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, site = tmp_path_factory.mktemp("records"), example_site("tapped138")
    for hour, (name, incident) in enumerate({"a": Fault("BG", "6", 15, 5), "b": Fault("CA", "4", 30, 5)}.items()):
        for meter, waveforms in recorded(site, incident).items():
            write(folder, f"{name}-{meter}", replace(waveforms, start=waveforms.start + timedelta(hours=hour)), meter)
    late = recorded(site, Fault("BG", "6", 15, 5, 0.15), duration_s=0.3)["remote"]
    write(folder, "late", replace(late, start=late.start + timedelta(hours=7)), "some relay")
    write(folder, "quiet", recorded(site, Steady())["local"], "local")
    return folder


def test_records_that_overlap_in_time_are_one_event(folder):
    events = faultpin_json(
        "locate", "--site", SITE, "a-remote.cfg", "b-local.cfg", "a-local.cfg", "b-remote.cfg", cwd=folder
    )
    assert [(e["inputs"], e["fault_type"], e["line"], round(e["distance_km"], 1)) for e in events] == [
        (["a-remote.cfg", "a-local.cfg"], "BG", "6", 75.0),
        (["b-local.cfg", "b-remote.cfg"], "CA", "4", 100.0),
    ]
    assert events[0]["time"].startswith("2026-01-01T00:00:00.10")


def test_named_meters_are_one_event_whatever_their_clocks(folder):
    (event,) = faultpin_json("locate", "--site", SITE, "local=a-local.cfg", "REMOTE=late.cfg", cwd=folder)
    assert (event["line"], list(event["phasors"])) == ("6", ["local", "remote"])
    assert event["offset_km"] == pytest.approx(15, abs=0.05)


def test_bad_inputs_are_reported_and_the_rest_are_done(folder):
    done = faultpin("locate", "--site", SITE, "gone.cfg", "north=a-local.cfg", "b-local.cfg", "quiet.cfg", cwd=folder)
    assert done.returncode == 2
    assert "gone.cfg" in done.stderr and "no meter north" in done.stderr and "Traceback" not in done.stderr
    assert "b-local.cfg: CA fault" in done.stdout and "quiet.cfg: No fault" in done.stdout


def test_an_event_whose_analysis_failed_is_never_called_no_fault():
    event = api.Event("id", None, "site", "meter", "disturbance", flags=("analysis_failed",))
    assert describe(event.to_json()).startswith("Possibly a fault")


def test_snapshots(tmp_path):
    meters = {name: p.to_json() for name, p in solved(example_site("tapped138"), "AG", "5", 10, 5).items()}
    lines = [{"id": "one", "meters": meters}, {"id": "two", "meters": {"north": meters["local"]}}]
    (tmp_path / "s.jsonl").write_text("\n".join(map(json.dumps, lines)))
    done = faultpin("locate", "--site", SITE, "--json", "s.jsonl", cwd=tmp_path)
    event = json.loads(done.stdout)
    assert (event["inputs"], event["line"], event["offset_km"]) == (["s.jsonl#one"], "5", pytest.approx(10, abs=0.01))
    assert (done.returncode, "s.jsonl#two: the site has no meter 'north'" in done.stderr) == (2, True)


def test_the_python_api_gives_the_commands_answer(folder):
    records = {meter: api.read_record(folder / f"a-{meter}.cfg") for meter in ("local", "remote")}
    (event,) = api.locate(records, api.load_site(SITE))
    assert [event.to_json()] == faultpin_json("locate", "--site", SITE, *(r.path for r in records.values()))
    assert api.locate(records["local"])[0].fault_type == "BG"
    with pytest.raises(api.FaultpinError, match="method must be"):
        api.locate(records["local"], method="guess")


def test_the_boxs_code_imports_neither_the_bench_nor_the_training_nor_heavy_scipy():
    code = """if True:
        import importlib, os, pkgutil, sys, faultpin
        assert os.environ["ORT_DISABLE_TELEMETRY"] == "1"
        import faultpin._api, faultpin._cli.run, faultpin._analysis.analyser
        print(*[name for name in ("scipy.signal", "scipy.optimize", "scipy.stats", "sklearn") if name in sys.modules])
        for module in pkgutil.walk_packages(faultpin.__path__, "faultpin."):
            if module.name != "faultpin.__main__":
                importlib.import_module(module.name)
        print(*[name for name in sys.modules if name.startswith("faultpin_")])
    """
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env={"ORT_DISABLE_TELEMETRY": "0"}
    )
    assert (done.stderr, done.stdout.split()) == ("", [])


def test_the_python_api_names_an_argument_of_the_wrong_kind(folder):
    path = folder / "a-local.cfg"
    record = api.read_record(path)
    for records in (7, [record, None], {"local": [path]}):
        with pytest.raises(api.FaultpinError, match="records must be paths or what read_record gives"):
            api.locate(records)
    with pytest.raises(api.FaultpinError, match="site must be a path, what load_site gives"):
        api.locate(record, 7)


def test_a_record_under_two_cycles_is_refused_wherever_it_is_given(tmp_path, capsys):
    for name, seconds in (("short", 0.032), ("enough", 0.035)):
        for suffix, content in zip((".cfg", ".dat"), comtrade_files(steady(seconds), "s", "head"), strict=True):
            (tmp_path / name).with_suffix(suffix).write_bytes(content)
    short, enough, page = (str(tmp_path / name) for name in ("short.cfg", "enough.cfg", "page.html"))
    for site in ([], ["--site", str(site_path("radial27"))]):
        for command in (["locate"], ["report", "--out", page]):
            assert main([*command, *site, short]) == 2
            assert "short.cfg: is too short to judge" in capsys.readouterr().err
    assert not (tmp_path / "page.html").exists()
    with pytest.raises(api.FaultpinError, match="too short to judge"):
        api.locate(api.read_record(short))
    assert api.locate(api.read_record(enough)) == []
