"""The type of a fault that was switched onto. The load comes on with it, so only the model can tell the two apart."""

import math
from dataclasses import replace

import numpy as np

from faultpin._errors import NetworkError
from faultpin._inference.case import Case
from faultpin._inference.search import fit_case
from faultpin._phases import FAULT_TYPES, PHASES, fault_paths

_COST_OF_A_PATH = 8.0


def type_by_fit(case: Case) -> dict[str, float]:
    """A probability for each type that involves the phase with the most current. Empty if none can be fitted."""
    phasors = next(iter(case.phasors.values()))
    strongest = PHASES[np.abs(phasors.fault[3:]).argmax()]
    costs = {}
    for fault_type in (name for name in FAULT_TYPES if strongest in name):
        try:
            with np.errstate(all="ignore"):
                fit = fit_case(replace(case, fault_type=fault_type))
        except (NetworkError, np.linalg.LinAlgError):
            continue
        if fit is not None:
            costs[fault_type] = fit.scan.cost.min() + _COST_OF_A_PATH * fault_paths(fault_type).shape[1]
    odds = {name: math.exp((min(costs.values()) - cost) / 2) for name, cost in costs.items()}
    return {name: share / sum(odds.values()) for name, share in odds.items()}
