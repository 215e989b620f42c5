"""The samples around each strike of a fault, with the periodic state from before the first taken away."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from faultpin._features import repair
from faultpin._features.least_squares import harmonics_below_nyquist, phasors_in, solve, tones
from faultpin._features.observation import Observation
from faultpin._features.steady import HARMONICS, fit_steady_state
from faultpin._inference.waveform.laplace import LEAD_CYCLES, Laplace
from faultpin._phases import Array
from faultpin._samples.waveforms import Waveforms

_QUIET_CYCLES = 0.12
"""A strike is an edge of current that follows a pause of this length."""
_STRIKE_SHARE = 0.25
"""Of the first strike's sharpest edge. Every strike begins at about the same voltage."""
_LEAST_NOISE = 1e-5


@dataclass(frozen=True, eq=False)
class Window:
    """Spectra, as (channel, frequency). The strike is near row `Laplace.lead`."""

    change: Array
    steady_v: Array
    harmonics_v: Array
    """`steady_v` less its fundamental."""
    turning: Array
    """A phasor's real and imaginary parts times these two are its spectrum."""
    sound_rows: int
    """How many rows come before the first that is missing or distorted, less the reach of the low-pass filter."""
    is_first: bool


class Strikes:
    """One meter's captures of one fault."""

    def __init__(self, first: Observation, later: tuple[Observation, ...]) -> None:
        assert first.waveforms is not None and first.inception_s is not None
        self.waveforms = waveforms = first.waveforms
        self._later = [
            seen.waveforms
            for seen in later
            if seen.waveforms and seen.waveforms.has_currents and seen.waveforms.rate_hz == waveforms.rate_hz
        ]
        self._flags = first.flags
        self._inception = round(first.inception_s * waveforms.rate_hz)
        steady = fit_steady_state(waveforms, self._inception)
        self._radians = steady.radians_per_row
        self._coefficients = solve(self._tones(np.arange(len(waveforms.values))), steady.waveform)
        self.before_v = phasors_in(self._coefficients)[:3]
        end = self._inception - round(LEAD_CYCLES * waveforms.samples_per_cycle)
        left = (waveforms.values - steady.waveform)[max(end - round(4 * waveforms.samples_per_cycle), 0) : end]
        left = left[~np.isnan(left).any(axis=1)]
        least = _LEAST_NOISE * np.nanmax(np.abs(waveforms.values), axis=0).reshape(2, 3).max(axis=1).repeat(3)
        self.noise = np.linalg.cholesky(left.T @ left / max(len(left), 1) + np.diag(least**2 + 1e-12))
        """A square root of the channels' covariance. With a measured IN, the currents' sum is quieter than each."""

    def first(self, laplace: Laplace) -> Window:
        return self._window(laplace, self.waveforms, self._inception, is_first=True)

    def later(self, laplace: Laplace, paths: Array, most: int) -> list[Window]:
        """Windows that begin at further strikes. No two give equations for the same time."""
        return [self._window(laplace, *strike, is_first=False) for strike in islice(self._rows(laplace, paths), most)]

    def _rows(self, laplace: Laplace, paths: Array) -> Iterator[tuple[Waveforms, int]]:
        quiet, span = math.ceil(_QUIET_CYCLES * laplace.cycle_rows), laplace.count - laplace.lead - laplace.tail
        level = _STRIKE_SHARE * self._edges(self.waveforms, paths)[self._inception - 2 :][:quiet].max()
        free_from = self._inception + span + quiet / 2
        for waveforms in (self.waveforms, *sorted(self._later, key=lambda waveforms: waveforms.start)):
            offset = (waveforms.start - self.waveforms.start).total_seconds() * laplace.rate_hz
            loud = np.flatnonzero(self._edges(waveforms, paths) > level)
            for row in loud[np.diff(loud, prepend=0) > quiet].tolist():
                if offset + row > free_from and laplace.lead <= row <= len(waveforms.values) - laplace.cycle_rows:
                    free_from = offset + row + span + quiet / 2
                    yield waveforms, row

    def _edges(self, waveforms: Waveforms, paths: Array) -> Array:
        """The size of the fault's current behind a notch at the power frequency."""
        amps = np.nan_to_num(waveforms.values[:, 3:] @ (np.ones(3) if paths.sum() else paths[:, 0]))
        return np.abs(np.pad(amps[2:] - 2 * math.cos(self._radians) * amps[1:-1] + amps[:-2], (2, 0)))

    def _tones(self, rows: Array) -> Array:
        orders = harmonics_below_nyquist(HARMONICS, self._radians)
        return np.column_stack([tones(rows, self._radians, orders), np.ones(len(rows))])

    def _window(self, laplace: Laplace, waveforms: Waveforms, strike: int, *, is_first: bool) -> Window:
        rows = strike - laplace.lead + np.arange(laplace.count)
        values = np.full((laplace.count, 6), np.nan)
        within = (rows >= 0) & (rows < len(waveforms.values))
        values[within] = waveforms.values[rows[within]]
        unsound = np.isnan(values) | repair.clipped(values)
        if "ct_saturation" in self._flags:
            unsound[laplace.lead :, 3:] |= repair.saturated(values[laplace.lead :, 3:], self._radians)
        clock = rows + (0.0 if is_first else self._shift(values, rows))
        steady = self._tones(clock) @ self._coefficients
        tail = laplace.tail
        sound_rows = int(np.flatnonzero(unsound.any(axis=1)).min(initial=laplace.count + tail)) - tail // 3
        return Window(
            laplace.spectrum(np.nan_to_num(values - steady).T),
            laplace.spectrum((steady - self._coefficients[-1])[:, :3].T),
            laplace.spectrum((self._tones(clock)[:, 2:-1] @ self._coefficients[2:-1, :3]).T),
            laplace.spectrum(tones(clock, self._radians).T),
            min(sound_rows, laplace.count - tail),
            is_first,
        )

    def _shift(self, values: Array, rows: Array) -> float:
        """The rows by which the supply is ahead of its first state, going by the voltages between phases."""
        between = np.eye(3) - 1 / 3
        now = solve(self._tones(rows), values[:, :3])[:2] @ between
        then = self._coefficients[:2, :3] @ between
        return float(np.angle(np.vdot([1, 1j] @ then, [1, 1j] @ now))) / self._radians
