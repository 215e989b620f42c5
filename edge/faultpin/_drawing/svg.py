"""SVG elements, and the colours of every page. Styles are attributes, so a picture looks the same in a file alone."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from faultpin._drawing.markup import Markup, tag
from faultpin._text import printable

Point = tuple[float, float]

INK, FAINT, GREY, PALE = "#1b2430", "#566170", "#8590a0", "#d9dee4"
RED, GREEN, BLUE, AMBER, PURPLE = "#b3261e", "#1a6b3a", "#1f5fa8", "#f2a100", "#7a3e9d"
PHASE_COLOURS = {"A": "#c4421a", "B": BLUE, "C": "#2b2b2b", "N": GREEN}
PALETTE = {"ink": INK, "faint": FAINT, "grey": GREY, "rule": PALE, "bad": RED, "good": GREEN, "blue": BLUE}
"""As the style sheet's variables."""

WIDE_PX = 880
NARROW_PX = 358
"""What a phone of 390 px leaves between the margins."""
FONT_PX = 13
BOLD = 1.15
"""How much wider bold letters are."""
HALO = {"stroke": "white", "stroke_width": 3, "paint_order": "stroke"}
"""Keeps a label readable where it lies over a line."""
_ROW_PX = 20
_CAPTION_PX = 40
_HEIGHT = re.compile(r' height="(\d+)"')


@dataclass(frozen=True)
class Pen:
    """How a mark is drawn. Its name is the element's class."""

    name: str
    stroke: str | None = None
    width_px: float = 1.5
    dash: str | None = None
    fill: str = "none"
    opacity: float | None = None

    def draws(self, shape: str, tip: str = "", **geometry: object) -> Markup:
        style = {"stroke": self.stroke, "stroke_width": self.stroke and self.width_px, "stroke_dasharray": self.dash}
        hover = tag("title", tip) if tip else None
        return tag(shape, hover, **geometry, class_=self.name or None, fill=self.fill, opacity=self.opacity, **style)


def text(at: Point, words: str, /, fill: str = INK, **attributes: object) -> Markup:
    return tag("text", words, x=float(at[0]), y=float(at[1]), fill=fill, **attributes)


def text_width_px(words: str, size_px: float = FONT_PX) -> float:
    """A generous guess, since the reader's font is not known. What cannot be printed is spelt out."""
    return size_px * sum(map(_width_em, words))


def _width_em(letter: str) -> float:
    if not letter.isprintable():
        return 0.64 * len(printable(letter))
    if ord(letter) > 0x24F or letter in "MWmw@%#":
        return 1.0
    return 0.4 if letter in " .,:;'()-fijlrtI" else 0.78 if letter.isupper() or letter in "&+<=>" else 0.64


def shortened(words: str, room_px: float, size_px: float = FONT_PX) -> str:
    if text_width_px(words, size_px) <= room_px:
        return words
    kept = words[: int(room_px / size_px / 0.4)]
    while kept and text_width_px(f"{kept}…", size_px) > room_px:
        kept = kept[:-1]
    return f"{kept}…"


def polyline(points: Iterable[Point], colour: str, width_px: float, tip: str = "", **attributes: object) -> Markup:
    path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    hover = tag("title", tip) if tip else None
    return tag("polyline", hover, points=path, fill="none", stroke=colour, stroke_width=width_px, **attributes)


def circle(at: Point, radius_px: float, fill: str, stroke: str | None = None, tip: str = "") -> Markup:
    return Pen("", stroke, fill=fill).draws("circle", tip, cx=float(at[0]), cy=float(at[1]), r=radius_px)


def legend(entries: Iterable[tuple[str, Markup]], first: Point, width_px: float) -> tuple[list[Markup], float]:
    """Each symbol is drawn around the origin. Gives the height of the last row's middle too."""
    parts, (x, y) = [], first
    entries = [(shortened(label, width_px - 26), symbol) for label, symbol in entries]
    if x and x + sum(32 + text_width_px(label) for label, _ in entries) > width_px:
        x, y = 0.0, y + _ROW_PX
    for label, symbol in entries:
        entry_px = 26 + text_width_px(label)
        if x and x + entry_px > width_px:
            x, y = 0.0, y + _ROW_PX
        parts.append(tag("g", symbol, text((15, 4.5), label, FAINT), transform=f"translate({x + 11:.0f} {y:.0f})"))
        x += entry_px + 6
    return parts, y


def picture(parts: Sequence[object], width_px: float, height_px: float, description: str, kind: str) -> Markup:
    size = {"width": round(width_px), "height": round(height_px)}
    return tag(
        "svg",
        tag("rect", **size, fill="white"),
        list(parts),
        **size,
        viewBox=f"0 0 {size['width']} {size['height']}",
        xmlns="http://www.w3.org/2000/svg",
        class_=kind,
        role="img",
        aria_label=description,
        font_family="system-ui, sans-serif",
        font_size=FONT_PX,
        stroke_linejoin="round",
    )


def stacked(captioned: Iterable[tuple[str, Markup]], width_px: float, description: str) -> Markup:
    """Pictures one under another, each with its caption, as one picture with a margin."""
    parts, top_px = [], 0
    for caption, drawn in captioned:
        height = _HEIGHT.search(drawn)
        assert height is not None
        parts.append(text((_ROW_PX, top_px + 28), caption, font_size=16, font_weight=600))
        parts.append(tag("g", drawn, transform=f"translate({_ROW_PX} {top_px + _CAPTION_PX})"))
        top_px += _CAPTION_PX + int(height[1])
    return picture(parts, width_px + 2 * _ROW_PX, top_px + _ROW_PX, description, "stack")
