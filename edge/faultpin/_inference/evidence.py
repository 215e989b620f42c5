"""The two shapes of log-probability from which every hypothesis makes its evidence."""

import math

_STUDENT_DEGREES = 6.0
WORST_CHI_SQUARE = 100.0


def log_chance_of(size: float, usual: float, power: float = 4.0) -> float:
    """That something is at least this large, where half are larger than `usual` and the tail falls by `power`."""
    return -math.log1p(min(size / (usual + 1e-30), 1e9) ** power)


def log_likelihood_of(chi_square: float) -> float:
    """Student's tail, with a floor: a site file can be wrong by any amount, and that must not lose a heavy fault."""
    return -_STUDENT_DEGREES / 2 * math.log1p(min(max(chi_square, 0.0), WORST_CHI_SQUARE) / _STUDENT_DEGREES)
