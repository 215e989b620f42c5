"""The one place where users' files become text, whatever saved them."""

import codecs
from pathlib import Path

from faultpin._errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit_bytes: int, error: type[InputError] = InputError) -> bytes:
    """Reads a whole file, refusing one past the limit before any of it is loaded."""
    try:
        if path.stat().st_size <= limit_bytes:
            with path.open("rb") as file:
                data = file.read(limit_bytes + 1)
            if len(data) <= limit_bytes:
                return data
    except OSError as cause:
        raise error(path, f"cannot be read: {cause.strerror}") from cause
    raise error(path, f"is larger than the limit of {limit_bytes // 2**20} MiB")


def decode(data: bytes) -> str:
    """Decodes by byte-order mark, else as UTF-8, else as a Windows code page. Lines end in a line feed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00")


def read_text(path: Path, limit_bytes: int, error: type[InputError] = InputError) -> str:
    return decode(read_bytes(path, limit_bytes, error))
