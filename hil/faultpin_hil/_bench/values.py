"""The kinds of value that only scenarios hold. As with `Table`, a bad one adds a problem and reads as a stand-in."""

import math
from collections.abc import Sequence
from typing import Any

from faultpin._errors import FaultpinError
from faultpin._site.model import Meter, Site
from faultpin._site.topology import bus_distances_km, voltage_ratios
from faultpin._toml import Table
from faultpin_hil._simulator.checks import are_phases
from faultpin_hil._simulator.conditions import Inverter
from faultpin_hil._simulator.incidents import Incident
from faultpin_hil._simulator.simulate import Simulation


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


def choice_list(table: Table, key: str, choices: Sequence[str], default: Sequence[str] = ()) -> list[str]:
    """Without a default, an absent key means all the choices."""
    return [item.choice(key, choices) for item in _items(table, key)] or list(default or choices)


def phases(table: Table, key: str) -> str:
    """Letters in order, such as "AC". An absent key means none."""
    letters = "".join(sorted(table.text(key, "").upper()))
    if letters and not are_phases(letters):
        table.problem(key, f"must be one or more of A, B and C, such as BC, not {table.raw(key)!r}")
        return ""
    return letters


def phases_list(table: Table, key: str, default: list[str]) -> list[str]:
    return [letters for item in _items(table, key) if (letters := phases(item, key))] or default


def can_happen(table: Table, key: str, site: Site, incident: Incident, inverters: Sequence[Inverter]) -> bool:
    """Asks the simulator now, so that its refusal does not end a run halfway."""
    try:
        Simulation(site, incident, inverters=inverters)
    except FaultpinError as error:
        table.problem(key, f"cannot be simulated: {error}")
        return False
    return True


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
