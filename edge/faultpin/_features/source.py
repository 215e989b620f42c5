"""The source behind a meter, as a fault in front of it shows it (Di Santo, Pereira and Zanetta, 2010)."""

import numpy as np

from faultpin._features.observation import Observation, Phasors
from faultpin._phases import TO_SEQUENCES

_LEAST_ZERO_SHARE = 0.05
LEAST_COMPENSATED_V = 110e3
_SWING_SHARE = 0.05
_STEADY_SHARE = 0.002
_OTHER_CAUSES = {"growing", "ct_saturation", "clipped", "stuck_channel", "short_window", "energised_onto_fault"}


def may_be_compensated(observation: Observation) -> bool:
    """Whether this is a heavy fault, cleanly recorded, at a voltage at which series capacitors are used."""
    phasors = observation.phasors
    if not phasors.has_currents or phasors.healthy_v < LEAST_COMPENSATED_V:
        return False
    heavy = np.abs(phasors.change[3:]).max() > np.abs(phasors.pre[3:]).max()
    steady = phasors.pre_sigma is None or phasors.pre_sigma[3:].min() < _STEADY_SHARE * np.abs(phasors.change[3:]).max()
    return bool(heavy and steady and _OTHER_CAUSES.isdisjoint(observation.flags))


def shows_series_compensation(observation: Observation) -> bool:
    """Whether such a line's source is not inductive, or its fault current swings below power frequency."""
    if not may_be_compensated(observation):
        return False
    phasors = observation.phasors
    change_a = np.abs(phasors.change[3:]).max()
    swinging = phasors.fault_sigma is not None and phasors.fault_sigma[3:].max() > _SWING_SHARE * change_a
    z1 = source_impedances_ohm(phasors)[0]
    return bool(swinging or z1.imag < abs(z1.real) / 2)


def source_impedances_ohm(phasors: Phasors) -> tuple[complex, complex | None]:
    """Z1 and Z0, each as -dV/dI. Z0 is None where the fault drew no earth current."""
    volts, amperes = TO_SEQUENCES @ phasors.change[:3], TO_SEQUENCES @ phasors.change[3:]
    z1 = complex(-np.vdot(amperes[1:], volts[1:]) / (np.vdot(amperes[1:], amperes[1:]).real + 1e-30))
    has_zero = abs(amperes[0]) > _LEAST_ZERO_SHARE * abs(amperes[1])
    return z1, complex(-volts[0] / amperes[0]) if has_zero else None
