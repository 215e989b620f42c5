"""Runs numbered cases on every core."""

import os
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import TypeVar

Result = TypeVar("Result")

_BATCH = 50
_LARGE_BLOCK_BYTES = 16 * 2**20


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_batches(job: Callable[[int], Result], count: int, advance: Callable[[int], None]) -> Iterator[Result]:
    """`job(0)`, `job(1)` and so on, in order. `job` must be picklable; `advance` is told of each batch done."""
    batches = [range(first, min(first + _BATCH, count)) for first in range(0, count, _BATCH)]
    # The first batch runs here. It raises any error in the input at once, and warms the caches that workers inherit.
    for batch in batches[:1]:
        yield from _run(job, batch)
        advance(len(batch))
    if len(batches) < 2:
        return
    pool = ProcessPoolExecutor(core_count(), initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN))
    try:
        for results in pool.map(partial(_run, job), batches[1:]):
            yield from results
            advance(len(results))
    finally:
        pool.shutdown(cancel_futures=True)


def _run(job: Callable[[int], Result], numbers: range) -> list[Result]:
    # Once it has freed a block this large, glibc stops giving the heap back to the system after every case.
    bytes(_LARGE_BLOCK_BYTES)
    return [job(number) for number in numbers]
