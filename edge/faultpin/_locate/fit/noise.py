"""How far each reading can be trusted. Magnitude and angle are kept apart, as real and imaginary parts."""

import math
from dataclasses import dataclass

import numpy as np

from faultpin._features.observation import Phasors
from faultpin._locate.fit.model import Model
from faultpin._phases import Array

_LEAST_NOISE = 2e-5
_FLEET_SIZE = 4
_SIGMA_PER_MEDIAN = 1.48
_FLEET_MARGIN = 1.25


@dataclass(frozen=True, eq=False)
class ChannelErrors:
    gain: Array
    """For each row, as a share: the instrument's error, which is the same before and during the fault."""
    noise: Array
    """For each state and row, in volts or amperes: the error that is new in every phasor."""


def channel_errors(model: Model, phasors: list[Phasors], *, settled: bool) -> ChannelErrors:
    """`settled` says that the model's load flow has been fitted, so that what is left of it is the meters' error."""
    stated = model.site.uncertainty
    usual = complex(stated.magnitude_percent / 100, math.radians(stated.angle_deg))
    scatter = _fleet_scatter(model) if settled else None
    if scatter is not None:
        usual = complex(min(usual.real, scatter.real), min(usual.imag, scatter.imag))
    gains, noises = [], []
    for meter, seen in zip(model.meters, phasors, strict=True):
        accuracy = meter.accuracy
        gain = complex(accuracy.magnitude_percent / 100, math.radians(accuracy.angle_deg)) if accuracy else usual
        sizes = np.abs([seen.pre, seen.fault])
        if seen.pre_sigma is not None and seen.fault_sigma is not None:
            noise = np.array([seen.pre_sigma, seen.fault_sigma]) * (1 + 1j)
        elif seen.has_currents:
            noise = sizes * gain / 10
        else:
            # A snapshot does not say how much of a remote meter's error repeats, so none of it is assumed to.
            noise = sizes * (gain if accuracy or scatter is None else scatter)
        least = _LEAST_NOISE * _largest_of_kind(sizes) + 1e-6
        least[1] += stated.model_percent / 100 * _largest_of_kind(np.abs(seen.change))
        least[0] += stated.model_percent / 100 * _largest_of_kind(sizes[0]) * (np.arange(len(seen.pre)) >= 3)
        gains.append(np.full(len(seen.pre), gain))
        noises.append(np.hypot(noise.real, least) + 1j * np.hypot(noise.imag, least))
    return ChannelErrors(np.concatenate(gains), np.hstack(noises))


def _largest_of_kind(sizes: Array) -> Array:
    return np.asarray(sizes.reshape(*sizes.shape[:-1], -1, 3).max(axis=-1).repeat(3, axis=-1))


def _fleet_scatter(model: Model) -> complex | None:
    """With enough voltage meters, their disagreement with the load flow measures their accuracy."""
    rows = model.fitted_rows
    measured = model.measured[0, rows]
    usable = ~model.is_current[rows] & (np.abs(measured) > 0)
    if model.energised or usable.sum() < 3 * _FLEET_SIZE:
        return None
    error = model.unexplained()[0, usable] / measured[usable]
    # Each meter's clock has already taken up one of its three angles.
    middle = complex(np.median(np.abs(error.real)), np.median(np.abs(error.imag)) * math.sqrt(1.5))
    return _FLEET_MARGIN * _SIGMA_PER_MEDIAN * middle
