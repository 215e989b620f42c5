"""Grid-following inverters: a steered current source, its filter and its step-up transformer.

Per-unit values are on the plant's rating, and the control sees the transformer's delta side. The delta's 30 degrees are
left out, since the control treats each sequence alone and undoes them.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from faultpin._errors import FaultpinError
from faultpin._phases import POSITIVE, TO_SEQUENCES, Array
from faultpin._site.model import Site
from faultpin_hil._simulator.checks import check_bus
from faultpin_hil._simulator.circuit import Indices, Steering, Valve, identity
from faultpin_hil._simulator.conditions import Inverter
from faultpin_hil._simulator.network import TransientNetwork

MOST_NEGATIVE_GAIN = 6.0
_TRANSFORMER_PU = 0.003 + 0.1j
# The filter's capacitor lies behind a resistor that damps its resonance with the grid.
_FILTER_PU = 2 - 20j
# Lets the filter's charge go once the plant has stopped.
_BLEED_PU = 50.0
# Above this the bridge's diodes conduct into the DC link, which is what holds an island's voltage down.
_CLAMP_PU = 1.4
_CLAMP_SLOPE_PU = 0.05
_STOP_ABOVE_PU = 1.3
# Grid codes ask for twice as much reactive current as the voltage lies outside this band.
_REACTIVE_GAIN = 2.0
_BAND_PU = (0.9, 1.1)
# Under this, the voltage is mostly the plant's own making, and its angle is no guide.
_LOCKED_ABOVE_PU = 0.3
# Near the limit the room for active current changes ever faster, and a control that followed it would hunt.
_STEEPEST_ROOM = 3.0
_LOCK_CYCLES = 0.5
_LAG_CYCLES = 0.4


def with_sources_replaced(site: Site, inverters: Sequence[Inverter]) -> Site:
    """The site without the sources at the inverters' buses. Raises FaultpinError for inverters that cannot run."""
    if not inverters:
        return site
    for inverter in inverters:
        check_bus(site, inverter.bus)
        if not (0 < inverter.mva < math.inf and 0 < inverter.limit_pu < math.inf):
            raise FaultpinError("an inverter's rating and its current limit must be above 0")
        if not (abs(inverter.power_share) <= 1 and 0 <= inverter.negative_gain <= MOST_NEGATIVE_GAIN):
            raise FaultpinError(
                f"an inverter's power share must lie between -1 and 1, and its negative gain between 0 and"
                f" {MOST_NEGATIVE_GAIN:g}"
            )
    buses = {inverter.bus for inverter in inverters}
    # Opened and not removed, since the first source says where the nominal voltage holds.
    site = replace(site, sources=tuple(replace(s, closed=False) if s.bus in buses else s for s in site.sources))
    if not site.closed_sources:
        raise FaultpinError(f"the inverters need a source to follow, and they replace all that {site.name} has")
    return site


def add_inverter(network: TransientNetwork, inverter: Inverter) -> None:
    circuit, phase_v = network.circuit, network.phase_v(inverter.bus)
    base_ohm = 3 * phase_v**2 / (1e6 * inverter.mva)
    peak_v = math.sqrt(2) * phase_v
    terminals, plates = circuit.nodes(3), circuit.nodes(3)
    windings = circuit.series(terminals, network.buses[inverter.bus], _TRANSFORMER_PU * base_ohm)
    network.infeeds.append((inverter.bus, windings))
    # A delta is a short circuit to the zero sequence, and to nothing else.
    circuit.branches(terminals, np.ones((1, 3)), 0j)
    circuit.series(terminals, plates, _FILTER_PU.real * base_ohm)
    circuit.capacitance(plates, identity(3) / (-_FILTER_PU.imag * base_ohm))
    circuit.branches(terminals, identity(3), _BLEED_PU * base_ohm)
    for sign in (1.0, -1.0):
        diodes = circuit.branches(terminals, sign * identity(3), _CLAMP_SLOPE_PU * base_ohm, closed=False)
        for diode, terminal in zip(diodes, terminals, strict=True):
            circuit.bias(diode, -_CLAMP_PU * peak_v)
            circuit.valves.append(Valve(diode, [terminal], [sign], _CLAMP_PU * peak_v))
    currents = [circuit.steered(terminals, peak_v / base_ohm * order) for order in (POSITIVE, POSITIVE.conj())]
    circuit.controllers.append(_Control(inverter, currents, terminals, peak_v, circuit.supply_rad_per_s))


def _wanted_pu(inverter: Inverter, voltages_pu: Array, angle_rad: float) -> Array:
    """The bridge's positive- and negative-sequence currents. Reactive current comes first, and power gets what is left.

    The limit is on the sum of the two sequences' sizes, so that no phase can pass it whatever their angles.
    """
    size_pu = abs(voltages_pu[0])
    reactive = _REACTIVE_GAIN * (min(max(size_pu, _BAND_PU[0]), _BAND_PU[1]) - size_pu)
    negative = 1j * inverter.negative_gain * voltages_pu[1]
    share = inverter.limit_pu / max(abs(reactive) + abs(negative), inverter.limit_pu)
    reactive, negative = share * reactive, share * negative
    left = inverter.limit_pu - abs(negative)
    room = max(min(math.sqrt(abs(left**2 - reactive**2)), _STEEPEST_ROOM * (left - abs(reactive))), 0)
    active = min(max(inverter.power_share / max(size_pu, _LOCKED_ABOVE_PU), -room), room)
    positive = complex(active, -reactive) * cmath.exp(1j * angle_rad)
    # The control is of the current that leaves the plant, so the bridge feeds the filter as well.
    return np.array([positive, negative]) + voltages_pu * (1 / _FILTER_PU + 1 / _BLEED_PU)


class _Control:
    """Finds the voltage's sequences over the last half cycle, locks to the positive, and follows with a lag."""

    def __init__(
        self, inverter: Inverter, currents: Sequence[Indices], terminals: Indices, peak_v: float, rad_per_s: float
    ) -> None:
        self.steered = currents
        self.sensed = terminals
        self._inverter = inverter
        self._to_sequences_pu = TO_SEQUENCES[1:] / peak_v
        self._rad_per_s = rad_per_s

    def settled(self, sensed: Array) -> Array:
        voltages_pu = self._to_sequences_pu @ sensed
        return _wanted_pu(self._inverter, voltages_pu, cmath.phase(voltages_pu[0]))

    def started(self, sensed: Array, inception_s: float, step_s: float) -> Steering:
        step_cycles = self._rad_per_s * step_s / (2 * math.pi)
        turns = np.exp(-2j * math.pi * step_cycles * np.arange(round(0.5 / step_cycles)))
        # The three voltages as one vector: the positive sequence turns it forward, and the negative backward.
        to_vector, to_parts = 2 * self._to_sequences_pu[0], np.linalg.pinv(np.column_stack([turns, turns.conj()]))
        currents_pu, angle_rad, is_stopped = self.settled(sensed), cmath.phase(to_vector @ sensed), False
        window = None

        def steering(time_s: float, voltages_v: Array) -> Array:
            nonlocal window, currents_pu, angle_rad, is_stopped
            turn = cmath.exp(1j * self._rad_per_s * time_s)
            if window is None:
                window = np.outer(turn * turns, sensed).real @ to_vector
            else:
                window = np.concatenate([[to_vector @ voltages_v], window[:-1]])
            forward, backward = to_parts @ window
            voltages_pu = np.array([forward, backward.conjugate()]) / turn
            if abs(forward) > _LOCKED_ABOVE_PU:
                angle_rad += step_cycles / _LOCK_CYCLES * (voltages_pu[0] * cmath.exp(-1j * angle_rad)).imag
            is_stopped |= abs(forward) > _STOP_ABOVE_PU
            if is_stopped:
                return np.zeros(2)
            wanted_pu = _wanted_pu(self._inverter, voltages_pu, angle_rad)
            currents_pu = currents_pu + step_cycles / _LAG_CYCLES * (wanted_pu - currents_pu)
            return currents_pu

        return steering
