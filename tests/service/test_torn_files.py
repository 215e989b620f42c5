"""What a power cut leaves of the files that the service writes. The soak does the same to a real service."""

import importlib
import os
import pkgutil
import shutil
import subprocess
import sys
from contextlib import closing

import pytest
from numba import njit

import faultpin
from faultpin import _kernel_cache
from faultpin._records.comtrade_write import comtrade_files
from faultpin._service.torn_waveforms import delete_torn_waveforms
from faultpin._store.layout import Outlet
from faultpin._store.query import stored_events
from faultpin._store.store import Store
from faultpin_hil._soak.power_cut import TEARS
from support.serial_link import steady


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Loads a small kernel as a new process would. Says whether it came from the cache."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def triple(value):
        return 3 * value

    def start(value=2):
        kernel = njit(cache=True)(triple)
        _kernel_cache.guard_cache(kernel)
        assert kernel(value) == 3 * value
        return bool(kernel.stats.cache_hits)

    return start


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("tear", TEARS)
def test_a_torn_kernel_is_compiled_again_and_then_cached(tmp_path, start, suffix, tear):
    start()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(TEARS[tear](path.read_bytes()))
    assert [start(), start()] == [False, True]


def test_a_cut_between_two_writes_never_leaves_an_index_naming_other_code(tmp_path, start, monkeypatch):
    start(2)
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    true_replace, renamed = os.replace, []

    def replace_once(source, target):
        if renamed:
            raise OSError(28, "No space left on device")
        renamed.append(true_replace(source, target))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace_once)
        start(0.5)
    assert [start(0.5), start(2), start(0.5), start(2)] == [False, False, True, True]


def test_the_cache_is_flushed(tmp_path, start, monkeypatch):
    flushed = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.append(os.fstat(descriptor).st_ino))
    start()
    assert set(flushed) == {path.stat().st_ino for path in tmp_path.rglob("*")}


def test_the_analysis_guards_every_kernel_of_the_package():
    code = "import faultpin._analysis.analyser; from faultpin._kernel_cache import kernels, _Cache\n"
    code += "print(sum(isinstance(kernel._cache, _Cache) for kernel in kernels()))"
    for module in pkgutil.walk_packages(faultpin.__path__, "faultpin."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    assert int(subprocess.check_output([sys.executable, "-c", code])) == len(_kernel_cache.kernels()) > 0


def event(name):
    return {"id": name, "revision": 0, "kind": "fault", "flags": [], "site": "site", "meter": "head"}


@pytest.fixture(scope="module")
def cut_off(tmp_path_factory):
    """A store as it lies on the disk while the service runs."""
    folder = tmp_path_factory.mktemp("cut-off")
    with closing(Store(folder / "running", 1e8)) as store:
        for number in range(12):
            store.add(event(f"e{number}"), comtrade_files(steady(), "site", "head"))
        return shutil.copytree(folder / "running", folder / "state")


def torn_copy(cut_off, folder, name, tear):
    state_dir = shutil.copytree(cut_off, folder / "state")
    (state_dir / name).write_bytes(TEARS[tear]((state_dir / name).read_bytes()))
    return state_dir


@pytest.mark.parametrize("name", ["events.sqlite", "events.sqlite-wal", "events.sqlite-shm"])
@pytest.mark.parametrize("tear", TEARS)
def test_a_torn_database_still_sends_the_next_alarm(cut_off, tmp_path, name, tear):
    state_dir, sent = torn_copy(cut_off, tmp_path, name, tear), []
    with closing(Store(state_dir, 1e8)) as store:
        store.add(event("next"))
        while unsent := store.oldest_unsent(Outlet.JSON):
            store.mark_sent(Outlet.JSON, unsent)
            sent.append(unsent["id"])
    assert sent[-1] == "next"
    assert len(sent) == 13 or not name.endswith("shm")


@pytest.mark.parametrize("suffix", ["cfg", "dat"])
@pytest.mark.parametrize("tear", TEARS)
def test_a_torn_waveform_is_deleted_and_its_event_is_kept(cut_off, tmp_path, suffix, tear):
    state_dir = torn_copy(cut_off, tmp_path, f"waveforms/e11.{suffix}", tear)
    delete_torn_waveforms(state_dir)
    assert [bool(stored.waveform) for stored in stored_events(state_dir)] == [True] * 11 + [False]
