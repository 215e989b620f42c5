"""One linearised step of weighted least squares under the network's exact equations.

It uses Hachtel's augmented matrix. The usual gain matrix squares the condition number, and would need the exact
equations to be given large but finite weights.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from faultpin._errors import NetworkError
from faultpin._estimate.unknowns import Forms, Unknowns, scaled
from faultpin._phases import Array

_DAMPING = 1e-9
"""Keeps the matrix regular where nothing fixes an unknown. It shortens a step, and so does not bias a solution."""


class LeastSquares:
    """A change in measurement k is the real part of row k of `gradients` times the change in the unknowns.

    Misses are what was measured less what the state gives, and like residuals they count in sigmas.
    """

    def __init__(self, unknowns: Unknowns, gradients: Forms, sigmas: Array) -> None:
        self._base = unknowns.base
        self._count = count = len(sigmas)
        per_unit = sparse.diags_array(unknowns.base)
        laws = Forms(unknowns.laws @ per_unit)
        self._law_scale = 1 / abs(laws).max(axis=1).toarray().ravel()
        laws = scaled(laws, self._law_scale)
        rows = sparse.vstack([scaled(Forms(gradients @ per_unit), 1 / sigmas), laws, -1j * laws], format="csr")
        rows = sparse.hstack([rows.real, -rows.imag], format="csr")
        rows.eliminate_zeros()
        self._first_unknown = rows.shape[0]
        slack = sparse.diags_array((np.arange(rows.shape[0]) < count).astype(float))
        damping = -_DAMPING * sparse.eye_array(rows.shape[1])
        matrix = sparse.block_array([[slack, rows], [rows.T, damping]], format="csc")
        try:
            self._factors = splu(matrix)
        except RuntimeError as error:
            raise NetworkError("the network's equations are singular: check its impedances") from error

    def residuals(self, misses: Array) -> Array:
        """What no state can explain, for each column of misses. This is (1 - K) times them, K being the hat matrix."""
        return self.solve(misses)[0]

    def solve(self, misses: Array, law_errors: Array | None = None) -> tuple[Array, Array]:
        """The residuals and the step. `law_errors` are the present values of the forms that must be zero."""
        right = np.zeros((self._factors.shape[0], *misses.shape[1:]), order="F")
        right[: self._count] = misses
        if law_errors is not None:
            errors = law_errors * self._law_scale
            right[self._count : self._first_unknown] = -np.r_[errors.real, errors.imag]
        solution = self._factors.solve(right)
        real, imaginary = np.split(solution[self._first_unknown :], 2)
        return solution[: self._count], ((real + 1j * imaginary).T * self._base).T
