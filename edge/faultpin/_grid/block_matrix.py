"""Sparse symmetric matrices of 3 x 3 blocks, one block row for each bus.

A general sparse LU can solve, but it cannot give the impedance seen at every bus without one solve for each, which
grows with the square of the network. Takahashi's recurrence reads those blocks off the factors in linear time.
"""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numba import njit

from faultpin._errors import NetworkError
from faultpin._phases import Array


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where the blocks lie. Block k is bus k's own; block `count + e` joins bus k to the later bus `later[e]`."""

    starts: Array
    later: Array
    slots: dict[tuple[int, int], int]

    @property
    def bus_count(self) -> int:
        return len(self.starts) - 1

    def zeros(self) -> Array:
        return np.zeros((self.bus_count + len(self.later), 3, 3), complex)

    def repeated(self, copies: int) -> "Pattern":
        """For that many separate copies of the network, one after another. It has no `slots`."""
        copy = np.arange(copies)[:, None]
        starts = np.append(self.starts[:-1] + copy * len(self.later), copies * len(self.later))
        return Pattern(starts, (self.later + copy * self.bus_count).ravel(), {})


def order_buses(edges: Iterable[tuple[str, str]]) -> tuple[dict[str, int], Pattern]:
    """Numbers the buses by least degree first, so that a radial network has no fill."""
    joined: dict[str, set[str]] = {}
    for first, second in edges:
        joined.setdefault(first, set()).add(second)
        joined.setdefault(second, set()).add(first)
    queue = sorted((len(others), bus) for bus, others in joined.items())
    index: dict[str, int] = {}
    while queue:
        degree, bus = heapq.heappop(queue)
        if bus in index or degree != len(joined[bus]):
            continue
        index[bus] = len(index)
        for other in joined[bus]:
            joined[other] = (joined[other] | joined[bus]) - {bus, other}
            heapq.heappush(queue, (len(joined[other]), other))
    rows = [sorted(index[other] for other in joined[bus]) for bus in index]
    pairs = [(bus, other) for bus, row in enumerate(rows) for other in row]
    return index, Pattern(
        np.cumsum([0, *map(len, rows)]),
        np.array([other for _, other in pairs], np.int64),
        {pair: len(index) + number for number, pair in enumerate(pairs)},
    )


def joined_blocks(top_left: Array, top_right: Array, bottom_left: Array, bottom_right: Array) -> Array:
    """Stacks of 3 x 3 blocks as one stack of 6 x 6, in a fraction of the time that np.block takes."""
    top, bottom = np.concatenate([top_left, top_right], axis=2), np.concatenate([bottom_left, bottom_right], axis=2)
    return np.concatenate([top, bottom], axis=1)


class Factors:
    """The block LDL factors of an admittance matrix."""

    def __init__(self, pattern: Pattern, blocks: Array) -> None:
        self._pattern = pattern
        self._blocks = blocks.copy()
        _factorise(pattern.starts, pattern.later, self._blocks)
        if not np.isfinite(self._blocks).all():
            raise NetworkError("the network's admittance matrix is singular: check its impedances")

    def solve(self, currents: Array) -> Array:
        """The voltages for currents injected at (bus, phase), with any further axis solved column by column."""
        columns = np.array(currents, complex, order="C").reshape(len(currents), 3, -1)
        _solve(self._pattern.starts, self._pattern.later, self._blocks, columns)
        return columns.reshape(currents.shape)

    def inverse_blocks(self) -> Array:
        """The blocks of the bus impedance matrix that lie in the pattern."""
        inverse = self._pattern.zeros()
        _select_inverse(self._pattern.starts, self._pattern.later, self._blocks, inverse)
        return inverse


@njit(cache=True, nogil=True)
def _subtract_product(target: Array, left: Array, right: Array, flip_left: bool, flip_right: bool) -> None:
    for row in range(3):
        for inner in range(3):
            factor = left[inner, row] if flip_left else left[row, inner]
            for column in range(target.shape[1]):
                target[row, column] -= factor * (right[column, inner] if flip_right else right[inner, column])


@njit(cache=True, nogil=True)
def _slot(starts: Array, later: Array, first: int, second: int) -> int:
    low, high = min(first, second), max(first, second)
    for entry in range(starts[low], starts[low + 1]):
        if later[entry] == high:
            return len(starts) - 1 + entry
    return low


@njit(cache=True, nogil=True)
def _move(target: Array, source: Array, sign: float) -> None:
    for row in range(3):
        for column in range(target.shape[1]):
            target[row, column] = sign * source[row, column]
            source[row, column] = 0


@njit(cache=True, nogil=True)
def _invert(block: Array) -> None:
    """Gauss-Jordan in place. An admittance block is strong enough on its diagonal to need no pivoting."""
    for pivot in range(3):
        scale = 1 / block[pivot, pivot] if block[pivot, pivot] != 0 else complex(np.nan)
        block[pivot, pivot] = 1
        for column in range(3):
            block[pivot, column] *= scale
        for row in range(3):
            if row != pivot:
                factor = block[row, pivot]
                block[row, pivot] = 0
                for column in range(3):
                    block[row, column] -= factor * block[pivot, column]


@njit(cache=True, nogil=True)
def _factorise(starts: Array, later: Array, blocks: Array) -> None:
    """Leaves the inverse of D on the diagonal, and the rows of the unit upper factor off it."""
    count = len(starts) - 1
    scratch = np.zeros((2, 3, 3), np.complex128)
    for bus in range(count):
        _invert(blocks[bus])
        for entry in range(starts[bus + 1] - 1, starts[bus] - 1, -1):
            _subtract_product(scratch[0], blocks[bus], blocks[count + entry], False, False)
            _move(scratch[1], scratch[0], -1.0)
            for earlier in range(starts[bus], entry + 1):
                target = blocks[_slot(starts, later, later[earlier], later[entry])]
                _subtract_product(target, blocks[count + earlier], scratch[1], True, False)
            _move(blocks[count + entry], scratch[1], 1.0)


@njit(cache=True, nogil=True)
def _solve(starts: Array, later: Array, blocks: Array, values: Array) -> None:
    count = len(starts) - 1
    scratch = np.zeros((3, values.shape[2]), np.complex128)
    for bus in range(count):
        for entry in range(starts[bus], starts[bus + 1]):
            _subtract_product(values[later[entry]], blocks[count + entry], values[bus], True, False)
    for bus in range(count - 1, -1, -1):
        _subtract_product(scratch, blocks[bus], values[bus], False, False)
        _move(values[bus], scratch, -1.0)
        for entry in range(starts[bus], starts[bus + 1]):
            _subtract_product(values[bus], blocks[count + entry], values[later[entry]], False, False)


@njit(cache=True, nogil=True)
def _select_inverse(starts: Array, later: Array, blocks: Array, inverse: Array) -> None:
    count = len(starts) - 1
    for bus in range(count - 1, -1, -1):
        _move(inverse[bus], blocks[bus].copy(), 1.0)
        for entry in range(starts[bus], starts[bus + 1]):
            for via in range(starts[bus], starts[bus + 1]):
                known = inverse[_slot(starts, later, later[via], later[entry])]
                _subtract_product(inverse[count + entry], blocks[count + via], known, False, via > entry)
            _subtract_product(inverse[bus], blocks[count + entry], inverse[count + entry], False, True)
