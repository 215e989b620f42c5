"""Which voltages and loads the measurements do not fix.

The estimate is linear in the noise, so the scatter that random noise causes is its standard deviation. Noise on the
vague assumptions alone shows how far it leans on them. That finds what a rank test would, and also what is observable
only on paper, such as two loads told apart by a few volts of drop between them.
"""

from dataclasses import dataclass

import numpy as np

from faultpin._estimate.least_squares import LeastSquares
from faultpin._estimate.problem import Problem
from faultpin._phases import Array

_LEANING_PU = 0.005


@dataclass(frozen=True, eq=False)
class Observability:
    """Indexed (bus, phase)."""

    voltage_unseen: Array
    load_unseen: Array


def observability(problem: Problem, fit: LeastSquares) -> Observability:
    unknowns = problem.unknowns
    is_vague = np.r_[np.zeros(len(problem.measured), bool), problem.assumed.is_vague]
    leaning_v = fit.scatter(unknowns.voltage, is_vague).reshape(-1, 3)
    sigma_a = fit.scatter(unknowns.taken).reshape(-1, 3)
    return Observability(
        leaning_v > _LEANING_PU * unknowns.network.bus_nominal_v[:, None], sigma_a > problem.assumed.unseen_a[:, None]
    )
