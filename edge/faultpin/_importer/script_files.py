"""Finds and reads the files of an OpenDSS script, within limits that no real feeder comes near."""

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from faultpin._errors import InputError
from faultpin._text import read_text

LIMIT_BYTES = 32 * 2**20
LINE_LIMIT_BYTES = 2**20
LIMIT_LINES = 500_000
LIMIT_ELEMENTS = 100_000
LIMIT_PROPERTIES = 1_500_000
LIMIT_FILES = 2_000
_LIMIT_SIZES = {"npts": 1_000_000} | dict.fromkeys(
    ("phases", "nphases", "nconds", "windings", "numsteps", "numharm", "numpoints"), 100
)
"""OpenDSS sets memory aside by these before it reads any data."""
_SIZE = re.compile(rf"\b({'|'.join(_LIMIT_SIZES)})\s*+=[\s\"'(\[{{]*+(\d++(?:\.\d*+)?(?:e\+?\d++)?)", re.I)
_CODE = re.compile(r"""(?:[^"'!/]++|"[^"]*+"|'[^']*+'|["']|/(?!/))*+""")
_NEW = re.compile(r"(?:n|ne|new)\s", re.I)
_DRIVE = re.compile(r"[a-z]:/|//", re.I)
_LONGEST_PATH = 1024
_LONGEST_NAME_BYTES = 255


class ScriptFiles:
    """A file counts towards the limits each time that it is read."""

    def __init__(self) -> None:
        self._bytes = self._lines = self._elements = self._properties = self._files = 0

    def lines(self, path: Path) -> list[str]:
        text = read_text(path, LIMIT_BYTES)
        self._bytes += len(text)
        self._lines += text.count("\n")
        self._files += 1
        _within(path, self._bytes / 2**20, LIMIT_BYTES // 2**20, "MiB")
        _within(path, self._lines, LIMIT_LINES, "lines")
        _within(path, self._files, LIMIT_FILES, "files")
        lines = text.split("\n")
        for number, line in enumerate(lines, 1):
            if len(line) > LINE_LIMIT_BYTES:
                raise InputError(path, f"line {number} is longer than the limit of {LINE_LIMIT_BYTES // 2**20} MiB")
        return lines

    def commands(self, path: Path) -> list[tuple[int, str]]:
        """With their line numbers, and without comments."""
        found = list(_code_lines(self.lines(path)))
        self._elements += sum(bool(_NEW.match(line)) for _, line in found)
        self._properties += sum(line.count("=") for _, line in found)
        _within(path, self._elements, LIMIT_ELEMENTS, "elements")
        _within(path, self._properties, LIMIT_PROPERTIES, "properties")
        for number, line in found:
            for key, size in _SIZE.findall(line):
                if float(size) > (limit := _LIMIT_SIZES[key.lower()]):
                    raise InputError(path, f"line {number}: {key} is past the limit of {limit:,}")
        return found


def find(folder: Path, written: str) -> Path:
    """The file or folder that Windows would open.

    A full path from another computer is looked for by as much of its end as can be found from `folder`.
    """
    name = re.sub(r"^file\s*=", "", written.strip()[:_LONGEST_PATH], flags=re.I).strip("\"'()[]{} ").replace("\\", "/")
    parts = [part.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore") for part in PurePosixPath(name).parts]
    found = _in_any_case(folder, parts)
    if found.exists() or not (name.startswith("/") or _DRIVE.match(name)):
        return found
    ends = (_in_any_case(folder, parts[first:]) for first in range(1, len(parts)))
    return next((end for end in ends if end.exists()), found)


def _in_any_case(found: Path, parts: list[str]) -> Path:
    for part in parts:
        alike = [] if (found / part).exists() or not found.is_dir() else sorted(found.iterdir())
        found = next((entry for entry in alike if entry.name.casefold() == part.casefold()), found / part)
    return found


def _within(path: Path, count: float, limit: int, unit: str) -> None:
    if count > limit:
        raise InputError(path, f"takes the feeder past the limit of {limit:,} {unit} in all")


def _code_lines(lines: list[str]) -> Iterator[tuple[int, str]]:
    in_comment = False
    for number, line in enumerate(map(str.strip, lines), 1):
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif code := _CODE.match(line)[0].strip():  # type: ignore[index]
            yield number, code
