"""Axes with round ticks and marks on them, and rows of bars. Each can be drawn at any width."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from faultpin._drawing import svg
from faultpin._drawing.markup import Markup
from faultpin._drawing.svg import Pen, Point

EVERYWHERE = (-math.inf, math.inf)
FRAME = Pen("frame", svg.GREY, 1)
_GRID = Pen("grid", "#e4e8ed", 1)
_LEFT_PX, _RIGHT_PX, _BOTTOM_PX = 56, 12, 42
"""The same in every chart, so that those of one page share their time axis."""
_LEAST_TICKS = 5.1
"""With room for fewer, an axis about zero could have no other."""
_BAR_ROW_PX, _BAR_PX = 42, 14


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    names: tuple[str, ...] | None = None
    """They stand at 0, 1, 2 and so on, in place of numbers."""

    @classmethod
    def between(cls, label: str, low: float, high: float) -> "Axis":
        return cls(label, float(low), float(high if high > low else low + 1))

    @classmethod
    def around(cls, label: str, values: Iterable[float]) -> "Axis":
        """Holds zero and all the values, with a little room."""
        known = [0.0, *values]
        return cls.between(label, 1.06 * min(known), 1.06 * max(known))

    @classmethod
    def of_names(cls, label: str, names: Sequence[str]) -> "Axis":
        return cls(label, -0.5, len(names) - 0.5, tuple(names))

    def ticks(self, most: float) -> list[tuple[float, str]]:
        if self.names is not None:
            return [(float(at), name) for at, name in enumerate(self.names)][
                :: max(math.ceil(len(self.names) / most), 1)
            ]
        step = round_step((self.high - self.low) / most)
        multiples = range(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1)
        return [(n * step, f"{n * step:g}".replace("-", "−")) for n in multiples]

    def share(self, value: float) -> float:
        return min(max((value - self.low) / (self.high - self.low), 0.0), 1.0)

    def spanning(self, span: float) -> "Axis":
        middle = (self.low + self.high) / 2
        return replace(self, low=middle - span / 2, high=middle + span / 2)


def round_step(least: float) -> float:
    """The first of 1, 2, 5, 10, 20 and so on that is no less."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least * (1 - 1e-9))


@dataclass(frozen=True)
class _Frame:
    x: Axis
    y: Axis
    top_px: float
    width_px: float
    height_px: float

    def at(self, x: float, y: float) -> Point:
        return _LEFT_PX + self.width_px * self.x.share(x), self.top_px + self.height_px * (1 - self.y.share(y))

    def line(self, xs: Point, ys: Point, pen: Pen) -> Markup:
        (x1, y1), (x2, y2) = map(self.at, xs, ys)
        return pen.draws("line", x1=x1, x2=x2, y1=y1, y2=y2)

    def box(self, xs: Point, ys: Point, pen: Pen, tip: str = "") -> Markup:
        (left, foot), (right, top) = map(self.at, sorted(xs), sorted(ys))
        return pen.draws("rect", tip, x=left, y=top, width=max(right - left, 2.0), height=foot - top)

    def trace(self, points: Sequence[Point], pen: Pen) -> Markup:
        steps, move = [], "M"
        for x, y in points:
            if is_inside := self.x.low <= x <= self.x.high and self.y.low <= y <= self.y.high:
                steps.append("{}{:.1f} {:.1f}".format(move, *self.at(x, y)))
            move = "L" if is_inside else "M"
        return pen.draws("path", d="".join(steps))

    def label(self, x: float, y: float, words: str, anchor: str) -> Markup:
        across, down = self.at(x, y)
        if svg.text_width_px(words) > self.width_px - 8:  # a recorder's names differ at their ends
            tail = svg.shortened(words[::-1], 0.7 * self.width_px)[::-1]
            words = svg.shortened(words, 0.3 * self.width_px - 8)[:-1] + tail
        size_px = svg.text_width_px(words)
        left = across + {"start": 4, "middle": -size_px / 2}[anchor]
        left = min(max(left, _LEFT_PX + 2), _LEFT_PX + self.width_px - size_px - 2)
        at = (left + size_px / 2 * (anchor == "middle"), down - 5)
        return svg.text(at, words, svg.INK, text_anchor=anchor, **svg.HALO)


class Chart:
    """Marks are drawn in the order given, and cut off at the axes. The y axis's label is the chart's title."""

    def __init__(self, x: Axis, y: Axis, height_px: int = 170, *, same_scale: bool = False) -> None:
        """`height_px` is that of the axes. With `same_scale`, one of them is widened so that angles are true."""
        self._x, self._y, self._height_px, self._same_scale = x, y, height_px, same_scale
        self._marks: list[Callable[[_Frame], Markup]] = []
        self._keys: dict[str, Markup] = {}

    def line(self, xs: Point, ys: Point, pen: Pen, key: str = "") -> None:
        self._add(lambda frame: frame.line(xs, ys, pen), key, _line_key(pen))

    def box(self, xs: Point, ys: Point, pen: Pen, key: str = "", tip: str = "") -> None:
        symbol = pen.draws("rect", x=-9, y=-6, width=18, height=12)
        self._add(lambda frame: frame.box(xs, ys, pen, tip), key, symbol)

    def point(self, x: float, y: float, pen: Pen, key: str = "", tip: str = "") -> None:
        def draw(frame: _Frame) -> Markup:
            across, down = frame.at(x, y)
            return pen.draws("circle", tip, cx=across, cy=down, r=4)

        self._add(draw, key, pen.draws("circle", r=4))

    def trace(self, xs: Iterable[float], ys: Iterable[float], pen: Pen, key: str = "") -> None:
        """The pen lifts where a value is not a number, or is off the chart."""
        points = [(float(x), float(y)) for x, y in zip(xs, ys, strict=True)]
        self._add(lambda frame: frame.trace(points, pen), key, _line_key(pen))

    def label(self, x: float, y: float, words: str, anchor: str = "middle") -> None:
        """Just above a place. `anchor` is start or middle."""
        self._marks.append(lambda frame: frame.label(x, y, words, anchor))

    def svg(self, description: str, width_px: int) -> Markup:
        title = svg.shortened(self._y.label, width_px / svg.BOLD)
        keys, last_px = svg.legend(self._keys.items(), (svg.BOLD * svg.text_width_px(title) + 12, 10), width_px)
        frame = self._frame(last_px + 16, width_px - _LEFT_PX - _RIGHT_PX)
        x, y, foot_px = frame.x, frame.y, frame.top_px + frame.height_px
        x_ticks, y_ticks = x.ticks(min(frame.width_px / 44, 14)), y.ticks(max(frame.height_px / 24, _LEAST_TICKS))
        parts = [
            svg.text((0, 14.5), title, font_weight=600),
            keys,
            [frame.line((at, at), EVERYWHERE, _GRID) for at, _ in x_ticks],
            [frame.line(EVERYWHERE, (at, at), _GRID) for at, _ in y_ticks],
            [mark(frame) for mark in self._marks],
            frame.box(EVERYWHERE, EVERYWHERE, FRAME),
            [_tick(frame.at(at, 0)[0], foot_px + 16, words, width_px) for at, words in x_ticks],
            [
                svg.text((_LEFT_PX - 5, frame.at(0, at)[1] + 4), words, svg.FAINT, text_anchor="end")
                for at, words in y_ticks
            ],
            _tick(_LEFT_PX + frame.width_px / 2, foot_px + 34, x.label, width_px),
        ]
        return svg.picture(parts, width_px, foot_px + _BOTTOM_PX, description, "chart")

    def _add(self, mark: Callable[[_Frame], Markup], key: str, symbol: Markup) -> None:
        self._marks.append(mark)
        if key:
            self._keys[key] = symbol

    def _frame(self, top_px: float, width_px: float) -> _Frame:
        x, y = self._x, self._y
        if self._same_scale:
            per_px = max((x.high - x.low) / width_px, (y.high - y.low) / self._height_px)
            x, y = x.spanning(per_px * width_px), y.spanning(per_px * self._height_px)
        return _Frame(x, y, top_px, width_px, self._height_px)


@dataclass(frozen=True)
class Bar:
    label: str
    share: float
    figure: str
    colour: str = svg.BLUE
    doubt: tuple[float, float] | None = None
    """The shares between which the truth may lie."""


def draw_bars(bars: Sequence[Bar], description: str, width_px: int) -> Markup:
    """Each under its label, on a track whose whole length is 100%."""
    parts = []
    for row, bar in enumerate(bars):
        top_px, room_px = row * _BAR_ROW_PX + 20.0, width_px - svg.BOLD * svg.text_width_px(bar.figure) - 8
        parts += [
            svg.text((0, top_px - 5), svg.shortened(bar.label, room_px)),
            svg.text((width_px, top_px - 5), bar.figure, text_anchor="end", font_weight=600),
            Pen("track", fill="#eef1f5").draws("rect", y=top_px, width=width_px, height=_BAR_PX),
            Pen("bar", fill=bar.colour).draws("rect", bar.label, y=top_px, width=bar.share * width_px, height=_BAR_PX),
        ]
        if bar.doubt:
            low_px, high_px = (1 + share * (width_px - 2) for share in bar.doubt)
            whisker = f"M{low_px:.1f} {top_px + 3}v8m0 -4H{high_px:.1f}m0 -4v8"
            parts.append(Pen("whisker", svg.INK).draws("path", d=whisker))
    return svg.picture(parts, width_px, len(bars) * _BAR_ROW_PX, description, "bars")


def _line_key(pen: Pen) -> Markup:
    return pen.draws("line", x1=-10, x2=10)


def _tick(across_px: float, down_px: float, words: str, width_px: float) -> Markup:
    half_px = min(svg.text_width_px(words), width_px) / 2
    return svg.text((min(across_px, width_px - half_px), down_px), words, svg.FAINT, text_anchor="middle")
