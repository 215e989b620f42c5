"""A line with no taps, along which one meter's readings can be carried to every place by the long-line equations."""

import numpy as np

from faultpin._grid.circuit import Points
from faultpin._grid.network import Network
from faultpin._phases import TO_PHASES, TO_SEQUENCES, Array
from faultpin._site.model import Meter

_FRACTIONS = np.linspace(0, 1, 65)


class Route:
    """Its places are indexed (span, point), in order from the meter. A series capacitor lies between two spans."""

    def __init__(self, network: Network, steps: list[tuple[int, int]]) -> None:
        """`steps` holds each branch, and the end that it is entered by."""
        self.network, self._steps = network, steps
        layout = network.layout
        self.numbers, self._sides = np.array([step for step in steps if step[0] < len(layout.spans)]).T
        self.spans = [layout.spans[number] for number in self.numbers]
        self._fractions = np.where(self._sides[:, None], _FRACTIONS[::-1], _FRACTIONS)
        length_km = layout.length_km[self.numbers, None]
        self.offset_km = np.array([[span.start_km] for span in self.spans]) + length_km * self._fractions
        self.away_km = length_km.cumsum(axis=0) - length_km * (1 - _FRACTIONS)

    @classmethod
    def of(cls, network: Network, near: Meter, far: Meter | None = None) -> "Route | None":
        """To the far meter, or to the end of the lines. None if anything else joins on, or a phase is missing."""
        layout = network.layout
        steps = [layout.terminal[near.line or "", near.bus]]
        goal = far and layout.terminal[far.line or "", far.bus]
        while (last := (steps[-1][0], 1 - steps[-1][1])) != goal:
            bus = layout.ends[last]
            onward = [(int(branch), int(end)) for branch, end in np.argwhere(layout.ends == bus) if branch != last[0]]
            if bus in network.loads.bus or bus in network.source_bus:
                return None
            if not onward and not far:
                break
            if len(onward) != 1 or onward[0] in steps:
                return None
            steps += onward
        spans = [branch for branch, _ in steps if branch < len(layout.spans)]
        is_line = all(branch < len(layout.spans) + len(layout.capacitors) for branch, _ in steps)
        return cls(network, steps) if is_line and layout.present[spans].all() else None

    def carried(self) -> Array:
        """(span, point, 6, 6): from the meter's voltages and currents to those at each place, were there no fault."""
        network = self.network
        voltages = np.zeros((network.bus_count, 3, 6), complex)
        volts, amperes = np.eye(6)[:3], np.eye(6)[3:]
        for branch, side in self._steps:
            near, far = (slice(3, 6), slice(0, 3)) if side else (slice(0, 3), slice(3, 6))
            admittance = network.branch_s[branch]
            onward = np.linalg.solve(admittance[near, far], amperes - admittance[near, near] @ volts)
            voltages[network.layout.ends[branch, [side, 1 - side]]] = volts, onward
            volts, amperes = onward, -admittance[far, near] @ volts - admittance[far, far] @ onward
        numbers, fractions = self.numbers.repeat(len(_FRACTIONS)), self._fractions.ravel()
        at_v = Points.along(network, numbers, fractions).sample(voltages)
        at_a = Points(network, numbers, *network.spans.across(numbers, fractions)).sample(voltages)
        onward_a = at_a * (1 - 2 * self._sides).repeat(len(_FRACTIONS))[:, None, None]
        return np.concatenate([at_v, onward_a], axis=1).reshape(*self._fractions.shape, 6, 6)


def in_sequence(carried: Array, sequence: int) -> Array:
    """What `Route.carried` gives, as 2 x 2 matrices for one sequence's voltage and current."""
    both = np.eye(2)
    return np.asarray(np.kron(both, TO_SEQUENCES[sequence]) @ carried @ np.kron(both, TO_PHASES[:, [sequence]]))
