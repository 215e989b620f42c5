"""What the estimator takes as known beside the measurements. Every row is the real part of a linear form."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from faultpin._estimate.unknowns import Forms, Unknowns, block_diagonal, phase_rows, scaled, stack
from faultpin._phases import TO_SEQUENCES, Array

_UNBALANCE_PU = 0.01
_REFERENCE_PU = 1e-6
_VAGUE_EMF_PU = 0.5
_VAGUENESS = 10.0


@dataclass(frozen=True, eq=False)
class Assumptions:
    """Sources are nearly balanced, which ties the phases' angles together, and the first one gives the reference angle.

    The vague rows hold every load and generator to within ten times the largest rating. They move no estimate that the
    measurements fix, and an estimate that leans on them is one that cannot be observed.
    """

    forms: Forms
    values: Array
    sigmas: Array
    is_vague: Array
    unseen_a: Array
    """For each bus, the sigma above which its current counts as unknown."""


def assumptions(unknowns: Unknowns, start: Array, buses_with_angles: Array) -> Assumptions:
    network, loads, supplies = unknowns.network, unknowns.network.loads, unknowns.supply_buses
    positive, unbalanced = _sequence_emfs(unknowns)
    nominal_v = network.bus_nominal_v[supplies]
    positive = scaled(positive, np.exp(-1j * np.angle(positive @ start)))

    island = _islands(unknowns)
    leading = np.unique(island[supplies], return_index=True)[1]
    references = leading[~np.isin(island[supplies[leading]], island[buses_with_angles])]

    largest_va = np.abs(loads.rated_va).max(initial=1e3)
    unseen_a = largest_va / network.bus_nominal_v
    supplied_a = np.abs(unknowns.supply_current @ start).reshape(-1, 3).max(axis=1)
    unseen_a[supplies] = np.maximum(supplied_a, unknowns.base_va / nominal_v)
    others = np.delete(np.arange(len(supplies)), leading)
    currents = stack([unknowns.leg_current, unknowns.supply_current[phase_rows(others)]])
    vague_a = _VAGUENESS * np.r_[largest_va / loads.rated_v, np.repeat(unseen_a[supplies[others]], 3)]

    rows = [
        (unbalanced, _UNBALANCE_PU * np.tile(nominal_v, 2), False),
        (-1j * unbalanced, _UNBALANCE_PU * np.tile(nominal_v, 2), False),
        (-1j * positive[references], _REFERENCE_PU * nominal_v[references], False),
        (positive[leading], _VAGUE_EMF_PU * nominal_v[leading], True),
        (currents, vague_a, True),
        (-1j * currents, vague_a, True),
    ]
    forms = stack([part for part, _, _ in rows])
    is_vague = np.concatenate([np.full(len(sigmas), vague) for _, sigmas, vague in rows])
    return Assumptions(forms, (forms @ start).real, np.concatenate([row[1] for row in rows]), is_vague, unseen_a)


@lru_cache(maxsize=4)
def _islands(unknowns: Unknowns) -> Array:
    ends, count = unknowns.network.layout.ends, unknowns.network.bus_count
    joined = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), (count, count))
    return np.asarray(connected_components(joined, directed=False)[1])


@lru_cache(maxsize=4)
def _sequence_emfs(unknowns: Unknowns) -> tuple[Forms, Forms]:
    """The positive sequence of each supply; and the zero and negative."""
    network, supplies = unknowns.network, unknowns.supply_buses
    source_s = np.array([network.source_s[network.source_bus == bus].sum(axis=0) for bus in supplies])
    emf = unknowns.voltage[phase_rows(supplies)] + block_diagonal(np.linalg.inv(source_s)) @ unknowns.supply_current
    emf = Forms(block_diagonal(np.tile(TO_SEQUENCES, (len(supplies), 1, 1))) @ emf)
    return emf[1::3], stack([emf[0::3], emf[2::3]])
