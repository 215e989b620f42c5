"""Tells a line in service without load from one that was switched onto its fault.

A VT on the bus shows voltage and the CTs no current either way. But only a line in service is fed from its far end.
"""

from dataclasses import replace

from faultpin._analysis.answer import estimates_for
from faultpin._analysis.rotation import mirrored_site
from faultpin._analysis.sighting import Sighting
from faultpin._classify.fault_type import likeliest, type_by_phasors
from faultpin._classify.verdict import DEEP_SAG, Finding, is_unloaded
from faultpin._inference.case import Case
from faultpin._neural.networks import NeuralNets
from faultpin._site.model import Site


def was_idle(site: Site, sightings: dict[str, Sighting], networks: NeuralNets) -> bool:
    feeding = {
        name: seen
        for name, seen in sightings.items()
        if seen.verdict.may_be_fault and seen.observation.phasors.has_currents
    }
    closing = [seen for seen in feeding.values() if seen.observation.energised]
    if not closing or not all(seen.shot == 1 and is_unloaded(seen.observation.phasors) for seen in closing):
        return False
    # The load that a healthy line picks up on closing must still be judged as that.
    if not any(seen.verdict.finding is Finding.FAULT or seen.verdict.sag > DEEP_SAG for seen in feeding.values()):
        return False
    if len({site.meter_named[name].bus for name in feeding}) > 1:
        return True
    return _fits_only_with_infeed(site, *next(iter(feeding.items())), networks)


def in_service(seen: Sighting) -> Sighting:
    observation = seen.observation.without_flag("energised_onto_fault")
    fault_type = likeliest(type_by_phasors([observation]))[0]
    return replace(seen, observation=observation, verdict=replace(seen.verdict, fault_type=fault_type))


def _fits_only_with_infeed(site: Site, name: str, seen: Sighting, networks: NeuralNets) -> bool:
    site = mirrored_site(site) if "acb_rotation" in seen.observation.flags else site
    idle = in_service(seen)
    without_infeed, with_infeed = (
        estimates_for(Case(site, {name: view.observation}, idle.verdict.fault_type), "scan", networks)[0]
        for view in (seen, idle)
    )
    return "poor_fit" in without_infeed.flags and "poor_fit" not in with_infeed.flags and bool(with_infeed.candidates)
