"""Finds each record once among the files, folders and zips that a user names, and opens it wherever it lies."""

import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from faultpin._errors import InputError, RecordError
from faultpin._records.read import read_record
from faultpin._records.record import Record
from faultpin._records.zips import LIMIT_DEPTH, LIMIT_FILES, LIMIT_UNPACKED_BYTES, ZIP_SUFFIXES, OpenZips, Zip
from faultpin._text import decode

_COMTRADE_SUFFIXES = (".cfg", ".dat", ".hdr", ".inf")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_SNAPSHOT_SUFFIX = ".jsonl"
_RECORD_SUFFIXES = (".cfg", ".cff", ".cev", ".eve", _SNAPSHOT_SUFFIX, *_TABLE_SUFFIXES)
_HEAD_BYTES = 2**16
_CHANNEL_COUNTS = re.compile(r"\d\s*,\s*\d+\s*A\b", re.IGNORECASE)
_ROW_OF_NUMBERS = re.compile(r"[\W\deETZ]*")
_LEAST_ROWS, _LEAST_COLUMNS = 8, 4


class NoRecord(RecordError):
    """Something else that lay among the records. It is passed over, and is no error."""


@dataclass(frozen=True, eq=False, slots=True)
class Source:
    """Where one record, or one file of snapshots, is to be had."""

    label: str
    origin: str | Record
    """The file's path, or the outermost zip's."""
    meter: str | None = None
    """As the user named it."""
    chosen: bool = True
    """Whether the user named this very file, so that it must be a record."""
    within: tuple[int, ...] = ()
    """The entry of each zip that is the next zip."""
    entries: tuple[int, ...] = ()
    """In the innermost zip: the record, and then the files that belong to it."""

    @property
    def is_snapshots(self) -> bool:
        return _suffix(self.label) == _SNAPSHOT_SUFFIX


def find_sources(inputs: Sequence[tuple[str | None, str | Record]]) -> Iterator[Source | RecordError]:
    """Each input is a meter's name or None, and a path or a record. A folder or a zip is gone through by name."""
    whole_folders = _given_whole([path for _, path in inputs if isinstance(path, str)])
    seen = set()
    for meter, given in inputs:
        if isinstance(given, Record):
            yield Source(str(given.path), given, meter)
            continue
        holds_nothing = True
        for found in _at(given, chosen=Path(given).parent not in whole_folders):
            holds_nothing &= isinstance(found, NoRecord)
            if isinstance(found, RecordError):
                yield found
            elif (key := (meter, *_identity(found))) not in seen:
                seen.add(key)
                yield replace(found, meter=meter)
        if holds_nothing and Path(given).parent not in whole_folders:
            yield RecordError(given, "holds no records")


@contextmanager
def opened(source: Source, zips: OpenZips) -> Iterator[Path]:
    """The source as a file. Errors about it come out under its label, and as NoRecord if it was never meant as one."""
    assert isinstance(source.origin, str)
    with _unpacked(source, zips) if source.entries else nullcontext(Path(source.origin)) as path:
        try:
            yield path
        except InputError as error:
            if not source.chosen and not looks_like_record(path):
                raise NoRecord(source.label, "is not a record") from error
            if source.entries and Path(error.source).parent == path.parent:
                problems = [problem.replace(path.stem, PurePosixPath(source.label).stem) for problem in error.problems]
                raise RecordError(source.label, problems) from error
            raise


@contextmanager
def record_of(source: Source, zips: OpenZips) -> Iterator[Record]:
    """As `opened`, so that a table which is read but holds no voltages is passed over too."""
    if isinstance(source.origin, Record):
        yield source.origin
    else:
        with opened(source, zips) as path:
            yield read_record(path)


@contextmanager
def _unpacked(source: Source, zips: OpenZips) -> Iterator[Path]:
    """Under a name of our own, so that none in the zip can lead out of the folder."""
    archive = zips.reach(source.label, Path(str(source.origin)), source.within)
    with tempfile.TemporaryDirectory(prefix="faultpin-") as folder:
        paths = [Path(folder, f"unpacked-record{_suffix(archive.name(number))}") for number in source.entries]
        for number, path in zip(source.entries, paths, strict=True):
            with path.open("wb") as file:
                archive.unpack(source.label, number, file)
        yield paths[0]


def _at(path: str, *, chosen: bool, above: tuple[Path, ...] = ()) -> Iterator[Source | RecordError]:
    try:
        is_folder, is_file = Path(path).is_dir(), Path(path).is_file()
        names = [inside.name for inside in Path(path).iterdir()] if is_folder else []
    except OSError as cause:
        yield RecordError(path, f"cannot be read: {cause.strerror}")
        return
    if is_folder:
        # A link may lead back up.
        if (real := Path(path).resolve()) not in above:
            for name, *_ in _by_record(names):
                yield from _at(str(Path(path, name)), chosen=False, above=(*above, real))
    elif _suffix(path) in ZIP_SUFFIXES and (chosen or is_file):
        try:
            with closing(Zip.at(path, Path(path))) as archive:
                found = list(_in_zip(archive, Source(path, path, chosen=False), _Allowance(path)))
            yield from found
        except RecordError as error:
            yield error
    elif chosen or (is_file and _suffix(path) in _RECORD_SUFFIXES):
        yield Source(path, path, chosen=chosen)
    elif above or _suffix(path) not in _COMTRADE_SUFFIXES:
        yield NoRecord(path, "is not a record")


class _Allowance:
    """What one zip, with those inside it, may still unpack to."""

    def __init__(self, label: str) -> None:
        self._label, self._files, self._bytes = label, 0, 0

    def take(self, *, files: int = 0, size_bytes: int = 0) -> None:
        self._files, self._bytes = self._files + files, self._bytes + size_bytes
        if self._files > LIMIT_FILES:
            raise RecordError(self._label, f"holds more than the limit of {LIMIT_FILES:,} files")
        if self._bytes > LIMIT_UNPACKED_BYTES:
            raise RecordError(self._label, f"unpacks to more than the limit of {LIMIT_UNPACKED_BYTES // 2**30} GiB")


def _in_zip(archive: Zip, place: Source, allowance: _Allowance) -> Iterator[Source | RecordError]:
    allowance.take(files=len(archive))
    numbers = {archive.name(number): number for number in range(len(archive))}
    for names in _by_record(name for name in numbers if name and not name.endswith("/")):
        label, entries = f"{archive.label}/{names[0]}", tuple(numbers[name] for name in names)
        if _suffix(label) not in (*_RECORD_SUFFIXES, *ZIP_SUFFIXES):
            yield NoRecord(label, "is not a record")
            continue
        allowance.take(size_bytes=sum(map(archive.size_bytes, entries)))
        if _suffix(label) in _RECORD_SUFFIXES:
            yield replace(place, label=label, entries=entries)
        elif len(place.within) + 1 >= LIMIT_DEPTH:
            yield RecordError(label, f"lies deeper than the limit of {LIMIT_DEPTH} zips, one inside another")
        else:
            try:
                inner = archive.inner(label, entries[0])
            except RecordError as error:
                yield error
                continue
            with closing(inner):
                yield from _in_zip(inner, replace(place, within=(*place.within, entries[0])), allowance)


def _by_record(names: Iterable[str]) -> list[list[str]]:
    """In order, with a .cfg first and its other files behind it. What systems keep for themselves is left out."""
    shown = [name for name in names if not any(map(_is_hidden, name.split("/")))]
    shown.sort(key=lambda name: (name.casefold().split("/"), name))
    found = {name: [name] for name in shown}
    by_stem = {_stem(name): name for name in shown if _suffix(name) == ".cfg"}
    by_any_case = {stem.casefold(): name for stem, name in by_stem.items()}
    for name in shown:
        config = by_stem.get(_stem(name)) or by_any_case.get(_stem(name).casefold())
        if config and _suffix(name) in _COMTRADE_SUFFIXES[1:]:
            found[config] += found.pop(name)
    return list(found.values())


def _given_whole(paths: list[str]) -> set[Path]:
    """The folders of COMTRADE files that a shell has spelt out, as it does `records/*`."""
    by_folder: dict[Path, set[str]] = {}
    for path in map(Path, paths):
        by_folder.setdefault(path.parent, set()).add(path.name)
    return {
        folder
        for folder, names in by_folder.items()
        if any(len(files) > 1 for files in _by_record(names))
        and names == {path.name for path in folder.glob("*") if not path.name.startswith(".")}
    }


def _identity(source: Source) -> tuple[object, ...]:
    """The same for a record by any path, and by any of its files."""
    path = os.path.realpath(str(source.origin))
    is_comtrade = _suffix(path) in _COMTRADE_SUFFIXES
    return (_stem(path) if is_comtrade else path, *source.within, *source.entries[:1])


def looks_like_record(path: Path) -> bool:
    """Of a file that could not be used: whether it is a damaged record, which must be reported, or notes and lists."""
    try:
        with path.open("rb") as file:
            text = decode(file.read(_HEAD_BYTES))
    except OSError:
        return True
    suffix = _suffix(path.name)
    if suffix == _SNAPSHOT_SUFFIX:
        return '"meters"' in text
    if suffix == ".cfg":
        return bool(_CHANNEL_COUNTS.search(text)) or any(path.with_suffix(end).exists() for end in (".dat", ".DAT"))
    if suffix in _TABLE_SUFFIXES:
        rows = [line for line in text.split("\n") if _ROW_OF_NUMBERS.fullmatch(line)]
        return sum(len(re.findall(r"\d[\d.]*", row)) >= _LEAST_COLUMNS for row in rows) >= _LEAST_ROWS
    return True


def _is_hidden(name: str) -> bool:
    return name == "__MACOSX" or (name.startswith(".") and name not in (".", ".."))


def _suffix(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def _stem(name: str) -> str:
    return name[: len(name) - len(_suffix(name))]
