"""`locate` on a folder: order, workers, the bar, and the table."""

import csv
import os
import pty
import signal
import subprocess
import sys
import tomllib
import zipfile
from contextlib import suppress

import pytest

import faultpin as api
from faultpin._analysis import many
from faultpin._analysis.workers import in_order
from faultpin._cli.main import main
from support.common import FAULTPIN, ROOT, faultpin_json, site_path

SITE = site_path("tapped138")
COUNT = 14


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The local records lie loose, and the remote ones in a zip."""
    folder = tmp_path_factory.mktemp("many") / "records"
    assert main(["simulate", "--site", str(SITE), "--out", str(folder), "--count", str(COUNT)]) == 0
    with zipfile.ZipFile(folder / "remote.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(folder.glob("*-remote.*")):
            archive.write(path, path.name)
            path.unlink()
    return folder


def test_every_core_gives_what_one_does_and_each_fault_once(folder):
    events = faultpin_json("locate", "--site", SITE, *sorted(folder.iterdir()))
    assert [event["inputs"] for event in events] == [
        [f"{folder}/{n:03}-local.cfg", f"{folder}/remote.zip/{n:03}-remote.cfg"] for n in range(COUNT)
    ]
    assert events == [event.to_json() for event in api.locate(folder, SITE)]


def test_there_is_a_bar_on_a_terminal_alone(folder, capsys):
    assert main(["locate", str(folder)]) == 0
    assert capsys.readouterr().err == f"faultpin: passed over what is not a record: {folder}/truth.csv\n"
    ours, theirs = pty.openpty()
    with subprocess.Popen([*FAULTPIN, "locate", folder], stdout=subprocess.DEVNULL, stderr=theirs):
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert "#] {0}/{0}".format(2 * COUNT + 1) in shown.decode()


def test_the_table_has_a_row_for_everything_and_runs_no_name(folder, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "--site", str(SITE), "--out", "quiet", "--tier", "quiet"]) == 0
    for suffix in (".cfg", ".dat"):
        (tmp_path / f"=1+1{suffix}").write_bytes((folder / f"000-local{suffix}").read_bytes())
    words = ["locate", "--site", str(SITE), "=1+1.cfg", "@gone.cfg", "--csv", "out.csv"]
    assert main(words) == 2
    assert main(["locate", "--site", str(SITE), "quiet", "--csv", "quiet.csv", "--unit", "mi"]) == 0
    assert capsys.readouterr().out.endswith("Wrote 2 rows to out.csv.\nWrote 1 row to quiet.csv.\n")
    (fault, error), (quiet,) = (
        csv.DictReader((tmp_path / name).read_text("utf-8-sig").splitlines()) for name in ("out.csv", "quiet.csv")
    )
    (event,) = api.locate("=1+1.cfg", SITE)
    assert (fault["inputs"], fault["summary"]) == ("'=1+1.cfg", str(event))
    assert float(fault["distance_km"]) == pytest.approx(event.distance_km)
    assert error["inputs"] == "'@gone.cfg" and error["summary"].startswith("Error: @gone.cfg")
    assert quiet["summary"].startswith("No fault") and "distance_mi" in quiet and "distance_mi" not in fault


def test_the_table_replaces_only_a_table(folder, tmp_path, capsys):
    table, record = tmp_path / "table.csv", tmp_path / "record.csv"
    record.write_text("time,VA")
    outs = (table, table, record, tmp_path / "site.toml", tmp_path / "gone" / "table.csv")
    assert [main(["locate", str(folder / "000-local.cfg"), "--csv", str(out)]) for out in outs] == [0, 0, 2, 2, 2]
    assert (record.read_text(), len(table.read_text().splitlines())) == ("time,VA", 2)
    assert sorted(tmp_path.iterdir()) == [record, table]


def test_one_failed_analysis_does_not_cost_the_rest(folder, monkeypatch, capsys):
    def failing(group, *args, events_of=many.events_of):
        return 1 / 0 if "009-local" in group[0].label else events_of(group, *args)

    monkeypatch.setattr(many, "events_of", failing)
    assert main(["locate", "--json", "--site", str(SITE), str(folder)]) == 2
    out, err = capsys.readouterr()
    assert len(out.splitlines()) == COUNT - 1 and "009-remote.cfg: its analysis failed" in err


def test_python_raises_at_a_bad_file_unless_told_what_to_do(folder):
    files, errors = ["gone.cfg", folder / "000-local.cfg"], []
    with pytest.raises(api.FaultpinError, match=r"gone\.cfg"):
        api.locate(files)
    assert (len(api.locate(files, on_error=errors.append)), len(errors)) == (1, 1)


def test_the_version_is_the_projects():
    assert api.__version__ == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


def test_workers_take_tasks_only_a_little_ahead_and_keep_their_order():
    taken = []
    results = in_order(lambda n: (n, os.getpid()), (taken.append(n) or n for n in range(500)), 2)
    seen = [(n, len(taken) - n, process) for n, process in results]
    numbers, ahead, processes = zip(*seen, strict=True)
    assert numbers == tuple(range(500)) and max(ahead) < 50 and len(set(processes)) > 1


def test_a_worker_that_dies_is_an_error():
    with pytest.raises(api.FaultpinError, match="a worker was stopped"):
        list(in_order(lambda n: n < 20 or os._exit(1), range(30), 2))


def test_workers_end_when_the_command_is_killed():
    code = """if True:
        import os, time
        from faultpin._analysis.workers import in_order
        list(in_order(lambda n: n < 4 or (os.write(1, b"busy\\n"), time.sleep(60)), range(30), 2))
    """
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as process:
        assert [process.stdout.readline() for _ in range(2)] == [b"busy\n"] * 2
        process.send_signal(signal.SIGKILL)
        # The pipe ends only once every worker has.
        assert process.communicate(timeout=30)[0] == b""
