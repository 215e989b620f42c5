"""`python -m faultpin_hil._soak.gauged FILE run ...` is `faultpin run ...` that tells what it holds in memory.

Resident memory moves by a MiB or two with the layout of the heap, which would hide a leak for weeks. So on SIGUSR1 the
process counts what is allocated, and appends a line to FILE: the bytes from malloc, and Python's small objects.
"""

import ctypes
import gc
import signal
import sys
import time
from pathlib import Path

from faultpin._cli.main import main

_IDLE_S = 0.06
"""Longer than the pause between an alarm and the fit that follows it."""
_IDLE_SHARE = 0.05
_MOST_WAITS = 200


class _HeapCounts(ctypes.Structure):
    """glibc's `struct mallinfo2`."""

    _NAMES = ("arena", "ordblks", "smblks", "hblks", "hblkhd", "usmblks", "fsmblks", "uordblks", "fordblks", "keepcost")
    _fields_ = [(name, ctypes.c_size_t) for name in _NAMES]


def _heap_bytes() -> int:
    """0 under another C library."""
    if (count := getattr(ctypes.CDLL(None), "mallinfo2", None)) is None:
        return 0
    count.restype = _HeapCounts
    counts = count()
    return int(counts.uordblks + counts.hblkhd)


def _level_caches() -> None:
    """Two caches that are bounded, but take thousands of faults to fill, and would pass for a leak until then."""
    import numpy as np  # not before `main` has set it up

    # numpy keeps seven freed buffers of each size under 1 kB, which is 3.5 MiB in all.
    for size in range(1, 1024):
        _ = [np.empty(size, np.uint8) for _ in range(8)]
    # Python keeps 4096 attribute names, and numpy makes a new one for many a lookup.
    getattr(sys, "_clear_internal_caches", sys._clear_type_cache)()


def _report(path: Path) -> None:
    for _ in range(_MOST_WAITS):
        before_s = time.process_time()
        time.sleep(_IDLE_S)
        if time.process_time() - before_s < _IDLE_SHARE * _IDLE_S:
            break
    _level_caches()
    gc.collect()
    with path.open("a") as file:
        print(_heap_bytes(), sys.getallocatedblocks(), file=file)


if __name__ == "__main__":
    signal.signal(signal.SIGUSR1, lambda *_: _report(Path(sys.argv[1])))
    sys.exit(main(sys.argv[2:]))
