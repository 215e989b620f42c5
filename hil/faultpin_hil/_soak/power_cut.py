"""Leaves a killed service's files as a power cut might: empty, zeroed, cut short, or with a block of zeros in them."""

import shutil
from collections.abc import Callable
from importlib import import_module
from itertools import cycle
from pathlib import Path

from numba.core.caching import UserProvidedCacheLocator

from faultpin._kernel_cache import kernels
from faultpin._store.layout import DATABASE, WAVEFORMS

_BLOCK_BYTES = 4096


def _with_hole(data: bytes) -> bytes:
    """Early in the file, where numba keeps the machine code."""
    start = len(data) // 100
    end = min(start + _BLOCK_BYTES, len(data) // 2)
    return data[:start] + bytes(end - start) + data[end:]


TEARS: dict[str, Callable[[bytes], bytes]] = {
    "hole": _with_hole,
    "empty": lambda data: b"",
    "zeroed": lambda data: bytes(len(data)),
    "cut_short": lambda data: data[: len(data) // 2],
}


class PowerCuts:
    """The service must have `cache_dir` as its NUMBA_CACHE_DIR, so that no one else's cache is harmed."""

    def __init__(self, cache_dir: Path) -> None:
        self._tears = cycle(TEARS.values())
        self._kernel_files = cycle(_copy_cache(cache_dir))
        self._cache_dir = cache_dir

    def tear(self, state_dir: Path) -> int:
        """Spares what was flushed before an alarm went out. Returns how many files were torn."""
        newest = sorted((state_dir / WAVEFORMS).glob("*.dat"), key=lambda path: path.stat().st_mtime)[-1:]
        paths = [*self._cache_dir.glob(next(self._kernel_files)), *newest, *state_dir.glob(f"{DATABASE}-shm")]
        tear = next(self._tears)
        for path in paths:
            path.write_bytes(tear(path.read_bytes()))
        for log in state_dir.glob(f"{DATABASE}-wal"):
            with log.open("ab") as file:
                file.write(bytes(_BLOCK_BYTES))  # a write that had only begun
            paths.append(log)
        return len(paths)


def _copy_cache(cache_dir: Path) -> list[str]:
    """Copies what is compiled already. Gives patterns for each module's code and its indexes, the quickest first."""
    import_module("faultpin._analysis.analyser")
    modules: dict[Path, list[str]] = {}
    for kernel in kernels():
        modules.setdefault(Path(kernel.py_func.__code__.co_filename), []).append(kernel.stats.cache_path)
    patterns = []
    for source, (compiled, *_) in sorted(modules.items(), key=lambda module: len(module[1])):
        folder = cache_dir / UserProvidedCacheLocator.get_suitable_cache_subpath(source)
        folder.mkdir(parents=True, exist_ok=True)
        for path in Path(compiled).glob(f"{source.stem}.*.nb[ic]"):
            shutil.copy(path, folder)
        patterns += [f"{folder.name}/{source.stem}.*.{suffix}" for suffix in ("nbc", "nbi")]
    return patterns
