"""The kinds of value that only scenarios hold. As with `Table`, a bad one adds a problem and reads as a stand-in."""

import math
from collections.abc import Sequence
from typing import Any

from faultpin._site.model import Meter, Site
from faultpin._site.topology import bus_distances_km, voltage_ratios
from faultpin._toml import Table


def bounded(table: Table, key: str, default: float | None, *, least: float = 0.0, most: float = math.inf) -> Any:
    value = table.number(key, default, least=least)
    if table.has(key) and not table.is_bad(key) and value > most:
        table.problem(key, f"must be at most {most:g}, not {value:g}")
    return default if table.is_bad(key) else value


def whole_number(table: Table, key: str, default: int, *, least: int = 1, most: float = math.inf) -> int:
    value = bounded(table, key, default, least=least, most=most)
    if value != int(value):
        table.problem(key, f"must be a whole number, not {value:g}")
    return int(value)


def number_list(table: Table, key: str, default: list[float], *, least: float = -math.inf) -> list[float]:
    items = [(item, item.number(key, least=least)) for item in _items(table, key)]
    return [number for item, number in items if not item.is_bad(key)] or default


def choice_list(table: Table, key: str, choices: Sequence[str]) -> list[str]:
    """All the choices, where the key is absent."""
    return [item.choice(key, choices) for item in _items(table, key)] or list(choices)


def place(table: Table, site: Site, meter: Meter) -> tuple[str, float] | None:
    """From `line` and `offset_km`."""
    name, offset_km = table.text("line"), table.number("offset_km", least=0)
    line = site.line_named.get(name)
    if table.is_bad("line") or table.is_bad("offset_km"):
        return None
    reached = bus_distances_km(site, meter.bus).keys() & voltage_ratios(site).keys()
    if line is None or not line.closed or line.from_bus not in reached:
        table.problem("line", f"{name!r} is not a live line of {site.name} that meter {meter.name} can reach")
    elif offset_km > line.length_km:
        table.problem("offset_km", f"is {offset_km:g}, past the {line.length_km:g} km of line {name!r}")
    else:
        return name, offset_km
    return None


def _items(table: Table, key: str) -> list[Table]:
    """Each item of a list as a table of its own, to be checked like any value. A lone value is a list of one."""
    value = table.raw(key, None)
    if value == []:
        table.problem(key, "must not be empty")
    items = value if isinstance(value, list) else [] if value is None else [value]
    return [Table({key: item}, table.where, table.problems) for item in items]
