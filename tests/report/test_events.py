import csv
import json
import re
import shutil
from dataclasses import fields
from datetime import UTC, datetime, timedelta

import pytest

from faultpin._cli.main import main
from faultpin._event.flags import FLAG_TEXTS, changes_the_plan
from faultpin._event.model import Candidate, End, Estimate, Event, Section, Stretch
from faultpin._records.read import read_record
from faultpin._store.layout import Outlet
from faultpin._store.store import Store
from support.common import ROOT

FORMULA = '=HYPERLINK("x");+1\x1b[2J'


def fault(name, time, fault_type, *lines, **rest):
    places = tuple(Candidate(line, 1.0, 5.0, 1 / len(lines)) for line in lines)
    where = {"line": lines[0], "offset_km": 1.0, "distance_km": 5.0, "interval_km": (4.5, 5.5), "candidates": places}
    return Event(name, time, "Süd", "head", "fault", fault_type=fault_type, **where, **rest)


@pytest.fixture(scope="module")
def state_dir(tmp_path_factory):
    folder = tmp_path_factory.mktemp("state")
    an_hour_ago = (datetime.now(UTC) - timedelta(hours=1)).isoformat()
    events = [
        fault("aa1", "2020-03-01T12:00:00.250000+00:00", "AG", "L1"),
        Event("ab2", "2020-03-02T23:59:59+00:00", "Süd", "head", "disturbance", reason="A breaker opened."),
        fault("cc3", "2020-03-03T00:00:00+00:00", "CA", "L2", "L1", flags=("ambiguous",)),
        fault("cc3", "2020-03-03T00:00:00+00:00", "CA", "L3", "L1", flags=("ambiguous",), revision=1),
        fault("dd4", an_hour_ago, "AG", FORMULA, resistance_ohm=-0.5),
    ]
    store = Store(folder, 1e7)
    for event in events:
        store.add(event.to_json())
    for _ in events[:-1]:
        store.mark_sent(Outlet.JSON, store.oldest_unsent(Outlet.JSON))
    yield folder
    store.close()


def events(state_dir, *flags):
    return main(["events", "--state-dir", str(state_dir), *map(str, flags)])


@pytest.mark.parametrize(
    ("flags", "ids"),
    [
        ("", "aa1 ab2 cc3 dd4"),
        ("--all-revisions", "aa1 ab2 cc3 cc3 dd4"),
        ("--kind Fault --last 2", "cc3 dd4"),
        ("--type ac", "cc3"),
        ("--line l1", "aa1 cc3"),
        ("--line L2", ""),
        ("--flag ambiguous", "cc3"),
        ("--id A", "aa1 ab2"),
        ("--unsent", "dd4"),
        ("--since 2020-03-02 --until 2020-03-02", "ab2"),
        ("--until 2020-03-02T00:00", "aa1"),
        ("--until 2020-03-02T21:00-03:00", "aa1 ab2 cc3"),
        ("--since 2h", "dd4"),
        ("--since 30m", ""),
    ],
)
def test_filters(state_dir, capsys, flags, ids):
    assert events(state_dir, "--json", *flags.split()) == 0
    assert [json.loads(line)["id"] for line in capsys.readouterr().out.splitlines()] == ids.split()


def test_the_list_has_a_line_for_each_event_and_cannot_drive_the_terminal(state_dir, capsys):
    events(state_dir)
    _, first, second, third, last = capsys.readouterr().out.splitlines()
    assert first.split()[:7] == ["2020-03-01", "12:00:00.250", "aa1", "AG", "fault", "5.00", "km"]
    assert second.endswith("No fault. A breaker opened.")
    assert third.endswith("line L3. [ambiguous, revision 1]")
    assert last.endswith(r"\x1b[2J. [unsent]")


def test_a_spreadsheet_gets_numbers_as_numbers_and_names_as_text(state_dir, tmp_path):
    assert events(state_dir, "--csv", tmp_path / "out.csv", "--kind", "fault") == 0
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        first, _, last = csv.DictReader(file, quoting=csv.QUOTE_NONNUMERIC)
    assert [first[key] for key in ("site", "line", "interval_high_km", "sent")] == ["Süd", "L1", 5.5, "yes"]
    assert last["line"].startswith("'=HYPERLINK")
    assert (last["resistance_ohm"], last["sent"]) == (-0.5, "no")


def test_waveforms_are_exported_from_a_format_1_store(tmp_path, capsys):
    state_dir = shutil.copytree(ROOT / "tests/data/store/format-1", tmp_path / "state")
    lost, kept = sorted((state_dir / "waveforms").glob("*.cfg"))
    lost.unlink()
    assert events(state_dir, "--comtrade", tmp_path / "out") == 0
    assert "waveforms of 1 of 2 events" in capsys.readouterr().out
    assert len(read_record(tmp_path / "out" / kept.name).channels) == 6


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--since 01/02/2026", "is no time"),
        ("--since 99999999999d", "is no time"),
        ("--since 1h --until 2h", "is later than"),
        ("--type AX", "--type must be one of"),
        ("--last 0", "--last must be 1 or more"),
        ("--csv events.sqlite", "must end in .csv"),
        ("--state-dir absent", "holds no events.sqlite"),
    ],
)
def test_bad_input_is_named(state_dir, capsys, flags, cause):
    assert events(state_dir, *flags.split()) == 2
    assert cause in capsys.readouterr().err


def manual_rows(heading):
    part = (ROOT / "docs/events.md").read_text().split(f"# {heading}\n")[1].split("\n#")[0]
    return re.findall(r"^\| (`.*?) \| (.*) \|$", part, re.MULTILINE)


def test_the_manual_gives_each_flag_in_the_words_of_the_report():
    assert {flag.strip("`"): words for flag, words in manual_rows("Flags")} == FLAG_TEXTS
    in_amber = [changes_the_plan(flag.strip("`")) for flag, _ in manual_rows("Flags")]
    before_second_table = (ROOT / "docs/events.md").read_text().split("## Flags")[1].split("engineer's part")[0]
    assert in_amber == [flag in before_second_table for flag, _ in manual_rows("Flags")]


@pytest.mark.parametrize(
    ("heading", "keys"),
    [
        ("Fields", {*Event("", None, None, None, "").to_json(), "abridged"}),  # which only MQTT adds
        ("Candidates", {field.name for field in fields(Candidate)}),
        ("Estimates", Estimate("").to_json().keys()),
    ],
)
def test_the_manual_gives_every_field(heading, keys):
    assert {key for cell, _ in manual_rows(heading) for key in re.findall(r"`(\w+)`", cell)} == set(keys)


def test_stretches_are_listed_filtered_by_and_exported(tmp_path, capsys):
    ends = (End("L1", 0.5, 4.5), End("L2", 0.3, 5.5, "mill"))
    stretch = Stretch(ends, 1.0, 0.95, "L1", 1.0, 5.0, (Section("L1", 0.5, 1.2), Section("L2", 0, 0.3)))
    store = Store(tmp_path / "state", 1e7)
    store.add(fault("aa1", "2020-03-01T12:00:00+00:00", "AG", "L1", stretches=(stretch,)).to_json())
    store.close()
    words = "the 2 lines between km 0.50 of line L1 and bus mill"
    assert events(tmp_path / "state", "--line", "l2") == 0
    assert f"Patrol {words} (1.00 km), starting at km 1.00 of line L1." in capsys.readouterr().out
    assert events(tmp_path / "state", "--csv", tmp_path / "out.csv") == 0
    (row,) = csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines())
    assert (row["stretch"], row["stretch_probability"], row["patrol_km"]) == (words, "0.95", "1.0")
