"""What commands print: results on standard output; errors and progress on standard error."""

import json
import sys
from typing import Any

from faultpin._text import printable

EXIT_MISS = 1
EXIT_BAD_INPUT = 2
_BAR_WIDTH = 30


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False), flush=True)


def print_text(text: str) -> None:
    print(printable(text), flush=True)


def print_error(cause: object) -> None:
    print(f"faultpin: {printable(str(cause))}", file=sys.stderr, flush=True)


class Progress:
    """A bar on a terminal; in a log, a line at each tenth."""

    def __init__(self, label: str, total: int) -> None:
        self._label = label
        self._total = max(total, 1)
        self._done = 0
        self._shown = -1

    def advance(self, count: int = 1) -> None:
        self._done = min(self._done + count, self._total)
        on_terminal = sys.stderr.isatty()
        step = (100 if on_terminal else 10) * self._done // self._total
        if step == self._shown:
            return
        self._shown = step
        bar = "#" * (_BAR_WIDTH * self._done // self._total)
        end = "\r" if on_terminal and self._done < self._total else "\n"
        print(f"{self._label} [{bar:<{_BAR_WIDTH}}] {self._done}/{self._total}", end=end, file=sys.stderr, flush=True)
