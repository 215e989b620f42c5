"""SVG elements as strings. Styles are attributes, so a picture looks the same alone and inside any page."""

import html
import re
from collections.abc import Iterable

Point = tuple[float, float]

INK = "#1f2933"
GREY = "#7b8794"
PALE = "#d9dee4"
BLUE = "#0b63b6"
RED = "#d1260f"
AMBER = "#f2a100"
FONT_PX = 12
_CAPTION_PX = 40
_PICTURE = re.compile(r'<svg [^>]* height="(?P<height>\d+)"[^>]*>(?P<inner>.*)</svg>', re.DOTALL)


def escape(words: object) -> str:
    """XML cannot hold control characters even as entities, so they are spelt out."""
    return html.escape("".join(c if c.isprintable() else repr(c)[1:-1] for c in str(words)))


def element(tag: str, inner: str = "", /, *, tip: str = "", **attributes: str | float) -> str:
    """`inner` is markup, and `tip` is text to show on hover. Write stroke_width for stroke-width."""
    pairs = "".join(
        f' {key.replace("_", "-")}="{escape(value) if isinstance(value, str) else format(round(value, 2), "g")}"'
        for key, value in attributes.items()
    )
    return f"<{tag}{pairs}>{f'<title>{escape(tip)}</title>' if tip else ''}{inner}</{tag}>"


def text(at: Point, words: str, /, fill: str = INK, **attributes: str | float) -> str:
    return element("text", escape(words), tip="", x=at[0], y=at[1], fill=fill, **attributes)


def text_width_px(words: str, size_px: float = FONT_PX) -> float:
    """A generous guess, since the reader's font is not known."""
    return size_px * sum(1.0 if ord(c) > 0x2E7F else 0.64 for c in words)


def polyline(points: Iterable[Point], colour: str, width_px: float, tip: str = "", **attributes: str | float) -> str:
    path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return element("polyline", tip=tip, points=path, fill="none", stroke=colour, stroke_width=width_px, **attributes)


def circle(at: Point, radius_px: float, fill: str, stroke: str = "none", tip: str = "") -> str:
    return element("circle", tip=tip, cx=at[0], cy=at[1], r=radius_px, fill=fill, stroke=stroke, stroke_width=1.5)


def picture(parts: Iterable[str], width_px: float, height_px: float, description: str) -> str:
    """A whole <svg>, which shrinks to fit a narrow page."""
    return element(
        "svg",
        element("rect", width=width_px, height=height_px, fill="white") + "\n".join(parts),
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width_px:.0f} {height_px:.0f}",
        width=round(width_px),
        height=round(height_px),
        style="max-width:100%;height:auto",
        role="img",
        aria_label=description,
        font_family="system-ui, sans-serif",
        font_size=FONT_PX,
    )


def stacked(captioned: Iterable[tuple[str, str]], width_px: float, description: str) -> str:
    """Pictures one under another, each with its caption, as one picture."""
    parts, top_px = [], 0
    for caption, drawn in captioned:
        whole = _PICTURE.fullmatch(drawn)
        assert whole is not None
        parts.append(text((24, top_px + 28), caption, font_size=16, font_weight=600))
        parts.append(element("g", whole["inner"], transform=f"translate(0 {top_px + _CAPTION_PX})"))
        top_px += _CAPTION_PX + int(whole["height"])
    return picture(parts, width_px, top_px, description)
