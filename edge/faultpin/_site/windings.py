"""A three-phase transformer as three single-phase units. The phasor model and the simulator both build on this."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from faultpin._phases import POSITIVE, Array
from faultpin._site.model import Transformer

_GROUP = re.compile(r"(yn|y|d)(yn|y|d)(\d{1,2})", re.IGNORECASE)
_NEXT_PHASE = np.roll(np.eye(3), 1, axis=1)


@dataclass(frozen=True)
class Windings:
    """Leakage currents are `incidence @ v / z_ohm`, where v is the `from` then the `to` phase voltages.

    There are three leakage branches, or two where an unearthed star point blocks the zero sequence.
    """

    incidence: Array
    z_ohm: complex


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
    incidence = np.hstack([primary, -secondary * from_kv / (to_kv * transformer.tap)])
    if "y" in (first, second):
        incidence = np.array([[1, -1, 0] / np.sqrt(2), [1, 1, -2] / np.sqrt(6)]) @ incidence
    return Windings(incidence, transformer.z_percent / 100 * from_kv**2 / transformer.mva)


def _per_unit_windings(connection: str) -> Array:
    return (np.eye(3) - _NEXT_PHASE) / np.sqrt(3) if connection == "d" else np.eye(3)
