"""A fit as an estimate, with the reasons to distrust it or to give no place at all."""

import numpy as np

from faultpin._classify.verdict import loop_impedance_ohm
from faultpin._event.model import Candidate, Estimate
from faultpin._inference.case import Case
from faultpin._inference.posterior import candidates, interval_km, overshoot
from faultpin._inference.search import Fit
from faultpin._locate.one_ended import reactance, takagi

POOR_REDUCED_CHI_SQUARE = 4.0
_UNEXPLAINED_REDUCED_CHI_SQUARE = 15.0
_OUTSIDE_SIGMAS = 5.0
_OUTSIDE_SHARE = 0.1  # nearer than this, wrong line data is the likelier cause, and the alarm must not be lost
_PAST_THE_END = "The fault lies past the end of the lines."
_IMPLAUSIBLE_PENALTY = 2.0
_BOLTED_DEG = 60.0
_SURE_PROBABILITY = 0.9
_TIE_RATIO = 0.9
_USELESS_WIDTH = 0.85
_THROUGH_SHARE = 0.25
_HIGH_RESISTANCE_MULTIPLE = 3.0


def estimate_of(method: str, case: Case, fit: Fit | None, *, by_chi_square: bool = False) -> Estimate:
    if fit is None:
        return Estimate(method, reason="No line in front of the meters has the phases of this fault.", outside=True)
    zone, layout = fit.model.zone, fit.model.network.layout
    flags = (
        ["poor_fit"]
        if max(fit.scan.reduced_chi_square, fit.prefault_reduced_chi_square) > POOR_REDUCED_CHI_SQUARE
        or not fit.settled
        else []
    )
    if any(span.line.conductor.b_us_per_km is None for span in layout.spans):
        flags.append("susceptance_estimated")
    if fit.model.hidden_compensation:
        flags.append("unstated_series_capacitor")
    change_a = [np.abs(phasors.change[3:]).max() for phasors in case.phasors.values() if phasors.has_currents]
    if change_a and np.abs(fit.scan.path_a).max() < _THROUGH_SHARE * max(change_a) * _least_current_ratio(fit):
        return Estimate(method, reason="No current is lost on these lines.", flags=tuple(flags), outside=True)

    found = candidates(case, fit, by_chi_square=by_chi_square)
    sigmas, past_km = overshoot(fit)
    if sigmas > _OUTSIDE_SIGMAS and abs(past_km) > _OUTSIDE_SHARE * zone.reach_km:
        beyond = found[0].distance_km > 0.01 * zone.reach_km
        reason = _PAST_THE_END if beyond else "The loop is capacitive, as no line is."
        return Estimate(method, reason=reason, flags=tuple(flags), outside=beyond)
    if fit.beyond_source or _mimics_resistance(case, fit):
        return Estimate(method, reason=_PAST_THE_END, flags=tuple(flags), outside=True)
    low_km, high_km = interval_km(case, fit, found[0].distance_km)
    line_ohm = np.abs(layout.z_ohm_per_km).max(axis=(1, 2)).mean() * zone.reach_km
    if (found[0].resistance_ohm or 0) > _HIGH_RESISTANCE_MULTIPLE * line_ohm:
        flags.append("high_resistance")
    if len(zone.lines) == 1 and high_km - low_km > _USELESS_WIDTH * zone.reach_km:
        return Estimate(method, reason="Every place on the line fits about as well.", flags=tuple(flags))
    return Estimate(
        method,
        found,
        (low_km, high_km),
        flags=(*flags, *_rivalry(found)),
        unexplained=fit.scan.reduced_chi_square > _UNEXPLAINED_REDUCED_CHI_SQUARE,
    )


def _mimics_resistance(case: Case, fit: Fit) -> bool:
    """Whether a bolted fault past the end was only made to fit by a resistance under an unknown infeed."""
    if fit.scan.penalty[fit.scan.best] < _IMPLAUSIBLE_PENALTY or fit.model.hidden_compensation:
        return False
    loops_ohm = [loop_impedance_ohm(p, case.fault_type) for p in case.phasors.values() if p.has_currents]
    bolted = np.angle(loops_ohm, deg=True).min() > _BOLTED_DEG
    return bool(bolted and not takagi(case).candidates and not reactance(case).candidates)


def _least_current_ratio(fit: Fit) -> float:
    """At a higher voltage than a meter's, the same power is a smaller current."""
    layout = fit.model.network.layout
    at_meters = min(layout.voltage_ratio[layout.bus_index[meter.bus]] for meter in fit.model.meters)
    return float(at_meters / layout.voltage_ratio[layout.ends[fit.segments.span[fit.scan.best], 0]])


def _rivalry(found: tuple[Candidate, ...]) -> tuple[str, ...]:
    if len(found) < 2 or found[0].probability >= _SURE_PROBABILITY:
        return ()
    return ("ambiguous", "tie") if found[1].probability >= _TIE_RATIO * found[0].probability else ("ambiguous",)
