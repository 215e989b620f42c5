"""Units of voltage and current, however they are spelt."""

import re
import unicodedata

from faultpin._records.record import LONGEST_NAME

NO_RATIO = "secondary, with no ratio"
"""Follows the unit of a channel that cannot be turned into primary values."""
_MULTIPLES = {"": 1.0, "k": 1e3, "kilo": 1e3, "к": 1e3, "кило": 1e3, "千": 1e3, "m": 1e-3, "milli": 1e-3, "м": 1e-3}
_VOLTS = r"v|volts?|voltios?|в|b|вольт|伏特?"  # a Latin B is often typed for the Cyrillic one
_AMPERES = r"a|amps?|amp[eè]res?|amperios?|а|ампер|安培?"
_UNIT = re.compile(
    rf"({'|'.join(_MULTIPLES)}) ?(?:({_VOLTS})|{_AMPERES})[ ._]*(?:ac|pri|prim|primary|pk|peak)?\.?", re.IGNORECASE
)
_BRACKETS = str.maketrans("（）［］【】〔〕{}", "()[][][][]")
_BRACKETED = re.compile(r"(.*)[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?: in |[ _/]++)(\w++)")


def base_unit(written: str) -> tuple[str, float]:
    """The base unit and the factor that leads to it: ("V", 1000) for kV. Any other unit stays as it is.

    "V/kV" names the secondary's unit and the primary's. The ratio beside it is in those two, so the primary's counts.
    """
    if written.count("/") == 1:
        secondary, primary = sorted(map(base_unit, written.split("/")), key=lambda unit: unit[1])
        return primary if secondary[0] == primary[0] in ("V", "A") and secondary[1] == 1 else (written.strip(), 1.0)
    match = _UNIT.fullmatch(unicodedata.normalize("NFKC", written).strip(" ()[]").lower())
    if not match or match[0] == "b":
        return written.strip(), 1.0
    return "V" if match[2] else "A", _MULTIPLES[match[1]]


def split_headings(headings: list[str]) -> list[tuple[str, str]]:
    """A lone A at the end, as in "IB_A", is the unit unless another heading ends in B."""
    pairs = [split_heading(heading) for heading in headings]
    suffixed = [None if unit else _SUFFIXED.fullmatch(name) for name, unit in pairs]
    if any(match and match[2].upper() == "B" for match in suffixed):
        return pairs
    return [(m[1], "A") if m and m[2].upper() == "A" else pair for m, pair in zip(suffixed, pairs, strict=True)]


def split_heading(heading: str) -> tuple[str, str]:
    """The name and the unit in a column heading such as "VA (kV)", "IA [A]" or "Va_kV"."""
    heading = heading.strip()[:LONGEST_NAME].translate(_BRACKETS)
    if match := _BRACKETED.fullmatch(heading):
        return match[1].strip() or heading, match[2].strip()
    # A lone A or B at the end may be the phase, as in "V_A".
    match = _SUFFIXED.fullmatch(heading)
    if match and match[2].upper() not in ("A", "B") and base_unit(match[2])[0] in ("V", "A"):
        return match[1], match[2]
    return heading, ""
