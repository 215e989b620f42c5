"""Each meter's phasors and sequence values, before an event and during it."""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import Any

from faultpin._drawing.markup import Markup, joined, tag
from faultpin._drawing.page import figure, fitted, folded, note, section, table
from faultpin._drawing.phasors import draw_phasors
from faultpin._features.observation import Phasors
from faultpin._phases import MIRRORED, TO_SEQUENCES, Array
from faultpin._site.model import Site

ARROWS = "Solid arrows are voltages, and dashed ones currents."
_LARGEST_PX = 280
_NO_ANGLE_SHARE = 1e-3
"""Of the largest of its kind. The angle of less is that of noise."""
_UNKNOWN_WITH = {"two_cts": "I0", "line_to_line_voltages": "V0"}


def phasor_section(event: dict[str, Any], site: Site | None) -> Markup | None:
    shown, rest = [], []
    for name, stated in event["phasors"].items():
        meter, phasors = site and site.meter_named.get(name), Phasors.from_json(stated)
        is_acb = "acb_rotation" in event["flags"] or bool(meter and meter.rotation == "ACB")
        title = tag("h3", f"At meter {name}") if len(event["phasors"]) > 1 else None
        pre, fault = _from_va(phasors)
        tables = phasor_tables({"Before": pre, "During": fault}, is_acb, event["flags"])
        # A feeder's many voltage meters would fill pages.
        if phasors.has_currents or name == (event["meter"] or ""):
            shown.append(tag("div", title, _diagrams(pre, fault), tables, class_="whole"))
        else:
            rest.append(joined(title, tables))
    if not shown + rest:
        return None
    units = "In the record's own units" if "not_primary" in event["flags"] else "Primary RMS values as recorded"
    return section(
        "Phasors",
        note(f"{units}, with angles from the meter's own VA."),
        shown,
        folded(f"{len(rest)} more meter{'s' * (len(rest) > 1)}", rest) if rest else None,
    )


def phasor_tables(states: dict[str, Array], is_acb: bool, flags: Sequence[str] = ()) -> Markup:
    """The phases, and beside them the sequences, with a column for each state."""
    unknown = [name for flag, name in _UNKNOWN_WITH.items() if flag in flags]
    columns = [dict(_figures(values, is_acb, "not_primary" not in flags)) for values in states.values()]
    rows = {name: (name, *(None if name in unknown else column[name] for column in columns)) for name in columns[0]}
    numeric = range(1, len(states) + 1)
    return tag(
        "div",
        table(("Phase", *states), [row for name, row in rows.items() if name[1].isalpha()], numeric),
        table(("Sequence", *states), [row for name, row in rows.items() if name[1].isdigit()], numeric),
        class_="halves",
    )


def size_words(size: float, unit: str) -> str:
    """To about four figures, such as "7.967 kV" or "12.40 A"."""
    if size >= (1e3 if unit == "V" else 1e4):
        size, unit = size / 1e3, f"k{unit}"
    return f"{size:.{min(max(3 - math.floor(math.log10(size or 1)), 0), 2)}f} {unit}"


def angle_words(value: complex) -> str:
    return f"∠{math.degrees(cmath.phase(value)):z.0f}°".replace("-", "−")


def _figures(values: Array, is_acb: bool, has_units: bool) -> Iterator[tuple[str, str]]:
    for kind, unit, three in zip("VI", "VA", values.reshape(-1, 3), strict=False):
        zero, positive, negative = TO_SEQUENCES @ (three[MIRRORED[:3]] if is_acb else three)
        for letter, phasor in zip("ABC120", (*three, positive, negative, zero), strict=True):
            size = size_words(abs(phasor), unit) if has_units else f"{abs(phasor):.4g}"
            has_angle = abs(phasor) > _NO_ANGLE_SHARE * abs(three).max()
            yield kind + letter, f"{size} {angle_words(phasor)}" if has_angle else size


def _from_va(phasors: Phasors) -> tuple[Array, Array]:
    """VA before the event, or during it if the line was dead."""
    turn = cmath.rect(1, -cmath.phase(phasors.pre[0] if phasors.live_before[0] else phasors.fault[0]))
    return phasors.pre * turn, phasors.fault * turn


def _diagrams(pre: Array, fault: Array) -> Markup:
    full_v = float(max(abs(pre[:3]).max(), abs(fault[:3]).max()))

    def draw(width_px: int) -> Markup:
        size_px = min(width_px / 2, _LARGEST_PX)
        pair = [
            tag("div", tag("h3", title), draw_phasors(list(values), size_px, f"Phasors {title.lower()}", full_v))
            for title, values in (("Before", pre), ("During", fault))
        ]
        return tag("div", pair, class_="pair")

    currents = f" {ARROWS} Each diagram's largest current reaches its inner ring." * (len(pre) > 3)
    return figure(fitted(draw), f"The voltages share one scale.{currents}")
