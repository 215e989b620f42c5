"""Keeps labels clear of each other and of the picture's edges."""

import math

from faultpin._drawing.svg import FONT_PX, GREY, Point, polyline, text, text_width_px

_LONGEST = 48
_SIDES = ((0, -1), (0, 1), (1, -1), (-1, -1), (1, 1), (-1, 1), (1, 0), (-1, 0))
_NEAR_PX = (7.0,)
_FAR_PX = (10.0, 24.0, 38.0, 52.0, 66.0)
_CELL_PX = 4


class Labels:
    """First come, first served: place what matters most first."""

    def __init__(self, width_px: float, height_px: float) -> None:
        self._size_px = width_px, height_px
        self._taken: set[tuple[int, int]] = set()

    def keep_clear(self, at: Point, radius_px: float) -> None:
        self._taken |= _cells(at[0] - radius_px, at[1] - radius_px, 2 * radius_px, 2 * radius_px)

    def keep_clear_along(self, start: Point, end: Point) -> None:
        steps = int(math.dist(start, end) / _CELL_PX) + 1
        for step in range(steps + 1):
            self.keep_clear(
                (start[0] + (end[0] - start[0]) * step / steps, start[1] + (end[1] - start[1]) * step / steps), 0
            )

    def optional(self, at: Point, words: str) -> str:
        """A small label, or nothing where there is no room right beside the place."""
        words, size_px = _shortened(words), FONT_PX - 2
        found = self._claim(at, words, size_px, _NEAR_PX)
        return text(found, words, fill=GREY, font_size=size_px) if found else ""

    def required(self, at: Point, words: str, colour: str) -> str:
        """A bold label, on a leader line if it had to move away."""
        words = _shortened(words)
        width_px = text_width_px(words)
        fallback = max(min(at[0], self._size_px[0] - width_px), 0), at[1] - _FAR_PX[0]
        x, y = self._claim(at, words, FONT_PX, _FAR_PX) or fallback
        nearest = min(max(at[0], x), x + width_px), min(max(at[1], y - FONT_PX), y + 2)
        leader = polyline([at, nearest], colour, 0.7) if math.dist(at, nearest) > _FAR_PX[1] - 6 else ""
        return leader + text(
            (x, y), words, fill=colour, font_weight=600, stroke="white", stroke_width=3, paint_order="stroke"
        )

    def _claim(self, at: Point, words: str, size_px: float, gaps_px: tuple[float, ...]) -> Point | None:
        width_px = text_width_px(words, size_px)
        for gap_px in gaps_px:
            for across, down in _SIDES:
                left = at[0] + across * (gap_px + width_px / 2) - width_px / 2
                top = at[1] + down * (gap_px + size_px / 2) - size_px / 2
                inside = 0 <= left <= self._size_px[0] - width_px and 0 <= top <= self._size_px[1] - size_px
                if inside and self._taken.isdisjoint(cells := _cells(left, top, width_px, size_px)):
                    self._taken |= cells
                    return left, top + 0.85 * size_px
        return None


def _cells(left: float, top: float, width_px: float, height_px: float) -> set[tuple[int, int]]:
    columns = range(int(left // _CELL_PX), int((left + width_px) // _CELL_PX) + 1)
    return {(c, r) for c in columns for r in range(int(top // _CELL_PX), int((top + height_px) // _CELL_PX) + 1)}


def _shortened(words: str) -> str:
    return words if len(words) <= _LONGEST else words[: _LONGEST - 1] + "…"
