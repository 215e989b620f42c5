"""A fit of place and resistance in every section of a tapped line (Di Santo, Pereira and Zanetta, 2010).

Each metered end is replaced by the source that the record shows there; holding the bus at its measured voltage is that
equivalent in exact form, so the site file's figures for those sources are not used. The loads start from the planning
figures and are fitted to the phasors from before the fault. The section with the least error wins. It needs currents
from at least one end and no common clock. From one end, laterals at the same electrical distance tie.
"""

import cmath
import math
from dataclasses import replace
from typing import Any

from faultpin._event.model import Estimate
from faultpin._features.observation import Phasors
from faultpin._features.source import source_impedances_ohm
from faultpin._inference.case import Case
from faultpin._inference.estimate import estimate_of
from faultpin._inference.search import fit_case
from faultpin._phases import TO_SEQUENCES
from faultpin._site.zone import protected_zone


def locate(case: Case) -> Estimate:
    terminals = protected_zone(case.site, tuple(case.observations)).terminals
    if not terminals:
        return Estimate("scan", reason="This method needs currents from an end of the line.")
    sources = {meter.name: _equivalent(case.phasors[meter.name]) for meter in terminals}
    return replace(estimate_of("scan", case, fit_case(case), by_chi_square=True), sources=sources)


def _equivalent(phasors: Phasors) -> dict[str, Any]:
    z1, z0 = source_impedances_ohm(phasors)
    volts = TO_SEQUENCES[1] @ phasors.pre[:3]
    emf_v = volts + z1 * (TO_SEQUENCES[1] @ phasors.pre[3:])
    return {
        "z1_ohm": [z1.real, z1.imag],
        "z0_ohm": None if z0 is None else [z0.real, z0.imag],
        "emf_kv": math.sqrt(3) * abs(emf_v) / 1e3,
        "lead_deg": math.degrees(cmath.phase(emf_v * volts.conjugate())),
    }
