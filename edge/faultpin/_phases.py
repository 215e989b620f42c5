"""Phase conventions shared by everything: array types, symmetrical components and the ten fault types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

PHASES = "ABC"
FAULT_TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")
MIRRORED = [0, 2, 1, 3, 5, 4]
"""The channels VA to IC, with B and C changed over."""

_A = np.exp(2j * np.pi / 3)
POSITIVE = np.array([1, _A**2, _A])
"""A balanced set of unit phasors in ABC rotation."""
TO_PHASES = np.array([np.ones(3), POSITIVE, POSITIVE.conj()]).T
TO_SEQUENCES = np.linalg.inv(TO_PHASES)
"""Takes A, B, C to zero, positive, negative."""


def balanced_matrix(positive: complex, zero: complex) -> Array:
    """The phase matrix of a transposed element with these sequence values."""
    return np.full((3, 3), (zero - positive) / 3) + positive * np.eye(3)


def sequence_values(matrix: Array) -> tuple[complex, complex]:
    """The positive- and zero-sequence values that a phase matrix would have if it were transposed."""
    own = np.trace(matrix) / 3
    mutual = (matrix.sum() - 3 * own) / 6
    return complex(own - mutual), complex(own + 2 * mutual)


def phase_indices(letters: str) -> list[int]:
    """The phases named in a fault type or a `phases` key, in the order given."""
    return [PHASES.index(letter) for letter in letters if letter != "G"]


def fault_paths(fault_type: str) -> Array:
    """A column for each resistance of the fault: +1 where its current leaves a phase, -1 where it returns.

    The resistance lies between the two phases in AB, BC and CA, and from each faulted phase to earth otherwise.
    """
    columns = np.eye(3)[:, phase_indices(fault_type)]
    return columns[:, :1] - columns[:, 1:] if fault_type in ("AB", "BC", "CA") else columns
