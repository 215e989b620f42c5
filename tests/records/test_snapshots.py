import json
from datetime import UTC, datetime

import pytest

from faultpin._errors import RecordError
from faultpin._records.snapshots import read_snapshots

METER = {"v_pre": [[100, 0], [100, -120], [100, 120]], "v_fault": [[50, 90], [100, -120], [100, 120]]}
GOOD = json.dumps({"id": "a", "time": "2026-01-02T03:04:05Z", "meters": {"v7": METER, "silent": None}})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_snapshot_holds_each_meters_phasors(encoding, tmp_path):
    (tmp_path / "s.jsonl").write_text(f"{GOOD}\r\n\r\n" + json.dumps({"meters": {"v7": METER}}), encoding)
    first, second = read_snapshots(tmp_path / "s.jsonl")
    assert (first.id, first.time, list(first.meters)) == ("a", datetime(2026, 1, 2, 3, 4, 5, tzinfo=UTC), ["v7"])
    assert first.meters["v7"].fault[0] == pytest.approx(50j)
    assert (second.id, second.time) == ("3", None)


def test_one_json_array_is_as_good_as_lines(tmp_path):
    (tmp_path / "s.jsonl").write_text(json.dumps([json.loads(GOOD), {}, {"meters": {"v7": METER}}], indent=2))
    first, bad, last = read_snapshots(tmp_path / "s.jsonl")
    assert (first.id, last.id) == ("a", "3")
    assert "snapshot 2: must be an object" in str(bad)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (GOOD[:50], "not one JSON object"),
        ("[]", "must be an object"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
        ('{"meters": {}}', "meters is empty"),
        (GOOD.replace("v_fault", "v_falut"), "meter 'v7': v_fault is missing"),
        (GOOD.replace("50", "NaN"), "finite"),
        (GOOD.replace("2026-01-02T", "noon "), "ISO 8601"),
    ],
)
def test_a_bad_line_loses_no_other(line, message, tmp_path):
    (tmp_path / "s.jsonl").write_text(f"{GOOD}\n{line}\n{GOOD}\n")
    before, error, after = read_snapshots(tmp_path / "s.jsonl")
    assert before.id == after.id == "a"
    assert isinstance(error, RecordError)
    assert "s.jsonl: line 2" in str(error)
    assert message in str(error)
