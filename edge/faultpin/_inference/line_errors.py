"""The ways in which real lines differ from a site file's, each as an error in every span's impedance."""

import math
from functools import lru_cache

import numpy as np

from faultpin._grid.layout import Layout
from faultpin._inference.model import Model
from faultpin._phases import Array
from faultpin._site.topology import distance_km
from faultpin._site.uncertainty import Uncertainty

RESISTANCE_OVER_REACTANCE = 1.5
FEEDER_KV = 50.0
"""Above this, lines stand on towers and are fed from both ends."""
_HIDDEN_COMPENSATION_PERCENT = 10.0
_UNEVEN_SHARE = 0.5
"""Towers, transpositions and soil change along a line, so its two sides differ about as much as either is wrong."""
_ASYMMETRY_SHARE = 0.75
"""Three wires side by side put 10% between their loops' reactances. Other towers, or a transposition, put less."""
_COUPLING_SHARE = 1.0
"""A twin circuit's mutual impedance is up to half of Z0, and most lines have none."""
_PAIRS = np.array([np.roll([[0, 1, 0], [1, 0, 0], [0, 0, 0]], shift, axis=(0, 1)) for shift in range(3)])


class LineErrors:
    """Errors are indexed R1, X1, R0, X0 and then the mutual reactances AB, BC and CA. Their sizes are shares."""

    EARTH, MUTUAL = slice(2, 4), slice(4, 7)

    def __init__(self, model: Model) -> None:
        stated = model.site.uncertainty
        self.ohm_per_km, self.shares, self.groups = _unit_errors(model.network.layout)
        """(error, span, 3, 3) for a unit error: the extra impedance, and the extra drop as a matrix times the drop.
        Then (span, group), for the spans that err together: all of them, and those of each conductor."""
        z1, z0 = stated.z1_percent / 100, stated.z0_percent / 100
        # A file that claims to leave less out than usual is believed.
        self.unmodelled = min(stated.model_percent / Uncertainty.model_percent, 1.0)
        self.asymmetry = _ASYMMETRY_SHARE * z1 * self.unmodelled
        hidden = max(z1, _HIDDEN_COMPENSATION_PERCENT / 100 * model.hidden_compensation)
        self.sigma = np.array([hidden, hidden, z0, z0, *[self.asymmetry] * 3])
        """Of any one stretch. Half of its variance is common to all spans, and half is each conductor's own."""
        self.uneven = _UNEVEN_SHARE * self.unmodelled
        """The part of it that has one sign before the fault and the other past it."""
        may_have_twin = model.network.nominal_kv > FEEDER_KV and not model.site.couplings
        self.coupling = _COUPLING_SHARE * z0 * self.unmodelled * may_have_twin


def sides_of(layout: Layout, origin_bus: str, faulted: int) -> tuple[Array, Array]:
    """1 for what is nearer to the origin than the fault and -1 for the rest: of the other spans, and of the faulted
    one's parts at its `from` and its `to` end."""
    ends_km = _ends_km(layout, origin_bus)
    middle_km = ends_km.mean(axis=1)
    return np.sign(middle_km[faulted] - middle_km), np.array([1, -1] if np.diff(ends_km[faulted]) > 0 else [-1, 1])


@lru_cache(maxsize=16)
def _ends_km(layout: Layout, origin_bus: str) -> Array:
    ends = [(span.line.name, span.start_km + km) for span in layout.spans for km in (0, span.length_km)]
    return np.reshape([distance_km(layout.site, origin_bus, *end) for end in ends], (-1, 2))


@lru_cache(maxsize=16)
def _unit_errors(layout: Layout) -> tuple[Array, Array, Array]:
    z = layout.z_ohm_per_km
    earth = np.full((3, 3), 1 / 3) * (z.sum(axis=(1, 2)) / layout.present.sum(axis=1))[:, None, None]
    errors = [error for part in (z - earth, earth) for error in (RESISTANCE_OVER_REACTANCE * part.real, 1j * part.imag)]
    # A conductor that is given as a matrix has its geometry stated.
    is_balanced = np.isclose(z[:, 0, 1], z[:, 1, 2]) & np.isclose(z[:, 0, 1], z[:, 0, 2]) & layout.present.all(axis=1)
    x1_ohm = (z[:, 0, 0] - z[:, 0, 1]).imag * is_balanced
    errors += [1j * math.sqrt(1.5) * (pair - _PAIRS.mean(axis=0)) * x1_ohm[:, None, None] for pair in _PAIRS]
    conductor = np.unique([span.line.conductor.name for span in layout.spans], return_inverse=True)[1]
    groups = np.column_stack([np.ones(len(z)), conductor[:, None] == np.arange(conductor.max() + 1)])
    return np.array(errors), np.array(errors) @ np.linalg.inv(z + (1 - layout.present)[:, :, None] * np.eye(3)), groups
