"""Direction and reach, from the change in one meter's phasors."""

import cmath
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from faultpin._features.observation import Observation, Phasors
from faultpin._features.source import LEAST_COMPENSATED_V, may_be_compensated, source_impedances_ohm
from faultpin._phases import TO_SEQUENCES, Array, fault_paths

_SOURCE_RADIANS = math.radians(65)
"""Midway between a resistive feeder and a transmission grid."""
_POSITIVE_WEIGHT = 0.3
"""Loads and inverters answer a change of positive sequence as they please, and the other two as impedances."""
_STIFF_SHARE = 0.05
"""Of the loop. The angle of a smaller source is lost in the errors of the VTs."""
_WEAK_INFEED_A = 2000.0
"""The most that inverters on one line give."""
_WEAK_SHARE = 0.2
"""Of the fault's current, from such an end."""
LINE_DATA_SHARE = 0.15
"""By this much a relay's settings and a real fault's reading differ."""
_INFEED_RADIANS = 0.2
"""By this much the far end's current is out of step with ours, and so turns the fault's resistance."""


def loop_impedance_ohm(phasors: Phasors, fault_type: str) -> complex:
    """The faulted loop's voltage over its change of current."""
    return _over_change(phasors, fault_type, phasors.fault[:3])


def is_forward(phasors: Phasors, fault_type: str, line_ohm: float) -> bool:
    """Directional element (32): a cause in front draws its change of current from an inductive source behind."""
    volts, amperes = (TO_SEQUENCES @ change for change in phasors.change.reshape(2, 3))
    # Where a network is not earthed, its zero sequence is far the largest, and is not inductive.
    earthed = min(abs(volts[2]) / (abs(volts[0]) + 1e-30), 1.0) ** 2
    torque = np.array([earthed, _POSITIVE_WEIGHT, 1]) @ (-volts * amperes.conj() * cmath.rect(1, -_SOURCE_RADIANS))
    loop_ohm, source_ohm = loop_impedance_ohm(phasors, fault_type), source_impedances_ohm(phasors)[0]
    loop_deg = math.degrees(cmath.phase(loop_ohm))
    if torque.real > 0:
        # A source too stiff to give way shows no direction, and then a reactance behind the meter does.
        return not (-135 < loop_deg < -45 and abs(source_ohm) < _STIFF_SHARE * abs(loop_ohm))
    # A series capacitor behind the meter turns the source, but by less than the line that a cause behind would show.
    return phasors.healthy_v > LEAST_COMPENSATED_V and abs(source_ohm) < line_ohm and -25 < loop_deg < 115


def is_exporting(phasors: Phasors) -> bool:
    """Whether the line delivers power to the meter's bus, which no fault on it does."""
    volts, amperes = phasors.fault.reshape(2, 3)
    # Against the highest voltage, since a close fault's current would count for nothing against its own.
    return bool(np.vdot(amperes, volts).real < -0.5 * np.abs(volts).max() * np.abs(amperes).sum())


def is_weak_infeed(phasors: Phasors) -> bool:
    """Whether the voltage gives way to little more than load current, and not as behind an impedance: inverters."""
    volts, amperes = (TO_SEQUENCES @ change for change in phasors.change.reshape(2, 3))
    sag, (z1_ohm, z2_ohm) = abs(volts[1]) / phasors.healthy_v, -volts[1:] / (amperes[1:] + 1e-30)
    is_impedance = abs(z1_ohm - z2_ohm) < abs(z1_ohm) / 3 if abs(volts[2]) > abs(volts[1]) / 5 else z1_ohm.real > 0
    return bool(phasors.live_before.all() and sag > 0.1 and abs(amperes[1]) < _WEAK_INFEED_A * sag and not is_impedance)


def distance(phasors: Phasors, fault_type: str, line_ohm: Array) -> tuple[float, float, float]:
    """Distance element (21): the fault's apparent resistance, and by how many standard deviations the loop misses
    being a resistance on the line, and one beyond it."""
    reach = np.linspace(0, 8, 161)
    drop_ohm = _over_change(phasors, fault_type, line_ohm @ phasors.fault[3:])
    left_ohm, inside = loop_impedance_ohm(phasors, fault_type) - reach * drop_ohm, reach <= 1
    # The current of a weak end says nothing of the angle of the far end's, which then sets the fault's voltage.
    if is_weak_infeed(phasors):
        return float(np.abs(left_ohm[inside]).min()) * _WEAK_SHARE, 0.0, 0.0
    resistance_ohm = np.maximum(left_ohm.real, 0)
    sigma_ohm = np.hypot(LINE_DATA_SHARE * abs(drop_ohm), _INFEED_RADIANS * resistance_ohm) + 1e-9
    misses = np.abs(left_ohm - resistance_ohm) / sigma_ohm
    return float(abs(left_ohm[misses[inside].argmin()])), float(misses[inside].min()), float(misses[~inside].min())


def quadrant_miss(phasors: Phasors, fault_type: str) -> float:
    """The same without a line's impedance: any resistance and any inductive reactance will do."""
    past_radians = abs(cmath.phase(loop_impedance_ohm(phasors, fault_type)) - math.pi / 4) - math.pi / 4
    return max(past_radians, 0.0) / _INFEED_RADIANS


def loop_residuals(observation: Observation, fault_type: str, line_ohm: Array) -> tuple[float, float]:
    """The distance element in time (McInnes and Morrison, 1971), which ringing below power frequency cannot mislead.

    The loop's voltage, per unit, that no place on the line and no resistance explains; and the same with a capacitor.
    Both are 0 on lines that are never compensated, and where the samples could mislead.
    """
    waveforms, phasors = observation.waveforms, observation.phasors
    if not (waveforms and observation.window_s and may_be_compensated(observation)) or is_weak_infeed(phasors):
        return 0.0, 0.0
    cycle = waveforms.samples_per_cycle
    rows = np.arange(
        round((observation.inception_s or 0) * waveforms.rate_hz + cycle / 5),
        round(observation.window_s[1] * waveforms.rate_hz),
    )
    rows = rows[: round(2.3 * cycle)]
    turn = 2 * math.pi * (phasors.frequency_hz or waveforms.frequency_hz) / waveforms.rate_hz
    volts, amperes = np.hsplit(np.nan_to_num(waveforms.values[rows]), 2)
    drop_v = amperes @ line_ohm.real + np.gradient(amperes, axis=0) / math.sin(turn) @ line_ohm.imag
    change_a = amperes - math.sqrt(2) * (np.exp(1j * turn * rows)[:, None] * phasors.pre[3:]).real
    # Over a quarter of a cycle, the line's own ringing and the arc's harmonics average out.
    signals = np.array([volts, drop_v, change_a, np.cumsum(amperes, axis=0) - amperes / 2]) @ _loops(fault_type)
    smooth = sliding_window_view(signals, max(round(cycle / 4), 1), axis=1).mean(axis=3)
    loop_v, *columns = (smooth - smooth.mean(axis=1, keepdims=True)).reshape(4, -1)
    residuals = []
    for count in (2, 3):
        shares, left_v = np.zeros(count), loop_v
        for number in np.tile(np.arange(count), 60):
            column = columns[number]
            share = min(max(shares[number] + column @ left_v / (column @ column + 1e-30), 0), math.inf if number else 1)
            left_v, shares[number] = left_v - (share - shares[number]) * column, share
        residuals.append(float(left_v.std() / phasors.healthy_v))
    return residuals[0], residuals[1]


def _loops(fault_type: str) -> Array:
    return fault_paths(fault_type[:2] if len(fault_type) == 3 and "G" in fault_type else fault_type)


def _over_change(phasors: Phasors, fault_type: str, volts: Array) -> complex:
    paths = _loops(fault_type)
    change_a = phasors.change[3:] @ paths
    return complex(np.vdot(change_a, volts @ paths) / (np.vdot(change_a, change_a).real + 1e-30))
