"""Runs the methods on a case, and chooses the answer."""

from dataclasses import replace

import numpy as np

from faultpin._errors import NetworkError
from faultpin._event.model import Estimate
from faultpin._features.observation import Observation
from faultpin._inference.case import Case
from faultpin._locate.methods import run_method
from faultpin._neural.networks import NeuralNets
from faultpin._phases import TO_SEQUENCES, phase_indices
from faultpin._site.model import Site

_BLIND_TO_EARTH = {
    "line_to_line_voltages": "An earth fault cannot be placed from line-to-line voltages without the source's Z0.",
    "two_cts": "An earth fault cannot be placed from two CTs.",
}


def placeable(case: Case) -> Case | str:
    """The case with only the meters that can place its fault, or else why none can."""
    observations = {name: _with_earth_voltage(case.site, name, seen) for name, seen in case.observations.items()}
    blindness = {name: _blindness(seen, case.fault_type) for name, seen in observations.items()}
    if all(blindness.values()):
        return next(filter(None, blindness.values()))
    if not case.site.closed_sources and [len(phasors.pre) for phasors in case.phasors.values()] == [3]:
        return "One meter's voltages give no place unless the site file states the sources."
    seeing = {name: seen for name, seen in observations.items() if not blindness[name]}
    return replace(case, observations=seeing, origin_name=case.origin.name)


def estimates_for(case: Case, method: str, networks: NeuralNets) -> tuple[Estimate, ...]:
    """The event's own answer first, then what the other methods that ran said. The case must be `placeable`."""
    answer = attempt(method, case, networks)
    if method != "auto":
        return (answer,)
    names = ["neural"] if any(map(networks.locates, case.observations)) else []
    if not case.site.loads and not case.site.transformers:
        names += ["takagi", "reactance"] + ["two-ended"] * (len(case.observations) == 2)
    others = {name: attempt(name, case, networks) for name in names}
    if (neural := others.get("neural")) and neural.interval_km:
        if answer.interval_km is None and not answer.outside and not neural.flags:
            return (neural, answer, *(other for other in others.values() if other is not neural))
        if answer.interval_km and _are_apart(answer.interval_km, neural.interval_km):
            answer = replace(answer, flags=(*answer.flags, "methods_disagree"))
    return (answer, *others.values())


def _blindness(observation: Observation, fault_type: str) -> str | None:
    """Why a meter cannot place this fault, if it cannot."""
    if observation.failed_channels.reshape(-1, 3)[:, phase_indices(fault_type)].any():
        return "A channel of a faulted phase is stuck."
    reasons = (reason for flag, reason in _BLIND_TO_EARTH.items() if flag in observation.flags)
    return next(reasons, None) if "G" in fault_type else None


def attempt(method: str, case: Case, networks: NeuralNets) -> Estimate:
    """A method that cannot be solved costs the distance, never the alarm."""
    try:
        with np.errstate(all="ignore"):
            return run_method(method, case, networks)
    except (NetworkError, np.linalg.LinAlgError) as cause:
        return Estimate(method, reason=f"The network could not be fitted to these measurements: {cause}.")


def _are_apart(first_km: tuple[float, float], second_km: tuple[float, float]) -> bool:
    return first_km[1] < second_km[0] or second_km[1] < first_km[0]


def _with_earth_voltage(site: Site, meter_name: str, observation: Observation) -> Observation:
    """Line-to-line VTs do not see the zero sequence, but a stated source makes it from the earth current."""
    bus, phasors = site.meter_named[meter_name].bus, observation.phasors
    sources = [source for source in site.closed_sources if source.bus == bus]
    if "line_to_line_voltages" not in observation.flags or not sources or not phasors.has_currents:
        return observation
    z0_ohm = 1 / sum(1 / source.z0_ohm for source in sources)
    pre_v, fault_v = (-z0_ohm * (TO_SEQUENCES[0] @ state[3:]) for state in (phasors.pre, phasors.fault))
    on_voltages = np.arange(6) < 3
    doubt = abs(fault_v) * site.uncertainty.source_percent / 100 * on_voltages
    phasors = replace(
        phasors,
        pre=phasors.pre + pre_v * on_voltages,
        fault=phasors.fault + fault_v * on_voltages,
        fault_sigma=doubt if phasors.fault_sigma is None else np.hypot(phasors.fault_sigma, doubt),
    )
    return replace(observation.without_flag("line_to_line_voltages"), phasors=phasors)
