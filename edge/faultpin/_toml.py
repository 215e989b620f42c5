"""Checked reading of TOML files: every problem is collected, and unknown keys are problems."""

import difflib
import math
import re
import reprlib
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from faultpin._errors import InputError
from faultpin._text import check_lines, read_text

LIMIT_BYTES = 16 * 2**20
REQUIRED: Any = object()
_LARGEST = 1e12
_MOST_PROBLEMS = 1000
"""Checking stops there: such a file is not of this kind at all."""
_MOST_LINES = 1_000_000
_MOST_MARKS = 1_000_000
_MOST_KEY_PARTS = 8
_MOST_DEPTH = 8
_LONGEST_WORD = 256
_LONGEST_TEXT = 100_000
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"*|'
    r"'''(?:[^']++|'(?!''))*+'*|"
    r'"(?:[^"\\\n]++|\\.)*+"?|'
    r"'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{_MOST_KEY_PARTS}}}")
_LONG_WORD = re.compile(rf"(?<![\w-])[\w-]{{{_LONGEST_WORD + 1}}}")
_BRACKET = re.compile(r"[][{}]")
AS_TYPED = str.maketrans("\u00a0“”−", ' ""-')
"""What a word processor or a web page makes of spaces, quotes and minus signs."""
_BRIEF = reprlib.Repr()
_BRIEF.maxlevel, _BRIEF.maxlist, _BRIEF.maxother = 2, 10, 100


def read_toml(path: Path, error: type[InputError] = InputError) -> dict[str, Any]:
    text = read_text(path, LIMIT_BYTES, error)
    try:
        if (as_typed := text.translate(AS_TYPED)) != text:
            with suppress(ValueError):
                return _parse(text)
        return _parse(as_typed)
    except tomllib.TOMLDecodeError as cause:
        raise error(path, f"is not valid TOML: {cause}") from cause
    except ValueError as cause:
        raise error(path, str(cause)) from cause


def _parse(text: str) -> dict[str, Any]:
    """tomllib has no limits of its own: its memory grows with the square of a key's parts, for one."""
    check_lines(text, _MOST_LINES, LIMIT_BYTES)
    bare, count = _TEXT_OR_COMMENT.subn(_stand_in, text, _MOST_MARKS)
    if count + sum(map(bare.count, "=,.[{")) >= _MOST_MARKS:
        raise ValueError(f"has more than the limit of about {_MOST_MARKS:,} keys and values")
    if found := _LONG_KEY.search(bare):
        raise _past_limit(found, f"a key has more than the limit of {_MOST_KEY_PARTS} dotted parts")
    if found := _LONG_WORD.search(bare):
        raise _past_limit(found, f"a key or a number is longer than the limit of {_LONGEST_WORD} characters")
    depth = 0
    for found in _BRACKET.finditer(bare):
        depth += 1 if found[0] in "[{" else -1
        if depth > _MOST_DEPTH:
            raise _past_limit(found, f"brackets are nested deeper than the limit of {_MOST_DEPTH}")
        if depth < 0:
            break  # tomllib stops here too
    return tomllib.loads(text)


def _stand_in(found: re.Match[str]) -> str:
    """For a text or a comment, whose dots and brackets do not count."""
    if found[0][0] == "#":
        return ""
    if len(found[0]) > _LONGEST_TEXT:
        raise _past_limit(found, f"a text is longer than the limit of {_LONGEST_TEXT:,} characters, or is not closed")
    return "x" + "\n" * found[0].count("\n")


def _past_limit(found: re.Match[str], cause: str) -> ValueError:
    number = found.string.count("\n", 0, found.start()) + 1
    return ValueError(f"line {number}: {cause}")


def _shown(value: object) -> str:
    return repr(value) if isinstance(value, str | int | float) else _BRIEF.repr(value)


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

    @property
    def _is_hopeless(self) -> bool:
        return len(self.problems) > _MOST_PROBLEMS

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
        self.problem(key, f"must be text, not {_shown(value)}")
        return ""

    def choice(self, key: str, choices: Sequence[str], default: Any = REQUIRED) -> str:
        value = self.text(key, default)
        match = next((choice for choice in choices if choice.lower() == value.lower()), None)
        if value and match is None:
            self.problem(key, f"must be one of {', '.join(choices)}, not {_shown(value)}")
        return match or choices[0]

    def flag(self, key: str, default: bool) -> bool:
        value = self.raw(key, default)
        if not isinstance(value, bool):
            self.problem(key, f"must be true or false, not {_shown(value)}")
        return bool(value)

    def number(self, key: str, default: Any = REQUIRED, *, above: float = -math.inf, least: float = -math.inf) -> Any:
        value = self.raw(key, default)
        if not self.has(key):
            return 1.0 if default is REQUIRED else value
        if not _is_number(value):
            self.problem(key, f"must be a finite number, not {_shown(value)}")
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
        self.problem(key, f"must be a list of {count} finite numbers, not {_shown(value)}")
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
            if self._is_hopeless:
                return
            label = _shown(row["name"]) if "name" in row else f"entry {number}"
            table = Table(row, f"{key} {label}", self.problems)
            yield table
            table.finish()

    def named_tables(self, key: str) -> Iterator[tuple[str, "Table"]]:
        value = self.raw(key, {})
        if not isinstance(value, dict) or not all(isinstance(row, dict) for row in value.values()):
            self.problem(key, "must be a table of named tables")
            return
        for name, row in value.items():
            if self._is_hopeless:
                return
            table = Table(row, f"{key} {name!r}", self.problems)
            yield name, table
            table.finish()

    def check_format(self, newest: int) -> None:
        version = self.raw("format")
        if version is not None and (isinstance(version, bool) or version not in range(1, newest + 1)):
            self.problem("format", f"is {_shown(version)}, and this release reads formats up to {newest}")

    def finish(self) -> None:
        for key in sorted(self._values.keys() - self._known):
            if self._is_hopeless:
                return
            close = difflib.get_close_matches(key, sorted(self._known), 1)
            self.problem(key, "is not a known key" + (f" (did you mean {close[0]}?)" if close else ""))
