"""Lists and unpacks zip files, within limits. A .zic is a zip of COMTRADE files."""

import io
import os
import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from faultpin._errors import RecordError
from faultpin._records.record import LIMIT_BYTES
from faultpin._text import decode

ZIP_SUFFIXES = (".zip", ".zic")
LIMIT_UNPACKED_BYTES = 4 * 2**30
LIMIT_FILES = 100_000
LIMIT_DEPTH = 3
_LIMIT_DIRECTORY_BYTES = 32 * 2**20
_ENCRYPTED, _UTF8_NAME = 0x1, 0x800
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, OverflowError, ValueError)


class Zip:
    """Raises RecordError, with the label that it was given."""

    def __init__(self, label: str, raw: io.FileIO | io.BytesIO) -> None:
        self.label, self._file = label, _BoundedReader(raw)
        try:
            with _explained(label):
                self._zip = zipfile.ZipFile(self._file)
        except RecordError:
            self._file.close()
            raise
        self._entries = self._zip.infolist()

    @classmethod
    def at(cls, label: str, path: Path) -> "Zip":
        with _explained(label):
            return cls(label, io.FileIO(path))

    def inner(self, label: str, number: int) -> "Zip":
        # In memory, since to seek backwards in a packed file unpacks it again.
        content = io.BytesIO()
        self.unpack(label, number, content)
        return Zip(label, content)

    def close(self) -> None:
        self._file.close()

    def __len__(self) -> int:
        return len(self._entries)

    def name(self, number: int) -> str:
        """With forward slashes. A folder's ends in one."""
        entry = self._entries[number]
        name = entry.filename
        if not entry.flag_bits & _UTF8_NAME and not name.isascii():
            # Each system writes names in its own code page, and none says which.
            name = decode(name.encode("cp437", errors="replace"))
        return re.sub(r"[\\/]+", "/", name).lstrip("/")

    def size_bytes(self, number: int) -> int:
        """As stated. No more than this is ever unpacked."""
        return self._entries[number].file_size

    def unpack(self, label: str, number: int, target: IO[bytes]) -> None:
        with _explained(label):
            entry = self._entries[number]
            if entry.flag_bits & _ENCRYPTED:
                raise RecordError(label, "is protected by a password: unpack the zip first")
            # Python unpacks bzip2 and LZMA without regard to the stated size.
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise RecordError(label, "is packed by a method other than deflate: unpack the zip first")
            if entry.file_size > LIMIT_BYTES:
                raise RecordError(label, f"unpacks to more than the limit of {LIMIT_BYTES // 2**20} MiB")
            with self._zip.open(entry) as content:
                shutil.copyfileobj(content, target)


class OpenZips:
    """Keeps the zips around the latest record open, since opening one reads its whole list of files."""

    def __init__(self) -> None:
        self._open: list[tuple[Path | int, Zip]] = []
        self._process = os.getpid()

    def reach(self, label: str, path: Path, within: tuple[int, ...]) -> Zip:
        """The zip at `path`, or the one that lies inside it by these entries' numbers."""
        if self._process != os.getpid():
            # A forked process shares its place in each open file with its parent. Closing one would move that.
            self._inherited, self._open, self._process = self._open, [], os.getpid()
        keys: list[Path | int] = [path, *within]
        for depth, key in enumerate(keys):
            if depth < len(self._open) and self._open[depth][0] == key:
                continue
            self.close(depth)
            found = self._open[-1][1].inner(label, within[depth - 1]) if depth else Zip.at(label, path)
            self._open.append((key, found))
        return self._open[len(within)][1]

    def close(self, kept: int = 0) -> None:
        while len(self._open) > kept:
            self._open.pop()[1].close()


class _BoundedReader(io.BufferedReader):
    """zipfile reads the list of files in one piece, and makes an object of each before they can be counted."""

    def read(self, size: int | None = -1, /) -> bytes:
        if (size or 0) > _LIMIT_DIRECTORY_BYTES:
            raise ValueError(f"its list of files is longer than the limit of {_LIMIT_DIRECTORY_BYTES // 2**20} MiB")
        return super().read(size)


@contextmanager
def _explained(label: str) -> Iterator[None]:
    try:
        yield
    except OSError as cause:
        raise RecordError(label, f"cannot be read: {cause.strerror or cause}") from cause
    except _DAMAGE as cause:
        raise RecordError(label, f"cannot be unpacked: {str(cause) or 'it is cut short'}") from cause
