"""COMTRADE 2013 in a single .cff file, whose last section is text or binary data."""

import re
from itertools import islice
from pathlib import Path

from faultpin._records.comtrade import comtrade_record
from faultpin._records.comtrade_config import parse_config
from faultpin._records.record import Record
from faultpin._text import decode

_MOST_SECTIONS = 100
_SECTION = re.compile(
    rb"--[- \t]{0,9}file[ _]?type[: \t]{1,9}(CFG|INF|HDR|DAT)[ \w]{0,20}?(?:[: ] {0,9}(\d{1,12}))?"
    rb"[- \t]{0,20}(?:\r\n|\n|\r)",
    re.IGNORECASE,
)


def parse_cff(path: Path, data: bytes) -> Record:
    if not _SECTION.search(data, 0, 4096):  # saved again as UTF-16
        data = decode(data).encode()
    config = None
    previous = None
    header = ""
    for heading in islice(_SECTION.finditer(data), _MOST_SECTIONS):
        if previous and previous[1].upper() == b"CFG":
            config = parse_config(decode(data[previous.end() : heading.start()]))
        if previous and previous[1].upper() == b"HDR":
            header = decode(data[previous.end() : heading.start()])
        if config and heading[1].upper() == b"DAT":
            has_size = heading[2] and config.data_type != "ASCII"
            end = heading.end() + int(heading[2]) if has_size else len(data)
            return comtrade_record(path, config, data[heading.end() : end], header)
        previous = heading
    raise ValueError("is truncated, or is not a CFF file: it needs a CFG section and then a DAT section")
