"""Between a few cycles of samples and complex frequency. Time or frequency is the last axis, and time is in rows."""

import math

import numpy as np

from faultpin._phases import Array

FINE = 8
"""Steps to a row of the grid on which a gap opens and closes."""
LEAD_CYCLES = 0.6
"""A window begins this long before its strike."""
TAIL_CYCLES = 0.6
"""Its end fades out, and gives no equations."""
_FADE_CYCLES = 0.3
_DAMPING = 4.5
"""Over the window, in nepers. It keeps what rings on past the end from wrapping round to the start."""
_FITTED_BAND = (0.25, 0.45)
"""As shares of the rate: the equations fade out between these, since aliases lie thickest near half the rate."""
_RESTORED_BAND = (0.38, 0.5)
_LEAST_GAIN = 0.1


class Laplace:
    def __init__(self, rate_hz: float, cycle_rows: float, fitted_cycles: float) -> None:
        self.rate_hz, self.cycle_rows = rate_hz, cycle_rows
        self.count = count = 4 * math.ceil((LEAD_CYCLES + fitted_cycles + TAIL_CYCLES) * cycle_rows / 4)
        self.lead, self.tail = round(LEAD_CYCLES * cycle_rows), round(TAIL_CYCLES * cycle_rows)
        self.bins = count // 2 + 1
        self.wide_s = (_DAMPING + 2j * math.pi * np.arange(count + 1)) * rate_hz / count
        """Up to the rate itself, for what folds back."""
        self.s = self.wide_s[: self.bins]
        self.share_of_rate = np.arange(self.bins) / count
        self.fine_rows = np.arange(FINE * count) / FINE
        self._fine_decay = np.exp(-_DAMPING * self.fine_rows / count)
        self._decay = self._fine_decay[::FINE]
        from_edge = np.minimum(np.arange(count), np.arange(count)[::-1]) + 0.5
        self._fade = 1 - fading(from_edge, 0, _FADE_CYCLES * cycle_rows)
        self.fitted_band = fading(self.share_of_rate, *_FITTED_BAND)
        self._restored = fading(self.share_of_rate, *_RESTORED_BAND)

    def spectrum(self, samples: Array) -> Array:
        return np.fft.rfft(samples * self._fade * self._decay)

    def samples(self, spectrum: Array) -> Array:
        """Within the fitted band."""
        return self.whole_samples(spectrum * self.fitted_band)

    def whole_samples(self, spectrum: Array) -> Array:
        return np.asarray(np.fft.irfft(spectrum, self.count) / self._decay)

    def impulse_response(self, spectrum: Array) -> Array:
        """Within the fitted band. The second half of it comes before the impulse."""
        lags = (np.arange(self.count) + self.count // 2) % self.count - self.count // 2
        return np.asarray(np.fft.irfft(spectrum * self.fitted_band, self.count) * np.exp(_DAMPING * lags / self.count))

    def unfiltered(self, spectrum: Array, response: Array) -> Array:
        """On the fine grid, as it was ahead of a filter with this response at `wide_s`."""
        response = response[..., : self.bins]
        inverse = self._restored * response.conj() / np.maximum(np.abs(response), _LEAST_GAIN) ** 2
        return np.asarray(np.fft.irfft(spectrum * inverse, FINE * self.count) * (FINE / self._fine_decay))

    def wide_spectrum(self, fine: Array) -> Array:
        """At `wide_s`, of a wave on the fine grid."""
        return np.asarray(np.fft.rfft(fine * self._fine_decay)[..., : self.count + 1] / FINE)

    def filtered(self, fine: Array, response: Array) -> Array:
        return np.asarray((self.wide_spectrum(fine) * response)[..., : self.bins])

    def folded(self, wide: Array) -> Array:
        """What sampling brings down from between half the rate and the rate."""
        return wide[..., ::-1][..., : self.bins].conj()

    def after(self, row: Array | float) -> Array:
        """A unit step on the fine grid."""
        return np.asarray(np.clip((self.fine_rows - np.asarray(row)[..., None]) * FINE + 0.5, 0, 1))


def fading(values: Array, start: float, end: float) -> Array:
    """From 1 down to 0, by half a cosine."""
    return np.asarray(0.5 + 0.5 * np.cos(np.pi * np.clip((values - start) / (end - start), 0, 1)))
