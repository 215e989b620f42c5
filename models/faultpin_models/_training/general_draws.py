"""The faults that the classifier for any site is trained on: each on a network of its own, drawn at random."""

import math
from dataclasses import replace

import numpy as np

from faultpin._phases import Array, balanced_matrix
from faultpin._samples.waveforms import DEFAULT_RATE_HZ, Waveforms
from faultpin._site.model import Conductor, Coupling, Line, Load, Meter, SeriesCapacitor, Site, Source
from faultpin_hil._simulator import instruments
from faultpin_hil._simulator.conditions import Supply
from faultpin_hil._simulator.incidents import Fault, Trip
from faultpin_hil._simulator.simulate import Simulation
from faultpin_hil._simulator.variation import (
    Rng,
    random_anti_alias,
    random_fault,
    random_inception_s,
    rough_supply,
    roughen,
)
from faultpin_models._training.examples import Drawn
from faultpin_models._training.site_draws import RECORDS_PER_DRAW, log_uniform

_METER = Meter("meter", "0", "0")


def draw_anywhere(rng: Rng) -> Drawn:
    site = random_feeder(rng) if rng.random() < 0.4 else random_transmission_line(rng)
    fault = _any_fault(site, rng)
    supply: Supply = rough_supply(site, rng)
    rate_hz = DEFAULT_RATE_HZ if rng.random() < 0.6 else site.frequency_hz * rng.choice([16, 20, 24, 32, 40, 48])
    anti_alias = random_anti_alias(rng)
    anti_alias = replace(anti_alias, cutoff_hz=anti_alias.cutoff_hz * rate_hz / DEFAULT_RATE_HZ)
    simulation = Simulation(
        roughen(site, rng, 2.0),
        fault,
        rate_hz=rate_hz,
        supply=supply,
        anti_alias=anti_alias,
        line_vts=rng.random() < 0.5,
    )
    records = {}
    for _ in range(RECORDS_PER_DRAW):
        inception_s = random_inception_s(rng)
        exact = simulation.run(inception_s, inception_s + rng.uniform(0.08, 0.125))[_METER.name]
        records[inception_s] = _through_any_instruments(exact, rng)
    return Drawn(fault, supply, math.nan, True, records)


def random_feeder(rng: Rng) -> Site:
    """From 6 to 36 kV, overhead or cable, earthed in any way, some with a generator."""
    kv = log_uniform(rng, 6, 36)
    z1 = complex(log_uniform(rng, 0.1, 1.4), rng.uniform(0.25, 0.45))
    conductor = _conductor(rng, z1, z1 + complex(rng.uniform(0.15, 0.4), rng.uniform(0.8, 1.6)), 0.0)
    if rng.random() < 0.2:
        z1 = complex(log_uniform(rng, 0.08, 0.6), rng.uniform(0.09, 0.2))
        conductor = _conductor(rng, z1, z1 * rng.uniform(1.5, 5), rng.uniform(40, 120))
    section_km = log_uniform(rng, 0.04, 0.8) * kv
    starts = ["0", "1", str(rng.integers(1, 3))]
    lines = tuple(
        Line(str(k), bus, str(k + 1), section_km * rng.uniform(0.4, 1.6), conductor) for k, bus in enumerate(starts)
    )
    grid = _source(rng, "0", kv**2 / log_uniform(rng, 40, 600))
    if rng.random() < 0.25:
        grid = replace(grid, z0_ohm=grid.z0_ohm + log_uniform(rng, 3, 90) * rng.choice([1, 1j]))
    kw = min(log_uniform(rng, 10, 400) * kv, 100 * kv**2 / abs(z1 * section_km))
    loads = [Load(line.to_bus, kw, kw * rng.uniform(-0.1, 0.6), ("wye", "delta")[rng.integers(2)]) for line in lines]
    loads.append(Load("2", kw * rng.uniform(0, 0.4), 0.0, phases="ABC"[rng.integers(3)]))
    sources = [grid]
    if rng.random() < 0.35:
        generator = _source(rng, "3", kv**2 / log_uniform(rng, 2, 60), rng.uniform(-3, 8))
        sources.append(replace(generator, z0_ohm=generator.z0_ohm * rng.choice([1, 100])))
    site = Site("feeder", float(rng.choice([50, 60])), lines, (_METER,), kv, tuple(sources), loads=tuple(loads))
    return _unearthed(site, kv, rng) if rng.random() < 0.15 else site


def _unearthed(site: Site, kv: float, rng: Rng) -> Site:
    """Isolated, or earthed through a coil that nearly cancels the capacitance of the substation's other feeders."""
    kvar = log_uniform(rng, 10, 150) * kv / math.sqrt(3)
    coil_ohm = 1e3 * kv**2 / kvar * complex(rng.uniform(0.03, 0.1), rng.uniform(0.8, 1.1))
    grid = replace(site.sources[0], z0_ohm=coil_ohm if rng.random() < 0.5 else 1e5 + 1e3j)
    loads = [replace(load, connection="delta") for load in site.loads if load.phases == "ABC"]
    return replace(site, sources=(grid,), loads=(*loads, Load("0", 0.001 * kvar, -kvar, fixed=True)))


def random_transmission_line(rng: Rng) -> Site:
    """From 60 to 765 kV. Either end may be weak or feed only earth current; some are double or compensated."""
    kv, frequency_hz = log_uniform(rng, 60, 765), float(rng.choice([50, 60]))
    x1 = rng.uniform(0.25, 0.52)
    z1 = complex(x1 * min(rng.uniform(15, 45) / kv, 0.8), x1)
    b1_us = 1e6 * (2 * math.pi * frequency_hz / 292_000) ** 2 / x1
    conductor = _conductor(rng, z1, z1 + complex(rng.uniform(0.15, 0.4), x1 * rng.uniform(1.3, 3.2)), b1_us)
    length_km = log_uniform(rng, 5, min(1.2 * kv, 450))
    near_ohm, far_ohm = (kv**2 / (math.sqrt(3) * kv * log_uniform(rng, 1.5, 45)) for _ in range(2))
    load_a = rng.uniform(-1, 1) * min(3 * kv + 200, 1500)
    lag_deg = np.clip(math.degrees(load_a * (near_ohm + x1 * length_km + far_ohm) * math.sqrt(3) / (1e3 * kv)), -30, 30)
    sources = [_source(rng, "0", near_ohm), _source(rng, "1", far_ohm, -lag_deg)]
    loads = []
    if rng.random() < 0.3:
        # This end has load and an earthed transformer, and little or no generation.
        weak = int(rng.random() < 0.35)
        sources[weak] = replace(sources[weak], z1_ohm=sources[weak].z1_ohm * log_uniform(rng, 4, 100))
        kw = rng.uniform(0.02, 0.25) * 1e3 * kv**2 / max(x1 * length_km + max(near_ohm, far_ohm), 150)
        loads.append(Load(str(weak), kw, 0.3 * kw, "delta"))
    if length_km > 150:
        loads += [
            Load(bus, 100.0, rng.uniform(0.2, 0.45) * b1_us * length_km * kv**2 / 1e3, fixed=True) for bus in "01"
        ]
    line = Line("0", "0", "1", length_km, conductor)
    site = Site("line", frequency_hz, (line,), (_METER,), kv, tuple(sources), loads=tuple(loads))
    if length_km > 120 and rng.random() < 0.5:
        bank = SeriesCapacitor("0", length_km * rng.choice([0, 0.5, 1]), x1 * length_km * rng.uniform(0.2, 0.7))
        return replace(site, series_capacitors=(replace(bank, protective_a=rng.uniform(2500, 5000)),))
    if length_km < 150 and rng.random() < 0.25:
        coupling = Coupling(("0", "twin"), complex(0.15, x1 * rng.uniform(0.8, 1.3)))
        return replace(site, lines=(line, replace(line, name="twin")), couplings=(coupling,))
    return site


def _conductor(rng: Rng, z1: complex, z0: complex, b1_us: float) -> Conductor:
    """Half are untransposed, with one pair of phases farther apart than the others."""
    z = balanced_matrix(z1, z0)
    if rng.random() < 0.5:
        first, second = rng.permutation(3)[:2]
        z[[first, second], [second, first]] -= 1j * z1.imag * rng.uniform(0.05, 0.15)
    return Conductor("drawn", z, balanced_matrix(b1_us, b1_us * rng.uniform(0.55, 0.8)))


def _source(rng: Rng, bus: str, x1_ohm: float, angle_deg: float = 0.0) -> Source:
    z1, z0 = (complex(log_uniform(rng, 0.03, 0.3), 1) * x for x in (x1_ohm, x1_ohm * log_uniform(rng, 0.3, 3.5)))
    return Source(bus, bus, z1, z0, rng.uniform(0.98, 1.06), angle_deg)


def _any_fault(site: Site, rng: Rng) -> Fault:
    fault = random_fault(site, rng, log_uniform(rng, 0.05, 150), line_name="0" if site.couplings else None)
    if fault.fault_type in ("ABG", "BCG", "CAG", "ABC") and rng.random() < 0.5:
        fault = replace(fault, resistance_ohm=log_uniform(rng, 0.05, 10), earth_ohm=log_uniform(rng, 0.5, 60))
    if rng.random() < 0.4:
        single_pole = len(fault.fault_type) == 2 and "G" in fault.fault_type and rng.random() < 0.5
        fault = replace(fault, trip=Trip(rng.uniform(0.025, 0.075), single_pole))
    return replace(fault, energising=fault.resistance_ohm < 20 and rng.random() < 0.06)


def _through_any_instruments(waveforms: Waveforms, rng: Rng) -> Waveforms:
    peaks: Array = np.repeat(np.abs(waveforms.values).reshape(-1, 2, 3).max(axis=(0, 2)), 3)
    if rng.random() < 0.3:
        waveforms = instruments.through_capacitive_vts(waveforms, rng.uniform(0.002, 0.012))
    steady_a = np.abs(waveforms.values[: round(waveforms.samples_per_cycle), 3:]).max()
    if peaks[3] > 8 * steady_a and rng.random() < 0.12:
        waveforms = instruments.through_saturating_cts(
            waveforms, peaks[3] * rng.uniform(0.7, 3), rng.uniform(-0.6, 0.6, 3)
        )
    waveforms = instruments.scaled(waveforms, 1 + rng.normal(0, log_uniform(rng, 0.001, 0.012), 6))
    return instruments.noisy(waveforms, peaks * log_uniform(rng, 3e-5, 2e-3), rng)
