"""A fit as an estimate, with the reasons to distrust it or to give no place at all."""

from dataclasses import replace

import numpy as np

from faultpin._event.model import Estimate
from faultpin._event.stretches import widened, with_stretches
from faultpin._inference.case import Case
from faultpin._inference.loop import LoopFit
from faultpin._inference.model import Model
from faultpin._inference.posterior import Density, candidates, cells, density_of, interval_km, overshoot
from faultpin._inference.search import Fit

POOR_REDUCED_CHI_SQUARE = 4.0
_OUTSIDE_SIGMAS = 5.0
_OUTSIDE_SHARE = 0.1
"""Nearer than this to the end, wrong line data is the likelier cause, and the end is the place to look."""
_PAST_THE_END = "It reads past the end of the lines."
_AT_BUS_KM = 1e-6
_USELESS_WIDTH = 0.85
_HIGH_RESISTANCE_MULTIPLE = 3.0


def estimate_of(method: str, case: Case, fit: Fit | None, *, by_chi_square: bool = False) -> Estimate:
    if fit is None:
        return Estimate(method, reason="No line in front of the meters has the phases of this fault.", outside=True)
    is_poor = max(fit.scan.reduced_chi_square, fit.prefault_reduced_chi_square) > POOR_REDUCED_CHI_SQUARE
    flags = _flags(fit.model, is_poor=is_poor or not fit.settled)
    if fit.beyond_source:
        return Estimate(method, reason=_PAST_THE_END, flags=flags, outside=True)
    density = density_of(fit, fit.scan)
    ranking = density if fit.ranking is fit.scan else density_of(fit, fit.ranking)
    estimate = Estimate(method, candidates(case, ranking), flags=flags)
    estimate = estimate if by_chi_square else _likeliest_first(estimate, case, ranking)
    estimate = _bounded(estimate, case, fit.model, density, *overshoot(fit))
    if estimate.interval_km is None:
        return estimate
    placed = with_stretches(estimate, case.site, case.origin.bus, cells(ranking))
    # A sharper ranking chooses among the lines, but shortens the patrol no more than it narrows the interval.
    is_sharp = fit.ranking.fits is not fit.scan.fits
    return widened(placed, case.site, case.origin.bus, estimate.interval_km) if is_sharp else placed


def estimate_of_loop(method: str, case: Case, fit: LoopFit) -> Estimate:
    flags = _flags(fit.model, is_poor=fit.sigmas**2 > POOR_REDUCED_CHI_SQUARE)
    estimate = Estimate(method, candidates(case, fit.density), flags=flags)
    estimate = _bounded(estimate, case, fit.model, fit.density, fit.sigmas, fit.past_km)
    return with_stretches(estimate, case.site, case.origin.bus, cells(fit.density)) if estimate.candidates else estimate


def _likeliest_first(estimate: Estimate, case: Case, density: Density) -> Estimate:
    """A long line gathers probability by its length. Where it has less than half, or its own best place is pressed
    against its end, the answer is the best fit in the likeliest stretch, which does not depend on where lines end."""
    found = estimate.candidates
    ranked = sorted(found, key=lambda one: -one.probability)
    at_bus = not _AT_BUS_KM < ranked[0].offset_km < case.site.line_named[ranked[0].line].length_km - _AT_BUS_KM
    if ranked[0] is not found[0] and (at_bus or ranked[0].probability < 1 / 2):
        stretch = with_stretches(estimate, case.site, case.origin.bus, cells(density)).stretches[0]
        lines = {section.line for section in stretch.sections}
        answer = next((one for one in found if one.line in lines), ranked[0])
        ranked.sort(key=lambda one: one is not answer)
    return replace(estimate, candidates=tuple(ranked))


def _flags(model: Model, *, is_poor: bool) -> tuple[str, ...]:
    raised = {
        "poor_fit": is_poor,
        "susceptance_estimated": any(span.line.conductor.b_us_per_km is None for span in model.network.layout.spans),
        "unstated_series_capacitor": model.hidden_compensation,
    }
    return tuple(flag for flag, is_raised in raised.items() if is_raised)


def _bounded(estimate: Estimate, case: Case, model: Model, density: Density, sigmas: float, past_km: float) -> Estimate:
    """With its interval, or else without its candidates. The last two arguments are those of `overshoot`."""
    zone, best, flags = model.zone, estimate.candidates[0], estimate.flags
    if sigmas > _OUTSIDE_SIGMAS and abs(past_km) > _OUTSIDE_SHARE * zone.reach_km:
        beyond = best.distance_km > 0.01 * zone.reach_km
        reason = _PAST_THE_END if beyond else "The loop is capacitive, as no line is."
        return Estimate(estimate.method, reason=reason, flags=flags, outside=beyond)
    low_km, high_km = interval_km(case, density, best.distance_km)
    line_ohm = np.abs(model.network.layout.z_ohm_per_km).max(axis=(1, 2)).mean() * zone.reach_km
    flags += ("high_resistance",) * int((best.resistance_ohm or 0) > _HIGH_RESISTANCE_MULTIPLE * line_ohm)
    if len(zone.lines) == 1 and high_km - low_km > _USELESS_WIDTH * zone.reach_km:
        return Estimate(estimate.method, reason="Every place on the line fits about as well.", flags=flags)
    return replace(estimate, interval_km=(low_km, high_km), flags=flags)


def differential_share(fit: Fit) -> float | None:
    """Differential (87L): what share of the largest change stays in the zone, charging and taps allowed for."""
    model = fit.model
    if len(model.held_rows) < 2:
        return None
    rows = model.held_rows + 3
    before_a, during_a = model.unexplained()[:, np.searchsorted(model.fitted_rows, rows)].sum(axis=1)
    largest_a = np.abs(model.measured[1] - model.measured[0])[rows].max()
    return float(np.abs(during_a - before_a).max() / (largest_a + 1e-30))


def current_ratio(fit: Fit) -> float:
    """From amperes at the fault to amperes at the meters, where a transformer lies between."""
    layout = fit.model.network.layout
    at_meters = min(layout.voltage_ratio[layout.bus_index[meter.bus]] for meter in fit.model.meters)
    return float(layout.voltage_ratio[layout.ends[fit.segments.span[fit.scan.best], 0]] / at_meters)
