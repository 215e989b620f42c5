"""Builds HTML and SVG in which any string is text, unless it is `Markup`."""

import html
from collections.abc import Iterable, Sequence
from importlib import metadata, resources

from faultpin._text import printable

ABSENT = "–"
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


class Markup(str):
    """Goes into a page as it is."""


def joined(*parts: object) -> Markup:
    """Lists are flattened, None is left out, and all that is not markup is escaped."""
    return Markup("".join(_rendered(part) for part in parts if part is not None))


def tag(name: str, *children: object, **attributes: object) -> Markup:
    """In an attribute's name, `_` stands for `-`, and is dropped at the end: `class_`, `text_anchor`."""
    stated = {key.rstrip("_").replace("_", "-"): value for key, value in attributes.items() if value is not None}
    opening = "".join(f' {key}="{_rendered(value)}"' for key, value in stated.items())
    return Markup(f"<{name}{opening}>{joined(*children)}</{name}>")


def section(title: str, *children: object, class_: str | None = None) -> Markup:
    return tag("section", tag("h2", title), *children, class_=class_)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], numeric: Sequence[int] = ()) -> Markup:
    """`numeric` names the columns that are set to the right."""

    def row(name: str, cells: Sequence[object]) -> Markup:
        shown = [ABSENT if cell is None else cell for cell in cells]
        return tag("tr", [tag(name, cell, class_="number" if at in numeric else None) for at, cell in enumerate(shown)])

    body = tag("tbody", [row("td", cells) for cells in rows])
    return tag("div", tag("table", tag("thead", row("th", headings)), body), class_="wide")


def facts(pairs: Iterable[tuple[str, object]]) -> Markup:
    """Labelled values side by side. Those that are None are left out."""
    known = [tag("div", tag("dt", label), tag("dd", value)) for label, value in pairs if value is not None]
    return tag("dl", known, class_="facts")


def figure(drawing: Markup, caption: str | None) -> Markup:
    return tag("figure", drawing, tag("figcaption", caption) if caption else None)


def page(title: str, *body: object, footer: str = "") -> str:
    """A whole document. It has no script, and its policy forbids the browser to fetch anything."""
    style = resources.files("faultpin._report").joinpath("page.css").read_text(encoding="utf-8")
    head = Markup(
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'
    )
    credit = tag("footer", f"{footer} Made by faultpin {metadata.version('faultpin')}.".strip())
    parts = tag("head", head, tag("title", title), tag("style", Markup(style))), tag("body", tag("main", *body, credit))
    return f"<!DOCTYPE html>\n{tag('html', *parts, lang='en')}\n"


def _rendered(part: object) -> str:
    if isinstance(part, Markup):
        return part
    if isinstance(part, list | tuple):
        return joined(*part)
    # Printable, since a direction override in a name would reverse the digits of the distance beside it.
    return f"{part:.1f}" if isinstance(part, float) else html.escape(printable(str(part)))
