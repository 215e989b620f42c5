"""Sources, loads, generators and capacitors, as parts of a site."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from faultpin._importer.branches import Row, phases_key
from faultpin._importer.elements import Element, NotCarriedError, pair
from faultpin._importer.neutrals import Neutrals, star_points
from faultpin._importer.script import Engine
from faultpin._phases import PHASES, sequence_values
from faultpin._site.model import Load

GENERATING = ("generator", "pvsystem", "storage", "indmach012", "isource")
FIXED_IMPEDANCE = Load("", 0.0, 0.0, fixed=True)
LEAST_KVA = 1e-3

_PLAIN_MODELS = {1: "power", 5: "current", 6: "power"}
_IMPEDANCE, _MOTOR, _EXPONENTIAL, _ZIP = 2, 3, 4, 8
_LIMITED_GENERATOR = "7"
_STEADY_CURRENT = replace(FIXED_IMPEDANCE, model="current", min_pu=0.2)
"""The nearest law to an inverter at its current limit."""
_VARIABLE = 0
_UNEARTHED_OHM = 1e6


@dataclass(frozen=True)
class Demand:
    """What an element draws in the load flow."""

    law: Load
    """Only for the way that it follows its voltage."""
    kva: complex
    pu: float
    """Its voltage there, over its rated voltage."""


def source_row(engine: Engine, element: Element, bus_kv: float, neutrals: Neutrals) -> Row:
    star = star_points(element)
    if element.phases(0) != "ABC" or not (star or not element.nodes[1].any()):
        raise NotCarriedError("a source must be three-phase and in star")
    sources = engine.Vsources
    sources.Name(element.name)
    z1, z0 = sequence_values(np.linalg.inv(element.admittance_s[:3, :3]))
    if star:
        z0 += 3 / earthing_s if (earthing_s := neutrals.earthing_s(star[0])) else _UNEARTHED_OHM
    emf = {"emf_pu": sources.PU() * sources.BasekV() / bus_kv, "angle_deg": sources.AngleDeg()}
    return {"name": element.name, "bus": element.buses[0], "z1_ohm": pair(z1), "z0_ohm": pair(z0)} | emf


def stated_loads(engine: Engine, element: Element) -> list[Load]:
    loads, nodes = engine.Loads, element.nodes[0]
    loads.Name(element.name)
    phases, single = element.phases(0), loads.Phases() == 1
    is_delta = len(phases) == 2 if single else loads.IsDelta()
    if (nodes > 3).any() or not phases or (not single and len(phases) != (3 if is_delta else loads.Phases())):
        raise NotCarriedError("neither an earthed wye nor a closed delta")
    scale = engine.Solution.LoadMult() if loads.Status() == _VARIABLE else 1.0
    kv = loads.kV() * (math.sqrt(3) if single and not is_delta else 1)
    place = {"bus": element.buses[0], "connection": "delta" if is_delta else "wye", "phases": phases, "kv": kv}
    return [
        replace(law, kw=kva.real, kvar=kva.imag, **place)
        for law, kva in _load_laws(engine, scale * complex(loads.kW(), loads.kvar()))
    ]


def demands(engine: Engine, element: Element) -> list[Demand]:
    """None for an element that only carries power on."""
    kva = complex((element.volts * element.amperes.conj()).sum()) / 1e3
    if element.kind == "load":
        engine.Loads.Name(element.name)
        return [Demand(law, part, _per_unit(engine, element)) for law, part in _load_laws(engine, kva)]
    if element.kind in ("generator", "pvsystem", "storage"):
        engine.Circuit.SetActiveElement(element.label)
        return [Demand(_generator_law(engine, element.kind), kva, _per_unit(engine, element))]
    if element.kind in GENERATING:
        return [Demand(_STEADY_CURRENT, kva, 1.0)]
    return [Demand(FIXED_IMPEDANCE, kva, 1.0)] if element.is_shunt else []


def admittance_loads(element: Element, bus_kv: float) -> Iterator[Load]:
    """A capacitor or reactor, however it is connected, as wye and delta legs at the bus's nominal voltage."""
    admittance_s = element.between_phases()[:3, :3]
    wye_kva = 1e3 * admittance_s.sum(axis=1).conj() * bus_kv**2 / 3
    delta_kva = -1e3 * admittance_s[[0, 1, 2], [1, 2, 0]].conj() * bus_kv**2
    for connection, legs, sizes in (("wye", PHASES, wye_kva), ("delta", ("AB", "BC", "CA"), delta_kva)):
        balanced = np.allclose(sizes, sizes[0], 1e-6)
        for phases, kva in [("ABC", sizes.sum())] if balanced else zip(legs, sizes, strict=True):
            if abs(kva) > LEAST_KVA:
                kw, kvar = round(kva.real, 6), round(kva.imag, 6)
                yield Load(element.buses[0], kw, kvar, connection, fixed=True, phases=phases)


def load_row(load: Load) -> Row:
    row = {"bus": load.bus, "connection": load.connection} | phases_key(load.phases)
    row |= ({"kv": load.kv} if load.kv else {}) | {"kw": load.kw, "kvar": load.kvar, "model": load.model}
    laws = {"zip": {"zip": list(load.zip_shares)}, "exponential": {"exponents": list(load.exponents)}}
    row |= laws.get(load.model, {})
    keys = ("min_pu", "low_pu", "max_pu", "rated_at_limits", "fixed")
    return row | {key: getattr(load, key) for key in keys if getattr(load, key) != getattr(Load, key)}


def _load_laws(engine: Engine, kva: complex) -> list[tuple[Load, complex]]:
    """The active load's law, and the part of `kva` that follows it."""
    loads, law = engine.Loads, Load("", 0.0, 0.0)
    if (model := loads.Model()) == _IMPEDANCE:
        return [(law, kva)]
    min_pu, low_pu = max(loads.Vminpu(), 0.01), float(engine.Properties.Value("vlowpu"))
    law = replace(law, min_pu=min_pu, max_pu=loads.Vmaxpu(), low_pu=low_pu if 0 < low_pu < min_pu else 0.0)
    if model in _PLAIN_MODELS:
        return [(replace(law, model=_PLAIN_MODELS[model]), kva)]
    if model == _ZIP:  # a site file has one set of shares to a load, so the active and reactive parts go separately
        shares = tuple(loads.ZipV())
        parts = ((shares[:3], complex(kva.real)), (shares[3:6], complex(0, kva.imag)))
        return [(replace(law, model="zip", zip_shares=own), part) for own, part in parts if part]
    exponents = (loads.CVRwatts(), loads.CVRvars()) if model == _EXPONENTIAL else (0.0, 2.0)
    steps = model in (_MOTOR, _EXPONENTIAL)
    return [(replace(law, model="exponential", exponents=exponents, rated_at_limits=steps), kva)]


def _generator_law(engine: Engine, kind: str) -> Load:
    """Of the active generator, PV system or store."""
    value = engine.Properties.Value
    if (model := value("model")) == str(_IMPEDANCE):
        return FIXED_IMPEDANCE
    if model == _LIMITED_GENERATOR if kind == "generator" else value("limitcurrent").lower() in ("yes", "true"):
        return _STEADY_CURRENT
    min_pu = max(float(value("vminpu")), 0.01)
    return replace(FIXED_IMPEDANCE, model="power", min_pu=min_pu, max_pu=max(float(value("vmaxpu")), min_pu))


def _per_unit(engine: Engine, element: Element) -> float:
    """The mean voltage of the active load's or generator's legs."""
    volts, count = element.volts[0], engine.CktElement.NumPhases()
    is_delta = engine.Properties.Value("conn").lower() == "delta"
    across_v = (volts - (np.roll(volts, -1) if is_delta else volts[-1]))[:count]
    rated_v = 1e3 * float(engine.Properties.Value("kv")) / (1 if is_delta or count == 1 else math.sqrt(3))
    return float(np.abs(across_v).mean() / rated_v)
