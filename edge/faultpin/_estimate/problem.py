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
"""A step that would lower the sum of squared misses, in sigmas, by less than this is the last."""


class Problem:
    """Rows are the measurements, then the assumptions."""

    def __init__(self, network: Network, measurements: list[Measurement]) -> None:
        voltages, leg_a = _load_flow(network)
        self.unknowns = unknowns_of(network, tuple(dict.fromkeys(network.source_bus.tolist())))
        self.quantities = Quantities(self.unknowns, measurements)
        self.measured = np.array([measurement.value for measurement in measurements])
        self.start = self._on_meters_clock(self.unknowns.state(voltages, leg_a))
        with_angles = [network.layout.bus_index[m.bus] for m in measurements if m.kind.endswith("_deg")]
        self.assumed = assumptions(self.unknowns, self.start, with_angles)
        self.sigmas = np.r_[[measurement.sigma for measurement in measurements], self.assumed.sigmas]

    def misses(self, values: Array, state: Array) -> Array:
        """In sigmas, had the meters read `values`."""
        assumed = self.assumed.values - (self.assumed.forms @ state).real
        return np.asarray(np.r_[self.quantities.misses(values, state), assumed] / self.sigmas)

    def solve(self, values: Array, state: Array) -> tuple[Array, LeastSquares, bool]:
        """The best state found from this one, the fit linearised there, and whether it converged."""
        for _ in range(_MAX_ITERATIONS):
            misses = self.misses(values, state)
            fit = LeastSquares(
                self.unknowns, stack([self.quantities.gradients(state), self.assumed.forms]), self.sigmas
            )
            residuals, step = fit.solve(misses, self.unknowns.laws @ state)
            chi_square, promised = misses @ misses, np.sum((misses - residuals) ** 2)
            if promised < _TOLERANCE * (1 + 1e-2 * chi_square):
                return state + step, fit, True
            shorter = (state + step / 2**halvings for halvings in range(_MAX_HALVINGS))
            better = next((trial for trial in shorter if np.sum(self.misses(values, trial) ** 2) < chi_square), None)
            if better is None:
                break
            state = better
        # The magnitude of a current near zero has a corner, about which steps go on without gaining anything.
        return state, fit, bool(promised < 1 + 1e-2 * chi_square)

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
