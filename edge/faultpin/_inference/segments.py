"""The fault's equations in every stretch of the network at once.

The fault's currents are unknowns of their own, tied to the resistance by an equation. That keeps the problem nearly
linear even for a bolted fault at the meter. Within a segment everything is a quadratic in the place.
"""

import numpy as np

from faultpin._grid.circuit import Points
from faultpin._inference.model import Model
from faultpin._phases import Array

_LONGEST_KM = 25.0
_FEWEST_SEGMENTS = 12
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
        watched = np.array([span.line.name in model.zone.lines for span in layout.spans])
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
        """(equation, segment, term): the fault-time equations, model less measurement, are this times the terms.

        With u the real and then the imaginary parts of the fault's currents, x the place and R the resistance, the
        terms are (1, u), x (1, u), x ** 2 (1, u) and R u.
        """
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
