"""A fit as an estimate, with the reasons to distrust it or to give no place at all."""

import numpy as np

from faultpin._event.model import Estimate
from faultpin._event.stretches import widened, with_stretches
from faultpin._inference.case import Case
from faultpin._inference.posterior import candidates, cells, interval_km, overshoot
from faultpin._inference.search import Fit

POOR_REDUCED_CHI_SQUARE = 4.0
THROUGH_SHARE = 0.25
"""CTs and the line's charging lose less than this of a current that passes through."""
_OUTSIDE_SIGMAS = 5.0
_OUTSIDE_SHARE = 0.1
"""Nearer than this to the end, wrong line data is the likelier cause, and the end is the place to look."""
_USELESS_WIDTH = 0.85
_HIGH_RESISTANCE_MULTIPLE = 3.0


def estimate_of(method: str, case: Case, fit: Fit | None, *, by_chi_square: bool = False) -> Estimate:
    if fit is None:
        return Estimate(method, reason="No line in front of the meters has the phases of this fault.", outside=True)
    zone, layout = fit.model.zone, fit.model.network.layout
    raised = {
        "poor_fit": max(fit.scan.reduced_chi_square, fit.prefault_reduced_chi_square) > POOR_REDUCED_CHI_SQUARE
        or not fit.settled,
        "susceptance_estimated": any(span.line.conductor.b_us_per_km is None for span in layout.spans),
        "unstated_series_capacitor": fit.model.hidden_compensation,
    }
    flags = tuple(flag for flag, is_raised in raised.items() if is_raised)
    found = candidates(case, fit, by_chi_square=by_chi_square)
    sigmas, past_km = overshoot(fit)
    if fit.beyond_source or (sigmas > _OUTSIDE_SIGMAS and abs(past_km) > _OUTSIDE_SHARE * zone.reach_km):
        beyond = fit.beyond_source or found[0].distance_km > 0.01 * zone.reach_km
        reason = "It reads past the end of the lines." if beyond else "The loop is capacitive, as no line is."
        return Estimate(method, reason=reason, flags=flags, outside=beyond)
    low_km, high_km = interval_km(case, fit, found[0].distance_km)
    line_ohm = np.abs(layout.z_ohm_per_km).max(axis=(1, 2)).mean() * zone.reach_km
    flags += ("high_resistance",) * int((found[0].resistance_ohm or 0) > _HIGH_RESISTANCE_MULTIPLE * line_ohm)
    if len(zone.lines) == 1 and high_km - low_km > _USELESS_WIDTH * zone.reach_km:
        return Estimate(method, reason="Every place on the line fits about as well.", flags=flags)
    estimate = Estimate(method, found, (low_km, high_km), flags=flags)
    estimate = with_stretches(estimate, case.site, case.origin.bus, cells(fit))
    # A sharper ranking chooses among the lines, but shortens the patrol no more than it narrows the interval.
    is_sharp = fit.ranking.fits is not fit.scan.fits
    return widened(estimate, case.site, case.origin.bus, (low_km, high_km)) if is_sharp else estimate


def passes_through(fit: Fit) -> bool:
    """Differential (87L): whether what enters at one terminal leaves at the others, charging and taps allowed for."""
    model = fit.model
    if len(model.held_rows) < 2:
        return False
    rows = model.held_rows + 3
    before_a, during_a = model.unexplained()[:, np.searchsorted(model.fitted_rows, rows)].sum(axis=1)
    return bool(
        np.abs(during_a - before_a).max() < THROUGH_SHARE * np.abs(model.measured[1] - model.measured[0])[rows].max()
    )


def current_ratio(fit: Fit) -> float:
    """From amperes at the fault to amperes at the meters, where a transformer lies between."""
    layout = fit.model.network.layout
    at_meters = min(layout.voltage_ratio[layout.bus_index[meter.bus]] for meter in fit.model.meters)
    return float(layout.voltage_ratio[layout.ends[fit.segments.span[fit.scan.best], 0]] / at_meters)
