"""Weighted least squares over a healthy network: Gauss-Newton from the site file's own load flow."""

import numpy as np

from faultpin._errors import NetworkError
from faultpin._estimate.assumptions import assumptions
from faultpin._estimate.least_squares import LeastSquares
from faultpin._estimate.quantities import Quantities
from faultpin._estimate.unknowns import stack, unknowns_of
from faultpin._grid.network import Network
from faultpin._grid.solver import Solver
from faultpin._phases import Array
from faultpin._records.measurements import Measurement

_MAX_ITERATIONS = 40
_MAX_HALVINGS = 12
_TOLERANCE = 1e-6
"""A step that would lower the sum of squared misses, in sigmas, by less than this is not worth working out."""


class Problem:
    """Rows are the measurements, then the assumptions."""

    def __init__(self, network: Network, measurements: list[Measurement]) -> None:
        voltages, leg_a = _load_flow(network)
        self.unknowns = unknowns_of(network, tuple(dict.fromkeys(network.source_bus.tolist())))
        self.quantities = Quantities(self.unknowns, measurements)
        self.measured = np.array([measurement.value for measurement in measurements], float)
        self.start = self._on_meters_clock(self.unknowns.state(voltages, leg_a))
        with_angles = self.quantities.buses[self.quantities.is_angle]
        self.assumed = assumptions(self.unknowns, self.start, with_angles)
        self.sigmas = np.r_[[measurement.sigma for measurement in measurements], self.assumed.sigmas]

    def misses(self, values: Array, state: Array) -> Array:
        """In sigmas, had the meters read `values`."""
        assumed = self.assumed.values - (self.assumed.forms @ state).real
        return np.asarray(np.concatenate([self.quantities.misses(values, state), assumed]) / self.sigmas)

    def solve(self, values: Array, state: Array) -> tuple[Array, LeastSquares, bool]:
        """The best state found from this one, the fit linearised there, and whether it converged."""
        misses = self.misses(values, state)
        for _ in range(_MAX_ITERATIONS):
            gradients = stack([self.quantities.gradients(state), self.assumed.forms])
            fit = LeastSquares(self.unknowns, gradients, self.sigmas)
            step = fit.step(misses, state)
            explained = (gradients @ step).real / self.sigmas
            chi_square, promised, residuals = misses @ misses, explained @ explained, misses - explained
            small, misses = 1 + 1e-2 * chi_square, self.misses(values, state + step)
            # What the linear fit did not foresee of this step shows how much the next would gain.
            bend = misses - residuals
            following = bend @ bend + (2 * bend @ residuals) ** 2 / (promised + 1e-30)
            if promised < small and min(promised, following) < _TOLERANCE * small:
                return state + step, fit, True
            for _ in range(_MAX_HALVINGS):
                if misses @ misses < chi_square:
                    break
                step /= 2
                misses = self.misses(values, state + step)
            else:
                break
            state = state + step
        # The magnitude of a current near zero has a corner, about which steps go on without gaining anything.
        return state, fit, bool(promised < small)

    def _on_meters_clock(self, state: Array) -> Array:
        turns_deg = self.quantities.misses(self.measured, state)[self.quantities.is_angle]
        return np.asarray(state * np.exp(1j * np.angle(np.exp(1j * np.radians(turns_deg)).sum())))


def _load_flow(network: Network) -> tuple[Array, Array]:
    """The bus voltages and the legs' currents. Planning loads can be more than the network carries."""
    scale = 1.0
    try:
        voltages = Solver(network).healthy.voltages
    except NetworkError:
        scale = 0.01
        voltages = Solver(network, scale).healthy.voltages
    return voltages, scale * network.loads.admittances(voltages) * network.loads.voltages(voltages)
