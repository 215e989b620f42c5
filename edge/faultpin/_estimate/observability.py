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

_PROBES = 64
_LEANING_PU = 0.005


@dataclass(frozen=True, eq=False)
class Observability:
    """Indexed (bus, phase)."""

    voltage_unseen: Array
    load_unseen: Array


def observability(problem: Problem, fit: LeastSquares) -> Observability:
    unknowns = problem.unknowns
    is_vague = np.r_[np.zeros(len(problem.measured), bool), problem.assumed.is_vague]
    noise = np.random.default_rng(0).choice([-1.0, 1.0], (len(is_vague), _PROBES))
    leaning, scattering = (fit.solve(noise * rows[:, None])[1] for rows in (is_vague, ~is_vague))
    leaning_v = _scatter(unknowns.voltage @ leaning)
    sigma_a = np.hypot(_scatter(unknowns.taken @ leaning), _scatter(unknowns.taken @ scattering))
    return Observability(
        leaning_v > _LEANING_PU * unknowns.network.bus_nominal_v[:, None], sigma_a > problem.assumed.unseen_a[:, None]
    )


def _scatter(probed: Array) -> Array:
    return np.asarray(np.sqrt(np.mean(np.abs(probed) ** 2, axis=1))).reshape(-1, 3)
