"""Makes numba's cache of compiled kernels safe against a power cut, and against a disk that cannot be written.

numba neither flushes its files nor checks them. An empty one raises at every start, and a block of zeros in the machine
code is run. So each file is flushed, and ends in a digest, which numba's own reader passes over. One that fails it
counts as absent, and its kernel is compiled again.
"""

import hashlib
import io
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.dispatcher import Dispatcher

_log = logging.getLogger(__name__)
_log.addHandler(logging.NullHandler())

_DIGEST_BYTES = 32


def kernels() -> list[Any]:
    """Those of the package's modules that have been imported."""
    modules = [module for name, module in sys.modules.copy().items() if name.startswith("faultpin.")]
    members = (member for module in modules for member in vars(module).values())
    return list(dict.fromkeys(member for member in members if isinstance(member, Dispatcher)))


def guard_imported_kernels() -> None:
    """Call after importing kernels, before their first use."""
    for kernel in kernels():
        guard_cache(kernel)


def guard_cache(kernel: Any) -> None:
    if type(kernel._cache) is FunctionCache:
        kernel._cache = _Cache(kernel.py_func)


class _Cache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(
            self._cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp()
        )

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            _log.warning("%s cannot be written (%s), so the next start compiles too", self._cache_path, error.strerror)


class _CheckedFiles(IndexDataCacheFile):
    def _load_index(self) -> dict[Any, str]:
        return super()._load_index() if self._is_whole(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if self._is_whole(self._data_path(name)) else None

    def save(self, key: Any, data: Any) -> None:
        # A new index numbers its data afresh. Were it written first, a cut would leave it naming another's code.
        overloads = self._load_index()
        names = map(self._data_name, range(1, len(overloads) + 2))
        name = overloads.get(key) or next(name for name in names if name not in overloads.values())
        self._save_data(name, data)
        self._save_index(overloads | {key: name})

    @contextmanager
    def _open_for_write(self, path: str) -> Iterator[io.BytesIO]:
        content = io.BytesIO()
        yield content
        with super()._open_for_write(path) as file:
            file.write(content.getvalue() + hashlib.sha256(content.getvalue()).digest())
            file.flush()
            os.fsync(file.fileno())
        folder = os.open(self._cache_path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    @staticmethod
    def _is_whole(path: str) -> bool:
        with suppress(OSError):
            content = Path(path).read_bytes()
            if hashlib.sha256(content[:-_DIGEST_BYTES]).digest() == content[-_DIGEST_BYTES:]:
                return True
            _log.warning("%s is damaged, and is compiled again", path)
            Path(path).unlink()
        return False
