"""The network model fitted to every meter that reported, with all that is unknown carried into the interval.

It assumes that the site file is right to within its `[uncertainty]` and that the fault is a resistance. A meter that
cannot be reconciled with the others is set aside as bad data. With one meter nothing can check the line data.
"""

from dataclasses import replace

from faultpin._event.model import Estimate
from faultpin._inference.bad_data import fit_without_bad_data
from faultpin._inference.case import Case
from faultpin._inference.estimate import estimate_of


def locate(case: Case) -> Estimate:
    fit, set_aside = fit_without_bad_data(case)
    estimate = estimate_of("auto", case, fit)
    return replace(estimate, flags=(*estimate.flags, "meter_set_aside"), set_aside=set_aside) if set_aside else estimate
