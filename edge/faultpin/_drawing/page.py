"""A whole page in the one style, and the parts that every page has. Each reads on a phone, on a desk and on paper."""

import base64
import hashlib
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from importlib import metadata, resources

from faultpin._drawing.markup import Markup, tag, void_tag
from faultpin._drawing.svg import NARROW_PX, PALETTE, WIDE_PX

ABSENT = "–"
_MOST_COLUMNS_ON_A_PHONE = 3


def page(title: str, *body: object, footer: str = "", head: Markup | None = None, allows: str = "") -> str:
    """Without `allows`, its policy forbids the browser to run or fetch anything."""
    settings = [
        void_tag("meta", charset="utf-8"),
        void_tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        # A phone would turn distances and coordinates into links that dial them.
        void_tag("meta", name="format-detection", content="telephone=no"),
        void_tag("meta", http_equiv="Content-Security-Policy", content=policy(allows)),
        void_tag("link", rel="icon", href="data:,"),
    ]
    credit = tag("footer", footer, f"{' ' * bool(footer)}Made by faultpin {_version()}.")
    parts = (
        tag("head", settings, tag("title", title), head, tag("style", _style())),
        tag("body", tag("main", *body, credit)),
    )
    return f"<!DOCTYPE html>\n{tag('html', *parts, lang='en')}\n"


@cache
def policy(allows: str = "") -> str:
    """A content security policy that lets in our own style sheet, by its hash. `allows` names what may be 'self'."""
    digest = base64.b64encode(hashlib.sha256(_style().encode()).digest()).decode()
    sources = {"default-src": "'none'", "style-src": f"'sha256-{digest}'", "img-src": "data:", "base-uri": "'none'"}
    for name in allows.split():
        sources[name] = f"'self' {sources.get(name, '')}".strip()
    return "; ".join(f"{name} {source}" for name, source in ({"form-action": "'none'"} | sources).items())


def section(title: str, *children: object, class_: str | None = None) -> Markup:
    return tag("section", tag("h2", title), *children, class_=class_)


def note(*children: object) -> Markup:
    return tag("p", *children, class_="note")


def bullets(items: Iterable[object], class_: str | None = None) -> Markup:
    return tag("ul", [tag("li", item) for item in items], class_=class_)


def cautions(title: str, items: Sequence[object]) -> Markup | None:
    """The amber box. Keep it for what should change the reader's plan, or it will be ignored."""
    return section(title, bullets(items), class_="cautions") if items else None


def folded(summary: object, *children: object, is_open: bool = False) -> Markup:
    return tag("details", tag("summary", summary), *children, open="" if is_open else None)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], numeric: Sequence[int] = ()) -> Markup:
    """`numeric` names the columns that are set to the right. On a phone, each row of a wide table becomes a card."""

    def cell(name: str, at: int, content: object) -> Markup:
        style = " ".join(["number"] * (at in numeric) + ["absent"] * (content is None or content == "")) or None
        label = headings[at] if name == "td" and as_cards and at else None
        return tag(name, tag("div", ABSENT if content is None else content), class_=style, data_label=label or None)

    def row(name: str, cells: Sequence[object]) -> Markup:
        return tag("tr", [cell(name, at, content) for at, content in enumerate(cells)])

    as_cards = len(headings) > _MOST_COLUMNS_ON_A_PHONE
    parts = tag("thead", row("th", headings)), tag("tbody", [row("td", cells) for cells in rows])
    return tag("div", tag("table", *parts, class_="cards" if as_cards else None), class_="table")


def facts(pairs: Iterable[tuple[str, object]]) -> Markup:
    """Labelled values side by side. Those that are None are left out."""
    known = [tag("div", tag("dt", label), tag("dd", value)) for label, value in pairs if value is not None]
    return tag("dl", known, class_="facts")


def figure(drawing: object, caption: object = None) -> Markup:
    return tag("figure", drawing, tag("figcaption", caption) if caption else None)


def fitted(draw: Callable[[int], Markup]) -> list[Markup]:
    """A picture laid out at two widths, of which the style sheet shows one. Shrinking it would shrink its letters."""
    return [tag("div", draw(WIDE_PX), class_="on-wide"), tag("div", draw(NARROW_PX), class_="on-narrow")]


@cache
def _style() -> Markup:
    colours = "".join(f"--{name}:{colour};" for name, colour in PALETTE.items())
    rules = resources.files("faultpin._drawing").joinpath("page.css").read_text(encoding="utf-8")
    return Markup(f":root{{{colours}}}\n{rules}")


@cache
def _version() -> str:
    return metadata.version("faultpin")
