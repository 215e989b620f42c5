"""Chi-square at every place, with the resistance and the arc's voltage fitted and the other unknowns marginalised."""

from dataclasses import dataclass

import numpy as np

from faultpin._inference.waveform.feeder import Feeder
from faultpin._phases import Array

_STEPS = np.linspace(0, 1, 101)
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


def scan_places(feeder: Feeder, gram: Array, noise_gram: Array, crest_v: float, degrees_of_freedom: float) -> Scan:
    """`gram` holds the weighted products of: each knot's unloaded, each knot's per ohm, and per arc volt.

    `noise_gram` is the part that noise makes of those of the knots. Each chi-square is set against its own noise.
    """
    (vv, vi, vu), (_, ii, iu), (_, _, uu) = _between_knots(feeder, gram)
    (noise_vv, noise_vi, _), (_, noise_ii, _), _ = _between_knots(feeder, np.pad(noise_gram, (0, 1)))
    prior = 1 / (_ARC_PRIOR_SHARE * crest_v) ** 2
    uu, least_ratio = uu + prior, 0.0
    # The second pass takes the noise out of the products, which leaves the resistance unbiased (Dinkelbach's method).
    for _ in range(2):
        clean_vi, clean_ii = vi - least_ratio * noise_vi, np.maximum(ii - least_ratio * noise_ii, ii / 2) + 1e-30
        precision = np.maximum(uu - iu**2 / clean_ii, prior)
        free_v = (vu - clean_vi * iu / clean_ii) / precision
        arc_v = np.maximum(np.where(clean_vi > iu * free_v, free_v, vu / uu), 0)
        arc_v = np.array([0 * arc_v, arc_v])
        ohm = np.maximum(clean_vi - iu * arc_v, 0) / clean_ii
        squares = vv - 2 * (ohm * vi + arc_v * vu - ohm * arc_v * iu) + ohm**2 * ii + arc_v**2 * uu
        noise = noise_vv - 2 * ohm * noise_vi + ohm**2 * noise_ii
        # The rest of what the covariance allows for is the same at every place.
        noise += max(degrees_of_freedom - noise.flat[squares.argmin()], 0)
        least_ratio = (squares / noise).min()
    chi_square = squares / noise * noise.flat[(squares / noise).argmin()]

    reduced = float(chi_square.min()) / degrees_of_freedom
    density = np.exp((chi_square.min() - chi_square) / (2 * max(reduced, 1.0)))
    # An arc pays for the range of voltages that it was free to have.
    density[1] *= np.sqrt(prior / precision)
    first = feeder.pieces
    fraction = feeder.fraction[first, None] + np.diff(feeder.fraction)[first, None] * _STEPS
    span = feeder.span[first]
    piece_km = feeder.model.network.layout.length_km[span] * np.diff(feeder.fraction)[first]
    mass = density * piece_km[:, None]
    with_arc, piece, step = np.unravel_index(density.argmax(), density.shape)
    return Scan(
        span, fraction, chi_square, ohm, arc_v, mass / mass.sum(), reduced, (int(with_arc), int(piece), int(step))
    )


def _between_knots(feeder: Feeder, gram: Array) -> Array:
    """(3, 3, piece, step): the products of unloaded, per ohm and per arc volt."""
    first, knots = feeder.pieces, len(feeder.span)
    arc = np.full(len(first), 2 * knots)
    terms = np.array([first, first + knots, arc, first + 1, first + knots + 1, arc])
    blocks, t = gram[terms[:, None], terms][..., None], _STEPS
    return np.asarray(
        (1 - t) ** 2 * blocks[:3, :3] + t * (1 - t) * (blocks[:3, 3:] + blocks[3:, :3]) + t**2 * blocks[3:, 3:]
    )
