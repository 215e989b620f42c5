"""From measurements to the state of a healthy network, with its gross errors corrected."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from faultpin._errors import NetworkError, RecordError
from faultpin._estimate.gross_errors import Correction, Screen, threshold_sigmas
from faultpin._estimate.least_squares import LeastSquares
from faultpin._estimate.observability import Observability, observability
from faultpin._estimate.problem import Problem
from faultpin._estimate.quantities import LegMeasurement, leg_phases, power_factors
from faultpin._grid.network import Network, network_of
from faultpin._kernel_cache import guard_imported_kernels
from faultpin._phases import Array
from faultpin._records.measurements import PSEUDO_KINDS, Measurement, read_measurements
from faultpin._site.model import Site

_MAX_ROUNDS = 10
_SETTLED_SIGMAS = 0.05
_TRUSTED_SHARE = 0.03
"""An error bends the fit around it, so one this much smaller waits until the larger is corrected."""
_MOST_ERRORS = 300
_MOST_ERRORS_SHARE = 0.2
_FIXED_LOAD_PERCENT = 3.0

guard_imported_kernels()


@dataclass(frozen=True)
class GrossError:
    measurement: Measurement
    corrected: float
    composed_sigmas: float
    rivals: tuple[Measurement, ...]


@dataclass(frozen=True, eq=False)
class Estimated:
    """Arrays are indexed (bus, phase), except `leg_a`."""

    network: Network
    live: Array
    voltages: Array
    taken_a: Array
    leg_a: Array
    seen: Observability
    gross_errors: tuple[GrossError, ...]
    unchecked: tuple[Measurement, ...]


def estimate_file(site: Site, path: Path, *, site_loads: bool = False) -> Estimated:
    """Raises `RecordError` for a file that cannot be used, and `NetworkError` for such a site."""
    if not site.closed_sources:
        raise NetworkError(f"site {site.name!r} needs a closed source for state estimation")
    network = network_of(site)
    measurements = read_measurements(path, site)
    try:
        return estimate(network, measurements, site_loads=site_loads)
    except NetworkError as error:
        raise RecordError(path, str(error)) from error


def estimate(network: Network, measurements: list[Measurement], *, site_loads: bool = False) -> Estimated:
    """With `site_loads`, the site file's figures stand in at each bus whose load is not among the measurements."""
    rows = measurements + _site_pseudo_measurements(network, measurements, site_loads)
    problem = Problem(network, rows)
    state, fit, screen, corrections = _solve_and_correct(problem)
    gross_errors = tuple(
        GrossError(
            rows[found.row],
            rows[found.row].value - found.error * rows[found.row].sigma,
            found.composed,
            tuple(rows[row] for row in found.rivals),
        )
        for found in sorted(corrections, key=lambda found: found.row)
    )
    unknowns = problem.unknowns
    return Estimated(
        network,
        unknowns.live,
        (unknowns.voltage @ state).reshape(-1, 3),
        (unknowns.taken @ state).reshape(-1, 3),
        unknowns.leg_current @ state,
        observability(problem, fit),
        gross_errors,
        tuple(rows[row] for row in screen.unchecked() if row < len(measurements)),
    )


def loads_from_measurements(site: Site, path: Path) -> Site:
    """The site with its loads as estimated from a measurement file, to locate faults from that pre-fault state.

    Each leg becomes a load of its own with the same voltage law. Where nothing was measured, the site's figure counts.
    """
    found = estimate_file(site, path, site_loads=True)
    legs = found.network.loads
    drawn_kva = legs.voltages(found.voltages) * found.leg_a.conj() / 1e3
    factors = power_factors(legs, found.voltages)
    loads = [
        replace(legs.loads[owner], phases=phases, kw=float(kva.real / factor.real), kvar=float(kva.imag / factor.imag))
        for owner, phases, kva, factor in zip(legs.owner, leg_phases(legs), drawn_kva, factors, strict=True)
    ]
    return replace(site, loads=tuple(loads))


def _solve_and_correct(problem: Problem) -> tuple[Array, LeastSquares, Screen, list[Correction]]:
    """Every round judges the values as they were read, on a fit that the last round's corrections have straightened."""
    count = len(problem.measured)
    most = min(_MOST_ERRORS, int(_MOST_ERRORS_SHARE * count) + 3)
    values, state, least = problem.measured, problem.start, threshold_sigmas(count)
    for _ in range(_MAX_ROUNDS):
        state, fit, converged = problem.solve(values, state)
        screen = Screen(fit, problem.misses(problem.measured, state), count)
        latest = screen if values is problem.measured else Screen(fit, problem.misses(values, state), count)
        threshold = max(least, _TRUSTED_SHARE * latest.worst_above(least / _TRUSTED_SHARE))
        corrections = screen.correct(threshold, most)
        previous, values = values, problem.measured.copy()
        for found in corrections:
            values[found.row] -= found.error * problem.sigmas[found.row]
        if threshold > least or not converged:
            state = problem.start
        elif len(corrections) == most:
            break
        elif (np.abs(values - previous) < _SETTLED_SIGMAS * problem.sigmas[:count]).all():
            return state, fit, screen, corrections
    raise NetworkError(
        "too many measurements disagree for the wrong ones to be named: "
        "check that the site file and its switches match, and the units, signs and sigmas"
    )


def _site_pseudo_measurements(network: Network, measurements: list[Measurement], all_loads: bool) -> list[Measurement]:
    """Fixed loads such as capacitors are always taken as the site file states them."""
    legs, uncertainty = network.loads, network.site.uncertainty
    if not (all_loads or legs.fixed.any()):
        return []
    # What a bus with a source takes says nothing of the load beside it.
    fed = {source.bus for source in network.site.closed_sources}
    measured = {
        (m.bus, m.phase) for m in measurements if m.kind in PSEUDO_KINDS or ("load" in m.kind and m.bus not in fed)
    }
    rows: list[Measurement] = []
    for leg, phases in enumerate(leg_phases(legs)):
        load = legs.loads[legs.owner[leg]]
        is_measured = (load.bus, phases) in measured or all((load.bus, phase) in measured for phase in phases)
        if load.fixed or (all_loads and not is_measured):
            kva = legs.rated_va[leg] / 1e3
            percent = (
                _FIXED_LOAD_PERCENT if load.fixed else np.hypot(uncertainty.demand_percent, uncertainty.load_percent)
            )
            sigma = float(percent / 100 * abs(kva)) + 1e-3
            for kind, value in zip(PSEUDO_KINDS, (kva.real, kva.imag), strict=True):
                name = f"site {'fixed load' if load.fixed else 'load'} at {load.bus} {phases} {kind.partition('_')[2]}"
                rows.append(LegMeasurement(name, kind, load.bus, None, phases, float(value), sigma, leg))
    return rows
