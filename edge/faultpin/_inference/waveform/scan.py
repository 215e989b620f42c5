"""Chi-square at every place, with the resistance and the arc's voltage fitted and the other unknowns marginalised."""

from dataclasses import dataclass

import numpy as np

from faultpin._inference.waveform.feeder import Feeder
from faultpin._phases import Array

_STEPS = np.linspace(0, 1, 81)
_ARC_PRIOR_SHARE = 0.1
"""Of the crest: the standard deviation of an arc's voltage, which cannot be negative. Half of all faults have none."""


@dataclass(frozen=True, eq=False)
class Scan:
    """Arrays are indexed (piece, step), and where there are two, first without an arc and then with one."""

    span: Array
    fraction: Array
    chi_square: Array
    resistance_ohm: Array
    arc_v: Array
    mass: Array
    """The probability of each."""
    reduced_chi_square: float
    best: tuple[int, int, int]

    @property
    def arc_probability(self) -> float:
        return float(self.mass[1].sum())


def scan_places(feeder: Feeder, gram: Array, crest_v: float, degrees_of_freedom: float) -> Scan:
    """`gram` holds the weighted products of: each knot's unloaded, each knot's per ohm, and per arc volt."""
    first, knots = feeder.pieces, len(feeder.span)
    arc = np.full(len(first), 2 * knots)
    terms = np.column_stack([first, first + knots, arc, first + 1, first + knots + 1, arc])
    blocks, t = gram[terms[:, :, None], terms[:, None]][:, None], _STEPS[:, None, None]
    products = (1 - t) ** 2 * blocks[..., :3, :3] + t**2 * blocks[..., 3:, 3:]
    products += t * (1 - t) * (blocks[..., :3, 3:] + blocks[..., 3:, :3])
    (vv, vi, vu), (_, ii, iu), (_, _, uu) = np.moveaxis(products, (2, 3), (0, 1))

    prior = 1 / (_ARC_PRIOR_SHARE * crest_v) ** 2
    ii, uu = ii + 1e-30, uu + prior
    precision = np.maximum(uu - iu**2 / ii, prior)
    free_v = (vu - vi * iu / ii) / precision
    arc_v = np.maximum(np.where(vi > iu * free_v, free_v, vu / uu), 0)
    arc_v = np.array([0 * arc_v, arc_v])
    ohm = np.maximum(vi - iu * arc_v, 0) / ii
    chi_square = vv - 2 * (ohm * vi + arc_v * vu - ohm * arc_v * iu) + ohm**2 * ii + arc_v**2 * uu

    reduced = float(chi_square.min()) / degrees_of_freedom
    density = np.exp((chi_square.min() - chi_square) / (2 * max(reduced, 1.0)))
    # An arc pays for the range of voltages that it was free to have.
    density[1] *= np.sqrt(prior / precision)
    fraction = feeder.fraction[first, None] + np.diff(feeder.fraction)[first, None] * _STEPS
    span = feeder.span[first]
    piece_km = feeder.model.network.layout.length_km[span] * np.diff(feeder.fraction)[first]
    mass = density * piece_km[:, None] * np.where(_STEPS % 1, 1, 0.5)
    with_arc, piece, step = np.unravel_index(density.argmax(), density.shape)
    return Scan(
        span, fraction, chi_square, ohm, arc_v, mass / mass.sum(), reduced, (int(with_arc), int(piece), int(step))
    )
