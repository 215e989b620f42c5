"""Opens a recording of any known format."""

from pathlib import Path

from faultpin._errors import RecordError
from faultpin._records.cev import parse_cev
from faultpin._records.cff import parse_cff
from faultpin._records.comtrade import read_comtrade
from faultpin._records.csv_table import parse_csv
from faultpin._records.record import LIMIT_BYTES, Record
from faultpin._text import read_bytes

_COMTRADE_SUFFIXES = (".cfg", ".dat", ".hdr", ".inf")
_SINGLE_FILE_PARSERS = {
    ".cff": parse_cff,
    **dict.fromkeys((".cev", ".eve"), parse_cev),
    **dict.fromkeys((".csv", ".tsv", ".txt"), parse_csv),
}


def read_record(path: str | Path) -> Record:
    """Reads COMTRADE (.cfg with its .dat, or .cff), a SEL event report (.cev) or a table of samples (.csv).

    Raises `RecordError`, which names the file and the cause.
    """
    try:
        return _read(Path(path))
    except MemoryError:
        raise RecordError(path, "needs more memory than there is: save a shorter time, or fewer channels") from None


def _read(path: Path) -> Record:
    suffix = path.suffix.lower()
    if suffix in _COMTRADE_SUFFIXES:
        return read_comtrade(path)
    if suffix not in _SINGLE_FILE_PARSERS:
        found = "is not a record" if path.exists() else "does not exist"
        raise RecordError(path, f"{found}: give a .cfg, .cff, .cev or .csv file")
    try:
        return _SINGLE_FILE_PARSERS[suffix](path, read_bytes(path, LIMIT_BYTES, RecordError))
    except ValueError as cause:
        raise RecordError(path, str(cause)) from cause
