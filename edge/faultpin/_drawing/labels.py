"""Keeps labels clear of each other and of the picture's edges."""

import math

from faultpin._drawing.markup import Markup, joined
from faultpin._drawing.svg import BOLD, FAINT, FONT_PX, HALO, Point, polyline, shortened, text, text_width_px

_LONGEST_PX, _SHORTEST_PX = 340, 70
_ROOM_SHARES = (1, 0.6, 0.3)
"""A long name that finds no room is cut shorter."""
_SIDES: tuple[Point, ...] = ((0, -1), (0, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1))
_NEAR_PX = (7.0,)
_FAR_PX = tuple(10.0 + 14 * step for step in range(7))
_AT_TIP_PX = (4.0, 9.0, *_FAR_PX[1:])
_CELL_PX = 4


class Labels:
    """First come, first served: place what matters most first."""

    def __init__(self, width_px: float, height_px: float) -> None:
        self._size_px = width_px, height_px
        self._room_px = min(0.55 * width_px, _LONGEST_PX)
        self._taken: set[tuple[int, int]] = set()

    def keep_clear(self, at: Point, radius_px: float) -> None:
        self._taken |= _cells(at[0] - radius_px, at[1] - radius_px, 2 * radius_px, 2 * radius_px)

    def keep_clear_along(self, start: Point, end: Point) -> None:
        steps = int(math.dist(start, end) / _CELL_PX) + 1
        for step in range(steps + 1):
            self.keep_clear(
                (start[0] + (end[0] - start[0]) * step / steps, start[1] + (end[1] - start[1]) * step / steps), 0
            )

    def optional(self, at: Point, words: str) -> Markup:
        """A small label, or nothing where there is no room right beside the place."""
        words, size_px = shortened(words, self._room_px), FONT_PX - 1
        found = self._claim(at, text_width_px(words, size_px), size_px, _NEAR_PX, _SIDES)
        return text(found, words, FAINT, font_size=size_px) if found else Markup()

    def required(self, at: Point, words: str, colour: str, toward: float | None = None) -> Markup:
        """A bold label, on a leader line if it had to move away. `toward` is the best side, in radians."""
        sides, gaps_px = _SIDES, _FAR_PX
        if toward is not None:
            sides = tuple(sorted(sides, key=lambda side: -math.cos(math.atan2(side[1], side[0]) - toward)))
            gaps_px = _AT_TIP_PX
        for share in _ROOM_SHARES:
            words = shortened(words, max(share * self._room_px, _SHORTEST_PX))
            width_px = BOLD * text_width_px(words)
            if found := self._claim(at, width_px, FONT_PX, gaps_px, sides):
                break
        x, y = found or (max(min(at[0], self._size_px[0] - width_px), 0), max(at[1] - _FAR_PX[0], FONT_PX))
        nearest = min(max(at[0], x), x + width_px), min(max(at[1], y - FONT_PX), y + 2)
        leader = polyline([at, nearest], colour, 1.2) if math.dist(at, nearest) > 1.5 * _FAR_PX[0] else None
        return joined(leader, text((x, y), words, colour, font_weight=600, **HALO))

    def _claim(
        self, at: Point, width_px: float, size_px: float, gaps_px: tuple[float, ...], sides: tuple[Point, ...]
    ) -> Point | None:
        for gap_px in gaps_px:
            for across, down in sides:
                left = at[0] + across * (gap_px + width_px / 2) - width_px / 2
                left = left if across else min(max(left, 0), self._size_px[0] - width_px)
                top = at[1] + down * (gap_px + size_px / 2) - size_px / 2
                inside = 0 <= left <= self._size_px[0] - width_px and 0 <= top <= self._size_px[1] - size_px
                if inside and self._taken.isdisjoint(cells := _cells(left, top, width_px, size_px)):
                    self._taken |= cells
                    return left, top + 0.85 * size_px
        return None


def _cells(left: float, top: float, width_px: float, height_px: float) -> set[tuple[int, int]]:
    columns = range(int(left // _CELL_PX), int((left + width_px) // _CELL_PX) + 1)
    return {(c, r) for c in columns for r in range(int(top // _CELL_PX), int((top + height_px) // _CELL_PX) + 1)}
