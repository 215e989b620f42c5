"""Standard output and the log, written by a thread of their own: a reader that stops must not stop the service."""

import logging
import os
import queue
import sys
import threading
from contextlib import suppress

from faultpin._service.allowance import Allowance
from faultpin._text import printable

_MOST_WAITING_LINES = 1000
_LAST_LINES_S = 2.0


class Console(logging.Handler):
    """Drops lines that find the queue full, and most of a log that never stops. The store is the record."""

    def __init__(self) -> None:
        super().__init__()
        self._allowance = Allowance()
        self._lines: queue.Queue[tuple[int, str] | None] = queue.Queue(_MOST_WAITING_LINES)
        self._thread = threading.Thread(target=self._write_lines, name="console", daemon=True)
        self._thread.start()

    def print(self, line: str) -> None:
        self._put((1, line))

    def emit(self, record: logging.LogRecord) -> None:
        if self._allowance.take():
            self._put((2, f"faultpin: {printable(self.format(record))}"))

    def close(self) -> None:
        self._put(None)
        self._thread.join(_LAST_LINES_S)
        super().close()

    def _put(self, item: tuple[int, str] | None) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(item)

    def _write_lines(self) -> None:
        while item := self._lines.get():
            descriptor, line = item
            unwritten = f"{line}\n".encode(sys.getfilesystemencoding(), "backslashreplace")
            with suppress(OSError):
                while unwritten:
                    unwritten = unwritten[os.write(descriptor, unwritten) :]
