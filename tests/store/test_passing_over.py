import sqlite3
from contextlib import closing

from faultpin._store.database import Database
from faultpin._store.layout import Outlet
from faultpin._store.store import Store
from support.mqtt import plain_event


def full_disk(*_):
    error = sqlite3.OperationalError("database or disk is full")
    error.sqlite_errorcode = sqlite3.SQLITE_FULL
    raise error


def pass_over_one_and_send_the_next(store):
    store.pass_over(Outlet.JSON, store.oldest_unsent(Outlet.JSON))
    store.mark_sent(Outlet.JSON, store.oldest_unsent(Outlet.JSON))


def unsent(store):
    return [name for name in "abc" if store.unsent(Outlet.JSON, (name, 0))], store.health.unsent


def test_an_event_that_is_passed_over_stays_unsent_through_a_full_disk_and_a_restart(tmp_path, monkeypatch):
    with closing(Store(tmp_path, 1e8)) as store:
        for name in "abc":
            store.add(plain_event(name))
        with monkeypatch.context() as patch:
            patch.setattr(Database, "mark_sent", full_disk)
            pass_over_one_and_send_the_next(store)
            assert unsent(store) == (["a", "c"], 2)
        store.mark_sent(Outlet.JSON, store.oldest_unsent(Outlet.JSON))
    with closing(Store(tmp_path, 1e8)) as store:
        assert (unsent(store), store.oldest_unsent(Outlet.JSON)["id"]) == ((["a"], 1), "a")


def test_an_event_that_is_passed_over_in_memory_reaches_the_disk_unsent(tmp_path, monkeypatch):
    with closing(Store(tmp_path, 1e8)) as store:
        with monkeypatch.context() as patch:
            patch.setattr(Database, "insert", full_disk)
            for name in "abc":
                store.add(plain_event(name))
            pass_over_one_and_send_the_next(store)
            assert (unsent(store), store.health.in_memory) == ((["a", "c"], 2), 3)
        store.heal()
        assert (unsent(store), store.health.in_memory) == ((["a", "c"], 2), 0)
