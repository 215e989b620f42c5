"""Phase selection: the fault's type, from the change in the sequence phasors and from the trained classifier.

A network treats the positive and negative sequences alike, so any meter sees their changes in the ratio that they
have at the fault: 1 for AG, -1 for BC, between -1 and 0 for BCG and 0 for ABC, turned by 120 degrees for other phases.
Inverters do not, so their currents mislead. But they cannot hold up the voltage, and a deep sag shows the same ratio.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from faultpin._elements.directional import is_weak_infeed
from faultpin._features.observation import Observation, Phasors
from faultpin._features.standing import with_healthy_phase_before
from faultpin._phases import FAULT_TYPES, PHASES, POSITIVE, TO_SEQUENCES, Array

_TURNS = POSITIVE.conj()
_HEALTHY_PHASE = [2, 0, 1]  # of AB, BC and CA
_RATIO_SIGMA = 0.15
_EARTH_SHARE = 0.05
_TWO_CT_EARTH_SHARE = 0.2
_EARTH_SOFTNESS = 0.25
_BALANCED_SHARE = 0.035
_TELLING_SAG = 0.15
_HEALTHY_SAG_SHARE = 0.4
_FAULTED_SAG_SHARE = 0.7
"""Of the deepest sag. Between the two, a phase may be either."""
_BELIED_COST = 20.0
"""As much as a ratio that is turned by 55 degrees."""
_LONE_MULTIPLE = 2.5
"""Earthed loads and transformers pass less of an earth fault's current to the other phases."""
_CLASSIFIER_FLOOR = 0.02


def type_by_phasors(observations: Iterable[Observation]) -> dict[str, float]:
    """A probability for each type. Each meter's voltages and currents count by how much they changed."""
    changes, weights, voltage_costs = [], [], []
    for observation in observations:
        phasors = observation.phasors
        voltage_costs.append(_undervoltage_costs(observation))
        if observation.energised and phasors.has_currents:
            phasors = _less_load(observation)
        for kind in range(0, len(phasors.pre), 3):
            change = TO_SEQUENCES @ phasors.change[kind : kind + 3]
            size = max(np.abs(phasors.pre[kind : kind + 3]).max(), np.abs(phasors.fault[kind : kind + 3]).max())
            changes.append(change / (size + 1e-30))
            spoiled = phasors.untrusted[kind : kind + 3].any() or (kind and misses_earth_current(observation))
            weights.append([1.0 if kind else 0.5, 1.0 if kind else 1 / _TELLING_SAG] * np.array(1e-3 if spoiled else 1))
    (zero, positive, _), (_, telling, negative) = (np.array(changes).T * weight for weight in np.array(weights).T)
    energy = np.vdot(positive, positive).real + 1e-30
    ratio = np.vdot(telling, negative) / (np.vdot(telling, telling).real + 1e-30)
    # Earthed transformers between the fault and a meter take most of the zero sequence, so little is enough.
    earth = math.log(math.sqrt(np.vdot(zero, zero).real / energy) / _EARTH_SHARE + 1e-9) / _EARTH_SOFTNESS
    unearthed_cost, earthed_cost = np.logaddexp(0, earth), np.logaddexp(0, -earth)

    turned = ratio / _TURNS
    # Two phases to earth: the ratio shrinks with the earth current, and swings with the resistance.
    double = turned - np.clip(turned.real, -0.9, -0.4)
    double_cost = (double.real**2 + (double.imag / 1.7) ** 2) / (2 * _RATIO_SIGMA**2) + min(earthed_cost, 4)
    costs = np.concatenate(
        [
            np.abs(turned - 1) ** 2 / (2 * _RATIO_SIGMA**2),
            (np.abs(turned + 1) ** 2 / (2 * _RATIO_SIGMA**2) + unearthed_cost)[_HEALTHY_PHASE],
            double_cost[_HEALTHY_PHASE],
            [abs(ratio) ** 2 / (2 * _RATIO_SIGMA**2)],
        ]
    )
    costs += np.min(voltage_costs, axis=0)
    odds = np.exp(costs.min() - costs)
    return dict(zip(FAULT_TYPES, (odds / odds.sum()).tolist(), strict=True))


def _undervoltage_costs(observation: Observation) -> Array:
    """Inverters turn even the voltages' ratio. But behind so weak an infeed, the faulted phases are those that sag."""
    phasors = observation.phasors
    sags = 1 - np.abs(phasors.fault[:3]) / phasors.healthy_v
    is_sound = phasors.has_currents and not (phasors.untrusted.any() or "line_to_line_voltages" in observation.flags)
    if not (is_sound and sags.max() > 2 * _TELLING_SAG and is_weak_infeed(phasors)):
        return np.zeros(len(FAULT_TYPES))
    named = np.array([[phase in name for phase in PHASES] for name in FAULT_TYPES])
    belied = np.where(named, sags < _HEALTHY_SAG_SHARE * sags.max(), sags > _FAULTED_SAG_SHARE * sags.max())
    return np.asarray(_BELIED_COST * belied.any(axis=1))


def lone_phase(observation: Observation) -> str | None:
    """The type of a fault too short for phasors, if one phase's current peaked far above the others'."""
    if observation.departure is None or "short_window" not in observation.flags or not observation.phasors.has_currents:
        return None
    peaks_a = np.nan_to_num(np.abs(observation.departure[:, 3:])).max(axis=0)
    return f"{PHASES[peaks_a.argmax()]}G" if peaks_a.max() > _LONE_MULTIPLE * np.median(peaks_a) else None


def misses_earth_current(observation: Observation) -> bool:
    """With two CTs, the earth current of a fault shows as the third phase's. The voltages give that away."""
    zero, positive, _ = np.abs(TO_SEQUENCES @ observation.phasors.change[:3])
    return "two_cts" in observation.flags and bool(zero > _TWO_CT_EARTH_SHARE * positive)


def _less_load(observation: Observation) -> Phasors:
    """A closing adds the load to the change. Unless all three phases are faulted, a healthy one shows that load."""
    phasors = observation.phasors
    _, positive, negative = np.abs(TO_SEQUENCES @ phasors.fault[3:])
    if negative > _BALANCED_SHARE * positive:
        return with_healthy_phase_before(observation).phasors
    return replace(phasors, pre=phasors.fault * (np.arange(6) < 3), fault_sigma=None)


def likeliest(probabilities: dict[str, float]) -> tuple[str, float]:
    return max(probabilities.items(), key=lambda item: item[1])


def combined(by_phasors: dict[str, float], by_classifier: dict[str, float] | None) -> dict[str, float]:
    """The classifier decides close cases. It cannot overrule clear phasors: it may never have seen such a network."""
    if by_classifier is None:
        return by_phasors
    odds = {name: share * (by_classifier[name] + _CLASSIFIER_FLOOR) for name, share in by_phasors.items()}
    return {name: share / sum(odds.values()) for name, share in odds.items()}
