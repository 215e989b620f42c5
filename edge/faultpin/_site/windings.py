"""Transformers and regulators as single-phase units. The phasor model and the simulator both build on this."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from faultpin._phases import POSITIVE, Array, phase_indices
from faultpin._site.model import Link, Transformer

_GROUP = re.compile(r"(yn|y|d)(yn|y|d)(\d{1,2})", re.IGNORECASE)
_NEXT_PHASE = np.roll(np.eye(3), 1, axis=1)


@dataclass(frozen=True)
class Windings:
    """The leakage branches have `incidence @ v` across them, where v is the `from` then the `to` phase voltages.

    There are three leakage branches, or two where an unearthed star point blocks the zero sequence.
    """

    incidence: Array
    z_ohm: complex
    neutral_ohm: complex
    """The neutral impedances of both sides, which all three branches share, referred to the `from` side."""

    @property
    def matrix_ohm(self) -> Array:
        return self.z_ohm * np.eye(len(self.incidence)) + self.neutral_ohm


def parse_vector_group(group: str) -> tuple[str, str, int] | None:
    """The two connections and the clock number, or None if no transformer is built that way."""
    match = _GROUP.fullmatch(group)
    if not match:
        return None
    first, second, clock = match[1].lower(), match[2].lower(), int(match[3])
    return (first, second, clock) if clock < 12 and clock % 2 == ((first == "d") != (second == "d")) else None


@lru_cache(maxsize=256)
def windings(transformer: Transformer) -> Windings:
    group = parse_vector_group(transformer.vector_group)
    assert group is not None  # checked when the site was loaded
    first, second, clock = group
    primary = _per_unit_windings(first)
    secondary = _per_unit_windings(second)
    # Each core links the secondary winding whose voltage is in phase with its primary's.
    lagging = POSITIVE * np.exp(-1j * np.pi * clock / 6)
    choices = [sign * np.roll(secondary, shift, axis=0) for sign in (1, -1) for shift in range(3)]
    secondary = min(choices, key=lambda choice: float(np.abs(choice @ lagging - primary @ POSITIVE).sum()))
    from_kv, to_kv = transformer.kv
    turns = from_kv / (to_kv * transformer.tap)
    incidence = np.hstack([primary, -secondary * turns])
    neutral_ohm = transformer.neutral_ohm[0] + transformer.neutral_ohm[1] * turns**2
    if "y" in (first, second):
        incidence = np.array([[1, -1, 0] / np.sqrt(2), [1, 1, -2] / np.sqrt(6)]) @ incidence
        neutral_ohm = 0j
    return Windings(incidence, transformer.z_percent / 100 * from_kv**2 / transformer.mva, neutral_ohm)


def link_incidence(link: Link) -> Array:
    """For each of its phases: the weights of the `from` then the `to` voltages that give the drop across `z_ohm`."""
    regulated = np.diag(np.array(link.ratios, float))
    if link.common:
        regulated[:, phase_indices(link.common)[0]] += 1 - np.array(link.ratios)
    return np.hstack([regulated, -np.eye(3)])[phase_indices(link.phases)]


def _per_unit_windings(connection: str) -> Array:
    return (np.eye(3) - _NEXT_PHASE) / np.sqrt(3) if connection == "d" else np.eye(3)
