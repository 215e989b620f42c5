"""A thread that repeats one step, and shows whether it is getting anywhere."""

import logging
import threading
import time
from typing import Protocol

_log = logging.getLogger(__name__)

_PAUSE_AFTER_ERROR_S = 1.0


class Task(Protocol):
    def step(self) -> None:
        """Some work, or a wait of a few seconds at most."""

    def wake(self) -> None:
        """Ends such a wait early."""

    def finish(self) -> None: ...


class Worker:
    """A step that raises is logged and tried again, but is no progress: if it keeps raising, the watchdog bites."""

    def __init__(self, name: str, task: Task) -> None:
        self.name = name
        self._task = task
        self._progress_s = time.monotonic()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    @property
    def stalled_s(self) -> float:
        return time.monotonic() - self._progress_s

    def stop(self, timeout_s: float) -> None:
        self._stopping.set()
        self._task.wake()
        self._thread.join(timeout_s)

    def _run(self) -> None:
        last_error = None
        while not self._stopping.is_set():
            try:
                self._task.step()
            except Exception as error:
                if repr(error) != last_error:
                    _log.exception("%s failed, and carries on", self.name)
                last_error = repr(error)
                self._stopping.wait(_PAUSE_AFTER_ERROR_S)
            else:
                self._progress_s = time.monotonic()
        self._task.finish()
