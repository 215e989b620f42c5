"""An OpenDSS feeder as a site file, checked against OpenDSS's own load flow."""

import tomllib
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from faultpin._errors import InputError, NetworkError
from faultpin._grid.network import Network
from faultpin._grid.solver import Solver
from faultpin._importer import shunts
from faultpin._importer.branches import Branches, Row
from faultpin._importer.elements import Element, NotCarriedError
from faultpin._importer.script import Engine, solved_feeder
from faultpin._importer.site_text import site_text
from faultpin._phases import Array
from faultpin._site.load import SITE_FORMAT, parse_site
from faultpin._site.model import Site
from faultpin._site.topology import bus_distances_km, voltage_ratios

_BRANCH_TABLES = ("transformers", "regulators", "switches", "lines")
_GENERATING = ("generator", "pvsystem", "storage", "indmach012", "isource")


@dataclass(frozen=True, eq=False)
class Imported:
    site: Site
    text: str
    not_carried: list[str]
    mismatch_percent: float | None
    """The largest difference between our bus voltages and OpenDSS's. None if our load flow does not converge."""


def import_feeder(path: Path, length_unit: str | None = None, coordinates: Path | None = None) -> Imported:
    """`length_unit` is for lines whose script states none. Raises `InputError`."""
    with solved_feeder(path, coordinates) as (engine, notes):
        voltages = node_voltages(engine)
        feeder = _Feeder(engine, path, length_unit)
        values = feeder.site_values()
    notes += feeder.notes
    comments = [f"Imported from {path.name}. Move the meters to where yours are."]
    text = site_text(values, comments + [f"Not carried over: {note}" for note in notes])
    site = parse_site(tomllib.loads(text), f"{path}, as a site file")
    return Imported(site, text, notes, _mismatch_percent(site, voltages))


def node_voltages(engine: Engine) -> dict[tuple[str, int], complex]:
    """By bus and phase index."""
    places = (name.lower().rpartition(".") for name in engine.Circuit.AllNodeNames())
    volts = np.array(engine.Circuit.AllBusVolts()).view(complex)
    return {(bus, int(node) - 1): v for (bus, _, node), v in zip(places, volts, strict=True) if int(node) <= 3}


def _mismatch_percent(site: Site, voltages: dict[tuple[str, int], complex]) -> float | None:
    network = Network(site)
    try:
        ours = Solver(network).healthy.voltages
    except NetworkError:
        return None
    index = network.layout.bus_index
    return 100 * max(
        float(abs(ours[index[bus], phase] - volts) / network.bus_nominal_v[index[bus]])
        for (bus, phase), volts in voltages.items()
        if bus in index
    )


class _Feeder:
    def __init__(self, engine: Engine, path: Path, length_unit: str | None) -> None:
        self._engine = engine
        self._path = path
        self._branches = Branches(engine, length_unit)
        self.notes = self._branches.notes
        self._tables: dict[str, list[Row]] = {key: [] for key in ("sources", *_BRANCH_TABLES, "loads", "meters")}
        self._kva: dict[str, Array] = {}
        self._open: set[str] = set()
        self._elements = self._read_elements()
        self._source = next((element for element in self._elements if element.kind == "vsource"), None)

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
            raise InputError(self._path, ["has no line that can be carried over", *refused.values()][:20])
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
        return head | self._tables | {"coordinates": self._coordinates(reached)} | conductors

    def _read_elements(self) -> list[Element]:
        """Notes each element's power and whether it is open. Open lines are then closed, so as to read their data."""
        engine, element = self._engine, self._engine.CktElement
        controls: dict[str, list[str]] = defaultdict(list)
        names, reopened = [], []
        for name in map(str.lower, engine.Circuit.AllElementNames()):
            kind, _, short = name.partition(".")
            engine.Circuit.SetActiveElement(name)
            if engine.ActiveClass.ActiveClassParent() not in ("TPDClass", "TPCClass"):
                controls[kind].append(short)
                continue
            terminals = range(1, element.NumTerminals() + 1)
            opened = [[element.IsOpen(t, phase + 1) for phase in range(element.NumPhases())] for t in terminals]
            if element.Enabled() and not np.any(opened):
                names.append(name)
                self._kva[name] = np.array(element.Powers()).view(complex).reshape(len(terminals), -1)
            elif kind == "line":
                reopened.append(name)
                if element.Enabled() and not np.any(opened, axis=0).all():
                    self.notes.append(f"{name}: it is open on some phases, and is carried as open on all")
            else:
                self.notes.append(f"{name}: it is disabled or open")
        controls.pop("regcontrol", None)
        self.notes += [f"{kind} {', '.join(members)}" for kind, members in controls.items()]
        self._open = set(reopened)
        for name in reopened:
            engine.Text.Commands([f'enable "{name}"', f'close "{name}" 1', f'close "{name}" 2'])
        engine.Solution.BuildYMatrix(2, True)
        elements = []
        for name in names + reopened:
            engine.Circuit.SetActiveElement(name)
            elements.append(Element.active(engine))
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
                    refused[element] = f"{element.label}: {reason}"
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
            self.notes.append(f"all that is at these buses, which nothing carried leads to: {', '.join(lost)}")
        return reached

    def _add_shunts(self, bus_kv: dict[str, float]) -> None:
        loads = self._tables["loads"]
        for element in self._elements:
            bus = element.buses[0]
            if not element.is_shunt or bus not in bus_kv:
                continue
            try:
                if element.kind == "vsource":
                    self._tables["sources"].append(shunts.source_row(self._engine, element, bus_kv[bus]))
                elif element.kind == "load":
                    loads += shunts.load_rows(self._engine, element)
                elif element.kind in ("capacitor", "reactor") and element.phases(0):
                    loads += shunts.admittance_rows(element, bus_kv[bus])
                elif element.kind in _GENERATING:
                    raise NotCarriedError("it feeds no fault current unless you make it a source")
                else:
                    self.notes.append(f"{element.label}: a site file has no such part")
            except NotCarriedError as reason:
                if element is self._source:
                    raise InputError(self._path, f"{element.label}: {reason}") from None
                self._stand_in(element, 0, f"{element.label}: {reason}")

    def _add_stand_ins(self, refused: dict[Element, str], reached: set[str]) -> None:
        for element, note in refused.items():
            terminals = [terminal for terminal, bus in enumerate(element.buses) if bus in reached]
            if len(terminals) == 1 and element.label in self._kva:
                self._stand_in(element, terminals[0], note)
            elif terminals:
                self.notes.append(note)

    def _stand_in(self, element: Element, terminal: int, note: str) -> None:
        rows = shunts.power_rows(element.buses[terminal], element.nodes[terminal], self._kva[element.label][terminal])
        self._tables["loads"] += [row | ({"fixed": True} if element.kind in _GENERATING else {}) for row in rows]
        self.notes.append(f"{note}; its power in the load flow stands in for it, as a load")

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
