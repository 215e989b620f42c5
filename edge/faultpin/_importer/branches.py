"""Lines, switches, regulators and transformers, as rows of a site file."""

from typing import Any

import numpy as np

from faultpin._importer.elements import Element, NotCarriedError, pair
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
_SAME_CONDUCTOR = 1e-5
_SAME_WITHIN = np.reshape([1e-9, 1e-9, 1e-2], (3, 1, 1))  # for r, x and b
_SAME_VOLTAGE = 0.02


class Branches:
    """Each method reads the element that is active in the engine, and gives its table in the site file and its row."""

    def __init__(self, engine: Engine, length_unit: str | None) -> None:
        self._engine = engine
        self._length_unit = length_unit
        self._codes: dict[str, dict[str, Array]] = {}
        self._regulated = {engine.RegControls.Transformer().lower() for _ in engine.RegControls}
        self.conductors: dict[str, Row] = {}
        self.without_unit: list[str] = []
        self.notes: list[str] = []

    def convert(self, element: Element) -> tuple[str, Row]:
        """Raises `NotCarriedError`."""
        if len(element.buses) != 2:
            raise NotCarriedError("it has more than two windings")
        row = {"name": element.name, "from": element.buses[0], "to": element.buses[1]}
        if element.kind == "transformer":
            return self._transformer(element, row)
        if element.kind not in ("line", "reactor"):
            raise NotCarriedError(f"a site file has no {element.kind} between two buses")
        if (element.nodes[0] != element.nodes[1]).any():
            raise NotCarriedError("its phases differ between its ends")
        if (element.nodes > 3).any() or not element.nodes.any():
            raise NotCarriedError("it has a separate neutral: reduce it to phase conductors, as with Kron=yes")
        return self._series(element, row)

    def _series(self, element: Element, row: Row) -> tuple[str, Row]:
        lines, phases = self._engine.Lines, element.phases(0)
        present = np.ix_(phase_indices(phases), phase_indices(phases))
        admittance_s = element.between_phases()
        z_ohm = np.linalg.inv(-admittance_s[:3, 3:][present])
        if element.kind == "line":
            lines.Name(element.name)
        if element.kind != "line" or lines.IsSwitch():
            if element.kind != "line":
                row["name"] = element.label
            return "switches", row | phases_key(phases) | {"z_ohm": pair(np.diag(z_ohm).mean())}
        length_km = lines.Length() * self._km_per_unit(element.name)
        b_us = 2e6 * (admittance_s[:3, :3] + admittance_s[:3, 3:])[present].imag
        code = lines.LineCode() or lines.Geometry() or element.name
        conductor = self._conductor(code, np.array([z_ohm.real, z_ohm.imag, b_us.round(7)]) / length_km)
        return "lines", row | {"length_km": length_km, "conductor": conductor} | phases_key(phases)

    def _km_per_unit(self, name: str) -> float:
        """A length without a unit is in its line code's."""
        engine = self._engine
        unit = _UNIT_OF_CODE[engine.Lines.Units()]
        if unit is None and (code := engine.Lines.LineCode()):
            engine.LineCodes.Name(code)
            unit = _UNIT_OF_CODE[engine.LineCodes.Units()]
        if not (unit or self._length_unit):
            self.without_unit.append(name)
        return _KM_PER_UNIT[unit or self._length_unit or "km"]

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
        unit.Name(element.name)
        for winding, nodes in enumerate(element.nodes, 1):
            unit.Wdg(winding)
            kv.append(unit.kV())
            taps.append(unit.Tap())
            connections.append("d" if unit.IsDelta() else self._star(element, winding, nodes[-1]))
        if any(float(self._engine.Properties.Value(key)) for key in ("%imag", "%noloadloss")):
            self.notes.append(f"{element.label}: its magnetising current and no-load loss are left out")
        admittance_s, phases = element.between_phases(), element.phases(0)
        ratio = kv[1] * taps[1] / (kv[0] * taps[0])
        in_line = connections == ["yn", "yn"] and (element.nodes[0] == element.nodes[1]).all()
        if in_line and abs(kv[1] / kv[0] - 1) < _SAME_VOLTAGE:
            first = phase_indices(phases)[0]
            ratios = [ratio if letter in phases else 1.0 for letter in PHASES]
            z_ohm = pair(-ratio / admittance_s[first, 3 + first])
            if element.name in self._regulated:
                self.notes.append(f"{element.label}: its control is left out, and its tap is fixed at {taps[1]:.5f}")
            return "regulators", row | phases_key(phases) | {"ratios": ratios, "z_ohm": z_ohm}
        if {phases, element.phases(1)} != {"ABC"}:
            raise NotCarriedError("it is neither three-phase nor a regulator from phase to earth")
        own, transfer = (TO_SEQUENCES[1] @ block @ POSITIVE for block in (admittance_s[:3, :3], -admittance_s[3:, :3]))
        if abs(transfer * ratio / own) < 0.5:
            raise NotCarriedError("it reverses the order of the phases")
        clock = round(np.angle(own / transfer, deg=True) / 30) % 12
        unit.Wdg(1)
        mva = unit.kVA() / 1e3
        group = f"{connections[0].upper()}{connections[1]}{clock}"
        row |= {"kv": kv, "mva": mva, "z_percent": pair(100 * mva / (own * kv[0] ** 2)), "vector_group": group}
        return "transformers", row | ({"tap": taps[1] / taps[0]} if taps[0] != taps[1] else {})

    def _star(self, element: Element, winding: int, neutral: int) -> str:
        if neutral == 0:
            return "yn"
        if neutral > 3 and self._engine.Transformers.Rneut() >= 0:
            self.notes.append(f"{element.label}: winding {winding} is earthed solidly, without its neutral impedance")
            return "yn"
        return "y"


def phases_key(phases: str) -> Row:
    return {} if phases == "ABC" else {"phases": phases}
