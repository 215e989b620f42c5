"""Keeps the service's resident memory near what it uses. Only glibc has these calls, or needs them."""

import ctypes

_LIBC = ctypes.CDLL(None)
_M_ARENA_MAX = -8  # of malloc.h


def share_one_heap() -> None:
    """With a heap for each thread, a fit could not reuse the memory that the warm-up took."""
    if hasattr(_LIBC, "mallopt"):
        _LIBC.mallopt(_M_ARENA_MAX, 1)


def release_free_pages() -> None:
    """What outlives a fault pins the heap above the arrays of its fit, so the free gaps between would creep up."""
    if hasattr(_LIBC, "malloc_trim"):
        _LIBC.malloc_trim(ctypes.c_size_t(0))
