"""Moves a source's angle against the others'."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from faultpin._phases import Array
from faultpin._site.topology import bus_distances_km
from faultpin_hil._simulator.circuit import Indices, Steering, Switching
from faultpin_hil._simulator.incidents import PowerSwing
from faultpin_hil._simulator.network import TransientNetwork

# The time constant with which a rotor that falls out of step gathers its slip.
_RUN_UP_S = 0.1


def stage_swing(network: TransientNetwork, swing: PowerSwing, delay_s: float) -> None:
    """`delay_s` is from the record's first inception to the swing's."""
    site, circuit = network.site, network.circuit
    away_km = bus_distances_km(site, site.meters[0].bus)
    source = max(reversed(site.closed_sources), key=lambda source: away_km.get(source.bus, -1))
    # A source's phasors are RMS values of a sine.
    change = circuit.steered(network.sources[source.name], -1j * math.sqrt(2) * network.emf_v(source))
    circuit.controllers.append(_Rotor(swing, delay_s, change))
    # Nothing switches, but the steady state ends here.
    circuit.switchings.append(Switching(0))


def _lag_rad(swing: PowerSwing, since_s: float) -> float:
    if since_s <= 0:
        return 0.0
    speed = 2 * math.pi * swing.swing_hz
    if swing.slips:
        moved_rad = math.copysign(speed, swing.swing_deg) * (since_s + _RUN_UP_S * math.expm1(-since_s / _RUN_UP_S))
    else:
        moved_rad = math.radians(swing.swing_deg) * (1 - math.cos(speed * since_s)) / 2
    return math.radians(swing.step_deg) + moved_rad


class _Rotor:
    """Steers what must be added to the steady EMF, in per unit of it, to turn it."""

    def __init__(self, swing: PowerSwing, delay_s: float, change: Indices) -> None:
        self.steered: Sequence[Indices] = [change]
        self.sensed: Indices = []
        self._swing = swing
        self._delay_s = delay_s

    def settled(self, sensed: Array) -> Array:
        return np.zeros(1)

    def started(self, sensed: Array, inception_s: float, step_s: float) -> Steering:
        start_s = inception_s + self._delay_s
        return lambda time_s, _: np.array([cmath.exp(-1j * _lag_rad(self._swing, time_s + step_s - start_s)) - 1])
