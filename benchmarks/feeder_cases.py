"""Seeded feeders, faults and meter readings for the feeder benchmarks, solved by the project's own network model."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from faultpin._grid.network import network_of
from faultpin._grid.solver import Solver
from faultpin._importer.feeder import import_feeder
from faultpin._phases import FAULT_TYPES, PHASES, balanced_matrix
from faultpin._records.measurements import Measurement
from faultpin._site.load import load_site
from faultpin._site.model import Conductor, Line, Load, Meter, Site, Source

FEEDER135 = Path(__file__).resolve().parents[1] / "examples" / "sites" / "feeder135.toml"
_LEAST_SIGMA_KVA = 0.01
Fault = tuple[str, str, float, float]
"""Type, line, offset in km, resistance in ohms."""


def report(figures: dict[str, Any], as_json: bool) -> None:
    rounded = {key: float(f"{value:.4g}") if isinstance(value, float) else value for key, value in figures.items()}
    print(json.dumps(rounded) if as_json else "  ".join(f"{key}={value}" for key, value in rounded.items()), flush=True)


def site_from(path: Path) -> Site:
    return import_feeder(path).site if path.suffix.lower() == ".dss" else load_site(path)


def generated_feeder(bus_count: int, seed: int, load_model: str = "impedance") -> Site:
    """A random 13.8 kV tree about 6 km deep that carries 5 MW, with a voltage meter on every tenth bus."""
    rng = np.random.default_rng(seed)
    conductor = Conductor("overhead", balanced_matrix(0.4 + 0.45j, 0.6 + 1.9j), np.zeros((3, 3)))
    parents = [0, *(bus - 1 if rng.random() < 0.7 else int(rng.integers(1, bus)) for bus in range(2, bus_count))]
    lengths_km, depths_km = rng.uniform(0.3, 1, len(parents)), [0.0]
    for parent, length_km in zip(parents, lengths_km, strict=True):
        depths_km.append(depths_km[parent] + length_km)
    lines = tuple(
        Line(str(bus), str(parent), str(bus), 6 * length_km / max(depths_km), conductor)
        for bus, (parent, length_km) in enumerate(zip(parents, lengths_km, strict=True), 1)
    )
    kw = rng.uniform(0.5, 1.5, bus_count) * 5000 / bus_count
    loads = tuple(Load(str(bus), kw[bus], 0.4 * kw[bus], model=load_model) for bus in range(2, bus_count))
    meters = (Meter("head", "0", "1"), *(Meter(f"v{bus}", str(bus)) for bus in range(9, bus_count, 10)))
    source = Source("grid", "0", 0.08 + 0.9j, 0.06 + 0.7j, 1.03)
    return Site(f"generated{bus_count}", 60, lines, meters, 13.8, (source,), loads=loads)


def random_faults(site: Site, count: int, rng: np.random.Generator, most_ohm: float) -> Iterator[Fault]:
    for _ in range(count):
        line = site.closed_lines[rng.integers(len(site.closed_lines))]
        possible = [kind for kind in FAULT_TYPES if set(kind) - {"G"} <= set(line.phases)]
        offset_km = rng.uniform(0.02, 0.98) * line.length_km
        yield possible[rng.integers(len(possible))], line.name, offset_km, rng.uniform(0.01, most_ohm)


def exact_measurements(site: Site) -> list[Measurement]:
    """Every voltage, load, and flow at both ends of each line, with a sigma of 1%."""
    network = network_of(site)
    layout, loads, voltages = network.layout, network.loads, Solver(network).healthy.voltages
    taken_a = loads.bus_currents(loads.admittances(voltages) * loads.voltages(voltages), network.bus_count)
    into_a = network.branch_currents(voltages)
    loaded = {load.bus for load in site.loads} - {source.bus for source in site.sources}
    currents = {
        ("flow", bus, line, phase): into_a[branch, side, PHASES.index(phase)]
        for (line, bus), (branch, side) in layout.terminal.items()
        for phase in site.line_named[line].phases
    }
    rows: list[tuple[str, str, str | None, str, float]] = []
    for bus, phase in dict.fromkeys((bus, phase) for _, bus, _, phase in currents):
        at = layout.bus_index[bus], PHASES.index(phase)
        rows.append(("voltage_v", bus, None, phase, abs(voltages[at])))
        if bus in loaded and taken_a[at]:
            currents["load", bus, "", phase] = taken_a[at]
    for (kind, bus, line, phase), current_a in currents.items():
        kva = voltages[layout.bus_index[bus], PHASES.index(phase)] * current_a.conjugate() / 1e3
        rows += [(f"{kind}_{unit}", bus, line or None, phase, x) for unit, x in (("kw", kva.real), ("kvar", kva.imag))]
    return [Measurement(f"m{k}", *row, max(abs(row[-1]) / 100, _LEAST_SIGMA_KVA)) for k, row in enumerate(rows)]


def off_by(measurements: list[Measurement], sigmas: np.ndarray) -> list[Measurement]:
    return [replace(m, value=m.value + error * m.sigma) for m, error in zip(measurements, sigmas, strict=True)]
