"""Axes with round ticks, and marks on them, as inline SVG."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from faultpin._report.markup import Markup, tag

_WIDTH = 880
_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 14, 26, 40
_LETTER_WIDTH = 7


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: tuple[tuple[float, str], ...]

    @classmethod
    def between(cls, label: str, low: float, high: float, most_ticks: int = 10) -> "Axis":
        high = high if high > low else low + 1
        step = round_step((high - low) / most_ticks)
        multiples = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        return cls(label, low, high, tuple((n * step, f"{n * step:g}".replace("-", "−")) for n in multiples))

    @classmethod
    def around(cls, label: str, values: Iterable[float], most_ticks: int = 6) -> "Axis":
        """Holds zero and all the values, with a little room."""
        known = [0.0, *values]
        return cls.between(label, 1.06 * min(known), 1.06 * max(known), most_ticks)

    @classmethod
    def of_names(cls, label: str, names: Sequence[str]) -> "Axis":
        """The names stand at 0, 1, 2 and so on."""
        every = math.ceil(len(names) / 14)
        return cls(label, -0.5, len(names) - 0.5, tuple(enumerate(names))[::every])

    def share(self, value: float) -> float:
        return min(max((value - self.low) / (self.high - self.low), 0.0), 1.0)


def round_step(least: float) -> float:
    """The first of 1, 2, 5, 10, 20 and so on that is no less."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least * (1 - 1e-9))


class Chart:
    """Marks are drawn in the order given and cut off at the axes. Each `style` is a class of page.css."""

    def __init__(self, x: Axis, y: Axis, height: int = 240) -> None:
        self._x, self._y, self._height = x, y, height
        self._marks: list[Markup] = []
        self._legend_x = float(_LEFT)

    def line(self, xs: tuple[float, float], ys: tuple[float, float], style: str) -> None:
        self._marks.append(self._line(xs, ys, style))

    def box(self, xs: tuple[float, float], ys: tuple[float, float], style: str) -> None:
        self._marks.append(self._box(xs, ys, style))

    def point(self, x: float, y: float, style: str, tip: str) -> None:
        self._marks.append(tag("circle", tag("title", tip), cx=self._across(x), cy=self._down(y), r=3.5, class_=style))

    def trace(self, xs: Iterable[float], ys: Iterable[float], style: str) -> None:
        """The pen lifts where a value is not a number."""
        steps, pen = [], "M"
        for x, y in zip(xs, ys, strict=True):
            if math.isfinite(y):
                steps.append(f"{pen}{self._across(x):.1f} {self._down(y):.1f}")
            pen = "L" if math.isfinite(y) else "M"
        self._marks.append(tag("path", d="".join(steps), class_=style))

    def key(self, label: str, style: str, shape: str = "line") -> None:
        """Adds an entry to the legend above the axes. `shape` is line, rect or circle."""
        x = self._legend_x
        places = {
            "line": {"x1": x, "x2": x + 22, "y1": 12, "y2": 12},
            "rect": {"x": x, "y": 5, "width": 22, "height": 14},
            "circle": {"cx": x + 16, "cy": 12, "r": 3.5},
        }
        self._marks.append(tag("g", tag(shape, **places[shape], class_=style), tag("text", label, x=x + 28, y=16)))
        self._legend_x += 48 + _LETTER_WIDTH * len(label)

    def svg(self, description: str) -> Markup:
        x, y, foot = self._x, self._y, self._height - _BOTTOM
        xs, ys = (x.low, x.high), (y.low, y.high)
        middle = (_TOP + foot) / 2
        return tag(
            "svg",
            [self._line((at, at), ys, "grid") for at, _ in x.ticks],
            [self._line(xs, (at, at), "grid") for at, _ in y.ticks],
            self._marks,
            self._box(xs, ys, "frame"),
            [tag("text", text, x=self._across(at), y=foot + 16, text_anchor="middle") for at, text in x.ticks],
            [tag("text", text, x=_LEFT - 6, y=self._down(at) + 4, text_anchor="end") for at, text in y.ticks],
            tag("text", x.label, x=(_LEFT + _WIDTH - _RIGHT) / 2, y=foot + 34, text_anchor="middle"),
            tag("text", y.label, transform=f"translate(13 {middle}) rotate(-90)", text_anchor="middle"),
            viewBox=f"0 0 {_WIDTH} {self._height}",
            class_="chart",
            role="img",
            aria_label=description,
        )

    def _line(self, xs: tuple[float, float], ys: tuple[float, float], style: str) -> Markup:
        (x1, x2), (y1, y2) = map(self._across, xs), map(self._down, ys)
        return tag("line", x1=x1, x2=x2, y1=y1, y2=y2, class_=style)

    def _box(self, xs: tuple[float, float], ys: tuple[float, float], style: str) -> Markup:
        (left, right), (top, foot) = sorted(map(self._across, xs)), sorted(map(self._down, ys))
        return tag("rect", x=left, y=top, width=right - left, height=foot - top, class_=style)

    def _across(self, x: float) -> float:
        return _LEFT + (_WIDTH - _LEFT - _RIGHT) * self._x.share(x)

    def _down(self, y: float) -> float:
        return _TOP + (self._height - _TOP - _BOTTOM) * (1 - self._y.share(y))
