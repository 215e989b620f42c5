"""The site with B and C changed over, on which a system that rotates ACB is analysed."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from faultpin._phases import MIRRORED, Array
from faultpin._site.model import Conductor, Link, Site
from faultpin._site.windings import parse_vector_group

_SWAP = str.maketrans("BC", "CB")
_ORDER = MIRRORED[:3]


@lru_cache(maxsize=4)
def mirrored_site(site: Site) -> Site:
    def matrix(values: Array) -> Array:
        return values[np.ix_(_ORDER, _ORDER)] if len(values) == 3 else values

    def conductor(old: Conductor) -> Conductor:
        b = old.b_us_per_km
        return replace(old, z_ohm_per_km=matrix(old.z_ohm_per_km), b_us_per_km=None if b is None else matrix(b))

    def group(old: str) -> str:
        first, second, clock = parse_vector_group(old) or ("", "", 0)
        return f"{first}{second}{-clock % 12}"

    def link(old: Link) -> Link:
        a, b, c = old.ratios
        common = old.common and old.common.translate(_SWAP)
        return replace(old, phases=old.phases.translate(_SWAP), ratios=(a, c, b), common=common)

    return replace(
        site,
        lines=tuple(replace(k, phases=k.phases.translate(_SWAP), conductor=conductor(k.conductor)) for k in site.lines),
        loads=tuple(replace(load, phases=load.phases.translate(_SWAP)) for load in site.loads),
        transformers=tuple(replace(unit, vector_group=group(unit.vector_group)) for unit in site.transformers),
        switches=tuple(map(link, site.switches)),
        regulators=tuple(map(link, site.regulators)),
    )
