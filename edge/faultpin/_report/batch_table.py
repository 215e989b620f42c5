"""The events of many records as a spreadsheet, in the columns of the store's export, written as they come."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from faultpin._errors import InputError
from faultpin._report.export import FIELDS, IN_MILES, as_text, row_of

_FIRST = "inputs"


class BatchTable:
    def __init__(self, file: IO[str], *, with_miles: bool) -> None:
        self._fields = (_FIRST, *(field for field in FIELDS if field != "sent"), *[*IN_MILES.values()] * with_miles)
        self._writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        self._writer.writerow(self._fields)
        self.row_count = 0

    def add_event(self, event: dict[str, Any]) -> None:
        self._write(row_of(event | {_FIRST: " + ".join(event["inputs"])}, self._fields))

    def add_note(self, inputs: Sequence[str], summary: str) -> None:
        """For records that gave no event."""
        texts = {_FIRST: " + ".join(inputs), "summary": summary}
        self._write([as_text(texts.get(field, "")) for field in self._fields])

    def _write(self, row: list[object]) -> None:
        self._writer.writerow(row)
        self.row_count += 1


@contextmanager
def batch_table(path: Path, *, with_miles: bool) -> Iterator[BatchTable]:
    """An earlier table stays until this one is whole."""
    _check_replaceable(path)
    partial = path.with_name(f".{path.name}.partial")
    try:
        file = partial.open("w", encoding="utf-8-sig", newline="")
    except OSError as cause:
        raise InputError(path, f"cannot be written: {cause.strerror}") from cause
    try:
        with file:
            yield BatchTable(file, with_miles=with_miles)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _check_replaceable(path: Path) -> None:
    """Records are CSV files too, and `--csv *.csv` would name the first of them."""
    if path.suffix.lower() != ".csv":
        raise InputError(path, "the name given to --csv must end in .csv")
    if path.exists():
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            head = file.read(len(_FIRST) + 1)
        if head and not head.lstrip('"').startswith(_FIRST):
            raise InputError(path, "exists, and is not a table that locate wrote: give --csv another name")
