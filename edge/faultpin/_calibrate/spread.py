"""The doubt that is left, in the site file's own terms."""

import math
from dataclasses import dataclass, replace

import numpy as np

from faultpin._calibrate.parameters import Parameters, accuracy_of
from faultpin._calibrate.posterior import Posterior
from faultpin._inference.line_errors import RESISTANCE_OVER_REACTANCE
from faultpin._phases import Array, sequence_values
from faultpin._site.model import Site
from faultpin._site.uncertainty import Accuracy

_RESISTANCE_WEIGHT = 1 / 3
"""A distance is read from the reactance. An ohm of resistance moves it only through the load and the infeed."""
_ALIKE = 0.75
"""A meter that is known better than this share of the worst one's doubt gets figures of its own."""


@dataclass(frozen=True, eq=False)
class Spread:
    sigmas: Array
    """Of each parameter, apart from what makes no difference to any reading."""
    uncertainty: dict[str, float]
    accuracies: dict[str, Accuracy]
    """Of the meters that need their own."""

    def stated_in(self, site: Site) -> Site:
        meters = tuple(replace(meter, accuracy=self.accuracies.get(meter.name)) for meter in site.meters)
        return replace(site, meters=meters, stated_uncertainty=site.stated_uncertainty | self.uncertainty)


def sigmas_of(parameters: Parameters, covariance: Array) -> Array:
    return np.asarray(np.sqrt(np.diag(parameters.gauge @ covariance @ parameters.gauge.T).clip(0)))


def spread_of(parameters: Parameters, posterior: Posterior) -> Spread:
    """Each figure is the posterior's and what varies from event to event together. Only scatter can widen one."""
    stated, sigmas = parameters.site.uncertainty, sigmas_of(parameters, posterior.covariance)

    def left(key: str, lasting: float, was: float) -> float:
        varying = posterior.scatter * parameters.event_to_event[key]
        # The scatter that is merely possible beforehand is no reason to widen.
        return _as_stated(min(math.hypot(lasting, varying), max(was, varying - parameters.event_to_event[key])), was)

    uncertainty = {
        key: left(key, _impedance_percent(parameters, sigmas, key, sequence), getattr(stated, key))
        for sequence, key in enumerate(("z1_percent", "z0_percent"))
    }
    uncertainty["fault_angle_deg"] = _as_stated(posterior.fault_angle_deg, stated.fault_angle_deg)
    # This also stands for how the line differs along its length, which a few readings cannot map.
    uncertainty["model_percent"] = _as_stated(max(posterior.model_percent, stated.model_percent), stated.model_percent)
    accuracies = {meter.name: accuracy_of(parameters.site, meter) for meter in parameters.site.meters}
    # The figures of a meter without currents also stand for its noise, which no calibration lessens.
    for name, indices in ((meter.name, parameters.channels[meter.name]) for meter in parameters.meters if meter.line):
        # Voltages and currents share one figure, so it is that of the worse three.
        ratio, angle = np.sqrt((sigmas[indices].reshape(2, -1, 3) ** 2).mean(axis=2).max(axis=1))
        accuracies[name] = Accuracy(
            left("magnitude_percent", 100 * ratio, accuracies[name].magnitude_percent),
            left("angle_deg", math.degrees(angle), accuracies[name].angle_deg),
        )
    usual = [accuracies[meter.name] for meter in parameters.site.meters if not meter.accuracy]
    worst = {
        key: max((getattr(accuracy, key) for accuracy in usual), default=getattr(stated, key))
        for key in ("magnitude_percent", "angle_deg")
    }
    own = {
        meter.name: accuracies[meter.name]
        for meter in parameters.site.meters
        if meter.accuracy or any(0 < getattr(accuracies[meter.name], key) < _ALIKE * worst[key] for key in worst)
    }
    return Spread(sigmas, worst | uncertainty, own)


def _as_stated(found: float, was: float) -> float:
    return was if math.isclose(found, was, rel_tol=0.05) else float(f"{found:.2g}")


def _impedance_percent(parameters: Parameters, sigmas: Array, key: str, sequence: int) -> float:
    """One figure serves every conductor, so each counts by its length."""
    group_of = {name: group for group, names in enumerate(parameters.groups) for name in names}
    prior = parameters.lasting(key, getattr(parameters.site.uncertainty, key)) / 100
    variances = []
    for line in parameters.lines:
        group, z = group_of[line.conductor.name], sequence_values(line.in_abc(line.conductor.z_ohm_per_km))[sequence]
        weights = np.array([_RESISTANCE_WEIGHT * z.real, z.imag]) ** 2
        found = weights @ sigmas[parameters.impedance[group, 2 * sequence : 2 * sequence + 2]] ** 2
        variances.append(
            found / (weights @ [RESISTANCE_OVER_REACTANCE**2, 1]) + parameters.unlearnt_share(group) * prior**2
        )
    return 100 * math.sqrt(np.average(variances, weights=[line.length_km for line in parameters.lines]))
