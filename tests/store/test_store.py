import random
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from faultpin._store.layout import DATABASE, Outlet, StoreError
from faultpin._store.query import stored_events
from faultpin._store.store import Store
from support.common import ROOT
from support.mqtt import plain_event as event

WAVEFORM = (b"cfg", bytes(20_000))
ROOMY = 1e8


def add(store, *events, waveform=WAVEFORM):
    for each in events:
        store.add(each, waveform)
        store.tidy(each)


def drain(store, outlet=Outlet.JSON, most=10_000):
    ids = []
    while len(ids) < most and (unsent := store.oldest_unsent(outlet)):
        ids.append(unsent["id"])
        store.mark_sent(outlet, unsent)
    return ids


def stored_ids(folder):
    return [stored.event["id"] for stored in stored_events(folder)]


def disk_bytes(folder):
    return sum(path.stat().st_blocks * 512 for path in folder.rglob("*"))


def snapshot(folder):
    return {path: (path.stat().st_mtime_ns, path.stat().st_size) for path in folder.rglob("*")}


@contextmanager
def files_limited_to(size):
    """The kernel refuses longer writes, even from root, much as a full disk would."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path, ROOMY)) as store:
        yield store


def test_unsent_events_come_out_in_order_after_a_restart(tmp_path, store):
    add(store, *map(event, "cab"))
    assert drain(store, most=1) == ["c"]
    assert store.health.unsent == 2
    store.close()
    with closing(Store(tmp_path, ROOMY)) as again:
        assert drain(again) == ["a", "b"]


def test_a_process_killed_in_mid_write_loses_nothing_that_it_had_added(tmp_path):
    writer = (
        "import itertools, pathlib, sys; from faultpin._store.store import Store\n"
        "store = Store(pathlib.Path(sys.argv[1]), 1e9)\n"
        "for n in itertools.count():\n"
        "    event = dict(id=str(n), revision=0, kind='fault', flags=[], site='s', meter='m')\n"
        "    store.add(event, (b'c', b'd')); print(n, flush=True)"
    )
    with subprocess.Popen([sys.executable, "-c", writer, tmp_path], stdout=subprocess.PIPE, text=True) as process:
        added = [process.stdout.readline().strip() for _ in range(30)]
        process.send_signal(signal.SIGKILL)
        added += process.stdout.read().split()
    with closing(Store(tmp_path, ROOMY)) as store:
        ids = drain(store)
    assert ids[: len(added)] == added
    assert sorted(path.stem for path in tmp_path.glob("waveforms/*.dat")) == sorted(ids)


def test_each_outlet_has_its_own_place_in_the_queue(tmp_path):
    with closing(Store(tmp_path, ROOMY, Outlet.JSON | Outlet.SPARKPLUG)) as store:
        add(store, *map(event, "ab"))
        assert drain(store) == ["a", "b"]
        assert drain(store, Outlet.SPARKPLUG, most=1) == ["a"]
        assert store.latest_fault(Outlet.SPARKPLUG)["id"] == "a"
    Store(tmp_path, ROOMY, Outlet.JSON).close()
    with closing(Store(tmp_path, ROOMY, Outlet.JSON | Outlet.SPARKPLUG)) as switched_on_again:
        assert drain(switched_on_again, Outlet.SPARKPLUG) == []


def test_the_store_can_be_read_beside_the_service(tmp_path, store):
    add(store, event("abc"), event("x'; --/.."))
    add(store, event("abc", revision=1), waveform=None)
    drain(store, most=1)
    found = [(s.event["id"], s.event["revision"], s.sent) for s in stored_events(tmp_path, all_revisions=True)]
    assert found == [("abc", 0, True), ("x'; --/..", 0, False), ("abc", 1, False)]
    (refined,) = stored_events(tmp_path, id_prefix="ab")
    assert (refined.event["revision"], refined.waveform.read_bytes()) == (1, b"cfg")
    add(store, event("abc", revision=2), waveform=(b"grown", b""))
    revisions = stored_events(tmp_path, id_prefix="ab", all_revisions=True)
    assert [stored.waveform.read_bytes() for stored in revisions] == [b"cfg", b"cfg", b"grown"]
    (odd,) = stored_events(tmp_path, id_prefix="x'")
    assert odd.waveform.parent == tmp_path / "waveforms"


def test_nothing_is_written_while_idle(tmp_path, store):
    add(store, event("a"))
    drain(store)
    before = snapshot(tmp_path)
    store.heal()
    assert store.oldest_unsent(Outlet.JSON) is None
    assert snapshot(tmp_path) == before


def test_room_is_made_from_old_waveforms_then_sent_events_and_unsent_events_last(tmp_path):
    with closing(Store(tmp_path, 6e5)) as store:
        add(store, *map(event, range(20)))
        has_waveform = [stored.waveform is not None for stored in stored_events(tmp_path)]
        assert (len(has_waveform), has_waveform[0], has_waveform[-1]) == (20, False, True)
        assert has_waveform == sorted(has_waveform)
        assert disk_bytes(tmp_path) <= 6e5

        drain(store, most=15)
        add(store, *map(event, range(20, 55)))
        assert "0" not in stored_ids(tmp_path)
        assert (store.health.discarded_unsent, store.health.unsent) == (0, 40)

        add(store, *(event(n, reason="long " * 600) for n in range(55, 80)))
        kept = drain(store)
        assert kept == [str(n) for n in range(80 - len(kept), 80)]
        assert store.health.discarded_unsent == 65 - len(kept) > 0
        assert disk_bytes(tmp_path) <= 6e5


def test_a_flood_of_disturbances_costs_no_fault_its_place_or_its_waveform(tmp_path):
    with closing(Store(tmp_path, 1e6)) as store:
        add(store, *map(event, range(10)), event("unknown", "disturbance", flags=("analysis_failed",)))
        drain(store)
        add(store, *(event(f"d{n}", "disturbance") for n in range(40)))
    kept = list(stored_events(tmp_path))
    assert [stored.event["id"] for stored in kept[:11] if stored.waveform] == [*map(str, range(10)), "unknown"]
    assert kept[-1].event["id"] == "d39"
    assert len(kept) < 30


def test_a_disk_that_takes_nothing_lets_alarms_out_in_order_and_is_used_again_later(tmp_path, store):
    add(store, event("a"))
    with files_limited_to(0):
        add(store, event("b"), event("c"))
        store.heal()
        assert store.health.state != "ok"
        assert (store.health.in_memory, store.health.unsent) == (2, 3)
        assert drain(store, most=2) == ["a", "b"]
    store.heal()
    assert (store.health.state, store.health.in_memory) == ("ok", 0)
    found = [(stored.event["id"], stored.sent, bool(stored.waveform)) for stored in stored_events(tmp_path)]
    # The oldest waveform was given up in the hope of making room.
    assert found == [("a", True, False), ("b", True, True), ("c", False, True)]
    assert drain(store) == ["c"]


def test_a_start_on_a_disk_that_takes_nothing_still_finds_the_events_of_a_crash(tmp_path):
    with closing(Store(tmp_path / "running", ROOMY)) as store:
        add(store, event("a"))
        shutil.copytree(tmp_path / "running", tmp_path / "crashed", ignore=shutil.ignore_patterns("*-shm"))
    with files_limited_to(0), closing(Store(tmp_path / "crashed", ROOMY)) as store:
        add(store, event("b"))
        assert drain(store) == ["a", "b"]
        assert store.health.state != "ok"


def test_an_event_is_stored_without_a_waveform_that_does_not_fit(tmp_path, store):
    with files_limited_to(500_000):
        add(store, event("a"), waveform=(b"cfg", bytes(600_000)))
    assert (store.health.state, store.health.in_memory) == ("full", 0)
    assert [(stored.event["id"], stored.waveform) for stored in stored_events(tmp_path)] == [("a", None)]


def test_a_read_only_directory_still_gives_up_its_unsent_events():
    # Root may write anywhere, so the child gives that up. pytest's own folders would then be out of its reach.
    reader = (
        "import os, pathlib, sys; from faultpin._store.store import Store, Outlet\n"
        "if os.geteuid() == 0: os.setuid(65534)\n"
        "store = Store(pathlib.Path(sys.argv[1]), 1e9)\n"
        "store.add(dict(id='new', revision=0, kind='fault', flags=[], site='s', meter='m')); store.heal()\n"
        "while event := store.oldest_unsent(Outlet.JSON): print(event['id']); store.mark_sent(Outlet.JSON, event)\n"
        "print(store.health.state)"
    )
    with TemporaryDirectory() as folder:
        with closing(Store(Path(folder), ROOMY)) as store:
            add(store, event("old"))
        for path in (Path(folder), *Path(folder).rglob("*")):
            path.chmod(0o555)
        done = subprocess.run([sys.executable, "-c", reader, folder], capture_output=True, text=True, timeout=60)
    assert done.stdout.split() == ["old", "new", "read_only"], done.stderr


def test_a_file_that_is_no_database_is_set_aside_with_its_waveforms(tmp_path, store):
    add(store, event("old"))
    store.close()
    (tmp_path / DATABASE).write_bytes(b"rubbish" * 1000)
    with closing(Store(tmp_path, ROOMY)) as fresh:
        add(fresh, event("new"))
        assert (drain(fresh), fresh.health.state) == (["new"], "ok")
        aside = tmp_path / fresh.health.set_aside
    assert (aside / DATABASE).read_bytes() == b"rubbish" * 1000
    assert (aside / "waveforms/old.cfg").exists()


def test_damage_to_any_page_never_stops_new_alarms_and_most_unsent_ones_survive(tmp_path):
    with closing(Store(tmp_path / "sound", ROOMY)) as store:
        add(store, *(event(n, reason="long " * 300) for n in range(12)), waveform=None)
    sound = (tmp_path / "sound" / DATABASE).read_bytes()
    delivered = []
    for page in range(1, len(sound) // 4096):
        folder = tmp_path / str(page)
        folder.mkdir()
        (folder / DATABASE).write_bytes(
            sound[: 4096 * page] + random.Random(page).randbytes(4096) + sound[4096 * (page + 1) :]
        )
        with closing(Store(folder, ROOMY)) as store:
            add(store, event("new"))
            *old, last = drain(store)
        assert last == "new"
        assert old == sorted(set(old), key=int)
        delivered.append(len(old))
    assert sorted(delivered)[1] >= 10


def test_a_second_service_is_refused(tmp_path, store):
    with pytest.raises(StoreError, match="in use by another"):
        Store(tmp_path, ROOMY)


def test_a_newer_format_is_refused_and_left_alone(tmp_path, store):
    store.close()
    with closing(sqlite3.connect(tmp_path / DATABASE)) as connection:
        connection.execute("PRAGMA user_version = 3")
    for open_it in (lambda: Store(tmp_path, ROOMY), lambda: stored_ids(tmp_path)):
        with pytest.raises(StoreError, match="has format 3"):
            open_it()
    assert not list(tmp_path.glob("corrupt-*"))


def test_the_committed_format_1_store_opens(tmp_path):
    shutil.copytree(ROOT / "tests/data/store/format-1", tmp_path / "state")
    first, second = stored_events(tmp_path / "state")
    assert (first.event["kind"], first.sent, second.sent, first.waveform.suffix) == ("fault", True, False, ".cfg")
    with closing(Store(tmp_path / "state", ROOMY)) as store:
        assert drain(store) == [second.event["id"]]
