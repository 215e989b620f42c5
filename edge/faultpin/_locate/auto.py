"""The network model fitted to every meter that reported, with all that is unknown carried into the interval.

It assumes that the site file is right to within its `[uncertainty]`. Between meters that enclose the fault it needs
neither Z0 nor any model of the fault. Elsewhere it takes the fault for a resistance, and with one meter nothing can
check the line data. A meter that cannot be reconciled with the others is set aside as bad data.
"""

import math
from dataclasses import replace

import numpy as np

from faultpin._event.model import Estimate
from faultpin._inference.bad_data import fit_without_bad_data
from faultpin._inference.case import Case
from faultpin._inference.common_window import in_common_window
from faultpin._inference.estimate import estimate_of, estimate_of_loop
from faultpin._inference.loop import fit_loop
from faultpin._inference.posterior import VAGUE_SHARE
from faultpin._inference.search import Fit, fit_case
from faultpin._site.zone import enclosed_lines

_ENCLOSED_PROBABILITY = 0.95


def locate(case: Case) -> Estimate:
    if loop := fit_loop(case):
        return estimate_of_loop("auto", case, loop)
    fit, set_aside = fit_without_bad_data(case)
    estimate = _estimate(case, fit)
    return replace(estimate, flags=(*estimate.flags, "meter_set_aside"), set_aside=set_aside) if set_aside else estimate


def _estimate(case: Case, fit: Fit | None) -> Estimate:
    if fit is None:
        return estimate_of("auto", case, None)
    seen = {meter.name: case.observations[meter.name] for meter in fit.model.meters}
    kept = replace(case, observations=seen, origin_name=case.origin.name)
    if len(seen) < len(case.observations) and (loop := fit_loop(kept)):
        return estimate_of_loop("auto", kept, loop)
    return _between_meters(kept, fit) or estimate_of("auto", case, fit)


def _between_meters(case: Case, fit: Fit) -> Estimate | None:
    """The place with no model of the fault or of the earth, where the meters can give one."""
    enclosed, spans = enclosed_lines(case.site, tuple(case.observations)), fit.model.network.layout.spans
    if case.energised or spans[fit.segments.span[fit.scan.best]].line.name not in enclosed:
        return None
    estimate = estimate_of("auto", case, fit_case(in_common_window(case, fit.model), any_fault=True))
    # Every place on a tap fits as well as its junction does, and one end's very unsteady phasors fit anywhere.
    on_taps = sum(one.probability for one in estimate.candidates if one.line not in enclosed)
    width_km = np.ptp(estimate.interval_km) if estimate.interval_km else math.inf
    if on_taps > 1 - _ENCLOSED_PROBABILITY or width_km > VAGUE_SHARE * fit.model.zone.reach_km:
        return None
    # Only the fit that knows the fault's type knows what its resistance lies between.
    ohm = max(float(fit.scan.fits.resistance_ohm[fit.scan.best]), 0.0)
    return replace(estimate, candidates=tuple(replace(one, resistance_ohm=ohm) for one in estimate.candidates))
