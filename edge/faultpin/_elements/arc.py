"""Arc detection: the stretches of samples whose difference could show an arc, and their shapes.

An arc's current pauses at each zero, is peaked between them, and differs from one half cycle to the next.
"""

import numpy as np

from faultpin._features import wiring
from faultpin._features.observation import Observation
from faultpin._features.shape import Shape, shape_of
from faultpin._phases import MIRRORED

HEAVY_A = 100.0
"""Soil passes less than this. More is a fault by its size alone, with steady phasors to place it by."""
_SETTLING_CYCLES = 0.5
_UNFAITHFUL = frozenset(
    {"ct_saturation", "clipped", "stuck_channel", "prefiltered", "two_cts", "line_to_line_voltages"}
    | {"no_prefault", "energised_onto_fault"}
)
"""These samples have harmonics that are not the network's, or nothing to be compared with."""


def shapes_in(observation: Observation) -> list[Shape]:
    """One for each earlier state that the change can be measured from, the nearest first."""
    hindsight, phasors = observation.hindsight, observation.phasors
    if hindsight is None or not phasors.has_currents or _UNFAITHFUL.intersection(observation.flags):
        return []
    during, cycle = hindsight.lately, hindsight.samples_per_cycle
    if observation.waveforms and observation.inception_s is not None and observation.window_s:
        rate_hz, is_heavy = observation.waveforms.rate_hz, np.abs(phasors.change[3:]).max() > HEAVY_A
        first = round(observation.inception_s * rate_hz + _SETTLING_CYCLES * cycle)
        # A light arc's flicker passes for stages and ends, so only a heavy fault's are believed.
        has_end = is_heavy and (observation.duration_s or "evolving" in observation.flags)
        during = during[first : round(observation.window_s[1] * rate_hz) if has_end else None]
    order = MIRRORED if "acb_rotation" in observation.flags else list(range(6))
    found = []
    for before in hindsight.earlier:
        shape = shape_of(before[:, order], during[:, order], cycle)
        if shape and "wiring_suspect" in observation.flags:
            signs = wiring.polarities(shape.phasors.pre, shape.phasors.scatter * 0)
            shape = shape if signs is None else shape_of(before[:, order] * signs, during[:, order] * signs, cycle)
        found += [shape] if shape else []
    return found
