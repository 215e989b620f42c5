"""CPU time and accuracy of state estimation beside power-grid-model, on the same readings of generated feeders.

Neither side is timed for building its model of the network, for reading files, or in its first call. power-grid-model
is given its sensors beforehand, and so is "least squares alone", with its first guess. "Every check" begins from the
list of readings. The true loads are 0.5 to 1.3 times the site file's, so that the first guess is not the answer.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from feeder_cases import exact_measurements, generated_feeder, off_by, report
from power_grid_model import MeasuredTerminalType, PowerGridModel, initialize_array

from faultpin._estimate.estimator import estimate
from faultpin._estimate.problem import Problem
from faultpin._grid.network import network_of
from faultpin._grid.solver import Solver
from faultpin._phases import Array, sequence_values
from faultpin._records.measurements import Measurement
from faultpin._site.model import Site

_REPEATS = 15
_ANGLE_SIGMA = float(np.degrees(0.01))


def power_grid_model(site: Site, measurements: list[Measurement]) -> PowerGridModel:
    """For a generated feeder, whose buses are numbered and whose lines are named for their `to` bus."""
    data: dict[Any, Any] = {}

    def add(kind: Any, count: int, **columns: Any) -> Array:
        first = sum(map(len, data.values()))
        data[kind] = table = initialize_array("input", kind, count)  # type: ignore[call-overload]
        for name, values in (columns | {"id": first + np.arange(count)}).items():
            table[name] = values
        return np.asarray(table["id"])

    lines, source = site.lines, site.sources[0]
    add("node", len(lines) + 1, u_rated=1e3 * (site.nominal_kv or 0))
    z1, z0 = np.transpose([sequence_values(line.conductor.z_ohm_per_km * line.length_km) for line in lines])
    ends = {"from_node": [int(line.from_bus) for line in lines], "to_node": [int(line.to_bus) for line in lines]}
    constants = {"from_status": 1, "to_status": 1, "c1": 0, "c0": 0, "tan1": 0, "tan0": 0}
    line_ids = add("line", len(lines), r1=z1.real, x1=z1.imag, r0=z0.real, x0=z0.imag, **ends, **constants)
    add("source", 1, node=int(source.bus), status=1, u_ref=source.emf_pu)
    buses = [load.bus for load in site.loads]
    load_ids = dict(zip(buses, add("asym_load", len(buses), node=list(map(int, buses)), status=1, type=0), strict=True))

    read: dict[tuple[str, str, str | None], list[tuple[float, float]]] = {}
    for m in measurements:
        read.setdefault((m.kind, m.bus, m.line), []).append((m.value, m.sigma))
    nodes = [bus for kind, bus, _ in read if kind == "voltage_v"]
    volts = np.array([read["voltage_v", bus, None] for bus in nodes])
    angles = np.radians([read["voltage_deg", bus, None] for bus in nodes])
    sensed = {"u_measured": volts[..., 0], "u_sigma": volts[..., 1].mean(axis=1), "u_angle_measured": angles[..., 0]}
    add("asym_voltage_sensor", len(nodes), measured_object=list(map(int, nodes)), **sensed)
    places = [(kind[:4], bus, line) for kind, bus, line in read if kind.endswith("_kw")]
    p, q = (1e3 * np.array([read[f"{k}_{unit}", bus, line] for k, bus, line in places]) for unit in ("kw", "kvar"))
    at_end = (MeasuredTerminalType.branch_from, MeasuredTerminalType.branch_to)
    add(
        "asym_power_sensor",
        len(places),
        measured_object=[line_ids[int(line) - 1] if line else load_ids[bus] for _, bus, line in places],
        measured_terminal_type=[at_end[line == bus] if line else MeasuredTerminalType.load for _, bus, line in places],
        **{"p_measured": p[..., 0], "p_sigma": p[..., 1], "q_measured": q[..., 0], "q_sigma": q[..., 1]},
    )
    return PowerGridModel(data, system_frequency=site.frequency_hz)


def compare(bus_count: int, seed: int, as_json: bool) -> None:
    site, rng = generated_feeder(bus_count, seed), np.random.default_rng(seed)
    shares = zip(site.loads, rng.uniform(0.5, 1.3, len(site.loads)), strict=True)
    truth = replace(site, loads=tuple(replace(load, kw=k * load.kw, kvar=k * load.kvar) for load, k in shares))
    network, exact = network_of(site), exact_measurements(truth)
    order = [network.layout.bus_index[str(bus)] for bus in range(bus_count)]
    true_v = Solver(network_of(truth)).healthy.voltages[order]
    # With voltage magnitudes alone, neither of power-grid-model's methods converged on these feeders.
    for (bus, phase), angle_deg in np.ndenumerate(np.angle(true_v, deg=True)):
        exact.append(
            Measurement(f"{bus}.{phase}", "voltage_deg", str(bus), None, "ABC"[phase], angle_deg, _ANGLE_SIGMA)
        )
    readings = off_by(exact, rng.normal(size=len(exact)))
    model, problem = power_grid_model(site, readings), Problem(network, readings)

    def theirs() -> Array:
        solved: Any = model.calculate_state_estimation(symmetric=False)
        return np.asarray(solved["node"]["u"])

    def least_squares() -> Array:
        state = problem.solve(problem.measured, problem.start)[0]
        return np.abs(problem.unknowns.voltage @ state).reshape(-1, 3)[order]

    solvers: dict[str, Callable[[], Array]] = {
        "power-grid-model": theirs,
        "faultpin, least squares alone": least_squares,
        "faultpin, with every check": lambda: np.abs(estimate(network, readings).voltages[order]),
    }
    found_v = {name: solve() for name, solve in solvers.items()}
    times_s: dict[str, list[float]] = {name: [] for name in solvers}
    # In turns, so that a busy machine slows all alike. Each is run twice, so that the timed run finds the caches warm.
    for _ in range(_REPEATS):
        for name, solve in solvers.items():
            solve()
            started_s = time.process_time()
            solve()
            times_s[name].append(time.process_time() - started_s)
    their_v, their_s = found_v["power-grid-model"], np.median(times_s["power-grid-model"])
    for name, volts in found_v.items():
        figures = {"buses": bus_count, "measurements": len(readings), "solver": name}
        figures["cpu_ms"] = float(1e3 * np.median(times_s[name]))
        figures["times_power_grid_model"] = float(np.median(times_s[name]) / their_s)
        figures["from_truth_max_percent"] = float(100 * np.abs(volts / np.abs(true_v) - 1).max())
        figures["from_power_grid_model_max_percent"] = float(100 * np.abs(volts / their_v - 1).max())
        report(figures, as_json)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--buses", type=int, nargs="+", default=[135, 1350])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    for bus_count in args.buses:
        compare(bus_count, args.seed, args.json)


if __name__ == "__main__":
    main()
