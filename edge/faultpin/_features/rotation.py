"""A system that rotates ACB is analysed as its mirror image, with B and C changed over."""

from dataclasses import replace

import numpy as np

from faultpin._features.observation import Observation, Phasors
from faultpin._phases import FAULT_TYPES, MIRRORED, PHASES, TO_SEQUENCES

_SWAP = str.maketrans("BC", "CB")


def in_abc(observation: Observation, stated_rotation: str) -> Observation:
    """The healthy voltages show the rotation. The site file's word counts only where the line was dead."""
    phasors = observation.phasors
    _, positive, negative = np.abs(TO_SEQUENCES @ phasors.pre[:3])
    if not (negative > 1.5 * positive if phasors.live_before.sum() > 1 else stated_rotation == "ACB"):
        return observation
    waveforms = observation.waveforms
    return replace(
        observation,
        phasors=mirrored_phasors(phasors),
        waveforms=waveforms and replace(waveforms, values=waveforms.values[:, MIRRORED[: len(phasors.pre)]]),
        final=None if observation.final is None else observation.final[MIRRORED[: len(phasors.pre)]],
        departure=None if observation.departure is None else observation.departure[:, MIRRORED[: len(phasors.pre)]],
        flags=(*observation.flags, "acb_rotation"),
    )


def mirrored_phasors(phasors: Phasors) -> Phasors:
    order = MIRRORED[: len(phasors.pre)]
    pre_sigma, fault_sigma = (
        None if sigma is None else sigma[order] for sigma in (phasors.pre_sigma, phasors.fault_sigma)
    )
    return Phasors(phasors.pre[order], phasors.fault[order], pre_sigma, fault_sigma, phasors.frequency_hz)


def mirrored_name(phases: str | None) -> str | None:
    """A fault type, or some phases, by the record's own labels."""
    swapped = set((phases or "").translate(_SWAP))
    return next((name for name in (*FAULT_TYPES, *PHASES) if set(name) == swapped), None)
