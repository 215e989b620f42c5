"""A system that rotates ACB is analysed as its mirror image, with B and C changed over."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from faultpin._features.observation import Observation, Phasors
from faultpin._phases import FAULT_TYPES, TO_SEQUENCES, Array
from faultpin._site.model import Conductor, Site
from faultpin._site.windings import parse_vector_group

_SWAP = str.maketrans("BC", "CB")
_ORDER = [0, 2, 1, 3, 5, 4]


def in_abc(observation: Observation, stated_rotation: str) -> Observation:
    """The healthy voltages show the rotation. The site file's word counts only where the line was dead."""
    phasors = observation.phasors
    _, positive, negative = np.abs(TO_SEQUENCES @ phasors.pre[:3])
    was_live = max(positive, negative) > 0.5 * np.abs(phasors.fault[:3]).max()
    if not (negative > 2 * positive if was_live else stated_rotation == "ACB"):
        return observation
    waveforms = observation.waveforms
    return replace(
        observation,
        phasors=mirrored_phasors(phasors),
        waveforms=waveforms and replace(waveforms, values=waveforms.values[:, _ORDER[: len(phasors.pre)]]),
        flags=(*observation.flags, "acb_rotation"),
    )


def mirrored_phasors(phasors: Phasors) -> Phasors:
    order = _ORDER[: len(phasors.pre)]
    pre_sigma, fault_sigma = (
        None if sigma is None else sigma[order] for sigma in (phasors.pre_sigma, phasors.fault_sigma)
    )
    return Phasors(phasors.pre[order], phasors.fault[order], pre_sigma, fault_sigma, phasors.frequency_hz)


def mirrored_type(fault_type: str) -> str:
    return next(name for name in FAULT_TYPES if set(name) == set(fault_type.translate(_SWAP)))


@lru_cache(maxsize=4)
def mirrored_site(site: Site) -> Site:
    def matrix(values: Array) -> Array:
        return values[np.ix_(_ORDER[:3], _ORDER[:3])] if len(values) == 3 else values

    def conductor(old: Conductor) -> Conductor:
        return Conductor(
            old.name, matrix(old.z_ohm_per_km), None if old.b_us_per_km is None else matrix(old.b_us_per_km)
        )

    def group(old: str) -> str:
        first, second, clock = parse_vector_group(old) or ("", "", 0)
        return f"{first}{second}{-clock % 12}"

    switches, regulators = (
        tuple(
            replace(k, phases=k.phases.translate(_SWAP), ratios=(k.ratios[0], k.ratios[2], k.ratios[1])) for k in links
        )
        for links in (site.switches, site.regulators)
    )
    return replace(
        site,
        lines=tuple(replace(k, phases=k.phases.translate(_SWAP), conductor=conductor(k.conductor)) for k in site.lines),
        loads=tuple(replace(load, phases=load.phases.translate(_SWAP)) for load in site.loads),
        transformers=tuple(replace(unit, vector_group=group(unit.vector_group)) for unit in site.transformers),
        switches=switches,
        regulators=regulators,
    )
