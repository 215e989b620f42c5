"""Imports an OpenDSS feeder, has OpenDSS solve faults on it, and compares and locates them."""

import argparse
import importlib
import statistics
from pathlib import Path

import numpy as np
from feeder_cases import Fault, random_faults, report

from faultpin._features.observation import Observation, Phasors
from faultpin._grid.network import network_of
from faultpin._grid.solver import Solver
from faultpin._importer.agreement import meter_reading
from faultpin._importer.feeder import import_feeder
from faultpin._importer.script import solved_feeder
from faultpin._inference.case import Case
from faultpin._phases import Array, fault_paths
from faultpin._site.model import Site


def solve_in_opendss(path: Path, site: Site, fault: Fault) -> tuple[Phasors, Array]:
    """What the head meter reads, and the current in each path of the fault."""
    fault_type, line, offset_km, resistance_ohm = fault
    head = site.meters[0]
    assert head.line
    side = int(site.line_named[head.line].to_bus == head.bus)
    with solved_feeder(path) as (engine, _):
        before = meter_reading(engine, head.line, side)
        engine.Lines.Name(line)
        lines = engine.Lines
        far_bus, length, phases = lines.Bus2(), lines.Length(), lines.Phases()
        nodes, near = "".join(far_bus.partition(".")[1:]), length * offset_km / site.line_named[line].length_km
        per_length = lines.RMatrix(), lines.XMatrix(), lines.CMatrix()
        engine.Text.Command(f"edit line.{line} bus2=at_fault{nodes} length={near}")
        engine.Text.Command(
            f"new line.beyond_fault phases={phases} bus1=at_fault{nodes} bus2={far_bus} length={length - near} "
            + " ".join(
                f"{key}matrix={_triangle(values, phases)}" for key, values in zip("rxc", per_length, strict=True)
            )
        )
        commands = []
        paths = fault_paths(fault_type).T
        for number, path_signs in enumerate(paths):
            start, end = path_signs.argmax() + 1, path_signs.argmin() + 1 if path_signs.min() else 0
            commands.append(f"new fault.f{number} bus1=at_fault.{start} bus2=at_fault.{end} r={resistance_ohm}")
        engine.Text.Commands([*commands, "set controlmode=off tolerance=1e-8", "solve"])
        during = meter_reading(engine, "beyond_fault" if side and line == head.line else head.line, side)
        currents_a = []
        for number in range(len(paths)):
            engine.Circuit.SetActiveElement(f"fault.f{number}")
            currents_a.append(complex(*engine.CktElement.Currents()[:2]))
    return Phasors(before, during), np.array(currents_a)


def _triangle(values: list[float], size: int) -> str:
    return "[" + " | ".join(" ".join(map(str, values[row * size :][: row + 1])) for row in range(size)) + "]"


def measure(path: Path, count: int, seed: int, most_ohm: float, method: str) -> dict[str, object]:
    imported, locate = import_feeder(path), importlib.import_module(f"faultpin._locate.{method}").locate
    site, solver = imported.site, Solver(network_of(imported.site))
    current_errors, misses_m = [], []
    for fault in random_faults(site, count, np.random.default_rng(seed), most_ohm):
        phasors, theirs_a = solve_in_opendss(path, site, fault)
        ours_a = np.linalg.pinv(fault_paths(fault[0])) @ np.asarray(solver.faulted(*fault).fault_a)
        current_errors.append(float(100 * np.abs(ours_a / theirs_a - 1).max()))
        estimate = locate(Case(site, {site.meters[0].name: Observation(phasors)}, fault[0]))
        misses_m += [1e3 * abs(c.offset_km - fault[2]) for c in estimate.candidates if c.line == fault[1]][:1]
    return {
        "site": site.name,
        "faults": count,
        "method": method,
        "voltage_max_percent": imported.mismatch_percent,
        "fault_current_median_percent": statistics.median(current_errors),
        "fault_current_max_percent": max(current_errors),
        "line_listed_percent": 100 * len(misses_m) / count,
        "miss_median_m": statistics.median(misses_m) if misses_m else None,
        "miss_max_m": max(misses_m, default=None),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeders", type=Path, nargs="+", metavar="FEEDER.dss")
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--most-ohm", type=float, default=10.0, help="the largest fault resistance")
    parser.add_argument("--method", choices=("impedance", "state", "auto"), default="impedance")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    for path in args.feeders:
        report(measure(path, args.faults, args.seed, args.most_ohm, args.method), args.json)


if __name__ == "__main__":
    main()
