"""Does many small jobs on every core, and gives their results in order, holding only a few at a time."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from itertools import chain, islice
from typing import Any, TypeVar

from faultpin._errors import FaultpinError

Task = TypeVar("Task")
Result = TypeVar("Result")

_AT_ONCE = 4
_WAITING_PER_CORE = 4
_LARGE_BLOCK_BYTES = 16 * 2**20
_job: Callable[[Any], Any]


def core_count() -> int:
    """Workers are forked, so that they share the site and the compiled code. That is safe on Linux alone."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1


def in_order(job: Callable[[Task], Result], tasks: Iterable[Task], cores: int) -> Iterator[Result]:
    """Tasks and results must be picklable. The job need not be."""
    remaining = iter(tasks)
    # The first few run here. Many inputs have no more, and the workers inherit the caches that these warm.
    yield from map(job, islice(remaining, _AT_ONCE if cores > 1 else None))
    lots = iter(lambda: list(islice(remaining, _AT_ONCE)), [])
    if not (first := next(lots, None)):
        return
    pool = ProcessPoolExecutor(cores, multiprocessing.get_context("fork"), _start, (job,))
    waiting: deque[Future[list[Result]]] = deque()
    try:
        for lot in chain([first], lots):
            waiting.append(pool.submit(_run, lot))
            if len(waiting) >= _WAITING_PER_CORE * cores:
                yield from waiting.popleft().result()
        while waiting:
            yield from waiting.popleft().result()
    except BrokenExecutor as cause:
        raise FaultpinError("a worker was stopped, perhaps for lack of memory, so the rest is not done") from cause
    finally:
        pool.shutdown(cancel_futures=True)


def _start(job: Callable[[Any], Any]) -> None:
    global _job
    _job = job
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    # Once it has freed a block this large, glibc stops giving the heap back to the system after every job.
    bytes(_LARGE_BLOCK_BYTES)


def _end_with_parent() -> None:
    """A parent that is killed cannot tell its workers to stop."""
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)


def _run(lot: list[Any]) -> list[Any]:
    return [_job(task) for task in lot]
