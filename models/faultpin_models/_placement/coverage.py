"""What a placement must hold for each fault to be seen, and to be told from all the others.

Everything is a clause: a set of buses of which at least one needs a meter. A placement is a row of booleans by bus.
"""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import sparse

from faultpin._phases import Array


class Coverage:
    """Faults that need the same clauses form a group. A fault that no placement identifies is in none."""

    def __init__(
        self,
        residuals_pu: Iterable[Array],
        threshold_pu: float,
        tolerance_pu: float,
        advance: Callable[[int], None] = lambda done: None,
    ) -> None:
        """Each of `residuals_pu` is (fault, bus, phase) for one state and type. The locator knows both of those,
        so a fault need only be told from the others in its own array."""
        clause_numbers: dict[bytes, int] = {}
        group_numbers: dict[frozenset[int], int] = {}
        group_of_fault, sightings = [], []
        for residual_pu in residuals_pu:
            sees = residual_pu.min(axis=2) <= threshold_pu
            sightings.append(sees)
            by_phase = np.ascontiguousarray(residual_pu.transpose(2, 0, 1))
            for fault in range(len(sees)):
                # A meter that neither fault triggers records nothing to compare.
                tells = (np.abs(by_phase - by_phase[:, fault, None]) > tolerance_pu).any(axis=0) & (sees | sees[fault])
                tells[fault] = sees[fault]
                group = -1
                if tells.any(axis=1).all():
                    needs = (clause_numbers.setdefault(row.tobytes(), len(clause_numbers)) for row in _minimal(tells))
                    group = group_numbers.setdefault(frozenset(needs), len(group_numbers))
                group_of_fault.append(group)
                advance(1)
        sees = np.vstack(sightings)
        self.bus_count = sees.shape[1]
        self.is_seeable = sees.any(axis=1)
        """By fault: whether a meter at any of the buses would see it."""
        self.demands = _minimal(sees[self.is_seeable]).astype(np.float32)
        """(clause, bus): a placement that meets all of these sees every fault that can be seen."""
        self.clauses = np.frombuffer(b"".join(clause_numbers), bool).reshape(-1, self.bus_count).astype(np.float32)
        pairs = np.array([(g, c) for needs, g in group_numbers.items() for c in needs], int).reshape(-1, 2)
        shape = len(group_numbers), len(clause_numbers)
        self.needs = sparse.csr_array((np.ones(len(pairs), np.float32), tuple(pairs.T)), shape)
        """(group, clause)"""
        self._group_of_fault = np.array(group_of_fault)
        self.group_sizes = np.bincount(self._group_of_fault + 1)[1:]

    def unmet_demands(self, placements: Array) -> Array:
        return np.asarray((placements @ self.demands.T == 0).sum(axis=1))

    def identified(self, placements: Array) -> Array:
        """For each placement, how many faults it tells from all the others."""
        return np.asarray(self.group_sizes @ self._groups_met(placements))

    def is_identified(self, placement: Array) -> Array:
        """By fault."""
        return np.append(self._groups_met(placement[None]), False)[self._group_of_fault]

    def _groups_met(self, placements: Array) -> Array:
        return np.asarray(self.needs @ (self.clauses @ placements.T == 0) == 0)


def _minimal(clauses: Array) -> Array:
    """Without those that contain another, which are met whenever it is."""
    left = np.packbits(clauses[clauses.sum(axis=1).argsort()], axis=1)
    kept = []
    while len(left):
        kept.append(left[0])
        left = left[(left[0] & ~left).any(axis=1)]
    return np.unpackbits(np.array(kept, np.uint8).reshape(-1, left.shape[1]), axis=1, count=clauses.shape[1]) > 0
