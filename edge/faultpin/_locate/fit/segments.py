"""Place and resistance, fitted in every stretch of the network at once.

The fault's currents are unknowns of their own, tied to the resistance by an equation. That keeps the problem nearly
linear even for a bolted fault at the meter. Within a segment everything is a quadratic in the place.
"""

from dataclasses import dataclass

import numpy as np

from faultpin._grid.circuit import Points
from faultpin._locate.fit.model import Model
from faultpin._phases import Array

_LONGEST_KM = 25.0
_FEWEST_SEGMENTS = 12
_STEPS = 3
_KNOTS = np.array([0.0, 0.5, 1.0])
_TO_POWERS = np.linalg.inv(np.vander(_KNOTS, increasing=True))


def as_real(values: Array) -> Array:
    """Each complex row as two real ones."""
    return np.stack([values.real, values.imag], axis=1).reshape(2 * len(values), *values.shape[1:])


class Segments:
    """Stretches of spans, short enough for a quadratic to hold. `start` and `share` are fractions of the span."""

    def __init__(self, model: Model, paths: Array, span: Array, start: Array, share: Array) -> None:
        self.paths, self.span, self.start, self.share = paths, span, start, share
        fractions = start[:, None] + share[:, None] * _KNOTS
        self._knots = Points.along(model.network, span.repeat(3), fractions.reshape(-1))
        self._direct = model.readout.direct(self._knots)[:, model.fitted_rows] @ paths

    @classmethod
    def watched(cls, model: Model, paths: Array) -> "Segments | None":
        """Of all the watched spans that have the fault's phases, if there are any."""
        layout = model.network.layout
        watched = np.array([span.line.name in model.boundary.lines for span in layout.spans])
        spans = np.flatnonzero(watched & layout.present[:, paths.any(axis=1)].all(axis=1))
        if not len(spans):
            return None
        longest_km = min(_LONGEST_KM, layout.length_km[spans].sum() / _FEWEST_SEGMENTS)
        counts = np.ceil(layout.length_km[spans] / longest_km * (1 - 1e-9)).astype(int)
        share = 1 / counts.repeat(counts)
        start = (np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)) * share
        return cls(model, paths, spans.repeat(counts), start, share)

    def only(self, model: Model, kept: Array) -> "Segments":
        return Segments(model, self.paths, self.span[kept], self.start[kept], self.share[kept])

    def point(self, segment: int, place: float) -> Points:
        fraction = self.start[segment] + self.share[segment] * place
        return Points.along(self._knots.network, self.span[[segment]], np.array([fraction]))

    def design(self, model: Model) -> Array:
        """(equation, segment, term): the fault-time equations, model less measurement, are this times `_terms`."""
        paths, knots = self.paths, self._knots
        count, rows = paths.shape[1], len(model.fitted_rows)
        response = self._direct - (paths.T @ knots.sample(model.sensitivity)).transpose(0, 2, 1)
        by_current = np.concatenate([response, -paths.T @ model.circuit.thevenin_ohm(knots) @ paths], axis=1)
        open_v = knots.sample(model.open_v[1]) @ paths
        constant = np.concatenate([np.broadcast_to(-model.unexplained()[1], (len(open_v), rows)), open_v], axis=1)
        at_knots = np.concatenate([constant[:, :, None], by_current, 1j * by_current], axis=2)
        powers = (_TO_POWERS @ at_knots.reshape(len(self.span), 3, -1)).reshape(len(self.span), 3, rows + count, -1)
        by_drop = np.zeros((rows + count, len(self.span), 2 * count), complex)
        by_drop[rows:] = -np.hstack([np.eye(count), 1j * np.eye(count)])[:, None]
        return np.concatenate([powers.transpose(2, 0, 1, 3).reshape(rows + count, len(self.span), -1), by_drop], axis=2)


def _terms(place: Array, resistance_ohm: Array, currents: Array) -> Array:
    """(segment, term), for currents given as their real parts and then their imaginary parts."""
    with_one = np.concatenate([np.ones((len(place), 1)), currents], axis=1)
    place = place[:, None]
    return np.concatenate([with_one, place * with_one, place**2 * with_one, resistance_ohm[:, None] * currents], axis=1)


@dataclass(frozen=True, eq=False)
class SegmentFits:
    """For each segment: the best fit within it, and the misfit's parabola around that place."""

    place: Array
    resistance_ohm: Array
    currents: Array
    residual: Array
    misfit: Array
    slope: Array
    curvature: Array
    """The misfit at `place + d`, with all else refitted, is misfit + 2 * slope * d + curvature * d ** 2."""
    ohm_per_place: Array
    sigma_ohm: Array


def fit_segments(whitened: Array) -> SegmentFits:
    """Gauss-Newton in all segments at once. `whitened` is the real design, weighed: (segment, equation, term)."""
    segments, size = len(whitened), (whitened.shape[2] - 3) // 4
    level, linear, square, drop = np.split(whitened, [size + 1, 2 * size + 2, 3 * size + 3], axis=2)
    place = np.full(segments, 0.5)
    here = level + 0.5 * linear + 0.25 * square
    free = _solve(np.concatenate([here[:, :, 1:], drop], axis=2), -here[:, :, :1])[:, :, 0]
    currents = free[:, :size]
    ohm = (free[:, size:] * free[:, :size]).sum(axis=1) / ((free[:, :size] ** 2).sum(axis=1) + 1e-30)
    for _ in range(_STEPS):
        at, with_one = place[:, None, None], np.concatenate([np.ones((segments, 1)), currents], axis=1)[:, :, None]
        here = level + at * (linear + at * square)
        by_ohm = drop @ with_one[:, 1:]
        others = np.concatenate([by_ohm, here[:, :, 1:] + ohm[:, None, None] * drop], axis=2)
        pair = np.concatenate([here @ with_one + ohm[:, None, None] * by_ohm, (linear + 2 * at * square) @ with_one], 2)
        inverse = _inverse_gram(others)
        taken_up = inverse @ (others.transpose(0, 2, 1) @ pair)
        left = pair - others @ taken_up
        (_, slope), (_, curvature) = (left.transpose(0, 2, 1) @ left).transpose(1, 2, 0)
        step = np.clip(place - slope / (curvature + 1e-9), 0, 1) - place
        moved = taken_up[:, :, 0] + taken_up[:, :, 1] * step[:, None]
        place, ohm, currents = place + step, ohm - moved[:, 0], currents - moved[:, 1:]
    # Where the steps have not converged, the parabola promises a fit that does not exist.
    residual = (whitened @ _terms(place, ohm, currents)[:, :, None])[:, :, 0]
    sigma_ohm = np.sqrt(np.abs(inverse[:, 0, 0]))
    return SegmentFits(
        place,
        ohm,
        currents,
        residual,
        (residual**2).sum(axis=1),
        slope + curvature * step,
        curvature,
        -taken_up[:, 0, 1],
        sigma_ohm,
    )


def _inverse_gram(columns: Array) -> Array:
    gram = columns.transpose(0, 2, 1) @ columns
    return np.asarray(np.linalg.inv(gram * (1 + 1e-12 * np.eye(gram.shape[1])) + 1e-30 * np.eye(gram.shape[1])))


def _solve(columns: Array, target: Array) -> Array:
    return np.asarray(_inverse_gram(columns) @ (columns.transpose(0, 2, 1) @ target))
