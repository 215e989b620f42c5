"""How the neutral is earthed: read off a site's impedances, or put into them from what the site states.

It concerns the part of the network that is joined to the first meter without a transformer between.
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from faultpin._site.model import Earthing, Line, Load, Site, Source, Transformer
from faultpin._site.topology import neighbours, reference_bus, voltage_ratios
from faultpin._site.windings import parse_vector_group, windings
from faultpin._site.zone import protected_zone

__all__ = [
    "EARTHING_METHODS",
    "UNSTATED_OHM",
    "Earthing",
    "earthing_of",
    "earthing_problems",
    "lone_feeder_s",
    "with_earthing",
]

EARTHING_METHODS = ("solid", "resistor", "coil", "none")
UNSTATED_OHM = complex(math.nan, math.nan)
"""The Z0 of a source that leaves it to the site's earthing."""
_OPEN_OHM = 1e6 + 0j
_UNEARTHED_OHM = 2e4
"""A Z0 above this passes under 2 A at 20 kV, which is less than any coil or resistor is built for."""
_RESISTOR_RATIO = 3.0
"""Z0 over Z1. Up to here a network counts as effectively earthed."""
_COIL_RATIO = 30.0
"""Z0 over Z1. A smaller reactor only limits the current, and is not tuned to the capacitance."""
_OVERCOMPENSATION = 1.05
_DAMPING = 0.04
"""The usual setting of a coil, and the usual losses of coil and network as a share of its current."""
_OVERHEAD_NF_PER_KM = 5.0
_AGREEMENT = 1.25
"""A stated current and the one that the impedances give may differ by this factor: a coil's setting moves."""


@lru_cache(maxsize=16)
def earthing_of(site: Site) -> Earthing | None:
    """As stated, with what the impedances add to that. None where the site does not say."""
    implied, stated = _implied(site), site.earthing
    if not (implied and stated):
        return stated or implied
    method = stated.method
    return Earthing(
        method,
        stated.coil_a or (implied.coil_a if method == "coil" else None),
        stated.capacitive_a or implied.capacitive_a,
        stated.resistor_a or (implied.resistor_a if method == "resistor" else None),
    )


@lru_cache(maxsize=16)
def lone_feeder_s(site: Site, meter_name: str) -> float:
    """Residual amperes for each volt of the neutral, where a meter's feeder is alone on an unearthed winding. Else 0.

    A source at the bus says nothing of what else is there, so the site must show the transformer.
    """
    earthing, area = earthing_of(site), _area(site)
    if not (earthing and earthing.method == "none" and earthing.capacitive_a and _knows_capacitance(site)):
        return 0.0
    if site.meter_named[meter_name].bus not in area or any(source.bus in area for source in site.closed_sources):
        return 0.0
    watched = protected_zone(site, (meter_name,)).lines
    own = [(line, line.conductor.b_us_per_km) for line in _lines(site) if line.name in watched]
    own_s = sum(1e-6 * line.length_km * float(line.in_abc(b).sum()) for line, b in own if b is not None)
    return own_s if _AGREEMENT * own_s * _phase_v(site) > earthing.capacitive_a else 0.0


def with_earthing(site: Site) -> Site:
    """With its stated earthing as the Z0 of sources that lack one, and the other feeders as a capacitor at the bus."""
    stated, bus = site.earthing, _supply_bus(site)
    if stated is None or not site.sources:
        return site
    phase_v = _phase_v(site)
    capacitive_a = stated.capacitive_a or 3 * phase_v * _susceptance_s(site)
    others_s = capacitive_a / (3 * phase_v) - _susceptance_s(site) if stated.capacitive_a and phase_v else 0.0
    others = (Load(bus, 0.0, -3e-3 * others_s * phase_v**2, fixed=True),) if bus and others_s > 0 else ()
    earthed = next((source for source in site.closed_sources if cmath.isnan(source.z0_ohm)), None)

    def z0_ohm(source: Source) -> complex:
        if not cmath.isnan(source.z0_ohm):
            return source.z0_ohm
        if stated.method == "solid":
            return source.z1_ohm
        # One neutral is earthed at a time. A source that is out of service would bring its own.
        if stated.method == "none" or (source.closed and source is not earthed):
            return _OPEN_OHM
        if stated.method == "coil":
            return 3 * phase_v / ((stated.coil_a or _OVERCOMPENSATION * capacitive_a) * (_DAMPING - 1j))
        assert stated.resistor_a is not None  # checked by earthing_problems
        return source.z1_ohm + 3 * phase_v / stated.resistor_a

    return replace(
        site,
        sources=tuple(replace(source, z0_ohm=z0_ohm(source)) for source in site.sources),
        loads=site.loads + others,
    )


def earthing_problems(site: Site) -> Iterator[str]:
    """What keeps the stated earthing from being put into the site, or contradicts it."""
    stated = site.earthing
    if stated is None:
        return
    unstated = [source for source in site.sources if cmath.isnan(source.z0_ohm)]
    problems = [
        f"sources {source.name!r}: z0_ohm is missing, and [earthing] is for the first meter's side of the transformers"
        for source in unstated
        if source.bus not in _area(site)
    ]
    needs_kv = stated.capacitive_a or (unstated and stated.method in ("coil", "resistor"))
    if needs_kv and site.sources and not site.nominal_kv:
        problems.append("earthing: nominal_kv is needed to turn its currents into ohms")
    if unstated and stated.method == "resistor" and not stated.resistor_a:
        problems.append("earthing: resistor_a is missing, and the source has no z0_ohm")
    if unstated and stated.method == "coil" and not (stated.coil_a or stated.capacitive_a or _knows_capacitance(site)):
        problems.append("earthing: give coil_a or capacitive_a, since the source has no z0_ohm")
    yield from problems or _contradictions(with_earthing(site), stated)


def _contradictions(site: Site, stated: Earthing) -> Iterator[str]:
    if (implied := _implied(site)) is None:
        return
    # On a weak network a coil may be too small for the impedances alone to tell it from a current-limiting reactor.
    may_be_coil = implied.method == "solid" and _is_raised(site)
    stated_a, implied_a = stated.coil_a or stated.resistor_a, implied.coil_a or implied.resistor_a
    source = "the sources' z0_ohm and the transformers' vector groups"
    if implied.method != stated.method and not (stated.method == "coil" and may_be_coil):
        yield f"earthing: method is {stated.method!r}, but {source} make it {implied.method!r}"
    elif stated_a and implied_a and not 1 / _AGREEMENT < stated_a / implied_a < _AGREEMENT:
        yield f"earthing: {stated.method}_a is {stated_a:g}, but {source} give {implied_a:.3g} A"
    if stated.capacitive_a and implied.capacitive_a and implied.capacitive_a > _AGREEMENT * stated.capacitive_a:
        yield (
            f"earthing: capacitive_a is {stated.capacitive_a:g}, "
            f"but the site's own lines and earthed capacitors give {implied.capacitive_a:.3g} A"
        )


def _implied(site: Site) -> Earthing | None:
    if _supply_bus(site) is None:
        return None
    y0_s, y1_s = _admittances_s(site)
    three_v = 3 * _phase_v(site)
    capacitive_a = three_v * _susceptance_s(site) if three_v and _knows_capacitance(site) else None
    if abs(y0_s) < 1 / _UNEARTHED_OHM:
        return Earthing("none", capacitive_a=capacitive_a)
    if -y0_s.imag > y0_s.real and abs(y1_s) > _COIL_RATIO * abs(y0_s):
        return Earthing("coil", -three_v * y0_s.imag or None, capacitive_a)
    if -y0_s.imag <= y0_s.real and _is_raised(site):
        return Earthing("resistor", None, capacitive_a, three_v / (1 / y0_s).real or None)
    return Earthing("solid", capacitive_a=capacitive_a)


def _is_raised(site: Site) -> bool:
    y0_s, y1_s = _admittances_s(site)
    return abs(y1_s) > _RESISTOR_RATIO * abs(y0_s)


def _admittances_s(site: Site) -> tuple[complex, complex]:
    """Zero and positive sequence, of the sources and transformers in parallel."""
    sources = [source for source in site.closed_sources if source.bus in _area(site)]
    y0_s, y1_s = sum(1 / source.z0_ohm for source in sources), sum(1 / source.z1_ohm for source in sources)
    for unit, side in _windings_in_area(site):
        group = parse_vector_group(unit.vector_group) or ("", "", 0)
        wound, referred = windings(unit), (unit.kv[0] / unit.kv[side]) ** 2
        is_fed = not sources  # otherwise it feeds loads, and earths this side only if a delta closes the zero sequence
        y1_s += referred / wound.z_ohm * is_fed
        if group[side] == "yn" and (group[1 - side] == "d" or (is_fed and group[1 - side] == "yn")):
            y0_s += referred / (wound.z_ohm + 3 * wound.neutral_ohm)
    return complex(y0_s), complex(y1_s)


def _windings_in_area(site: Site) -> list[tuple[Transformer, int]]:
    ends = ((unit, side, bus) for unit in site.transformers for side, bus in enumerate((unit.from_bus, unit.to_bus)))
    return [(unit, side) for unit, side, bus in ends if bus in _area(site)]


def _supply_bus(site: Site) -> str | None:
    if not site.closed_sources:
        return None
    buses = [source.bus for source in site.closed_sources if source.bus in _area(site)]
    return next(iter(buses + [(unit.from_bus, unit.to_bus)[side] for unit, side in _windings_in_area(site)]), None)


def _first_bus(site: Site) -> str:
    return site.meters[0].bus if site.meters else reference_bus(site)


@lru_cache(maxsize=16)
def _area(site: Site) -> set[str]:
    buses, stack = set(), [_first_bus(site)]
    while stack:
        if (bus := stack.pop()) not in buses:
            buses.add(bus)
            stack += [other for other, edge in neighbours(site).get(bus, ()) if not isinstance(edge, Transformer)]
    return buses


def _phase_v(site: Site) -> float:
    """0 where the site states no voltage."""
    return 1e3 * (site.nominal_kv or 0.0) * voltage_ratios(site).get(_first_bus(site), 1.0) / math.sqrt(3)


def _lines(site: Site) -> list[Line]:
    return [line for line in site.closed_lines if line.from_bus in _area(site)]


def _knows_capacitance(site: Site) -> bool:
    return all(line.conductor.b_us_per_km is not None for line in _lines(site)) and _susceptance_s(site) > 0


def _susceptance_s(site: Site) -> float:
    """Zero sequence: of the lines, taken as overhead where unknown, and of fixed capacitors in earthed star."""
    overhead_us = 2e-3 * math.pi * site.frequency_hz * _OVERHEAD_NF_PER_KM
    total_s = 0.0
    for line in _lines(site):
        stated = line.conductor.b_us_per_km
        total_s += 1e-6 * line.length_km * (overhead_us if stated is None else float(line.in_abc(stated).sum()) / 3)
    for load in site.loads:
        rated_v = 1e3 * load.kv / math.sqrt(3) if load.kv else _phase_v(site)
        if load.bus in _area(site) and load.fixed and load.kvar < 0 and load.connection == "wye" and rated_v:
            total_s -= 1e3 * load.kvar / (3 * rated_v**2)
    return total_s
