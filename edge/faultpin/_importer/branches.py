"""Lines, switches, regulators and transformers, as rows of a site file."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from faultpin._importer.elements import Element, NotCarriedError, pair
from faultpin._importer.left_out import LeftOut
from faultpin._importer.neutrals import Neutrals
from faultpin._importer.script import Engine
from faultpin._phases import PHASES, POSITIVE, TO_SEQUENCES, Array, phase_indices

Row = dict[str, Any]

_KM_PER_UNIT = {
    "mi": 1.609344,
    "kft": 0.3048,
    "km": 1.0,
    "m": 1e-3,
    "ft": 3.048e-4,
    "in": 2.54e-5,
    "cm": 1e-5,
    "mm": 1e-6,
}
_UNIT_OF_CODE = (None, *_KM_PER_UNIT)
_UNIT_OF_START = {unit[:2]: unit for unit in _KM_PER_UNIT} | {"me": "m"}
"""OpenDSS reads two letters of a unit."""
_SAME_CONDUCTOR = 1e-5
_SAME_WITHIN = np.reshape([1e-9, 1e-9, 1e-2], (3, 1, 1))  # for r, x and b
_SAME_VOLTAGE = 0.02
_SWITCH_OHM = 2e-3
"""A line with no more than this is a few metres long, in whatever unit."""


@dataclass(frozen=True)
class LengthUnits:
    stated: dict[str, str]
    """By line, as the script spells them."""
    default: str | None


class Branches:
    """Each method reads the element that is active in the engine, and gives its table in the site file and its row."""

    def __init__(
        self, engine: Engine, elements: list[Element], neutrals: Neutrals, units: LengthUnits, left_out: LeftOut
    ) -> None:
        self._engine = engine
        self._neutrals = neutrals
        self._units = units
        self._left_out = left_out
        self._common = dict(_open_delta(elements))
        self._codes: dict[str, dict[str, Array]] = {}
        self._regulated = {engine.RegControls.Transformer().lower() for _ in engine.RegControls}
        self.conductors: dict[str, Row] = {}
        self.without_unit: list[str] = []

    def convert(self, element: Element) -> tuple[str, Row]:
        """Raises `NotCarriedError`."""
        if len(element.buses) != 2:
            raise NotCarriedError("centre-tapped, or of three windings")
        row = {"name": element.name, "from": element.buses[0], "to": element.buses[1]}
        if element.kind == "transformer":
            return self._transformer(element, row)
        if element.kind not in ("line", "reactor"):
            raise NotCarriedError(f"a site file has no {element.kind} between two buses")
        if (element.nodes[0] != element.nodes[1]).any():
            raise NotCarriedError("the phases differ between the ends")
        if (element.nodes > 3).any() or not element.nodes.any():
            raise NotCarriedError("with a separate neutral (reduce it to the phases, as with Kron=yes)")
        return self._series(element, row)

    def _series(self, element: Element, row: Row) -> tuple[str, Row]:
        lines, phases = self._engine.Lines, element.phases(0)
        present = np.ix_(phase_indices(phases), phase_indices(phases))
        admittance_s = element.between_phases()
        z_ohm = np.linalg.inv(-admittance_s[:3, 3:][present])
        if element.kind != "line" or self._is_switch(element, z_ohm):
            if element.kind != "line":
                row["name"] = element.label
            return "switches", row | phases_key(phases) | {"z_ohm": pair(np.diag(z_ohm).mean())}
        if not (unit := self._length_unit(element.name)):
            self.without_unit.append(element.name)
        length_km = lines.Length() * _KM_PER_UNIT[unit or "km"]
        b_us = 2e6 * (admittance_s[:3, :3] + admittance_s[:3, 3:])[present].imag
        code = lines.LineCode() or lines.Geometry() or element.name
        conductor = self._conductor(code, np.array([z_ohm.real, z_ohm.imag, b_us.round(7)]) / length_km)
        return "lines", row | {"length_km": length_km, "conductor": conductor} | phases_key(phases)

    def _is_switch(self, line: Element, z_ohm: Array) -> bool:
        """Makes the line active."""
        self._engine.Lines.Name(line.name)
        if self._engine.Lines.IsSwitch() or line in self._common:
            return True
        return not self._length_unit(line.name) and np.abs(z_ohm).max() < _SWITCH_OHM

    def _length_unit(self, name: str) -> str | None:
        """Of the active line. A length without a unit is in its line code's."""
        engine = self._engine
        unit = _UNIT_OF_CODE[engine.Lines.Units()] or _UNIT_OF_START.get(self._units.stated.get(name, "")[:2])
        if unit is None and (code := engine.Lines.LineCode()):
            engine.LineCodes.Name(code)
            unit = _UNIT_OF_CODE[engine.LineCodes.Units()]
        return unit or self._units.default

    def _conductor(self, code: str, matrices: Array) -> str:
        """One line code makes several conductors where lines take its phases in different orders."""
        variants = self._codes.setdefault(code, {})
        for name, known in variants.items():
            if known.shape == matrices.shape and np.allclose(known, matrices, _SAME_CONDUCTOR, _SAME_WITHIN):
                return name
        name = code
        while name in self.conductors:
            name += "'"
        variants[name] = matrices
        symmetric = (matrices + matrices.transpose(0, 2, 1)) / 2
        self.conductors[name] = dict(
            zip(("r_ohm_per_km", "x_ohm_per_km", "b_us_per_km"), symmetric.tolist(), strict=True)
        )
        return name

    def _transformer(self, element: Element, row: Row) -> tuple[str, Row]:
        unit, kv, taps, connections = self._engine.Transformers, [], [], []
        neutrals_ohm: Row = {}
        unit.Name(element.name)
        for winding, side in enumerate(("from", "to")):
            unit.Wdg(winding + 1)
            kv.append(unit.kV())
            taps.append(unit.Tap())
            neutral_ohm = None if unit.IsDelta() else self._neutral_ohm(element, winding)
            connections.append("d" if unit.IsDelta() else "y" if neutral_ohm is None else "yn")
            neutrals_ohm |= {f"{side}_neutral_ohm": pair(neutral_ohm)} if neutral_ohm else {}
        phases, common = element.phases(0), self._common.get(element)
        ratio = kv[1] * taps[1] / (kv[0] * taps[0])
        earthed = connections == ["yn", "yn"] and not neutrals_ohm and (element.nodes[0] == element.nodes[1]).all()
        is_regulator = (earthed or common) and abs(kv[1] / kv[0] - 1) < _SAME_VOLTAGE
        if not is_regulator and {phases, element.phases(1)} != {"ABC"}:
            raise NotCarriedError("neither three-phase nor a regulator")
        if any(float(self._engine.Properties.Value(key)) for key in ("%imag", "%noloadloss")):
            self._left_out.add(element.label, "the magnetising current and the no-load loss")
        if element.name in self._regulated:
            self._left_out.add(element.label, "the tap changer's control; the tap is fixed where the load flow ends")
        admittance_s = element.between_phases()
        if is_regulator:
            phases = phases.replace(common or "", "")
            first = phase_indices(phases)[0]
            row |= phases_key(phases) | {"ratios": [ratio if letter in phases else 1.0 for letter in PHASES]}
            row |= {"z_ohm": pair(-ratio / admittance_s[first, 3 + first])}
            return "regulators", row | ({"common": common} if common else {})
        own, transfer = (TO_SEQUENCES[1] @ block @ POSITIVE for block in (admittance_s[:3, :3], -admittance_s[3:, :3]))
        if abs(transfer * ratio / own) < 0.5:
            raise NotCarriedError("with the order of the phases reversed")
        clock = round(np.angle(own / transfer, deg=True) / 30) % 12
        unit.Wdg(1)
        mva = unit.kVA() / 1e3
        group = f"{connections[0].upper()}{connections[1]}{clock}"
        row |= {"kv": kv, "mva": mva, "z_percent": pair(100 * mva / (own * kv[0] ** 2)), "vector_group": group}
        return "transformers", row | ({"tap": taps[1] / taps[0]} if taps[0] != taps[1] else {}) | neutrals_ohm

    def _neutral_ohm(self, element: Element, winding: int) -> complex | None:
        """From the active winding's star point to earth. None where it floats."""
        unit, node = self._engine.Transformers, int(element.nodes[winding, -1])
        if node <= 3:
            return None if node else 0j
        earthing_s = self._neutrals.earthing_s((element.buses[winding], node))
        if unit.Rneut() >= 0:
            if not (own_ohm := complex(unit.Rneut(), unit.Xneut())):
                return 0j
            earthing_s += 1 / own_ohm
        return 1 / earthing_s if earthing_s else None


def _open_delta(elements: list[Element]) -> Iterator[tuple[Element, str]]:
    """The parts of open-delta regulators, each with the common phase.

    OpenDSS states one as single-phase transformers between phases, and a line that jumpers the common phase.
    """
    single = [e for e in elements if len(e.buses) == 2 and (e.nodes[0] == e.nodes[1]).all() and not e.is_shunt]
    jumpers = {
        (frozenset(e.buses), e.phases(0)): e for e in single if e.kind != "transformer" and e.nodes.shape[1] == 1
    }
    for unit in single:
        if unit.kind == "transformer" and unit.nodes.shape[1] == len(unit.phases(0)) == 2:
            # A bypass switch may lie across the regulated phase too, but open.
            found = [(jumpers.get((frozenset(unit.buses), letter)), letter) for letter in unit.phases(0)]
            closed = [(jumper, letter) for jumper, letter in found if jumper and jumper.volts.any()]
            if len(closed) == 1:
                yield closed[0]
                yield unit, closed[0][1]


def phases_key(phases: str) -> Row:
    return {} if phases == "ABC" else {"phases": phases}
