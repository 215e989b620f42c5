"""NSGA-II (Deb and others, 2002) over placements, with no duplicate children and a constrained tournament.

It starts from the exact front, so it need not find that front, only the placements that tie with it.
"""

import numpy as np

from faultpin._phases import Array
from faultpin_models._placement.coverage import Coverage

_LEAST_POPULATION = 50
_POPULATION_PER_POINT = 6
_GENERATIONS = 100
_CROSSOVER_SHARE = 0.3
_NEAR_BUSES = 6
_NEAR_SHARE = 0.8


def evolve(coverage: Coverage, installed: Array, seeds: Array, rng: np.random.Generator) -> Array:
    """Every distinct placement that was tried, the seeds first."""
    size = max(_LEAST_POPULATION, _POPULATION_PER_POINT * len(seeds))
    near = _most_alike(coverage)
    tried = {row.tobytes(): row for row in seeds}
    population, scores = seeds, _scores(coverage, seeds)
    for _ in range(_GENERATIONS):
        # The population is kept best first, so the lower of two random numbers wins a tournament.
        mothers, fathers = population[rng.integers(len(population), size=(2, 2, size)).min(axis=0)]
        crosses = (rng.random((size, 1)) < _CROSSOVER_SHARE) & (rng.random(mothers.shape) < 0.5)
        bred = _mutated(np.where(crosses, fathers, mothers), near, rng) | installed
        children = {key: row for row in bred if (key := row.tobytes()) not in tried}
        tried |= children
        rows = np.array(list(children.values()), bool).reshape(-1, len(installed))
        # Children go first and so win ties, which lets the population drift across a plateau.
        population, scores = np.vstack([rows, population]), np.vstack([_scores(coverage, rows), scores])
        survivors = best_first(scores)[:size]
        population, scores = population[survivors], scores[survivors]
    return np.array(list(tried.values()))


def best_first(scores: Array) -> Array:
    """Orders rows of (violation, cost, cost) by violation, then by non-dominated rank, then by crowding distance."""
    costs = scores[:, 1:]
    no_worse = (costs[:, None] <= costs).all(axis=2)
    dominates = no_worse & ~no_worse.T & (scores[:, None, 0] == scores[:, 0])
    rank, crowding = np.zeros(len(scores), int), np.zeros(len(scores))
    left = np.arange(len(scores))
    while len(left):
        is_dominated = dominates[np.ix_(left, left)].any(axis=0)
        layer, left = left[~is_dominated], left[is_dominated]
        rank[left] += 1
        for cost in costs.T:
            order = layer[cost[layer].argsort(kind="stable")]
            crowding[order[[0, -1]]] = np.inf
            crowding[order[1:-1]] += (cost[order[2:]] - cost[order[:-2]]) / max(np.ptp(cost[layer]), 1)
    return np.lexsort((-crowding, rank, scores[:, 0]))


def _scores(coverage: Coverage, placements: Array) -> Array:
    return np.column_stack(
        [coverage.unmet_demands(placements), placements.sum(axis=1), -coverage.identified(placements)]
    )


def _most_alike(coverage: Coverage) -> Array:
    """For each bus, those that meet nearly the same clauses, and so are the likeliest to do its job."""
    clauses = np.vstack([coverage.demands, coverage.clauses])
    shared = clauses.T @ clauses
    differences = shared.diagonal()[:, None] + shared.diagonal() - 2 * shared
    np.fill_diagonal(differences, np.inf)
    return np.asarray(differences.argsort(axis=1, kind="stable")[:, :_NEAR_BUSES])


def _mutated(placements: Array, near: Array, rng: np.random.Generator) -> Array:
    """Moves one meter of each placement."""
    rows = np.arange(len(placements))
    old = (placements * rng.random(placements.shape)).argmax(axis=1)
    nearby, anywhere = near[old, rng.integers(near.shape[1], size=len(rows))], rng.integers(len(near), size=len(rows))
    placements[rows, old] = False
    placements[rows, np.where(rng.random(len(rows)) < _NEAR_SHARE, nearby, anywhere)] = True
    return placements
