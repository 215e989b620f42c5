"""The elements that say whether a change counts at all: pickup, pole state, and the restraints."""

from dataclasses import dataclass

import numpy as np

from faultpin._features.observation import WAVE_SIGMAS, Observation, Phasors
from faultpin._phases import TO_SEQUENCES, Array

LEAST_PICKUP_A = 10.0
_PICKUP_A = 25.0
"""100 ohms at the far end of a loaded 13.8 kV feeder makes only 30 A at its head."""
_PICKUP_VA = 200e3
"""At higher voltages this power is the lower bar."""
_PICKUP_SHARE_OF_LOAD = 0.03
_STANDING_SHARE_OF_LOAD = 0.15
"""With no step to go by, less than this is the load's own unbalance."""
_NOISE_SIGMAS = 5.0
_DRIFT_SIGMAS = 40.0
"""A steady drift scatters the phasor before by about this fraction of what it adds to the change."""
_OPEN_SHARE = 0.04
"""Of the load: what a CT's tail and the ADC's crosstalk leave on an open pole."""
_INRUSH_SECOND_HARMONIC = 0.15
"""The usual setting of a transformer relay's restraint."""
NOTICEABLE_SAG = 0.05
"""Switching may move the voltage by this much (IEC 61000-3-7), and more needs another cause."""


def pickup_a(observation: Observation) -> float:
    """Incremental overcurrent (50): the least change that can be a fault."""
    phasors = observation.phasors
    by_voltage = np.clip(_PICKUP_VA / phasors.healthy_v, LEAST_PICKUP_A, _PICKUP_A)
    share = _STANDING_SHARE_OF_LOAD if "no_prefault" in observation.flags else _PICKUP_SHARE_OF_LOAD
    return float(max(by_voltage, share * np.abs(phasors.pre[3:]).max()))


def new_current_a(observation: Observation) -> float:
    """The change of current, unless it is noise or the load that was there merely following the voltage."""
    phasors = observation.phasors
    volts, amperes = phasors.pre.reshape(2, 3)
    following_a = np.vdot(volts, amperes) / (np.vdot(volts, volts) + 1e-30) * phasors.change[:3]
    change_a = min(np.abs(phasors.change[3:]).max(), np.abs(phasors.change[3:] - following_a).max())
    # A few samples average out none of the noise.
    return float(change_a * (change_a > _noise_a(phasors) * (10 if "short_window" in observation.flags else 1)))


def sag(phasors: Phasors, was_dead: bool, nominal_v: float | None) -> float:
    """Undervoltage (27), per unit: the largest change or, on a dead line, the shortfall where most current flows."""
    if not was_dead:
        return float(np.abs(phasors.change[:3]).max() / phasors.healthy_v)
    volts = np.abs(phasors.fault[:3])
    return float(1 - volts[np.abs(phasors.fault[-3:]).argmax()] / max(volts.max(), 0.9 * (nominal_v or 0.0), 1e-30))


@dataclass(frozen=True, eq=False)
class Poles:
    """The breaker's state (52), by phase, as the currents show it."""

    open_before: Array
    open_during: Array
    open_after: Array
    """At the end of the capture. Like `open_during`, only of poles that carried current until then."""


def pole_state(observation: Observation) -> Poles:
    phasors = observation.phasors
    if not phasors.has_currents:
        dead = np.abs(phasors.fault) < _OPEN_SHARE / 4 * np.abs(phasors.pre)
        return Poles(~phasors.live_before, dead & dead.all(), dead & dead.all())
    before_a, noise_a = np.abs(phasors.pre[3:]), min(_noise_a(phasors), LEAST_PICKUP_A)
    tail_a = 0.0 if phasors.pre_sigma is None else min(WAVE_SIGMAS * phasors.pre_sigma[3:].max(), LEAST_PICKUP_A)
    idle = before_a <= _OPEN_SHARE * before_a.max() + max(noise_a, tail_a)
    # A phase with no voltage but much current is faulted, not open; and one light load need not be on every phase.
    was_open = (idle & (idle.all() or before_a.max() > LEAST_PICKUP_A)) | (
        ~phasors.live_before & (before_a < _PICKUP_A)
    )
    during_a = np.abs(phasors.fault[3:])
    after_a = during_a if observation.final is None else np.abs(observation.final[3:])
    flowed_a = np.where(idle, during_a * (during_a > _PICKUP_A), before_a)
    return Poles(
        was_open,
        ~idle & (during_a < _OPEN_SHARE * before_a + noise_a),
        (flowed_a > 0) & (after_a < _OPEN_SHARE * flowed_a + noise_a),
    )


def inrush_restraint(observation: Observation) -> bool:
    """A saturating core draws its current in one half of each cycle, which a fault does not."""
    return observation.second_harmonic > _INRUSH_SECOND_HARMONIC


def is_rebalanced(phasors: Phasors) -> bool:
    """Whether a large unbalance has gone, as when a pole closes at the far end."""
    before, during = (np.linalg.norm((TO_SEQUENCES @ state[3:])[::2]) for state in (phasors.pre, phasors.fault))
    return bool(during < before / 2 > np.abs(phasors.pre[3:]).max() / 8)


def swing_share(observation: Observation) -> float:
    """Power swing (68): the share of a balanced change that came as a step. The rest was under way, or grew on."""
    phasors = observation.phasors
    if phasors.pre_sigma is None:
        return observation.onset
    drift = _DRIFT_SIGMAS * phasors.pre_sigma[-3:].min() / (np.abs(phasors.change[-3:]).max() + 1e-30)
    return observation.onset * max(1 - float(drift), 0.0)


def loss_of_potential(phasors: Phasors) -> bool:
    """Fuse failure (60): voltages change while the load takes no notice."""
    if not phasors.has_currents:
        return False
    change_pu = np.abs(TO_SEQUENCES @ phasors.change[:3])[1:].max() / phasors.healthy_v
    load_a = np.abs(phasors.pre[3:]).min()
    unmoved = np.abs(phasors.change[3:]).max() + _noise_a(phasors) < change_pu * load_a / 8
    return bool(change_pu > NOTICEABLE_SAG and unmoved)


def _noise_a(phasors: Phasors) -> float:
    """From the quieter state, since a fault's own transient is no noise."""
    sigmas = [sigma[3:].min() for sigma in (phasors.pre_sigma, phasors.fault_sigma) if sigma is not None]
    return _NOISE_SIGMAS * float(min(sigmas, default=0.0)) + 0.02
