"""The fault's phasors, taken again at every end of a line so that what rides on them cancels between the ends.

Behind a series capacitor the current swings near the power frequency, and a growing fault never stands still. Each
end's own best window then gives the phasors of a different state. But a line's equations hold at every instant, so
they also hold for any one weighted sum of the samples, if it is taken over the same time everywhere.
"""

import math
from dataclasses import replace

import numpy as np

from faultpin._features.least_squares import phasors_in, solve, tones
from faultpin._features.observation import Observation
from faultpin._inference.case import Case
from faultpin._inference.model import Model
from faultpin._phases import TO_PHASES, TO_SEQUENCES, Array, sequence_values

_HARMLESS_FLAGS = {"evolving", "growing", "acb_rotation"}
_UNSTEADY_SHARE = 0.01
"""Below this scatter each end's own phasors are better, since a capacitive VT is exact only at the power frequency."""
_LEAST_CYCLES = 1.5
_AMPLE_CYCLES = 2.0
_SETTLING_CYCLES = 0.8
_FIRST_POLE_CYCLES = 0.6
"""Another pole can open this long before the one that ends the fault."""
_LEFT_SHARE = 0.15
"""Of a phasor's scatter, what does not cancel: the line's charging treats a swing differently from the fundamental."""
_VT_LAG_S = 0.004
"""A capacitive VT follows a changing voltage about this late."""


def in_common_window(case: Case, model: Model) -> Case:
    """`model` has the meters' clocks. The case comes back as it is unless its samples are sound and unsteady."""
    seen = list(case.observations.values())
    if not all(map(_is_sound, seen)) or not any(map(_is_unsteady, seen)):
        return case
    cycle_s = 1 / (case.site.frequency_hz * model.network.frequency_ratio)
    # The load flow gives each clock but for whole cycles, and the inceptions give those.
    inceptions_s = np.array([one.inception_s for one in seen])
    cycles = (model.nuisance.clock - model.nuisance.clock[0]).imag / (2 * math.pi)
    ahead_s = cycle_s * (cycles + np.round((inceptions_s - inceptions_s[0]) / cycle_s - cycles))
    starts_s, ends_s = (np.array([one.window_s for one in seen]) - ahead_s[:, None]).T
    closed_s = np.array([_closed_until_s(one, cycle_s) for one in seen]) - ahead_s
    end_s = max(ends_s.min(), min(ends_s.max(), closed_s.min()))
    start_s = starts_s.min() + np.clip(end_s - starts_s.min() - _AMPLE_CYCLES * cycle_s, 0, _SETTLING_CYCLES * cycle_s)
    if end_s - start_s < _LEAST_CYCLES * cycle_s or (start_s + ahead_s).min() < 0:
        return case
    spans = model.network.spans
    z1, z0 = sequence_values(np.tensordot(spans.length_km, spans.z_ohm_per_km, 1))
    refitted = {
        name: _refitted(one, start_s + own_s, end_s + own_s, np.array([z0, z1, z1]))
        for (name, one), own_s in zip(case.observations.items(), ahead_s, strict=True)
    }
    return replace(case, observations=refitted)


def _is_sound(seen: Observation) -> bool:
    has_samples = seen.waveforms is not None and seen.inception_s is not None and seen.window_s is not None
    return has_samples and seen.phasors.has_currents and set(seen.flags) <= _HARMLESS_FLAGS


def _is_unsteady(seen: Observation) -> bool:
    return bool(seen.phasors.scatter[3:].max() > _UNSTEADY_SHARE * np.abs(seen.phasors.change[3:]).max())


def _closed_until_s(seen: Observation, cycle_s: float) -> float:
    assert seen.waveforms is not None
    if seen.duration_s is None:
        return len(seen.waveforms.values) / seen.waveforms.rate_hz
    return (seen.inception_s or 0.0) + seen.duration_s - _FIRST_POLE_CYCLES * cycle_s


def _refitted(seen: Observation, start_s: float, end_s: float, z_ohm: Array) -> Observation:
    assert seen.waveforms is not None
    phasors, rate_hz = seen.phasors, seen.waveforms.rate_hz
    omega = 2 * math.pi * (phasors.frequency_hz or seen.waveforms.frequency_hz)
    rows = np.arange(math.ceil(start_s * rate_hz), min(math.floor(end_s * rate_hz), len(seen.waveforms.values)))
    taper = np.sin(np.pi * (rows / rate_hz - start_s) / (end_s - start_s))[:, None]
    # A growing fault's state before is older than these samples, so it is that which is taken away.
    columns = tones(rows, omega / rate_hz)
    values = seen.waveforms.values[rows] - columns @ np.array([phasors.pre.real, phasors.pre.imag])
    slopes = np.gradient(values, axis=0, edge_order=2) / math.sin(omega / rate_hz)
    fitted = phasors_in(solve(columns * taper, np.hstack([values, slopes]) * taper))
    volts, amperes, slope_v, slope_a = fitted.reshape(4, 3)
    # The steady current that would make the drop which R i + L di/dt really made.
    steady_a = TO_PHASES @ ((z_ohm.real * (TO_SEQUENCES @ amperes) + z_ohm.imag * (TO_SEQUENCES @ slope_a)) / z_ohm)
    sigma = _LEFT_SHARE * phasors.scatter
    sigma[:3] = np.hypot(sigma[:3], _VT_LAG_S * omega * np.abs(slope_v - 1j * volts))
    fault = phasors.pre + np.concatenate([volts, steady_a])
    return replace(seen, phasors=replace(phasors, fault=fault, fault_sigma=sigma))
