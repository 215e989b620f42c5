"""Braunstein's experiment: 27 errors of 20 sigma, nine a phase, beside the chi-square test with removal."""

import argparse
import statistics
from dataclasses import replace
from pathlib import Path

import numpy as np
from feeder_cases import FEEDER135, exact_measurements, off_by, report, site_from
from scipy.stats import chi2

from faultpin._estimate.estimator import estimate
from faultpin._estimate.gross_errors import Screen
from faultpin._estimate.problem import Problem
from faultpin._grid.network import Network, network_of
from faultpin._phases import PHASES
from faultpin._records.measurements import Measurement

_ERRORS_A_PHASE = 9
_ERROR_SIGMAS = 20
_CONFIDENCE = 0.95


def chi_square_with_removal(network: Network, measurements: list[Measurement], spare: float) -> set[str]:
    """While the sum of squares fails its test, removes the measurement with the largest normalised residual."""
    kept, state = list(measurements), None
    removed: set[str] = set()
    while True:
        problem = Problem(network, kept)
        state, fit, _ = problem.solve(problem.measured, problem.start if state is None else state)
        misses = problem.misses(problem.measured, state)
        if np.sum(misses[: len(kept)] ** 2) < chi2.ppf(_CONFIDENCE, spare - len(removed)):
            return removed
        removed.add(kept.pop(Screen(fit, misses, len(kept)).correct(0.0, 1)[0].row).id)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeder", type=Path, nargs="?", default=FEEDER135, help="a site file, or an OpenDSS feeder")
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--anywhere", action="store_true", help="also plant errors where little can check them")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    site = site_from(args.feeder)
    # With no load fixed, both methods are given the readings and nothing else.
    site = replace(site, loads=tuple(replace(load, fixed=False) for load in site.loads))
    rng, network, exact = np.random.default_rng(args.seed), network_of(site), exact_measurements(site)
    problem = Problem(network, exact)
    fit = problem.solve(problem.measured, problem.start)[1]
    checked = np.array([fit.chi_square(np.eye(1, len(problem.sigmas), row)[0]) for row in range(len(exact))])
    # A planted error must be a fifth of its reading, and where the rest of the measurements know that reading as well.
    eligible = [k for k, m in enumerate(exact) if m.sigma <= abs(m.value) / 99 and (args.anywhere or checked[k] > 0.5)]
    found: dict[str, list[tuple[int, int]]] = {"correction": [], "chi_square": []}
    left_percent: list[float] = []
    for _ in range(args.trials):
        by_phase = [[row for row in eligible if exact[row].phase == phase] for phase in PHASES]
        rows = np.concatenate([rng.choice(rows, _ERRORS_A_PHASE, replace=False) for rows in by_phase])
        errors = rng.normal(size=len(exact))
        errors[rows] += rng.choice([-_ERROR_SIGMAS, _ERROR_SIGMAS], len(rows))
        readings, truth = off_by(exact, errors), {exact[row].id: exact[row].value for row in rows}
        corrected = {error.measurement.id: error.corrected for error in estimate(network, readings).gross_errors}
        left_percent += [100 * abs(corrected[name] / truth[name] - 1) for name in corrected.keys() & truth]
        removed = chi_square_with_removal(network, readings, checked.sum())
        for method, named in (("correction", set(corrected)), ("chi_square", removed)):
            found[method].append((len(named & truth.keys()), len(named - truth.keys())))
    planted = args.trials * _ERRORS_A_PHASE * len(PHASES)
    for method, counts in found.items():
        right, wrong = zip(*counts, strict=True)
        figures = {"site": site.name, "measurements": len(exact), "planted": planted, "method": method}
        figures |= {"found_percent": 100 * sum(right) / planted, "wrongly_named": sum(wrong), "most_wrong": max(wrong)}
        figures["corrected_mean_percent"] = statistics.fmean(left_percent) if method == "correction" else None
        report(figures, args.json)


if __name__ == "__main__":
    main()
