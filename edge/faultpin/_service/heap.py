"""Keeps the service's resident memory near what it uses. Only glibc has the calls for the heap, or needs them."""

import ctypes
import importlib
import sys
from contextlib import suppress

_LIBC = ctypes.CDLL(None)
_M_ARENA_MAX = -8  # of malloc.h
_BLAS_PACKAGE = "scipy.linalg"


def share_one_heap() -> None:
    """With a heap for each thread, a fit could not reuse the memory that the warm-up took."""
    if hasattr(_LIBC, "mallopt"):
        _LIBC.mallopt(_M_ARENA_MAX, 1)


def release_free_pages() -> None:
    """What outlives a fault pins the heap above the arrays of its fit, so the free gaps between would creep up."""
    if hasattr(_LIBC, "malloc_trim"):
        _LIBC.malloc_trim(ctypes.c_size_t(0))


def spare_scipy_blas() -> None:
    """Before its first kernel runs, numba loads scipy's BLAS only to learn that it is there, which costs 14 MiB.

    So it asks while the import fails, which it allows for. Call this before any other thread can import.
    """
    if _BLAS_PACKAGE not in sys.modules:
        sys.modules[_BLAS_PACKAGE] = None  # type: ignore[assignment]
        try:
            with suppress(ImportError):  # a later numba may ask elsewhere
                importlib.import_module("numba.np.arraymath")
        finally:
            del sys.modules[_BLAS_PACKAGE]
