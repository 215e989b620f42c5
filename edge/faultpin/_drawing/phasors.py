"""A phasor diagram of one meter: its voltages as heavy arrows, and its currents as dashed ones."""

import cmath
import math
from collections.abc import Sequence

from faultpin._drawing import svg
from faultpin._drawing.labels import Labels
from faultpin._drawing.markup import Markup, tag
from faultpin._drawing.svg import Pen, Point
from faultpin._samples.waveforms import CHANNELS

_MARGIN_PX = 28
_CURRENT_SHARE = 0.7
"""Of the radius, so that a current in phase with its voltage does not hide in it."""
_SHORTEST_PX = 4
_HEAD_PX = 8
_RING = Pen("grid", svg.PALE, 1)


def draw_phasors(phasors: Sequence[complex], size_px: float, description: str, full_v: float = 0.0) -> Markup:
    """`phasors` are in the order of CHANNELS. The outer ring is `full_v` or the largest voltage, if that is more."""
    middle, radius_px = size_px / 2, size_px / 2 - _MARGIN_PX
    largest_v, largest_a = (max(map(abs, three), default=0.0) or math.inf for three in (phasors[:3], phasors[3:]))
    px_per = {"V": radius_px / max(largest_v, full_v), "I": _CURRENT_SHARE * radius_px / largest_a}
    parts = [_RING.draws("circle", cx=middle, cy=middle, r=radius_px * share) for share in (1, _CURRENT_SHARE)]
    parts.append(_RING.draws("path", d=f"M{_MARGIN_PX} {middle}h{2 * radius_px}M{middle} {_MARGIN_PX}v{2 * radius_px}"))
    labels, tips = Labels(size_px, size_px), []
    for name, phasor in zip(CHANNELS, phasors, strict=False):
        # The page's y runs down, and angles run anticlockwise.
        reach = phasor.conjugate() * px_per[name[0]]
        if abs(reach) >= _SHORTEST_PX:
            parts.append(_arrow(name, complex(middle, middle), reach))
            labels.keep_clear_along((middle, middle), _point(complex(middle, middle) + reach))
            tips.append((name, _point(complex(middle, middle) + reach), cmath.phase(reach)))
    parts += [labels.required(at, name, svg.PHASE_COLOURS[name[1]], toward=radians) for name, at, radians in tips]
    return svg.picture(parts, size_px, size_px, description, "phasors")


def _arrow(name: str, origin: complex, reach: complex) -> Markup:
    colour, tip, back = svg.PHASE_COLOURS[name[1]], origin + reach, -reach / abs(reach) * min(_HEAD_PX, abs(reach))
    (x1, y1), (x2, y2) = _point(origin), _point(tip + back)
    pen = Pen("shaft", colour, 2.6) if name[0] == "V" else Pen("shaft", colour, 1.6, "4 2")
    corners = " ".join("{:.1f},{:.1f}".format(*_point(tip + back * side)) for side in (0, 1 + 0.45j, 1 - 0.45j))
    head = Pen("head", fill=colour).draws("polygon", points=corners)
    return tag("g", pen.draws("line", x1=x1, y1=y1, x2=x2, y2=y2), head, class_=f"phasor {name}")


def _point(place: complex) -> Point:
    return float(place.real), float(place.imag)
