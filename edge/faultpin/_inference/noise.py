"""How far each reading can be trusted. Magnitude and angle are kept apart, as real and imaginary parts."""

import math
from dataclasses import dataclass

import numpy as np

from faultpin._features.observation import Phasors
from faultpin._inference.model import Model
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
    """For each state and row, in volts or amperes: the error that is new in every phasor, as measured or stated."""
    slack: Array
    """The same, for what is only assumed: the model's own error, and the noise of a snapshot's current meter."""


def channel_errors(model: Model, phasors: list[Phasors], *, settled: bool) -> ChannelErrors:
    """`settled` says that the model's load flow has been fitted, so that what is left of it is the meters' error."""
    stated = model.site.uncertainty
    usual = complex(stated.magnitude_percent / 100, math.radians(stated.angle_deg))
    scatter = (_fleet_scatter(model) if settled else None) or usual
    usual = complex(min(usual.real, scatter.real), min(usual.imag, scatter.imag))
    shares = []
    for meter, seen in zip(model.meters, phasors, strict=True):
        own = meter.accuracy and complex(meter.accuracy.magnitude_percent / 100, math.radians(meter.accuracy.angle_deg))
        gain = own or usual
        if seen.fault_sigma is not None:
            shares.append((gain, 0j, 0j))
        else:
            # A snapshot does not say how much of a remote meter's error repeats, so none of it is assumed to.
            shares.append((gain, 0j, gain / 10) if seen.has_currents else (gain, own or scatter, 0j))
    gain, noise_share, slack_share = np.array(shares)[model.row_meter].T
    sizes = np.abs(model.measured)
    sigma = np.hstack([[_or_zeros(seen.pre_sigma, seen), _or_zeros(seen.fault_sigma, seen)] for seen in phasors])
    sigma = np.hypot(sigma, _LEAST_NOISE * _largest_of_kind(sizes.max(axis=0)) + 1e-6)
    change = np.abs(model.measured[1] - model.measured[0])
    unmodelled = stated.model_percent / 100 * _largest_of_kind(np.array([sizes[0] * model.is_current, change]))
    return ChannelErrors(gain, noise_share * sizes + sigma * (1 + 1j), slack_share * sizes + unmodelled * (1 + 1j))


def _or_zeros(sigma: Array | None, seen: Phasors) -> Array:
    return np.zeros(len(seen.pre)) if sigma is None else sigma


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
