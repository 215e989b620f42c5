"""The exact Pareto front of fewest meters and most faults identified, by one integer program for each count."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from faultpin._errors import FaultpinError
from faultpin._phases import Array
from faultpin_models._placement.coverage import Coverage

_SOLVE_LIMIT_S = 60.0


@dataclass(frozen=True, eq=False)
class Optimum:
    placement: Array
    identified: int
    is_proven: bool
    """False where the solver ran out of time, so that a better placement may exist."""

    @property
    def meters(self) -> int:
        return int(self.placement.sum())


def meter_counts(coverage: Coverage, installed: Array) -> range:
    """From the fewest meters that see every fault to the fewest that identify all that can be identified."""
    return range(
        _fewest(coverage.demands, installed), 1 + _fewest(np.vstack([coverage.demands, coverage.clauses]), installed)
    )


def pareto_front(
    coverage: Coverage, installed: Array, counts: range, advance: Callable[[int], None] = lambda done: None
) -> list[Optimum]:
    """The variables are the buses, then the clauses, then the groups. Whole buses make the others whole too."""
    buses, (groups, clauses) = coverage.bus_count, coverage.needs.shape
    group_of, clause_of = coverage.needs.nonzero()
    identity = sparse.eye_array(buses + clauses + groups, format="csr")
    by_bus, by_clause, by_group = identity[:buses], identity[buses : buses + clauses], identity[buses + clauses :]
    always = [
        LinearConstraint(sparse.csr_array(coverage.demands) @ by_bus, lb=1),
        LinearConstraint(sparse.csr_array(coverage.clauses) @ by_bus - by_clause, lb=0),
        LinearConstraint(by_clause[clause_of] - by_group[group_of], lb=0),
    ]
    is_bus = np.ones(buses) @ by_bus
    front: list[Optimum] = []
    for count in counts:
        constraints = [*always, LinearConstraint(is_bus, count, count)]
        values, is_proven = _solve(-coverage.group_sizes @ by_group, constraints, is_bus, installed @ by_bus)
        placement = values[:buses] > 0.5
        identified = int(coverage.identified(placement[None])[0])
        if not front or identified > front[-1].identified:
            front.append(Optimum(placement, identified, is_proven))
        advance(1)
    return front


def _fewest(clauses: Array, installed: Array) -> int:
    ones = np.ones(len(installed))
    return round(_solve(ones, [LinearConstraint(sparse.csr_array(clauses), lb=1)], ones, installed)[0].sum())


def _solve(costs: Array, constraints: list[LinearConstraint], is_whole: Array, least: Array) -> tuple[Array, bool]:
    options = {"mip_rel_gap": 0, "time_limit": _SOLVE_LIMIT_S}
    found = milp(costs, constraints=constraints, integrality=is_whole, bounds=Bounds(least, 1), options=options)
    if found.x is None:
        raise FaultpinError(f"no placement was found in {_SOLVE_LIMIT_S:g} s: ask for fewer --faults, types or states")
    return found.x, bool(found.success)
