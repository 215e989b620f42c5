"""Seeded draws of what the field varies. Every spread is uniform between the limits named."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from faultpin._errors import FaultpinError
from faultpin._grid.lines import susceptance_us_per_km
from faultpin._phases import FAULT_TYPES, balanced_matrix, sequence_values
from faultpin._site.model import AntiAlias, Conductor, Line, Load, Site, Source
from faultpin._site.topology import voltage_ratios
from faultpin_hil._simulator.conditions import Harmonic, Supply, completed, has_loose_neutral
from faultpin_hil._simulator.incidents import (
    BreakerOpening,
    CapacitorSwitching,
    Fault,
    Inrush,
    LoadStep,
    MotorStart,
    PowerSwing,
    Rectifier,
    SingleIncident,
    Steady,
    UpstreamSag,
)

Rng = np.random.Generator

PUBLISHED_RESISTANCES_OHM = (1.0, 10.0, 20.0, 50.0, 100.0)
QUIET_KINDS = ("steady", "load_step", "motor_start", "capacitor", "inrush", "breaker_opening", "upstream_sag")
FURTHER_KINDS = (
    *("traction_load", "brief_inrush", "upstream_swell", "voltage_return", "power_swing", "pole_slip"),
    *("rectifier", "heater", "one_phase_load", "one_phase_load_lost", "one_phase_capacitor"),
)
"""Drawn only by name, so that seeded sets of the others stay as they are. A swing or a slip needs two sources."""
_HIGHEST_FEEDER_KV = 69.0


def roughen(site: Site, rng: Rng, spread: float = 1.0) -> Site:
    """The site as it might really be on some day. `spread` multiplies every limit.

    Load 30% in all, 10% each and 5% by phase; source impedance 20%; EMF 2% and its angle 40%; line Z1 1% and Z0 5%.
    Where the neutral is loose, the other feeders' capacitance 20%, which a coil follows to within 5%.
    """
    site = completed(site)
    demand, z1, z0 = (_around_one(rng, limit * spread) for limit in (0.3, 0.01, 0.05))
    conductors = {line.conductor: _rough_conductor(line.conductor, z1, z0) for line in site.lines}
    rough = replace(
        site,
        lines=tuple(replace(line, conductor=conductors[line.conductor]) for line in site.lines),
        sources=tuple(_rough_source(source, rng, spread) for source in site.sources),
        loads=tuple(leg for load in site.loads for leg in _rough_load(load, demand, rng, spread)),
    )
    return _with_feeders_switched(site, rough, rng, spread) if has_loose_neutral(site) else rough


def rough_supply(site: Site, rng: Rng) -> Supply:
    """Frequency 0.2 Hz either way; on feeders, a 5th harmonic of up to 3% and a 7th of up to 2%."""
    harmonics: tuple[Harmonic, ...] = ()
    nominal_kv = completed(site).nominal_kv or 0.0
    if any(nominal_kv * voltage_ratios(site)[meter.bus] <= _HIGHEST_FEEDER_KV for meter in site.meters):
        harmonics = tuple(Harmonic(h, rng.uniform(0, most), rng.uniform(0, 360)) for h, most in ((5, 0.03), (7, 0.02)))
    return Supply(rng.uniform(-0.2, 0.2), harmonics, rng.uniform(0, 360))


def random_anti_alias(rng: Rng) -> AntiAlias:
    """One of the filters that an ADC board for 1.5 kHz might have."""
    return AntiAlias(("butterworth", "bessel")[rng.integers(2)], int(rng.integers(2, 7)), rng.uniform(450, 700))


def random_inception_s(rng: Rng) -> float:
    return rng.uniform(0.085, 0.115)


def random_fault(
    site: Site,
    rng: Rng,
    resistance_ohm: float | None = None,
    *,
    fault_type: str | None = None,
    line_name: str | None = None,
) -> Fault:
    """Draws what is not given: evenly along the lines, any type that the line can have, and a published resistance."""
    lines = [line for line in _live_lines(site) if line_name in (None, line.name)]
    lines = [line for line in lines if fault_type is None or fault_type in _types_on(line.phases)]
    if not lines:
        raise FaultpinError(
            f"{site.name} has no live line{f' {line_name!r}' if line_name else ''}"
            + (f" with the phases of a {fault_type} fault" if fault_type else "")
        )
    lengths_km = np.array([line.length_km for line in lines])
    line = lines[rng.choice(len(lines), p=lengths_km / lengths_km.sum())]
    types = [fault_type] if fault_type else _types_on(line.phases)
    if resistance_ohm is None:
        resistance_ohm = float(rng.choice(PUBLISHED_RESISTANCES_OHM))
    offset_km = rng.uniform(0, line.length_km)
    return Fault(types[rng.integers(len(types))], line.name, offset_km, resistance_ohm, random_inception_s(rng))


def random_disturbance(site: Site, rng: Rng, kind: str) -> SingleIncident:
    """One of QUIET_KINDS or FURTHER_KINDS, at the end of a three-phase line, sized by the site's load."""
    lines = [line for line in _live_lines(site) if len(line.phases) == 3] or _live_lines(site)
    bus, inception_s = lines[rng.integers(len(lines))].to_bus, random_inception_s(rng)
    bus_kv = (completed(site).nominal_kv or 0.0) * voltage_ratios(site)[bus]
    # From 20 to 200 A, so that a line with little or no load gets a disturbance that shows.
    site_kva = sum(abs(complex(load.kw, load.kvar)) for load in site.loads if not load.fixed)
    kva = rng.uniform(0.3, 1) * float(np.clip(0.3 * site_kva, *(math.sqrt(3) * bus_kv * np.array([20, 200]))))
    if kind in FURTHER_KINDS:
        return _further_disturbance(rng, kind, bus, kva, inception_s)
    incidents: dict[str, SingleIncident] = {
        "steady": Steady(inception_s),
        "load_step": LoadStep(bus, 0.93 * kva, 0.37 * kva, inception_s, off=bool(rng.random() < 0.3)),
        "motor_start": MotorStart(bus, kva / 4, inception_s),
        "capacitor": CapacitorSwitching(bus, kva / 2, inception_s),
        "inrush": Inrush(bus, kva, inception_s),
        "breaker_opening": BreakerOpening(inception_s),
        "upstream_sag": UpstreamSag(rng.uniform(0.4, 0.9), ("A", "B", "C", "BC", "ABC")[rng.integers(5)], inception_s),
    }
    return incidents[kind]


def _further_disturbance(rng: Rng, kind: str, bus: str, kva: float, inception_s: float) -> SingleIncident:
    swing_hz, pair = rng.uniform(0.3, 3), ("AB", "BC", "CA")[rng.integers(3)]
    phase = pair[0]
    incidents: dict[str, SingleIncident] = {
        "traction_load": LoadStep(bus, 0.5 * kva, 0.25 * kva, inception_s, pair, connection="delta"),
        "brief_inrush": Inrush(bus, kva, inception_s, rng.uniform(0.05, 0.1)),
        "upstream_swell": UpstreamSag(rng.uniform(1.1, 1.25), "ABC", inception_s),
        "voltage_return": UpstreamSag(rng.uniform(0.4, 0.9), "ABC", inception_s, recovering=True),
        "power_swing": PowerSwing(swing_hz, rng.uniform(30, 100), inception_s),
        "pole_slip": PowerSwing(swing_hz, inception_s=inception_s, slips=True),
        "rectifier": Rectifier(bus, kva / 2, inception_s),
        "heater": LoadStep(bus, kva / 3, 0.0, inception_s),
        "one_phase_load": LoadStep(bus, 0.04 * kva, 0.015 * kva, inception_s, phase),
        "one_phase_load_lost": LoadStep(bus, 0.04 * kva, 0.015 * kva, inception_s, phase, off=True),
        "one_phase_capacitor": LoadStep(bus, kva / 10_000, -kva / 20, inception_s, phase),
    }
    return incidents[kind]


def _live_lines(site: Site) -> list[Line]:
    return [line for line in site.closed_lines if line.from_bus in voltage_ratios(site)]


@cache
def _types_on(phases: str) -> list[str]:
    return [fault_type for fault_type in FAULT_TYPES if set(fault_type) <= {*phases, "G"}]


def _around_one(rng: Rng, limit: float) -> float:
    return 1 + limit * (2 * rng.random() - 1)


def _with_feeders_switched(stated: Site, rough: Site, rng: Rng, spread: float) -> Site:
    """Fixed capacitors in earthed star stand for the substation's other feeders."""
    factor, detuning = _around_one(rng, 0.2 * spread), _around_one(rng, 0.05 * spread)
    others = [load for load in stated.loads if load.fixed and load.kvar < 0 and load.connection == "wye"]
    others_us = sum(-1e3 * load.kvar / (stated.nominal_kv or 0.0) ** 2 for load in others)
    own_us = sum(
        susceptance_us_per_km(line, stated.frequency_hz).real.sum() / 3 * line.length_km for line in stated.closed_lines
    )
    growth = 1 + (factor - 1) * others_us / (others_us + own_us) if others else 1.0
    return replace(
        rough,
        loads=tuple(replace(load, kvar=factor * load.kvar) if load in others else load for load in rough.loads),
        sources=tuple(
            replace(source, z0_ohm=own.z0_ohm * detuning / growth) if own.z0_ohm.imag > own.z0_ohm.real else source
            for own, source in zip(stated.sources, rough.sources, strict=True)
        ),
    )


def _rough_conductor(conductor: Conductor, z1_factor: float, z0_factor: float) -> Conductor:
    z = conductor.z_ohm_per_km
    if len(z) < 3:
        return replace(conductor, z_ohm_per_km=z * (z1_factor + z0_factor) / 2)
    earth_return = balanced_matrix(0, sequence_values(z)[1])
    return replace(conductor, z_ohm_per_km=z1_factor * z + (z0_factor - z1_factor) * earth_return)


def _rough_source(source: Source, rng: Rng, spread: float) -> Source:
    strength = _around_one(rng, 0.2 * spread)
    return replace(
        source,
        z1_ohm=source.z1_ohm * strength,
        z0_ohm=source.z0_ohm * strength,
        emf_pu=source.emf_pu * _around_one(rng, 0.02 * spread),
        angle_deg=source.angle_deg * _around_one(rng, 0.4 * spread),
    )


def _rough_load(load: Load, demand: float, rng: Rng, spread: float) -> list[Load]:
    if load.fixed:
        return [load]
    legs = list(load.phases)
    if load.connection == "delta":
        legs = ["AB", "BC", "CA"] if len(legs) == 3 else [load.phases]
    own = demand * _around_one(rng, 0.1 * spread) / len(legs)
    shares = [own * _around_one(rng, 0.05 * spread) for _ in legs]
    return [replace(load, kw=load.kw * s, kvar=load.kvar * s, phases=leg) for leg, s in zip(legs, shares, strict=True)]
