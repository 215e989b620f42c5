"""What one meter's phasors say happened, before any model of the network is asked."""

import cmath
import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from faultpin._classify.fault_type import likeliest, type_by_phasors
from faultpin._features.observation import Observation, Phasors
from faultpin._features.source import source_impedances_ohm
from faultpin._phases import TO_SEQUENCES, Array, fault_paths

# The least change that can be a fault. 100 ohms at the far end of a loaded 13.8 kV feeder makes only 30 A at its head.
# At higher voltages the power is the lower bar.
_PICKUP_A = 25.0
_PICKUP_VA = 200e3
_LEAST_PICKUP_A = 10.0
_PICKUP_SHARE_OF_LOAD = 0.03
STRONG_A = 250.0
"""No load of one or two phases is this large."""
_VOLTAGE_ONLY_PICKUP = 0.004
_LEAST_PRIMARY_V = 1e3
_TRANSMISSION_V = 35e3
DEEP_SAG = 0.15
_NOTICEABLE_SAG = 0.05
_INRUSH_SECOND_HARMONIC = 0.15
_INRUSH_DEEPEST_SAG = 0.3
_INRUSH_LEAST_S = 0.04
_OPEN_SHARE = 0.04
_NO_CURRENT_A = 0.02
_COLLAPSED_SHARE = 0.1
_SOURCE_DEG = 50.0
_FORWARD_LOOP_DEG = (-25.0, 115.0)


class Finding(Enum):
    NOTHING = "Nothing changed by enough to count."
    SMALL = "The change is too small for a fault."
    OPENING = "A breaker opened."
    CLOSING = "A breaker closed."
    INRUSH = "The current has the second harmonic of a transformer's inrush."
    SWITCHING = "The change is not that of a fault: a load, a motor or a capacitor was switched."
    BEHIND = "The cause lies behind the meter."
    SUSPECT = "A fault, if the network model can place a resistance that draws this current."
    FAULT = "Only a fault does this."


@dataclass(frozen=True)
class Verdict:
    finding: Finding
    fault_type: str
    size: float
    """The largest change: in amperes, or for a voltage-only meter in volts."""
    sag: float

    @property
    def may_be_fault(self) -> bool:
        return self.finding in (Finding.SUSPECT, Finding.FAULT)


def judge(observation: Observation, pickup_a: float | None = None) -> Verdict:
    phasors = observation.phasors
    fault_type = likeliest(type_by_phasors([observation]))[0]
    healthy_v = float(max(np.abs(phasors.pre[:3]).max(), np.abs(phasors.fault[:3]).max())) + 1e-30
    was_live = _was_live(phasors, healthy_v)
    sag = float(np.abs(phasors.change[:3]).max() / healthy_v) if was_live else _unevenness(phasors.fault[:3])
    if phasors.has_currents:
        finding = _with_currents(observation, fault_type, healthy_v, sag, pickup_a)
    else:
        finding = _from_voltages(observation, fault_type, sag)
    return Verdict(finding, fault_type, float(np.abs(phasors.change[-3:]).max()), sag)


def open_poles(phasors: Phasors) -> Array:
    """Which phases were dead before the event: no voltage, or no current."""
    volts = np.abs(phasors.pre[:3])
    dead = volts < 0.4 * max(volts.max(), np.abs(phasors.fault[:3]).max())
    if phasors.has_currents:
        amperes = np.abs(phasors.pre[3:])
        idle = amperes < _OPEN_SHARE * amperes.max()
        # A phase with no voltage but much current is faulted, not open.
        dead &= idle | (amperes < _PICKUP_A)
        dead |= idle & (amperes.max() > _LEAST_PICKUP_A)
        noise_a = 0.0 if phasors.pre_sigma is None else min(5 * phasors.pre_sigma[3:].max(), _LEAST_PICKUP_A)
        dead |= amperes.max() < _NO_CURRENT_A + noise_a
    return np.asarray(dead)


def is_unloaded(phasors: Phasors) -> bool:
    """Whether all three phases had voltage before the event, and none had current."""
    return _was_live(phasors, float(np.abs(phasors.fault[:3]).max())) and bool(open_poles(phasors).all())


def loop_impedance_ohm(phasors: Phasors, fault_type: str) -> complex:
    """The faulted loop's voltage over its change of current."""
    paths = fault_paths(fault_type[:2] if len(fault_type) == 3 and "G" in fault_type else fault_type)
    change_a = phasors.change[3:] @ paths
    return complex(np.vdot(change_a, phasors.fault[:3] @ paths) / (np.vdot(change_a, change_a).real + 1e-30))


def _with_currents(
    observation: Observation, fault_type: str, healthy_v: float, sag: float, pickup_a: float | None
) -> Finding:
    phasors = observation.phasors
    before_a, during_a = np.abs(phasors.pre[3:]), np.abs(phasors.fault[3:])
    change_a = float(np.abs(phasors.change[3:]).max())
    was_open, was_live = open_poles(phasors), _was_live(phasors, healthy_v)
    blind = phasors.untrusted[3:] & (np.abs(phasors.change[:3]) > _NOTICEABLE_SAG * healthy_v)
    if "stuck_channel" in observation.flags and blind.any() and during_a.max() > 0.9 * before_a.max():
        return Finding.FAULT  # the direction cannot be known, and a lost alarm is the worse mistake
    noise_a = 0 if phasors.fault_sigma is None else 4 * np.minimum(phasors.fault_sigma[3:], _OPEN_SHARE * before_a)
    opened = (during_a < _OPEN_SHARE * before_a + noise_a) & (before_a > 0.3 * before_a.max())
    if opened.any() and during_a.max() < 2 * before_a.max() and not was_open.all():
        return Finding.OPENING
    if "stuck_channel" in observation.flags and phasors.untrusted[:3].all():
        return Finding.FAULT if during_a.max() > 2 * before_a.max() + STRONG_A else Finding.SMALL

    if pickup_a is None:
        pickup_a = max(min(_PICKUP_A, _PICKUP_VA / healthy_v), _LEAST_PICKUP_A, _PICKUP_SHARE_OF_LOAD * before_a.max())
    # A record in secondary values has no amperes to go by, but a fault still doubles the current and sags the voltage.
    secondary = was_live and healthy_v < _LEAST_PRIMARY_V and sag > DEEP_SAG and change_a > before_a.max() + 1
    if change_a < pickup_a and not secondary:
        if sag > _NOTICEABLE_SAG and was_live and _unevenness(phasors.pre[:3]) < DEEP_SAG and not was_open.all():
            return Finding.BEHIND
        return Finding.SMALL if change_a > pickup_a / 4 and not was_open.any() else Finding.NOTHING
    lasting = observation.duration_s is None or observation.duration_s > _INRUSH_LEAST_S
    if observation.second_harmonic > _INRUSH_SECOND_HARMONIC and sag < _INRUSH_DEEPEST_SAG and lasting:
        return Finding.INRUSH
    return _above_pickup(observation, fault_type, healthy_v, sag, was_open)


def _above_pickup(observation: Observation, fault_type: str, healthy_v: float, sag: float, was_open: Array) -> Finding:
    phasors, brief = observation.phasors, "short_window" in observation.flags
    load_a, change_a = np.abs(phasors.pre[3:]).max(), np.abs(phasors.change[3:]).max()
    loop_ohm = loop_impedance_ohm(phasors, fault_type)
    draws_power = _FORWARD_LOOP_DEG[0] < math.degrees(cmath.phase(loop_ohm)) < _FORWARD_LOOP_DEG[1]
    polarised = abs(loop_ohm) * change_a > _COLLAPSED_SHARE * healthy_v
    if was_open.any():
        harmless = (brief and sag < DEEP_SAG) or (polarised and not draws_power)
        return Finding.CLOSING if harmless else _after_closing(phasors, was_open, sag)
    # Either sign alone misleads beside a series capacitor: behind the meter it turns the source, ahead the loop.
    source_behind = (source_impedances_ohm(phasors)[0] * cmath.rect(1, -math.radians(_SOURCE_DEG))).real > 0
    if not source_behind and not (draws_power and polarised):
        return Finding.BEHIND if sag > _NOTICEABLE_SAG / 2 else Finding.SWITCHING
    if sag > DEEP_SAG:
        return Finding.FAULT
    if _unbalance_a(phasors.fault) < 0.2 * _unbalance_a(phasors.pre) and fault_type != "ABC":
        return Finding.CLOSING  # the far end's pole
    if brief and change_a < max(load_a, STRONG_A):
        return Finding.SWITCHING
    too_big_for_a_load = healthy_v > _TRANSMISSION_V or (change_a > STRONG_A and healthy_v > _LEAST_PRIMARY_V)
    if fault_type != "ABC" and too_big_for_a_load and (draws_power or change_a > load_a):
        return Finding.FAULT
    return Finding.SUSPECT if draws_power and healthy_v > _LEAST_PRIMARY_V else Finding.SWITCHING


def _was_live(phasors: Phasors, healthy_v: float) -> bool:
    return bool(np.abs(phasors.pre[:3]).min() > 0.5 * healthy_v)


def _after_closing(phasors: Phasors, was_open: Array, sag: float) -> Finding:
    """A closing brings a change as large as a fault's, so it is the state afterwards that tells."""
    during_a = np.abs(phasors.fault[3:])
    if not was_open.all():
        load_a = np.abs(phasors.pre[3:]).max()
        if during_a[was_open].max() > 1.3 * load_a + _PICKUP_A or during_a.max() > 4 * load_a + 10 * _PICKUP_A:
            return Finding.FAULT
        return Finding.CLOSING if during_a[was_open].max() > _OPEN_SHARE * load_a else Finding.NOTHING
    _, positive, negative = np.abs(TO_SEQUENCES @ phasors.fault[3:])
    uneven = negative > 0.3 * positive and during_a.max() > STRONG_A
    return Finding.FAULT if uneven or sag > 2 * DEEP_SAG else Finding.SUSPECT


def _from_voltages(observation: Observation, fault_type: str, sag: float) -> Finding:
    phasors = observation.phasors
    if sag < _VOLTAGE_ONLY_PICKUP:
        return Finding.NOTHING
    brief = "short_window" in observation.flags and sag < 2 * DEEP_SAG
    rose = (np.abs(phasors.fault) > np.abs(phasors.pre)).all()
    if (brief or rose or (fault_type == "ABC" and sag < _NOTICEABLE_SAG)) and not open_poles(phasors).any():
        return Finding.SWITCHING
    if np.abs(phasors.fault).max() < _OPEN_SHARE * np.abs(phasors.pre).max() / 4:
        return Finding.OPENING
    if open_poles(phasors).any():
        return Finding.CLOSING
    return Finding.FAULT if sag > DEEP_SAG else Finding.SUSPECT


def _unbalance_a(state: Array) -> float:
    return float(np.linalg.norm((TO_SEQUENCES @ state[3:])[::2]))


def _unevenness(volts: Array) -> float:
    """Stands in for the sag where there was no voltage before: the lowest loop against the highest."""
    loops = np.concatenate([np.abs(volts), np.abs(volts - np.roll(volts, 1)) / math.sqrt(3)])
    return float(1 - loops.min() / (loops.max() + 1e-30))
