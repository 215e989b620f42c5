"""Sensitive earth fault (59N and 67N), for networks that are earthed through a coil or a resistor, or not at all.

Their earth faults draw too little to pick up, but displace the neutral. A healthy feeder is then passive: it can only
take in zero-sequence energy. A faulted one gives it out, to charge the rest of the network and to feed its losses.
That holds for the transient and for the steady state, and whatever the coil's tuning.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from faultpin._features.neutral import is_displacement, neutral_share, strike_rows
from faultpin._features.observation import Observation
from faultpin._phases import PHASES, POSITIVE, Array

_LEAST_CHANGE = 0.012
"""Per unit: what 5,000 ohms does where the charging current is 150 A."""
_LEAST_STANDING = 0.12
"""With no step to go by, less may be the lines' own asymmetry, which a tuned coil magnifies."""
_SOLID = 0.4
"""Neither that asymmetry nor switching displaces the neutral by this much."""
_ANGLE_ERROR = 0.08
"""The share of the apparent power that the instruments' angles can turn into real."""
_FALSE_RESIDUAL = 0.01
"""Of the load: what three CTs that differ a little add up to."""
_ARC_CYCLES = 2.5
"""Kinks that end sooner are the half cycles of one arc."""
_NOISE_SIGMAS = 4.0


@dataclass(frozen=True)
class Displacement:
    size: float
    """Per unit, in the cycle in which it was largest."""
    phase: str
    forward: bool | None
    """None where the residual current is unknown, or too small to tell."""
    restrikes: bool = False


def displacement(observation: Observation, lone_feeder_s: float = 0.0) -> Displacement | None:
    """None unless the event is an earth fault that displaced the neutral. See `lone_feeder_s` of the site."""
    phasors, departure = observation.phasors, observation.departure
    if observation.failed_channels[:3].any() or not phasors.live_before.all():
        return None
    stepped = departure is not None and not {"no_prefault", "growing"} & set(observation.flags)
    found = _in_time(observation, departure) if stepped and departure is not None else _steady(observation)
    if found and (not phasors.has_currents or "two_cts" in observation.flags):
        return Displacement(found.size, found.phase, None, found.restrikes)
    if found and not found.forward and _lacks_charging(observation, lone_feeder_s):
        return Displacement(found.size, found.phase, True, found.restrikes)
    return found


def was_displaced(observation: Observation) -> bool:
    return abs(neutral_share(observation.phasors.pre)) > _SOLID and "no_prefault" not in observation.flags


def _lacks_charging(observation: Observation, lone_feeder_s: float) -> bool:
    """A lone feeder has nothing to give out to. But only a fault on it keeps its charging current from the meter."""
    phasors = observation.phasors
    volts, amperes = np.split(phasors.fault if "no_prefault" in observation.flags else phasors.change, [3])
    neutral_v = abs(volts.mean())
    error_a = _FALSE_RESIDUAL * np.abs(amperes).max() + _NOISE_SIGMAS * np.linalg.norm(phasors.scatter[3:])
    return bool(neutral_v > _SOLID * phasors.healthy_v and abs(amperes.sum()) + error_a < lone_feeder_s * neutral_v / 2)


def _steady(observation: Observation) -> Displacement | None:
    """By the residual admittance: a conductance or a capacitance below zero is the rest of the network's."""
    phasors, standing = observation.phasors, "no_prefault" in observation.flags
    volts, amperes = np.split(phasors.fault if standing else phasors.change, [3])
    positive_v, neutral_v = np.vdot(POSITIVE, phasors.fault[:3]) / 3, volts.mean()
    size = abs(neutral_v / (positive_v + 1e-30))
    unbalance_v = volts - positive_v * POSITIVE * standing
    if size < (_LEAST_STANDING if standing else 3 * _LEAST_CHANGE) or not is_displacement(unbalance_v[None]):
        return None
    residual_a = amperes.sum() * np.conj(neutral_v) / abs(neutral_v)
    error_a = _FALSE_RESIDUAL * np.abs(amperes).max(initial=0) + _ANGLE_ERROR * abs(residual_a)
    # Through a resistance, the neutral lags the faulted phase's reversed EMF where the rest is a capacitance.
    lag = math.acos(min(size, 1.0)) * (residual_a.imag < -error_a)
    phase = (-neutral_v * np.conj(positive_v * POSITIVE) * cmath.rect(1, lag)).real.argmax()
    gives_out = min(residual_a.real, residual_a.imag) < -error_a and size > _SOLID * standing
    takes_in = residual_a.imag > error_a and residual_a.real > -error_a / 4
    return Displacement(size, PHASES[phase], bool(gives_out) if gives_out or takes_in else None)


def _in_time(observation: Observation, departure: Array) -> Displacement | None:
    """By the energy that has flowed since the inception, which sums up the transient and the admittance alike."""
    assert observation.waveforms and observation.inception_s is not None
    waveforms, phasors = observation.waveforms, observation.phasors
    cycle, start = round(waveforms.samples_per_cycle), round(observation.inception_s * waveforms.rate_hz)
    first = max(start - cycle // 4, 0)
    # Over a tenth of a cycle, since the channels' filters differ above that.
    change = np.nan_to_num(departure[first:])
    change = np.column_stack(
        [np.convolve(column, np.ones(cycle // 10 + 1) / (cycle // 10 + 1), "same") for column in change.T]
    )
    neutral_v = change[:, :3].mean(axis=1)
    size = math.sqrt(np.convolve(neutral_v**2, np.ones(cycle) / cycle).max()) / phasors.healthy_v
    if size < _LEAST_CHANGE or not is_displacement(change[:, :3]):
        return None
    volts = np.nan_to_num(waveforms.values[first:, :3])
    strikes = [row - first for row in strike_rows(waveforms).tolist() if row >= first]
    phase = (
        _struck_phase(volts, strikes[0], cycle)
        if strikes and size > 1.5 * _SOLID
        else _discharged_phase(volts, neutral_v, cycle)
    )
    found = Displacement(size, PHASES[phase], None, bool(strikes) and strikes[-1] - strikes[0] > _ARC_CYCLES * cycle)
    if not phasors.has_currents or "two_cts" in observation.flags:
        return found

    power = neutral_v * change[:, 3:].sum(axis=1)
    noise_a = np.nan_to_num(departure[: max(first, 1), 3:]).sum(axis=1).std()
    error = _ANGLE_ERROR * np.cumsum(np.abs(power)) + _NOISE_SIGMAS * noise_a * np.sqrt(np.cumsum(neutral_v**2))
    taken_in, given_out = ((sign * np.cumsum(power) - error).max() for sign in (1, -1))
    if given_out <= max(taken_in, 0):
        return Displacement(size, found.phase, False if taken_in > 0 else None, found.restrikes)
    # The two healthy phases carry the same charging current, so the odd one out carries the fault's as well.
    odd_a = change[:, 3:] - change[:, 3:].mean(axis=1, keepdims=True)
    drawn = (odd_a * volts).sum(axis=0) / np.linalg.norm(volts, axis=0)
    if size >= _SOLID / 2:
        return Displacement(size, PHASES[(odd_a**2).sum(axis=0).argmax()], True, found.restrikes)
    # A cable that is switched on unevenly displaces the neutral too, but draws no current in step with its voltage.
    phase = drawn.argmax()
    if drawn[phase] < 0.5 * np.linalg.norm(odd_a[:, phase]) - 2 * odd_a[: cycle // 4].std() * math.sqrt(len(odd_a)):
        return None
    return Displacement(size, PHASES[phase], True, found.restrikes)


def _struck_phase(volts: Array, strike: int, cycle: int) -> int:
    """A gap that breaks down takes its phase to earth, and holds it near there while the network charges."""
    return int(np.abs(volts[strike + 1 : strike + cycle // 2 + 1]).mean(axis=0).argmin())


def _discharged_phase(volts: Array, neutral_v: Array, cycle: int) -> int:
    """The fault's current is its phase's voltage over a resistance, and all of it flows back through the neutral's
    admittance. So that voltage has the shape of the current of a capacitance, a tuned coil or a resistor."""
    # A large displacement may come from a strike that is over within a quarter of a cycle.
    rise = int((np.abs(neutral_v) > np.abs(neutral_v[: 2 * cycle]).max() / 2).argmax())
    rows = slice(0, rise + cycle // (6 if np.abs(neutral_v[:cycle]).max() > _SOLID / 2 * np.abs(volts).max() else 2))
    integral = np.cumsum(neutral_v) * 2 * math.pi / cycle
    charges = np.array([neutral_v, neutral_v + np.cumsum(integral) * 2 * math.pi / cycle, integral])[:, rows]
    struck = int((np.abs(neutral_v) > np.abs(neutral_v[rows]).max() / 20).argmax())
    fluxes = -np.cumsum(volts * (np.arange(len(volts)) >= struck - 1)[:, None], axis=0)[rows]
    likeness = charges @ fluxes / (np.outer(np.linalg.norm(charges, axis=1), np.linalg.norm(fluxes, axis=0)) + 1e-30)
    return int(likeness.max(axis=0).argmax())
