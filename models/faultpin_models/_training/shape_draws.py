"""What the network of shapes is trained on: arcs, and all that could be taken for one, each on a feeder of its own."""

import math
from dataclasses import dataclass, replace

import numpy as np

from faultpin._features.shape import LEAST_CYCLES, SHAPES, shape_of
from faultpin._phases import Array, sequence_values
from faultpin._samples.waveforms import DEFAULT_RATE_HZ
from faultpin._site.model import Load, Site
from faultpin_hil._simulator.conditions import Harmonic, Supply, has_loose_neutral
from faultpin_hil._simulator.fault_kinds import on_soil, random_fault_of_kind
from faultpin_hil._simulator.incidents import (
    Arc,
    CapacitorSwitching,
    Fault,
    Incident,
    Inrush,
    LoadStep,
    MotorStart,
    Rectifier,
    Succession,
)
from faultpin_hil._simulator.simulate import Simulation
from faultpin_hil._simulator.variation import Rng, random_anti_alias, random_fault, roughen
from faultpin_models._training.general_draws import random_feeder, random_transmission_line
from faultpin_models._training.site_draws import log_uniform

KINDS = {
    "arc on soil": ("arc", 0.22),
    "arc in air": ("arc", 0.15),
    "linear fault": ("load", 0.15),
    "load": ("load", 0.13),
    "rectifier": ("rectifier", 0.07),
    "load with electronics": ("rectifier", 0.1),
    "capacitor": ("capacitor", 0.06),
    "motor": ("motor", 0.05),
    "inrush": ("inrush", 0.07),
}
"""The shape of each, and its share of the draws."""
WINDOWS_PER_DRAW = 8
_INCEPTION_S = 0.11
_DURATION_S = 0.5
_BEFORE_CYCLES = 5
# The most that EN 50160 allows is about twice these.
_HARMONIC_SHARES = {2: 0.002, 3: 0.015, 5: 0.035, 7: 0.025, 11: 0.01}


@dataclass(frozen=True)
class Staged:
    kind: str
    samples_per_cycle: float
    inception: float
    """In rows."""
    steady: Array
    change: Array
    """What the incident added to the steady samples."""


def shape_examples(seed: int, number: int) -> list[tuple[int, int, Array]]:
    """The draw's number, its place in KINDS, and the inputs, for several windows and instruments."""
    staged, rng = stage_any(np.random.default_rng([seed, number])), np.random.default_rng([seed, number, 1])
    shapes = [shape_of(*_windows(staged, rng), staged.samples_per_cycle) for _ in range(WINDOWS_PER_DRAW)]
    return [(number, list(KINDS).index(staged.kind), shape.inputs) for shape in shapes if shape]


def shape_index(kind: str) -> int:
    return SHAPES.index(KINDS[kind][0])


def stage_any(rng: Rng) -> Staged:
    kind = str(rng.choice(list(KINDS), p=[share for _, share in KINDS.values()]))
    # A long line's ringing must not pass for an arc. A real arc is too small a share of its voltage to show.
    on_a_line = kind == "linear fault" and rng.random() < 0.3
    site = random_transmission_line(rng) if on_a_line else _feeder(rng, solid=kind == "arc on soil")
    rate_hz = DEFAULT_RATE_HZ if rng.random() < 0.6 else site.frequency_hz * rng.choice([16, 20, 24, 32, 40, 48])
    anti_alias = random_anti_alias(rng)
    anti_alias = replace(anti_alias, cutoff_hz=anti_alias.cutoff_hz * rate_hz / DEFAULT_RATE_HZ)
    harmonics = tuple(
        Harmonic(order, rng.uniform(0, most) * (rng.random() < 0.6), rng.uniform(0, 360))
        for order, most in _HARMONIC_SHARES.items()
    )
    simulation = Simulation(
        roughen(site, rng),
        _incident(site, kind, rng),
        rate_hz=rate_hz,
        supply=Supply(rng.uniform(-0.3, 0.3), harmonics, rng.uniform(0, 360)),
        anti_alias=anti_alias,
    )
    steady, changed = (simulation.run(at_s, _DURATION_S)["meter"].values for at_s in (_DURATION_S, _INCEPTION_S))
    return Staged(kind, rate_hz / site.frequency_hz, _INCEPTION_S * rate_hz, steady, changed - steady)


def _feeder(rng: Rng, *, solid: bool) -> Site:
    """Some have a capacitor bank, whose resonance bends the harmonics on their way to the meter."""
    site = random_feeder(rng)
    while solid and has_loose_neutral(site):
        site = random_feeder(rng)
    if rng.random() < 0.4 and not has_loose_neutral(site):
        site = _long_and_loaded(site, rng)
    if rng.random() < 0.6:
        return site
    kvar = site.loads[0].kw * rng.uniform(0.1, 0.8)
    connection = "delta" if has_loose_neutral(site) or rng.random() < 0.4 else "wye"
    return replace(site, loads=(*site.loads, Load(str(rng.integers(4)), 0.002 * kvar, -kvar, connection, fixed=True)))


def _long_and_loaded(site: Site, rng: Rng) -> Site:
    """Four wires and a drop of up to a fifth, so that the load takes much of a far change before the meter sees it."""
    assert site.nominal_kv
    line_ohm = sum(abs(sequence_values(line.conductor.z_ohm_per_km)[0]) * line.length_km for line in site.lines)
    stretch = max(rng.uniform(0.02, 0.08) * site.nominal_kv**2 / line_ohm, 1.0)
    kw = rng.uniform(0.04, 0.2) * 1e3 * site.nominal_kv**2 / (stretch * line_ohm)
    return replace(
        site,
        lines=tuple(replace(line, length_km=stretch * line.length_km) for line in site.lines),
        loads=tuple(Load(line.to_bus, kw * rng.uniform(0.3, 1.7), kw * rng.uniform(0.1, 0.5)) for line in site.lines),
        sources=site.sources[:1],
    )


def _incident(site: Site, kind: str, rng: Rng) -> Incident:
    assert site.nominal_kv
    phase_v, line = 1e3 * site.nominal_kv / math.sqrt(3), "0" if site.couplings else None
    bus, phases = str(rng.integers(1, 4)), str(rng.choice(["A", "B", "C", "A", "B", "C", "AB", "BC", "ABC", "ABC"]))
    phases = "CA" if len(phases) == 1 and has_loose_neutral(site) else phases
    kva = log_uniform(rng, 3, 100) * phase_v / 1e3
    connection, angle = "delta" if len(phases) > 1 else "wye", rng.uniform(0, 0.7) * (rng.random() < 0.6)
    load = LoadStep(bus, kva * math.cos(angle), kva * math.sin(angle), 0.0, phases, connection=connection)
    rectifier = Rectifier(bus, kva, 0.0, phases, rng.random() < 0.6, log_uniform(rng, 0.02, 0.15))
    match kind:
        case "arc on soil":
            return _on_any_soil(random_fault_of_kind(site, rng, "faint"), math.sqrt(2) * phase_v, rng)
        case "arc in air":
            fault = random_fault_of_kind(site, rng, "arcing")
            assert fault.arc
            volts = math.sqrt(2) * phase_v * log_uniform(rng, 0.015, 0.2)
            return replace(fault, arc=replace(fault.arc, voltage_v=volts, spread=rng.uniform(0, 0.3)))
        case "linear fault":
            return random_fault(site, rng, log_uniform(rng, 0.05, 200), line_name=line)
        case "load":
            return replace(load, off=rng.random() < 0.25)
        case "rectifier":
            return rectifier
        case "load with electronics":
            return Succession((load, replace(rectifier, kw=kva * log_uniform(rng, 0.1, 1.5))))
        case "capacitor" if len(phases) < 3:
            return replace(load, kw=0.002 * kva, kvar=-kva)
        case "capacitor":
            return CapacitorSwitching(bus, 3 * kva)
        case "motor":
            return MotorStart(bus, kva)
        case _:
            return Inrush(bus, 5 * kva)


def _on_any_soil(fault: Fault, peak_v: float, rng: Rng) -> Fault:
    """Wider than the simulator's usual draw: from wet soil that hardly flickers to gaps that must break down anew."""
    fault = on_soil(fault, log_uniform(rng, 5, 100), peak_v, rng)
    threshold_v, unrest = peak_v * rng.uniform(0.08, 0.6), log_uniform(rng, 0.1, 1.5)
    arc = Arc(
        threshold_v,
        spread=unrest * rng.uniform(0, 0.25),
        breakdown_v=min(threshold_v * rng.uniform(1, 2), 0.65 * peak_v) if rng.random() < 0.2 else None,
        asymmetry=rng.uniform(-0.25, 0.25),
        resistance_spread=unrest * rng.uniform(0, 0.25),
        build_up_s=log_uniform(rng, 0.015, 0.5),
        first_share=rng.uniform(0.1, 0.9),
        seed=int(rng.integers(2**31)),
    )
    return replace(fault, arc=arc)


def _windows(staged: Staged, rng: Rng) -> tuple[Array, Array]:
    """A stretch before and one during, soon after the inception or later, with the field's noise and drift."""
    cycle, count = staged.samples_per_cycle, len(staged.steady)
    is_first = staged.kind in ("arc in air", "linear fault") or rng.random() < 0.45
    length = round(cycle * (rng.uniform(LEAST_CYCLES + 0.1, 7) if is_first else rng.uniform(5, 13)))
    start = round(staged.inception + rng.uniform(0.4, 1.2) * cycle)
    start = start if is_first else int(rng.integers(start, count - length))
    rows, before = np.arange(start, start + length), staged.steady[: round(_BEFORE_CYCLES * cycle)]
    change = staged.change[rows]
    if staged.kind in ("load", "motor", "rectifier") and rng.random() < 0.4:
        # Real loads ramp and wander, so that alone must not make an arc.
        knots = 1 + rng.normal(0, log_uniform(rng, 0.01, 0.2), rng.integers(2, 8))
        knots *= np.linspace(rng.uniform(0.2, 1.2), 1, len(knots))
        change = change * np.interp(rows, np.linspace(rows[0], rows[-1], len(knots)), knots)[:, None]
    during = staged.steady[rows] + change
    size_a, load_a = change[:, 3:].std(axis=0).max(), before[:, 3:].std()
    during[:, 3:] += staged.steady[rows, 3:] * rng.normal(0, min(0.003, 0.1 * size_a / load_a))
    is_heavy = staged.kind in ("arc in air", "linear fault")
    noise_a = size_a * (log_uniform(rng, 2e-4, 0.02) if is_heavy else log_uniform(rng, 0.003, 0.4))
    sigmas = np.repeat([before[:, :3].std() * log_uniform(rng, 5e-5, 1e-3), noise_a], 3)
    gains = 1 + rng.normal(0, 0.003, 6)
    return gains * before + sigmas * rng.normal(size=before.shape), gains * during + sigmas * rng.normal(
        size=during.shape
    )
