"""One linearised step of weighted least squares under the network's equations.

The equations are rows that outweigh any meter. The usual gain matrix would square that spread of weights, and lose
the meters in rounding, so the rows themselves are factorised, bus by bus from the ends of the feeder inward.
"""

from functools import cached_property, lru_cache

import numpy as np

from faultpin._errors import NetworkError
from faultpin._estimate.sparse_qr import SparseQR
from faultpin._estimate.unknowns import Forms, Unknowns, stack
from faultpin._phases import Array

_LAW_SIGMA_PU = 1e-12
"""So small that even the leak of an unearthed winding holds its voltage to earth against the meters' noise."""
_LEAST_WEIGHT = 3e-5
"""In sigmas for each per unit. Nothing fixes an unknown that moves the rows by less, so it is left as it is."""
PROBES = 64


class LeastSquares:
    """A change in measurement k is the real part of row k of `gradients` times the change in the unknowns.

    Misses are what was measured less what the state gives, and like residuals they count in sigmas.
    """

    def __init__(self, unknowns: Unknowns, gradients: Forms, sigmas: Array) -> None:
        self._unknowns, self._count = unknowns, len(sigmas)
        self._law_weights, laws = _weighted_laws(unknowns)
        starts, columns, values = _real_rows(unknowns, gradients, 1 / sigmas)
        if not np.isfinite(values).all():
            raise NetworkError("the network's equations are singular: check its impedances")
        starts = np.concatenate([starts[:-1], starts[-1] + laws[0]])
        columns, values = np.concatenate([columns, laws[1]]), np.concatenate([values, laws[2]])
        self._factors = SparseQR(starts, columns, values, 2 * unknowns.bus_ends, _LEAST_WEIGHT)

    def step(self, misses: Array, state: Array) -> Array:
        """From a state with these misses. It also mends whatever the state breaks of the network's equations."""
        broken = self._unknowns.laws @ state * self._law_weights
        solved = self._factors.solution(np.concatenate([misses, -broken.real, -broken.imag]))
        return np.asarray(solved.view(complex) * self._unknowns.base)

    def residuals(self, misses: Array) -> Array:
        """What no state can explain: (1 - K) times the misses, K being the hat matrix."""
        return self._factors.residuals(misses)

    def chi_square(self, misses: Array) -> float:
        return self._factors.residual_square(misses)

    @cached_property
    def _noise(self) -> Array:
        return _random_signs(self._count)

    @cached_property
    def probe_residuals(self) -> Array:
        """(row, probe): those of random misses of one sigma. Their mean square is about 1 - K."""
        return self._factors.residuals(self._noise)

    def scatter(self, picked: Forms, rows: Array | None = None) -> Array:
        """The standard deviation of phasors with real weights, from the noise of some rows or else of all."""
        if rows is None:
            steps = self._factors.divided(_random_signs(2 * self._unknowns.count).astype(float))
        else:
            steps = self._factors.solution(self._noise * rows[:, None])
        weights = picked.data.real * self._unknowns.base[picked.indices]
        probed = Forms((weights, picked.indices, picked.indptr), picked.shape) @ steps.reshape(-1, 2 * PROBES)
        return np.asarray(np.sqrt(np.einsum("rp,rp->r", probed, probed) / PROBES))


def _random_signs(count: int) -> Array:
    """(row, probe), and the same every time."""
    signed = np.random.default_rng(0).bit_generator.random_raw(count * PROBES // 2).view(np.int32)
    return (2 * (signed < 0).view(np.int8) - 1).astype(np.float32).reshape(count, PROBES)


@lru_cache(maxsize=4)
def _weighted_laws(unknowns: Unknowns) -> tuple[Array, tuple[Array, Array, Array]]:
    laws = unknowns.laws
    largest = np.maximum.reduceat(np.abs(laws.data) * unknowns.base[laws.indices], laws.indptr[:-1])
    weights = 1 / (_LAW_SIGMA_PU * largest)
    return weights, _real_rows(unknowns, stack([laws, -1j * laws]), np.tile(weights, 2))


def _real_rows(unknowns: Unknowns, forms: Forms, weights: Array) -> tuple[Array, Array, Array]:
    """In per unit, with two columns for each unknown: its real part and its imaginary part."""
    values = forms.data.conj() * (unknowns.base[forms.indices] * np.repeat(weights, np.diff(forms.indptr)))
    columns = np.repeat(2 * forms.indices, 2)
    columns[1::2] += 1
    return 2 * forms.indptr, columns, values.astype(complex, copy=False).view(float)
