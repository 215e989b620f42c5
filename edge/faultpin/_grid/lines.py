"""The long-line equations in the phase domain, for many spans at once."""

import math
from dataclasses import dataclass

import numpy as np

from faultpin._phases import Array, balanced_matrix, phase_indices, sequence_values
from faultpin._site.model import Line

# Aerial waves on an overhead line travel at about 98% of the speed of light, and the earth wave at about 70%.
_AERIAL_KM_PER_S = 293_000.0
_EARTH_KM_PER_S = 210_000.0
_LEAST_OVERHEAD_OHM_PER_KM = 0.17
_SERIES_TOLERANCE = 1e-12


def susceptance_us_per_km(line: Line, frequency_hz: float) -> Array:
    """As stated, or else what an overhead line with this reactance has."""
    if line.conductor.b_us_per_km is not None:
        return line.in_abc(line.conductor.b_us_per_km)
    z1, z0 = sequence_values(line.in_abc(line.conductor.z_ohm_per_km))
    omega = 2 * math.pi * frequency_hz
    b1 = (omega / _AERIAL_KM_PER_S) ** 2 / max(z1.imag, _LEAST_OVERHEAD_OHM_PER_KM)
    b0 = min((omega / _EARTH_KM_PER_S) ** 2 / max(z0.imag, _LEAST_OVERHEAD_OHM_PER_KM), 0.8 * b1)
    return line.in_abc(balanced_matrix(1e6 * b1, 1e6 * b0))


def at_frequency(z_ohm: Array | complex, ratio: Array | complex) -> Array:
    """An inductive impedance at `ratio` times the frequency that it was stated for. The ratio may be complex."""
    z = np.asarray(z_ohm)
    return np.asarray(z.real + 1j * ratio * z.imag)


def phase_mask(phases: str) -> Array:
    mask = np.zeros(3)
    mask[phase_indices(phases)] = 1
    return mask


@dataclass(frozen=True)
class Span:
    """A line, or its part between series capacitors."""

    line: Line
    start_km: float
    length_km: float


class SpanEquations:
    """The hyperbolic functions of each span's propagation matrix, as power series, which need no eigenvectors."""

    def __init__(self, length_km: Array, z_ohm_per_km: Array, y_s_per_km: Array, present: Array) -> None:
        self.length_km = length_km
        self.z_ohm_per_km = z_ohm_per_km
        self.y_s_per_km = y_s_per_km
        self.present = present
        self._mask = present[:, :, None] * present[:, None, :]
        # An absent phase is given 1 ohm a km so that the matrices invert, and is masked out afterwards.
        z = z_ohm_per_km + (1 - present)[:, :, None] * np.eye(3)
        step = z @ y_s_per_km * length_km[:, None, None] ** 2
        term = np.broadcast_to(np.eye(3, dtype=complex), z.shape)
        even_terms = [term]
        while np.abs(term := term @ step / (2 * len(even_terms) * (2 * len(even_terms) - 1))).max() > _SERIES_TOLERANCE:
            even_terms.append(term)
        self._powers = 2 * np.arange(len(even_terms)) + 1
        self._cosh_terms = even = np.stack(even_terms, axis=1)
        self._sinh_terms = even / self._powers[:, None, None] @ (z * length_km[:, None, None])[:, None]
        self.transfer_s = np.linalg.inv(self._sinh_terms.sum(axis=1)) * self._mask
        self.own_s = self.transfer_s @ even.sum(axis=1)

    def inside(self, spans: Array, fractions: Array) -> tuple[Array, Array]:
        """For points part of the way along spans: their weights, and their impedance with both ends earthed.

        A point's voltage is its 3 x 6 weights times the voltages of the span's two ends. By reciprocity, a current
        drawn at the point acts on the network as the transposed weights times that current, drawn at the ends.
        """
        terms, transfer = self._sinh_terms[spans], self.transfer_s[spans]
        near = np.einsum("nk,nkij->nij", fractions[:, None] ** self._powers, terms)
        far = np.einsum("nk,nkij->nij", (1 - fractions[:, None]) ** self._powers, terms)
        to_weight = near @ transfer
        return np.concatenate([far @ transfer, to_weight], axis=2), to_weight @ far

    def across(self, spans: Array, fractions: Array) -> tuple[Array, Array]:
        """The dual of `inside`: the weights of the current that passes each point, and, negated, the admittance that
        a voltage in series there meets with both ends earthed."""
        terms, transfer = self._cosh_terms[spans], self.transfer_s[spans]
        near = np.einsum("nk,nkij->nji", fractions[:, None] ** (self._powers - 1), terms)
        far = np.einsum("nk,nkij->nji", (1 - fractions[:, None]) ** (self._powers - 1), terms)
        to_weight = -near @ transfer
        return np.concatenate([far @ transfer, to_weight], axis=2), to_weight @ far.transpose(0, 2, 1)
