"""CPU time and hits of the feeder methods, on feeder135 and on generated feeders of its size and ten times that."""

import argparse
import importlib
import statistics
import time

import numpy as np
from feeder_cases import FEEDER135, generated_feeder, random_faults, report, site_from

from faultpin._features.observation import Observation, Phasors
from faultpin._grid.network import network_of
from faultpin._grid.solver import Solver
from faultpin._inference.case import Case
from faultpin._phases import Array
from faultpin._site.model import Site

# Kume's study: three sigmas are 1% and 0.02 degrees on the remote voltages, and 3% on loads. The substation is exact.
_MAGNITUDE_SIGMA = 0.01 / 3
_ANGLE_SIGMA = np.radians(0.02 / 3)
_LOAD_SIGMA = 0.01


def noisy_cases(site: Site, count: int, seed: int) -> list[tuple[Case, str]]:
    """Each with its faulted line."""
    rng, network = np.random.default_rng(seed), network_of(site)

    def blurred(values: Array) -> Array:
        errors = rng.normal(0, _MAGNITUDE_SIGMA, 3) + 1j * rng.normal(0, _ANGLE_SIGMA, 3)
        return values if len(values) == 6 else values * np.exp(errors)

    cases = []
    for fault in random_faults(site, count, rng, most_ohm=50):
        solver = Solver(network, rng.normal(1, _LOAD_SIGMA, len(network.loads.bus)))
        before, during = solver.healthy, solver.faulted(*fault)
        seen = {m.name: Observation(Phasors(blurred(before.read(m)), blurred(during.read(m)))) for m in site.meters}
        cases.append((Case(site, seen, fault[0]), fault[1]))
    return cases


def measure(method: str, cases: list[tuple[Case, str]]) -> dict[str, float]:
    locate = importlib.import_module(f"faultpin._locate.{method}").locate
    locate(cases[0][0])
    times_ms, lines = [], []
    for case, _ in cases:
        started_s = time.process_time()
        lines.append([candidate.line for candidate in locate(case).candidates])
        times_ms.append(1e3 * (time.process_time() - started_s))
    figures = {"median_ms": statistics.median(times_ms), "max_ms": max(times_ms)}
    for name, first in (("right_line_percent", 1), ("first_three_percent", 3), ("listed_percent", None)):
        figures[name] = 100 * statistics.fmean(line in got[:first] for (_, line), got in zip(cases, lines, strict=True))
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--methods", nargs="+", default=["impedance", "state", "auto"])
    parser.add_argument("--buses", type=int, nargs="*", default=[135, 1350], help="sizes of the generated feeders")
    parser.add_argument("--loads", choices=("impedance", "current", "power"), default="impedance", help="their loads")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    for site in [site_from(FEEDER135), *(generated_feeder(count, args.seed, args.loads) for count in args.buses)]:
        cases = noisy_cases(site, args.faults, args.seed)
        for method in args.methods:
            sizes = {"site": site.name, "lines": len(site.lines), "meters": len(site.meters), "faults": args.faults}
            report(sizes | {"method": method} | measure(method, cases), args.json)


if __name__ == "__main__":
    main()
