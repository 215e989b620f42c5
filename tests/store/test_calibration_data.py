import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from faultpin._store import readings, schema
from faultpin._store.confirmations import confirm, withdraw
from faultpin._store.layout import DATABASE, Confirmation, Outlet, StoreError
from faultpin._store.query import stored_events, stored_readings
from faultpin._store.store import Store
from support.common import ROOT
from support.mqtt import plain_event as event

FOUND = Confirmation("line", 12.5, "2026-03-02T08:00:00+00:00")
BOTH_ENDS = {"near": {"v_pre": 1}, "far": {"v_pre": 2}}


def add(store, *events, sent=True):
    for each in events:
        store.add(each, (b"cfg", bytes(20_000)))
        if sent:
            store.mark_sent(Outlet.JSON, each)
        store.tidy(each)


def copied(tmp_path, version):
    return shutil.copytree(ROOT / f"tests/data/store/format-{version}", tmp_path / "state")


def query(folder, text, *values):
    with closing(sqlite3.connect(folder / DATABASE)) as connection, connection:
        return connection.execute(text, values).fetchall()


def test_an_event_confirmed_beside_the_service_outlasts_any_number_of_later_ones(tmp_path):
    with closing(Store(tmp_path, 5e5)) as store:
        add(store, event("found"), event("other"))
        confirm(tmp_path, "found", FOUND)
        add(store, *map(event, range(30)))
        first, *rest = stored_events(tmp_path)
        assert (first.event["id"], first.confirmation, first.waveform.read_bytes()) == ("found", FOUND, b"cfg")
        assert "other" not in [stored.event["id"] for stored in rest]
        assert list(stored_events(tmp_path, confirmed=True)) == [first]
        withdraw(tmp_path, "found")
        add(store, *map(event, range(30, 40)))
        assert not list(stored_events(tmp_path, id_prefix="found"))


def test_confirmed_events_that_fill_the_store_cost_no_alarm_its_place(tmp_path):
    with closing(Store(tmp_path, 5e5)) as store:
        for number in range(8):
            add(store, event(number))
            confirm(tmp_path, str(number), FOUND)
        add(store, event("new"), sent=False)
        assert (store.oldest_unsent(Outlet.JSON)["id"], store.health.discarded_unsent) == ("new", 0)
    assert [bool(stored.waveform) for stored in stored_events(tmp_path)] == [True] * 9


def test_only_a_stored_event_can_be_confirmed(tmp_path):
    with pytest.raises(StoreError, match=r"holds no events\.sqlite"):
        confirm(tmp_path, "a", FOUND)
    Store(tmp_path, 1e8).close()
    with pytest.raises(StoreError, match="holds no event a"):
        confirm(tmp_path, "a", FOUND)


def test_what_both_ends_saw_outlasts_its_event_and_a_flood_of_another_kind(tmp_path, monkeypatch):
    monkeypatch.setattr(readings, "MOST_OF_A_KIND", 5)
    with closing(Store(tmp_path, 4.5e5)) as store:
        add(store, event("through", "external", phasors={"near": {}}))
        add(store, *(event("through", "external", revision=n, phasors=BOTH_ENDS) for n in (1, 2)))
        add(store, *(event(n, "disturbance", phasors=BOTH_ENDS) for n in range(8)), *map(event, range(10, 25)))
    assert not list(stored_events(tmp_path, id_prefix="through"))
    kept = stored_readings(tmp_path)
    assert [reading["id"] for reading in kept] == ["through", *"34567"]
    assert kept[0]["phasors"] == BOTH_ENDS


def test_format_1_is_read_as_it_is_and_migrated_whole_by_the_service(tmp_path):
    folder = copied(tmp_path, 1)
    refined = next(stored_events(folder)).event | {"revision": 1, "phasors": BOTH_ENDS}
    query(folder, "INSERT INTO events VALUES (3, ?, 1, 'fault', 0, 1, 4096, 0, ?)", refined["id"], json.dumps(refined))
    before = list(stored_events(folder, all_revisions=True)), stored_readings(folder)
    assert [len(found) for found in before] == [3, 1]
    assert (query(folder, "PRAGMA user_version"), list(stored_events(folder, confirmed=True))) == ([(1,)], [])

    Store(folder, 1e8).close()
    assert query(folder, "PRAGMA user_version") == [(2,)]
    assert (list(stored_events(folder, all_revisions=True)), stored_readings(folder)) == before


def test_a_migration_that_is_cut_short_leaves_format_1_and_is_done_again(tmp_path, monkeypatch):
    folder = copied(tmp_path, 1)
    event_id = next(stored_events(folder)).event["id"]
    with monkeypatch.context() as patch:
        patch.setattr(schema, "_CALIBRATION", schema._CALIBRATION + "; the power fails here")
        with pytest.raises(StoreError):
            confirm(folder, event_id, FOUND)
    assert query(folder, "PRAGMA user_version") == [(1,)]
    confirm(folder, event_id, FOUND)
    assert [stored.confirmation for stored in stored_events(folder)] == [FOUND, None]


def test_the_committed_format_2_store_opens(tmp_path):
    folder = copied(tmp_path, 2)
    first, second = stored_events(folder)
    assert (first.confirmation, first.sent, first.waveform.suffix) == (
        Confirmation("2", 12.5, FOUND.time),
        True,
        ".cfg",
    )
    assert [list(reading["phasors"]) for reading in stored_readings(folder)] == [["local", "remote"]] * 2
    with closing(Store(folder, 1e8)) as store:
        assert store.oldest_unsent(Outlet.JSON) == second.event
