"""The site file's names as they stand in a sentence, so that none reads "from near" or "line line"."""

import re

_ENDS = ("near", "far")


def line_words(name: str) -> str:
    if name.lower() == "line":
        return "the line"
    return name if _has_word(name, "line|cable|feeder|circuit") else f"line {name}"


def bus_words(name: str) -> str:
    """A name such as "Mill Road" stands by itself, and "4" or "b2" does not."""
    if name.lower() in _ENDS:
        return station_words(name)
    is_a_place = re.search(r"[^\W\d_]{3}", name) and name[0].isupper() and not name.isupper()
    return name if is_a_place or _has_word(name, "bus|joint|station|substation|end") else f"bus {name}"


def station_words(name: str) -> str:
    """For a meter."""
    return f"the {name.lower()} end" if name.lower() in _ENDS else name


def _has_word(name: str, words: str) -> bool:
    """Beside something else, which is what makes it a name."""
    return bool(re.search(rf"(?<![a-z])({words})(?![a-z])", name, re.IGNORECASE) and not name.isalpha())
