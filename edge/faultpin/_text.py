"""The one place where users' files become text, whatever saved them, and that text is made safe to show."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from faultpin._errors import InputError

LONGEST_LINE = 2**16
_CHUNK_CHARACTERS = 2**18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HIGH_BYTES = re.compile(rb"[\x80-\xff]{1,1000}")
_COMMON_CHINESE = re.compile(rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]")  # GB 2312: signs, and its first level
_CYRILLIC = re.compile(rb"[\xc0-\xff\xa8\xb8\xb9\xb0\xab\xbb]")
_CODE_PAGES = ["cp1252", "cp1251", "gb18030", "cp1250", "cp866", "cp932", "cp949", "big5"]
_MOST_RUNS = 2000
_SAMPLE_BYTES = 2**20


def printable(text: str) -> str:
    """Names come from users' files, and must not drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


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
    """Decodes by byte-order mark, else as UTF-16 or UTF-8, else by a likely code page. Lines end in a line feed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8", errors="replace" if encoding else "strict")
    except UnicodeDecodeError:
        text = data.decode(_code_page(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00")


def _unmarked_utf16(data: bytes) -> str | None:
    """Our files are mostly ASCII, so in UTF-16 every other byte is zero."""
    head = data[:4096].rstrip(b"\x00")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 4 or min(even, odd) > len(head) / 20:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _code_page(data: bytes) -> str:
    """Tells the commonest three by how their letters fall, and leaves the rest to charset-normalizer.

    Its statistics need sentences, and a record or a site file may have only a unit and a name outside ASCII.
    """
    first = max(next(_HIGH_BYTES.finditer(data)).start() - 1, 0)
    data = data[first : first + _SAMPLE_BYTES]
    as_utf8 = data.decode(errors="replace")
    strays = as_utf8.count("\ufffd")
    if len(as_utf8) - len(as_utf8.encode("ascii", errors="ignore")) >= 5 * strays:
        return "utf-8"
    runs = list(islice(_HIGH_BYTES.finditer(data), _MOST_RUNS))
    high = b"".join(run[0] for run in runs)
    if sum(len(run[0]) for run in runs if _is_western(run)) >= 0.8 * len(high):
        return "cp1252"
    if 2 * sum(len(_COMMON_CHINESE.findall(run[0])) for run in runs if len(run[0]) % 2 == 0) >= 0.85 * len(high):
        return "gb18030"
    if len(_CYRILLIC.findall(high)) >= 0.9 * len(high):
        return "cp1251"
    from charset_normalizer import from_bytes

    sample = b" ".join(data[max(run.start() - 1, 0) : run.end() + 1] for run in runs)
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _is_western(run: re.Match[bytes]) -> bool:
    """A sign such as ° or µ, or an accented letter or two in a word of plain ones."""
    text = run[0].decode("cp1252", errors="replace")
    beside = run.string[max(run.start() - 1, 0) : run.start()] + run.string[run.end() : run.end() + 1]
    in_word = any(chr(byte).isalpha() for byte in beside)
    if len(text) == 1:
        return in_word or not text.isalpha() or text in "àéµ"
    return len(text) == 2 and in_word and text.isalpha() and (text.islower() or text.isupper())


def read_text(path: Path, limit_bytes: int, error: type[InputError] = InputError) -> str:
    return decode(read_bytes(path, limit_bytes, error))


def read_lines(path: Path, limit_bytes: int, most: int, error: type[InputError] = InputError) -> list[str]:
    text = read_text(path, limit_bytes, error)
    try:
        check_lines(text, most)
    except ValueError as cause:
        raise error(path, str(cause)) from cause
    return text.split("\n")


def check_lines(text: str, most: int, longest: int = LONGEST_LINE) -> None:
    """Raises ValueError. It does not split the text, whose lines can take sixty times its memory."""
    if text.count("\n") > most:
        raise ValueError(f"has more than the limit of {most:,} lines")
    start = 0
    while len(text) - start > longest:
        end = text.rfind("\n", start, start + longest + 1)
        if end < 0:
            number = text.count("\n", 0, start) + 1
            raise ValueError(f"line {number} is longer than the limit of {longest:,} characters")
        start = end + 1


def chunks_of_lines(text: str, start: int = 0) -> Iterator[str]:
    """Whole lines, without the line feed between two chunks."""
    while (end := text.find("\n", start + _CHUNK_CHARACTERS)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


def each_line(text: str) -> Iterator[str]:
    return chain.from_iterable(chunk.split("\n") for chunk in chunks_of_lines(text))
