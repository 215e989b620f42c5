"""An OpenDSS feeder as a site file, checked against OpenDSS's own load flow."""

import tomllib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from faultpin._errors import InputError
from faultpin._importer import shunts
from faultpin._importer.agreement import bus_volts, compare
from faultpin._importer.branches import Branches, LengthUnits, Row
from faultpin._importer.elements import Element, NotCarriedError
from faultpin._importer.left_out import LeftOut, some_of
from faultpin._importer.neutrals import Neutrals
from faultpin._importer.script import Engine, solved_feeder
from faultpin._importer.site_text import site_text
from faultpin._importer.stand_ins import groups_beyond, stand_ins
from faultpin._phases import Array
from faultpin._site.load import SITE_FORMAT, parse_site
from faultpin._site.model import Load, Site
from faultpin._site.topology import bus_distances_km, voltage_ratios
from faultpin._toml import LIMIT_BYTES

_BRANCH_TABLES = ("transformers", "regulators", "switches", "lines")
_SERVICE_V = 600.0
"""To earth. A line below this, and below half the head's voltage, is a customer's and no part of the feeder."""
_MOST_LOST_SHARE = 0.25
"""Of the feeder's own lines. A fault on one that is missing would be put on another."""


@dataclass(frozen=True, eq=False)
class Imported:
    site: Site
    text: str
    not_carried: list[str]
    mismatch_percent: float | None
    fault_mismatch_percent: float | None
    """See `Agreement`. Where either is too large, the site says so as `unreliable`."""


def import_feeder(path: Path, length_unit: str | None = None, coordinates: Path | None = None) -> Imported:
    """`length_unit` is for lines whose script states none. Raises `InputError`."""
    with solved_feeder(path, coordinates) as (engine, script):
        load_flow = bus_volts(engine)
        feeder = _Feeder(engine, path, LengthUnits(script.length_units, length_unit))
        values = feeder.site_values()
        notes = script.left_out + feeder.left_out.notes() + feeder.notes
        comments = [f"Imported from {path.name}. Move the meters to where yours are."]
        comments += [f"Not carried over: {note}" for note in notes]
        if len((text := site_text(values, comments)).encode()) > LIMIT_BYTES:
            raise InputError(path, f"would make a site file past the limit of {LIMIT_BYTES // 2**20} MiB")
        site = parse_site(tomllib.loads(text), f"{path}, as a site file")
        feeder.reopen_lines()
        agreement = compare(site, engine, load_flow)
    if unreliable := "; ".join([*agreement.problems(), *feeder.problems]):
        site, text = replace(site, unreliable=unreliable), site_text({"unreliable": unreliable} | values, comments)
    return Imported(site, text, notes, agreement.voltage_percent, agreement.fault_percent)


class _Feeder:
    def __init__(self, engine: Engine, path: Path, length_units: LengthUnits) -> None:
        self._engine = engine
        self._path = path
        self.left_out = LeftOut()
        self.notes: list[str] = []
        self.problems: list[str] = []
        """Reasons not to rely on the site, besides any disagreement with OpenDSS."""
        self._tables: dict[str, list[Row]] = {key: [] for key in ("sources", *_BRANCH_TABLES, "loads", "meters")}
        self._open: set[str] = set()
        elements = self._read_elements()
        self._neutrals = Neutrals([element for element in elements if element.label not in self._open])
        self._elements = [element for element in elements if element not in self._neutrals.elements]
        self._branches = Branches(engine, self._elements, self._neutrals, length_units, self.left_out)
        self._source = next((element for element in self._elements if element.kind == "vsource"), None)

    def reopen_lines(self) -> None:
        """Those that were closed so as to read their data."""
        for label in self._open:
            self._engine.Text.Command(f'disable "{label}"')

    def site_values(self) -> dict[str, Any]:
        if self._source is None:
            raise InputError(self._path, "has no voltage source that is enabled")
        engine, root = self._engine, self._source.buses[0]
        refused = self._add_branches()
        reached = self._drop_unreached(root)
        if self._branches.without_unit:
            raise InputError(
                self._path,
                f"the length of line {self._branches.without_unit[0]} has no unit, so no distance could be trusted: "
                "give --length-unit",
            )
        if not any(row.get("closed", True) for row in self._tables["lines"]):
            for element, reason in refused.items():
                self.left_out.add(element.label, reason)
            raise InputError(self._path, ["has no line that can be carried over", *self.left_out.notes()])
        engine.Vsources.Name(self._source.name)
        head = {"format": SITE_FORMAT, "name": engine.Circuit.Name(), "frequency_hz": engine.Solution.Frequency()}
        head["nominal_kv"] = nominal_kv = engine.Vsources.BasekV()
        used = {row["conductor"] for row in self._tables["lines"]}
        conductors = {"conductors": {name: row for name, row in self._branches.conductors.items() if name in used}}
        self._tables["meters"] = [{"name": "head", "bus": root}]
        closed = {key: [row | {"closed": True} for row in self._tables[key]] for key in ("lines", "switches")}
        whole = parse_site(head | self._tables | closed | conductors, f"{self._path}, as a site file")
        self._add_shunts({bus: nominal_kv * ratio for bus, ratio in voltage_ratios(whole).items()})
        self._add_stand_ins(refused, reached)
        self._tables["meters"] = self._head_meters(whole, root)
        self._note_lost_lines(reached, self._tables["meters"][0]["bus"])
        return head | self._tables | {"coordinates": self._coordinates(reached)} | conductors

    def _read_elements(self) -> list[Element]:
        """Notes each element's load flow and whether it is open. Open lines are then closed, to read their data."""
        engine, element = self._engine, self._engine.CktElement
        controls: dict[str, list[str]] = defaultdict(list)
        load_flow: dict[str, Array] = {}
        reopened = []
        for name in map(str.lower, engine.Circuit.AllElementNames()):
            kind, _, short = name.partition(".")
            engine.Circuit.SetActiveElement(name)
            if engine.ActiveClass.ActiveClassParent() not in ("TPDClass", "TPCClass"):
                controls[kind].append(short)
                continue
            terminals = range(1, element.NumTerminals() + 1)
            opened = [[element.IsOpen(t, phase + 1) for phase in range(element.NumPhases())] for t in terminals]
            if element.Enabled() and not np.any(opened):
                load_flow[name] = np.array([element.Voltages(), element.Currents()]).view(complex)
            elif kind == "line":
                reopened.append(name)
                if element.Enabled() and not np.any(opened, axis=0).all():
                    self.left_out.add(name, "open on some phases, and carried as open on all")
            else:
                self.left_out.add(name, "disabled or open")
        controls.pop("regcontrol", None)
        self.notes += [f"{kind} {some_of(members)}" for kind, members in controls.items()]
        self._open = set(reopened)
        for name in reopened:
            engine.Text.Commands([f'enable "{name}"', f'close "{name}" 1', f'close "{name}" 2'])
        engine.Solution.BuildYMatrix(2, True)
        elements = []
        for name in [*load_flow, *reopened]:
            engine.Circuit.SetActiveElement(name)
            elements.append(Element.active(engine, load_flow.get(name)))
        return elements

    def _add_branches(self) -> dict[Element, str]:
        """Gives those that could not be added, each with the reason."""
        refused = {}
        for element in self._elements:
            if not element.is_shunt:
                try:
                    table, row = self._branches.convert(element)
                    self._tables[table].append(row | ({"closed": False} if element.label in self._open else {}))
                except NotCarriedError as reason:
                    refused[element] = str(reason)
        return refused

    def _drop_unreached(self, root: str) -> set[str]:
        joined = defaultdict(list)
        for table in _BRANCH_TABLES:
            for row in self._tables[table]:
                joined[row["from"]].append(row["to"])
                joined[row["to"]].append(row["from"])
        reached, waiting = {root}, [root]
        while waiting:
            fresh = set(joined[waiting.pop()]) - reached
            reached |= fresh
            waiting += fresh
        for table in _BRANCH_TABLES:
            self._tables[table] = [row for row in self._tables[table] if row["from"] in reached]
        lines = {row["name"] for row in self._tables["lines"]}
        self._branches.without_unit = [name for name in self._branches.without_unit if name in lines]
        if lost := [bus for bus in self._engine.Circuit.AllBusNames() if bus not in reached]:
            self.notes.append(f"the buses which nothing carried leads to: {some_of(lost)}")
        return reached

    def _add_shunts(self, bus_kv: dict[str, float]) -> None:
        for element in self._elements:
            bus = element.buses[0]
            if not element.is_shunt or bus not in bus_kv:
                continue
            try:
                if element.kind == "vsource":
                    row = shunts.source_row(self._engine, element, bus_kv[bus], self._neutrals)
                    self._tables["sources"].append(row)
                elif element.kind == "load":
                    self._add_loads(shunts.stated_loads(self._engine, element))
                elif element.kind in ("capacitor", "reactor") and element.phases(0):
                    self._add_loads(shunts.admittance_loads(element, bus_kv[bus]))
                elif element.kind in shunts.GENERATING:
                    raise NotCarriedError("feeding no fault current unless you make it a source")
                else:
                    self.left_out.add(element.label, "a site file has no such part")
            except NotCarriedError as reason:
                if element is self._source:
                    raise InputError(self._path, f"{element.label}: {reason}") from None
                self._add_loads(stand_ins([element], shunts.demands(self._engine, element), {bus}))
                self.left_out.add(element.label, f"{reason}; a load stands in for it")

    def _add_stand_ins(self, refused: dict[Element, str], reached: set[str]) -> None:
        closed = [e for e in self._elements if e.label not in self._open and not (e.is_shunt and e.buses[0] in reached)]
        for group in groups_beyond(closed, reached):
            demands = [demand for element in group for demand in shunts.demands(self._engine, element)]
            self._add_loads(stand_ins(group, demands, reached))
        for element, reason in refused.items():
            if reached.issuperset(element.buses) or (reached & set(element.buses) and element.label in self._open):
                self.left_out.add(element.label, reason)
            elif reached & set(element.buses):
                self.left_out.add(element.label, f"{reason}; a load stands in for it and for all beyond it")

    def _add_loads(self, loads: Iterable[Load]) -> None:
        self._tables["loads"] += map(shunts.load_row, loads)

    def _note_lost_lines(self, reached: set[str], head_bus: str) -> None:
        lines = {element: np.abs(element.volts).max() for element in self._elements if element.kind == "line"}
        head_v = max((volts for line, volts in lines.items() if head_bus in line.buses), default=np.inf)
        own = [line for line, volts in lines.items() if volts > min(_SERVICE_V, head_v / 2)]
        if lost := [line.label for line in own if not reached.issuperset(line.buses)]:
            self.notes.append(f"{some_of(lost)}: lines of the feeder itself, on which no fault can now be located")
        if len(lost) > _MOST_LOST_SHARE * len(own):
            self.problems.append(f"{len(lost):,} of the feeder's {len(own):,} lines are missing")

    def _head_meters(self, site: Site, root: str) -> list[Row]:
        """One on each closed line that starts no distance from the source."""
        away_km = bus_distances_km(site, root)
        starts = [
            (row[end], row["name"])
            for row in self._tables["lines"]
            for end in ("from", "to")
            if row.get("closed", True) and away_km[row[end]] == 0
        ]
        meters = [{"name": f"head-{line}" if starts[1:] else "head", "bus": bus, "line": line} for bus, line in starts]
        return meters or [{"name": "head", "bus": root}]

    def _coordinates(self, reached: set[str]) -> list[Row]:
        rows, bus = [], self._engine.Bus
        for name in filter(reached.__contains__, self._engine.Circuit.AllBusNames()):
            self._engine.Circuit.SetActiveBus(name)
            if bus.Coorddefined():
                rows.append({"bus": name, "x": bus.X(), "y": bus.Y()})
        return rows
