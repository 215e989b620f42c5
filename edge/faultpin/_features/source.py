"""The source behind a meter, as a fault in front of it shows it (Di Santo, Pereira and Zanetta, 2010)."""

import numpy as np

from faultpin._features.observation import Phasors
from faultpin._phases import TO_SEQUENCES

_LEAST_ZERO_SHARE = 0.05


def source_impedances_ohm(phasors: Phasors) -> tuple[complex, complex | None]:
    """Z1 and Z0, each as -dV/dI. Z0 is None where the fault drew no earth current."""
    volts, amperes = TO_SEQUENCES @ phasors.change[:3], TO_SEQUENCES @ phasors.change[3:]
    z1 = complex(-np.vdot(amperes[1:], volts[1:]) / (np.vdot(amperes[1:], amperes[1:]).real + 1e-30))
    has_zero = abs(amperes[0]) > _LEAST_ZERO_SHARE * abs(amperes[1])
    return z1, complex(-volts[0] / amperes[0]) if has_zero else None
