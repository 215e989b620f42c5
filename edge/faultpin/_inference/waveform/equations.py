"""One strike's equations, and all that can move them besides the place, the resistance and the arc's voltage.

There are three for each row: the voltage across each path of the fault less its drop, and the spare currents.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faultpin._inference.nuisance import FOOTING_OHM, UNEQUAL_ARCS
from faultpin._inference.waveform.conduction import Conduction
from faultpin._inference.waveform.feeder import Maps, applied
from faultpin._inference.waveform.laplace import FINE, Laplace, fading
from faultpin._inference.waveform.windows import Window
from faultpin._phases import Array
from faultpin._site.uncertainty import Uncertainty

_REVERSAL_SIGMA_ROWS = 0.3
_ARC_SPREAD = 0.15
"""From one half cycle to the next."""
_MOST_LOOPS = 8
_UNMODELLED = 0.007
"""Of the change in each kind of channel, in every sample."""
_HIGH_BAND = (0.25, 0.4)
"""As shares of the rate: what the samples hold from here up is the measure of their aliases."""
_ALIAS_SHARE = 2.0
_ALIAS_POWER = 2
"""Aliases fade by this power of the frequency that they come from: the least order that a filter has."""
_FOLDED_SHARE = 0.5
_OUT_OF_BAND = 0.01
"""Of each equation's variance, so that what the fitted band has faded out carries no weight."""
_LOAD_FLOW = 0.001
"""Of the voltage at the place, beyond what the lines and loads account for."""
_INFEED_MULTIPLE = 2.0
_INFEED_HARMONICS = 0.05
"""A generator in front of the meter has harmonics of its own, which change the grid's by about this share."""
_GAP_ERROR = (0.01, 0.03)
"""Of the voltage and of the current, where the gap opens and closes: it does neither in an instant."""


@dataclass(frozen=True, eq=False)
class Instruments:
    noise: Array
    """See `Strikes.noise`."""
    responses: Array
    """See `possible_filters`."""
    uncertainty: Uncertainty
    measures_residual: bool


@dataclass(frozen=True, eq=False)
class Trial:
    """The fault at which the equations are weighed."""

    maps: Maps
    doubts: Maps
    standing_v: Array
    resistance_ohm: float
    arc_v: float
    has_infeed: bool


class Equations:
    """Each method gives columns as (column, equation)."""

    def __init__(self, laplace: Laplace, instruments: Instruments, window: Window, conduction: Conduction) -> None:
        self._laplace, self._instruments, self._window, self.conduction = laplace, instruments, window, conduction
        self._response = instruments.responses[0]
        self._paths = len(conduction.direction)
        # Between pauses the gap's own error swamps the little that the spare currents add.
        self._count = self._paths if conduction.has_pauses else 3
        steps = laplace.after(conduction.edges)
        self._not_yet, self._gate = 1 - steps[0], conduction.signs @ steps

    def unloaded(self, maps: Maps, standing_v: Array) -> Array:
        """For each place, with no resistance and no arc."""
        return self._residual(maps, standing_v, self._window.harmonics_v, 0.0)

    def per_ohm(self, maps: Maps) -> Array:
        return self._on_paths(applied(maps.path_a, self._window.change))

    def per_arc_volt(self) -> Array:
        return self._on_paths(self._laplace.filtered(self._square_wave(), self._response)[None])

    def shared_doubts(self, trial: Trial) -> Array:
        """For one standard deviation of each error that is the same in every strike."""
        window, ohm = self._window, trial.resistance_ohm
        none = np.zeros((1, self._paths))
        columns = [self._residual(trial.doubts, none, window.steady_v, ohm)]
        columns += [self._channel_doubts(trial), self._filter_doubts(trial), self._fault_doubts(trial)]
        standing_v = self._spectra(_LOAD_FLOW * trial.standing_v * np.array([[1], [1j]]))
        if trial.has_infeed:
            harmonics_v = _INFEED_HARMONICS * applied(trial.maps.open_v, window.harmonics_v)
            standing_v = np.concatenate([_INFEED_MULTIPLE * standing_v, harmonics_v, 1j * harmonics_v])
        columns.append(self._on_paths(self._gated(standing_v, 0 * standing_v)))
        return np.vstack(columns)

    def own_doubts(self, trial: Trial) -> Array:
        """The same for this strike's own errors. The first are its edges."""
        laplace, conduction = self._laplace, self.conduction
        steady_v, change_v = self._open_v(trial.maps, trial.standing_v, self._window.harmonics_v)
        before_v, after_v = self._unfiltered(steady_v[0], change_v[0], self._response)
        arc_v = trial.arc_v * conduction.direction
        jump_v = np.where(np.arange(len(conduction.edges))[:, None, None], after_v, before_v) - arc_v
        fine = list(
            -conduction.sigma_rows * (conduction.signs[:, None] * self._impulse(conduction.edges))[:, None] * jump_v
        )
        arc_v = arc_v * self._gate
        for path, direction in enumerate(conduction.direction if trial.arc_v else ()):
            only = np.eye(self._paths)[path, :, None]
            reversals = np.flatnonzero(np.diff(direction[: FINE * conduction.rows.stop]))[:_MOST_LOOPS]
            loop = np.searchsorted(reversals, np.arange(len(direction)))
            fine += [_ARC_SPREAD * only * arc_v * (loop == number) for number in range(len(reversals) + 1)]
            fine += [2 * _REVERSAL_SIGMA_ROWS * trial.arc_v * only * self._impulse(step / FINE) for step in reversals]
        # The edges reach past half the rate, and come back through a network that is hardly known up there.
        edges = laplace.wide_spectrum(self._switched_out(before_v, after_v) + arc_v) * self._response
        shapes = np.array([np.ones(laplace.bins), 1j * 2 * laplace.share_of_rate, 2 * laplace.share_of_rate])
        folded = _FOLDED_SHARE * laplace.folded(edges) * shapes[:, None]
        return self._on_paths(np.concatenate([laplace.filtered(np.array(fine), self._response), folded]))

    def covariance(self, trial: Trial) -> Array:
        """Of what is new in every sample: noise, aliases and the model's own error."""
        laplace, rows, count = self._laplace, self.conduction.rows, self._count
        unloaded, per_ohm = self._by_channel(trial.maps)
        by_channel, noise = (unloaded - trial.resistance_ohm * per_ohm)[0].transpose(1, 2, 0), self._white
        lags = (np.arange(laplace.count)[rows, None] - np.arange(laplace.count)) % laplace.count
        white = laplace.impulse_response(np.einsum("ecf,cn->enf", by_channel, noise))[:, :, lags]
        columns = [white.swapaxes(1, 2).reshape(count * len(lags), -1)]

        # What lies just above half the rate is about as large as what lies just below, and comes at the same times.
        shaped = laplace.impulse_response(by_channel * self._alias_shape)[:, :, lags]
        for sizes in self._high_band:
            weighted = shaped * sizes[:, None]
            columns += [
                weighted[:, kind].sum(axis=1).reshape(count * len(lags), -1) for kind in (slice(3), slice(3, 6))
            ]
        stacked = np.hstack(columns)
        covariance = stacked @ stacked.T
        level = np.diag(covariance).reshape(count, -1).mean(axis=1).repeat(len(lags))
        if self._paths == 3:
            # A three-phase fault need not touch earth, so the voltage of its star point is free.
            covariance += 1e4 * level.max() * np.kron(np.ones((3, 3)), np.eye(len(lags)))
        return np.asarray(covariance + np.diag(_OUT_OF_BAND * level))

    def noise_gram(self, maps: Maps, weights: Array) -> Array:
        """What noise alone adds to the weighted products of `unloaded` and `per_ohm`.

        The channels are noisy on both sides of each equation, so a place through which less noise passes would
        otherwise seem to fit better.
        """
        laplace, count = self._laplace, self._count
        rows = np.arange(laplace.count)[self.conduction.rows]
        waves = np.exp(2j * np.pi * np.outer(rows, laplace.share_of_rate)) * laplace.fitted_band
        by_frequency = (weights.reshape(count, len(rows), count, len(rows)) @ waves * waves.conj()[:, None]).sum(axis=1)
        white = self._white if self.conduction.has_pauses else self._instruments.noise
        columns = np.concatenate(self._by_channel(maps)).swapaxes(0, 1)
        right = (columns.reshape(laplace.bins, -1, 6) @ (white @ white.T)).reshape(columns.shape)
        right = np.einsum("egf,fkgc->kfec", by_frequency, right).reshape(columns.shape[1], -1)
        return np.asarray((columns.swapaxes(0, 1).reshape(len(right), -1).conj() @ right.T).real * 2 / laplace.count)

    def _by_channel(self, maps: Maps) -> tuple[Array, Array]:
        """(place, frequency, equation, channel): from a change in the channels to `unloaded` and to `per_ohm`."""
        unloaded = np.concatenate([-maps.drop_v, maps.spare_a], axis=2)[:, :, : self._count]
        unloaded[:, :, : self._paths, :3] += maps.open_v
        return unloaded, np.concatenate([maps.path_a, 0 * maps.spare_a], axis=2)[:, :, : self._count]

    @cached_property
    def _white(self) -> Array:
        """A square root of the covariance of the channels' noise, with the model's own error taken as more of it."""
        change = self._laplace.samples(self._window.change)[:, self.conduction.rows]
        shares = np.array(_GAP_ERROR) * self.conduction.has_pauses + _UNMODELLED
        sizes = np.sqrt((change**2).mean(axis=1)).reshape(2, 3).max(axis=1)
        slack = ((shares + self._instruments.uncertainty.model_percent / 100) * sizes).repeat(3)
        return np.linalg.cholesky(self._instruments.noise @ self._instruments.noise.T + np.diag(slack**2))

    @cached_property
    def _high_band(self) -> Array:
        """(2, channel, row): the samples' content near half the rate, and the same a quarter turn on."""
        high = self._window.change * (1 - fading(self._laplace.share_of_rate, *_HIGH_BAND))
        return self._laplace.whole_samples(np.array([high, 1j * high]))

    @property
    def _alias_shape(self) -> Array:
        share = self._laplace.share_of_rate
        return np.asarray(_ALIAS_SHARE * (share / (1 - share)) ** _ALIAS_POWER)

    def _residual(self, maps: Maps, standing_v: Array, steady: Array, resistance_ohm: float) -> Array:
        change = self._window.change
        across_v = self._gated(*self._open_v(maps, standing_v, steady))
        across_v -= applied(maps.drop_v + resistance_ohm * maps.path_a, change)
        return self._rows(np.concatenate([across_v, applied(maps.spare_a, change)], axis=1))

    def _open_v(self, maps: Maps, standing_v: Array, steady: Array) -> tuple[Array, Array]:
        return applied(maps.open_v, steady) + self._spectra(standing_v), applied(maps.open_v, self._window.change)

    def _spectra(self, phasors: Array) -> Array:
        return np.asarray(np.stack([phasors.real, phasors.imag], axis=-1) @ self._window.turning)

    def _unfiltered(self, steady_v: Array, change_v: Array, response: Array) -> tuple[Array, Array]:
        """The open gap's voltage before the strike and after it. Only a later strike has a change before it."""
        whole_v = self._laplace.unfiltered(steady_v + change_v, response)
        return (self._laplace.unfiltered(steady_v, response) if self._window.is_first else whole_v), whole_v

    def _switched_out(self, before_v: Array, after_v: Array) -> Array:
        return np.asarray(before_v * self._not_yet + after_v * (1 - self._not_yet - self._gate))

    def _gated(self, steady_v: Array, change_v: Array) -> Array:
        """The voltage that drives the fault: that of the open gap, but only while the gap conducts."""
        idle_v = self._switched_out(*self._unfiltered(steady_v, change_v, self._response))
        return steady_v + change_v - self._laplace.filtered(idle_v, self._response)

    def _square_wave(self) -> Array:
        return np.asarray(self.conduction.direction * self._gate)

    def _impulse(self, row: Array | float) -> Array:
        return np.asarray((self._laplace.after(row - 0.5 / FINE) - self._laplace.after(row + 0.5 / FINE)) * FINE)

    def _delay(self, degrees: float) -> Array:
        """The change in a spectrum for a lead of this angle at the power frequency."""
        laplace = self._laplace
        return np.asarray(laplace.s * degrees / 360 * laplace.cycle_rows / laplace.rate_hz)

    def _channel_doubts(self, trial: Trial) -> Array:
        stated, window = self._instruments.uncertainty, self._window
        errors = np.eye(6)[:, :, None] * np.eye(6)[:, None]
        if self._instruments.measures_residual:
            of_sum = np.kron(np.diag([0, 1]), np.full((3, 3), 1 / 3))
            errors = np.concatenate([errors - of_sum @ errors, of_sum[None]])
        maps = [part @ errors[:, None, : part.shape[3], : part.shape[3]] for part in trial.maps.values()]
        factors = np.array([np.full(self._laplace.bins, stated.magnitude_percent / 100), self._delay(stated.angle_deg)])
        both = Maps(*(np.concatenate([part * factor[:, None, None] for factor in factors]) for part in maps))
        return self._residual(both, np.zeros((1, self._paths)), window.steady_v, trial.resistance_ohm)

    def _filter_doubts(self, trial: Trial) -> Array:
        laplace, responses = self._laplace, self._instruments.responses
        steady_v, change_v = self._open_v(trial.maps, trial.standing_v, self._window.harmonics_v)
        idle_v = self._switched_out(*self._unfiltered(steady_v, change_v, responses[:, None]))
        by_filter = -laplace.filtered(idle_v + trial.arc_v * self._square_wave(), responses[:, None])
        return self._on_paths(by_filter[1:] - by_filter[0]) / math.sqrt(len(responses) - 1)

    def _fault_doubts(self, trial: Trial) -> Array:
        path_a, ohm = applied(trial.maps.path_a, self._window.change)[0], trial.resistance_ohm
        columns = [ohm * path_a * self._delay(self._instruments.uncertainty.fault_angle_deg)]
        if self._paths > 1:
            columns += [
                UNEQUAL_ARCS * (ohm + 1) * path_a * only[:, None] for only in np.eye(self._paths) - 1 / self._paths
            ]
            columns.append((FOOTING_OHM + ohm / 2) * np.broadcast_to(path_a.sum(axis=0), path_a.shape))
        return self._on_paths(np.array(columns))

    def _on_paths(self, spectra: Array) -> Array:
        rows = self._rows(spectra)
        return np.hstack([rows, np.zeros((len(rows), rows.shape[1] // self._paths * (self._count - self._paths)))])

    def _rows(self, spectra: Array) -> Array:
        return self._laplace.samples(spectra[:, : self._count])[..., self.conduction.rows].reshape(len(spectra), -1)
