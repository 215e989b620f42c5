"""Load flow and fault solutions of a network as its site file states it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faultpin._errors import NetworkError
from faultpin._grid.circuit import Circuit, Points, Readout
from faultpin._grid.network import Network
from faultpin._phases import Array, fault_paths
from faultpin._site.model import Meter

_MAX_ITERATIONS = 200
_TOLERANCE_PU = 1e-9


def fault_currents(fault_type: str, resistance_ohm: Array | float, open_v: Array, thevenin_ohm: Array) -> Array:
    """The current drawn from each phase at each of many points, given their open-circuit voltages and impedances."""
    paths = fault_paths(fault_type)
    loop_ohm = paths.T @ thevenin_ohm @ paths + np.reshape(resistance_ohm, (-1, 1, 1)) * np.eye(paths.shape[1])
    return np.asarray(np.linalg.solve(loop_ohm, (open_v @ paths)[..., None])[..., 0] @ paths.T)


@dataclass(frozen=True, eq=False)
class State:
    """A steady state. `point` and `fault_a` are set where there is a fault."""

    network: Network
    voltages: Array
    point: Points | None = None
    fault_a: Array | None = None

    def read(self, meter: Meter) -> Array:
        """The meter's VA VB VC, then its IA IB IC if it has a line."""
        readout = Readout(self.network, [meter])
        values = readout.read(self.voltages)
        return values if self.point is None else values + readout.direct(self.point)[0] @ self.fault_a


class Solver:
    """Loads enter the circuit as impedances; what they draw beyond that is found by iteration."""

    def __init__(self, network: Network, load_scale: Array | float = 1.0) -> None:
        """`load_scale` multiplies each load leg's admittance."""
        if not len(network.source_bus):
            raise NetworkError(f"site {network.site.name!r} needs a closed source for this")
        self.network = network
        self._load_scale = load_scale
        self._leg_s = load_scale * network.loads.admittances(None, network.frequency_ratio)
        self.circuit = Circuit(network, self._leg_s)
        self._source_a = self.circuit.source_currents(network.source_emf_v)

    @cached_property
    def healthy(self) -> State:
        voltages = self.circuit.voltages(self._source_a)
        for _ in range(_MAX_ITERATIONS):
            previous, voltages = voltages, self._open_voltages(voltages)
            if self._settled(previous, voltages):
                return State(self.network, voltages)
        raise NetworkError(f"the load flow of site {self.network.site.name!r} does not converge: is it overloaded?")

    def faulted(self, fault_type: str, line: str, offset_km: float, resistance_ohm: float) -> State:
        point = Points.on_lines(self.network, [(line, offset_km)])
        thevenin_ohm = self.circuit.thevenin_ohm(point)
        drop_ohm = self.circuit.voltages(point.spread(0))
        voltages = self.healthy.voltages
        for _ in range(_MAX_ITERATIONS):
            open_v = self._open_voltages(voltages)
            fault_a = fault_currents(fault_type, resistance_ohm, point.sample(open_v), thevenin_ohm)[0]
            previous, voltages = voltages, open_v - drop_ohm @ fault_a
            if self._settled(previous, voltages):
                return State(self.network, voltages, point, fault_a)
        raise NetworkError(f"the loads of site {self.network.site.name!r} do not settle during this fault")

    def _open_voltages(self, voltages: Array) -> Array:
        network, loads = self.network, self.network.loads
        extra_s = self._load_scale * loads.admittances(voltages, network.frequency_ratio) - self._leg_s
        extra_a = loads.bus_currents(extra_s * loads.voltages(voltages), network.bus_count)
        return self.circuit.voltages(self._source_a - extra_a)

    def _settled(self, previous: Array, voltages: Array) -> bool:
        loads = self.network.loads
        return loads.is_linear or bool(
            (np.abs(loads.voltages(voltages - previous)) < _TOLERANCE_PU * loads.rated_v).all()
        )
