"""The placements that tie with each point of the front: all of them where that is quick, else those NSGA-II finds."""

import math
from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from faultpin._phases import Array
from faultpin_models._placement.coverage import Coverage
from faultpin_models._placement.front import Optimum
from faultpin_models._placement.nsga import evolve

_MOST_ENUMERATED = 20_000
_BATCH = 2_000


def equivalents(
    coverage: Coverage, installed: Array, front: list[Optimum], rng: np.random.Generator
) -> list[tuple[Array, bool]]:
    """For each point: its placements as rows, and whether those are all that there are."""
    free = np.flatnonzero(~installed)
    added = [point.meters - int(installed.sum()) for point in front]
    is_small = [math.comb(len(free), count) <= _MOST_ENUMERATED for count in added]
    seeds = np.array([point.placement for point in front])
    evolved = seeds if all(is_small) else evolve(coverage, installed, seeds, rng)
    found = []
    for point, count, enumerate_all in zip(front, added, is_small, strict=True):
        batches = _every(installed, free, count) if enumerate_all else [evolved[evolved.sum(axis=1) == point.meters]]
        ties = [b[(coverage.identified(b) == point.identified) & (coverage.unmet_demands(b) == 0)] for b in batches]
        found.append((np.vstack(ties), enumerate_all))
    return found


def _every(installed: Array, free: Array, count: int) -> Iterator[Array]:
    choices = combinations(free.tolist(), count)
    while batch := list(islice(choices, _BATCH)):
        placements = np.tile(installed, (len(batch), 1))
        np.put_along_axis(placements, np.array(batch, int), True, axis=1)
        yield placements
