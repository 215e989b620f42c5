"""Sources, loads and capacitors, as rows of a site file."""

import math
from collections.abc import Iterator

import numpy as np

from faultpin._importer.branches import Row, phases_key
from faultpin._importer.elements import Element, NotCarriedError, pair
from faultpin._importer.script import Engine
from faultpin._phases import PHASES, Array, sequence_values

_PLAIN_MODELS = {1: "power", 2: "impedance", 5: "current", 6: "power"}
_EXPONENTIAL, _ZIP = 4, 8
_VARIABLE = 0
_LEAST_KVA = 1e-3


def source_row(engine: Engine, element: Element, bus_kv: float) -> Row:
    if element.phases(0) != "ABC" or not element.is_shunt:
        raise NotCarriedError("a source must be three-phase and earthed")
    sources = engine.Vsources
    sources.Name(element.name)
    z1, z0 = sequence_values(np.linalg.inv(element.between_phases()[:3, :3]))
    emf = {"emf_pu": sources.PU() * sources.BasekV() / bus_kv, "angle_deg": sources.AngleDeg()}
    return {"name": element.name, "bus": element.buses[0], "z1_ohm": pair(z1), "z0_ohm": pair(z0)} | emf


def load_rows(engine: Engine, element: Element) -> list[Row]:
    loads, nodes = engine.Loads, element.nodes[0]
    loads.Name(element.name)
    phases, single = element.phases(0), loads.Phases() == 1
    is_delta = len(phases) == 2 if single else loads.IsDelta()
    if (nodes > 3).any() or not phases or (not single and len(phases) != (3 if is_delta else loads.Phases())):
        raise NotCarriedError("it is neither an earthed wye nor a closed delta")
    scale = engine.Solution.LoadMult() if loads.Status() == _VARIABLE else 1.0
    kw, kvar = scale * loads.kW(), scale * loads.kvar()
    place = {"bus": element.buses[0], "connection": "delta" if is_delta else "wye"} | phases_key(phases)
    place["kv"] = loads.kV() * (math.sqrt(3) if single and not is_delta else 1)
    model, limit = loads.Model(), {"min_pu": max(loads.Vminpu(), 0.01), "max_pu": loads.Vmaxpu()}
    if 0 < (low_pu := float(engine.Properties.Value("vlowpu"))) < limit["min_pu"]:
        limit["low_pu"] = low_pu
    if model == _ZIP:  # a site file has one set of shares to a load, so the active and reactive parts go separately
        shares = loads.ZipV()
        return [
            place | {"kw": p, "kvar": q, "model": "zip", "zip": list(part)} | limit
            for p, q, part in ((kw, 0.0, shares[:3]), (0.0, kvar, shares[3:6]))
            if p or q
        ]
    row = place | {"kw": kw, "kvar": kvar, "model": _PLAIN_MODELS.get(model, "exponential")}
    if model not in _PLAIN_MODELS:
        row["exponents"] = [loads.CVRwatts(), loads.CVRvars()] if model == _EXPONENTIAL else [0.0, 2.0]
    return [row if row["model"] == "impedance" else row | limit]


def admittance_rows(element: Element, bus_kv: float) -> Iterator[Row]:
    """A capacitor or reactor, however it is connected, as wye and delta legs at the bus's nominal voltage."""
    admittance_s = element.between_phases()[:3, :3]
    wye_kva = 1e3 * admittance_s.sum(axis=1).conj() * bus_kv**2 / 3
    delta_kva = -1e3 * admittance_s[[0, 1, 2], [1, 2, 0]].conj() * bus_kv**2
    for connection, legs, kva in (("wye", PHASES, wye_kva), ("delta", ("AB", "BC", "CA"), delta_kva)):
        for row in _leg_rows(element.buses[0], dict(zip(legs, kva, strict=True))):
            yield row | {"connection": connection, "model": "impedance", "fixed": True}


def power_rows(bus: str, nodes: Array, kva: Array) -> list[Row]:
    """What an element takes from a bus in the load flow, as loads of constant power."""
    by_phase = {letter: kva[nodes == node].sum() for node, letter in enumerate(PHASES, 1)}
    return [row | {"model": "power", "min_pu": 0.85} for row in _leg_rows(bus, by_phase)]


def _leg_rows(bus: str, kva_by_leg: dict[str, complex]) -> Iterator[Row]:
    sizes = list(kva_by_leg.values())
    for phases, kva in {"ABC": sum(sizes)}.items() if np.allclose(sizes, sizes[0], 1e-6) else kva_by_leg.items():
        if abs(kva) > _LEAST_KVA:
            yield {"bus": bus, "kw": round(kva.real, 6), "kvar": round(kva.imag, 6)} | phases_key(phases)
