"""Checked reading of TOML files: every problem is collected, and unknown keys are problems."""

import difflib
import math
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from faultpin._errors import InputError
from faultpin._text import read_text

LIMIT_BYTES = 16 * 2**20
REQUIRED: Any = object()
_LARGEST = 1e12
_AS_TYPED = str.maketrans("\u00a0“”−", ' ""-')
"""What a word processor or a web page makes of spaces, quotes and minus signs."""


def read_toml(path: Path, error: type[InputError] = InputError) -> dict[str, Any]:
    text = read_text(path, LIMIT_BYTES, error)
    try:
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text)
        return tomllib.loads(text.translate(_AS_TYPED))
    except (ValueError, RecursionError) as cause:
        raise error(path, f"is not valid TOML: {cause}") from cause


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= _LARGEST


class Table:
    """One TOML table. A bad value adds a problem and reads as a harmless stand-in, so that checking goes on."""

    def __init__(self, values: dict[str, Any], where: str, problems: list[str]) -> None:
        self.where = where
        self.problems = problems
        self._values: dict[str, Any] = {}
        self._known: set[str] = set()
        self._bad: set[str] = set()
        for key, value in values.items():
            if key.lower() in self._values:
                self.problem(key, "is given twice")
            self._values[key.lower()] = value

    def is_bad(self, key: str) -> bool:
        """Whether the key has a problem already, so that its stand-in should not be blamed for more."""
        return key in self._bad

    def problem(self, key: str, message: str) -> None:
        self._bad.add(key)
        self.problems.append(f"{self.where}: {key} {message}" if self.where else f"{key} {message}")

    def has(self, key: str) -> bool:
        self._known.add(key)
        return key in self._values

    def raw(self, key: str, default: Any = REQUIRED) -> Any:
        if self.has(key):
            return self._values[key]
        if default is REQUIRED:
            self.problem(key, "is missing")
            return None
        return default

    def text(self, key: str, default: Any = REQUIRED) -> Any:
        value = self.raw(key, default)
        if not self.has(key):
            return "" if default is REQUIRED else value
        if isinstance(value, str | int) and not isinstance(value, bool) and str(value).strip():
            return str(value).strip()
        self.problem(key, f"must be text, not {value!r}")
        return ""

    def choice(self, key: str, choices: Sequence[str], default: Any = REQUIRED) -> str:
        value = self.text(key, default)
        match = next((choice for choice in choices if choice.lower() == value.lower()), None)
        if value and match is None:
            self.problem(key, f"must be one of {', '.join(choices)}, not {value!r}")
        return match or choices[0]

    def flag(self, key: str, default: bool) -> bool:
        value = self.raw(key, default)
        if not isinstance(value, bool):
            self.problem(key, f"must be true or false, not {value!r}")
        return bool(value)

    def number(self, key: str, default: Any = REQUIRED, *, above: float = -math.inf, least: float = -math.inf) -> Any:
        value = self.raw(key, default)
        if not self.has(key):
            return 1.0 if default is REQUIRED else value
        if not _is_number(value):
            self.problem(key, f"must be a finite number, not {value!r}")
        elif value <= above:
            self.problem(key, f"must be above {above:g}, not {value:g}")
        elif value < least:
            self.problem(key, f"must be at least {least:g}, not {value:g}")
        else:
            return float(value)
        return 1.0

    def numbers(self, key: str, count: int, default: Any = REQUIRED) -> Any:
        value = self.raw(key, default)
        if not self.has(key):
            return (1.0,) * count if default is REQUIRED else value
        if isinstance(value, list) and len(value) == count and all(map(_is_number, value)):
            return tuple(map(float, value))
        self.problem(key, f"must be a list of {count} finite numbers, not {value!r}")
        return (1.0,) * count

    def matrix(self, key: str) -> tuple[tuple[float, ...], ...]:
        """A symmetric matrix of one to three rows."""
        rows = self.raw(key)
        size = len(rows) if isinstance(rows, list) else 0
        if 1 <= size <= 3 and all(isinstance(r, list) and len(r) == size and all(map(_is_number, r)) for r in rows):
            pairs = [(rows[i][j], rows[j][i]) for i in range(size) for j in range(i)]
            if not all(math.isclose(upper, lower, rel_tol=1e-6, abs_tol=1e-12) for upper, lower in pairs):
                self.problem(key, "must be symmetric")
            return tuple(tuple(map(float, row)) for row in rows)
        if rows is not None:
            self.problem(key, "must be a square matrix of finite numbers, with one row for each phase")
        return ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))

    def table(self, key: str) -> "Table":
        """A sub-table, empty if absent. The caller calls its `finish`."""
        value = self.raw(key, {})
        if not isinstance(value, dict):
            self.problem(key, "must be a table")
            value = {}
        return Table(value, f"{self.where}.{key}".lstrip("."), self.problems)

    def rows(self, key: str) -> Iterator["Table"]:
        """Each table of a list, checked for unknown keys once the caller has read it."""
        value = self.raw(key, [])
        if not isinstance(value, list) or not all(isinstance(row, dict) for row in value):
            self.problem(key, "must be a list of tables")
            return
        for number, row in enumerate(value, 1):
            label = repr(row["name"]) if "name" in row else f"entry {number}"
            table = Table(row, f"{key} {label}", self.problems)
            yield table
            table.finish()

    def named_tables(self, key: str) -> Iterator[tuple[str, "Table"]]:
        value = self.raw(key, {})
        if not isinstance(value, dict) or not all(isinstance(row, dict) for row in value.values()):
            self.problem(key, "must be a table of named tables")
            return
        for name, row in value.items():
            table = Table(row, f"{key} {name!r}", self.problems)
            yield name, table
            table.finish()

    def check_format(self, newest: int) -> None:
        version = self.raw("format")
        if version is not None and (isinstance(version, bool) or version not in range(1, newest + 1)):
            self.problem("format", f"is {version!r}, and this release reads formats up to {newest}")

    def finish(self) -> None:
        for key in sorted(self._values.keys() - self._known):
            close = difflib.get_close_matches(key, sorted(self._known), 1)
            self.problem(key, "is not a known key" + (f" (did you mean {close[0]}?)" if close else ""))
