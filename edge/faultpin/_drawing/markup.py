"""Builds HTML and SVG in which any string is text, unless it is `Markup`."""

import html

from faultpin._text import printable


class Markup(str):
    """Goes into a page as it is."""


def joined(*parts: object) -> Markup:
    """Lists are flattened, None is left out, and all that is not markup is escaped."""
    return Markup("".join(_rendered(part) for part in parts if part is not None))


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """In an attribute's name, `_` stands for `-`, and is dropped at the end: `class_`, `text_anchor`."""
    return Markup(f"{void_tag(name, **attributes)}{joined(*children)}</{name}>")


def void_tag(name: str, /, **attributes: object) -> Markup:
    """For the elements of HTML that have no end, such as `input`."""
    stated = {key.rstrip("_").replace("_", "-"): value for key, value in attributes.items() if value is not None}
    pairs = "".join(f' {key}="{_rendered(value)}"' for key, value in stated.items())
    return Markup(f"<{name}{pairs}>")


def _rendered(part: object) -> str:
    if isinstance(part, Markup):
        return part
    if isinstance(part, list | tuple):
        return joined(*part)
    # Printable, since XML cannot hold control characters, and a direction override in a name would reverse the digits
    # of the distance beside it.
    return f"{part:.1f}" if isinstance(part, float) else html.escape(printable(str(part)))
