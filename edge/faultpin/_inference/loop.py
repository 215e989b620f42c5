"""The place on a plain line from one end, where nothing is known of what lies past the other.

The meter's readings give the voltage across the fault at every place exactly, whatever the far end feeds. That infeed
only turns the fault's current by a few degrees, and the fault lies where the two are in phase. So no guess at its
size can pull the place, as it would in a fit of the whole network. The equations are in docs/fit.md.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from faultpin._inference.case import Case
from faultpin._inference.infeed import fault_current
from faultpin._inference.line_errors import LineErrors
from faultpin._inference.model import Model
from faultpin._inference.noise import channel_errors
from faultpin._inference.nuisance import UNSTATED_REACTOR, earth_path_ohm
from faultpin._inference.posterior import TAIL, VAGUE_SHARE, Density, distances_km, quantiles_km
from faultpin._inference.route import Route
from faultpin._inference.search import usual_fault_ohm
from faultpin._phases import TO_SEQUENCES, Array, fault_paths
from faultpin._site.zone import protected_zone

_AROUND_SIGMAS = np.linspace(-5, 5, 81)
_TIE_BREAK = 1e-4
_IN_PHASE_MULTIPLE = 3.0
"""A line's resistance is known far less well than its reactance, so a fault's may read a little below zero."""


@dataclass(frozen=True, eq=False)
class LoopFit:
    model: Model
    density: Density
    sigmas: float
    past_km: float
    """How far outside the line the loop would like the fault to be, as for `posterior.overshoot`."""


def fit_loop(case: Case) -> LoopFit | None:
    """None unless one meter with currents looks along a plain, live line to an end that nobody stated."""
    site, names = case.site, tuple(case.observations)
    if len(names) > 1 or case.energised or site.series_capacitors or not protected_zone(site, names).open_ends:
        return None
    model = Model(case, energised=False)
    route = Route.of(model.network, model.meters[0]) if model.is_current.any() else None
    if route is None:
        return None
    loop = _Loop(case, model, route)
    rows = [_refined(*row) for row in zip(route.offset_km, loop.across_v, loop.sigma_v, loop.amperes, strict=True)]
    offset_km, across_v, sigma_v, amperes = map(np.array, zip(*rows, strict=True))
    ohm = across_v.real / amperes
    chi_square = (across_v.imag**2 + (np.minimum(across_v.real, 0) / _IN_PHASE_MULTIPLE) ** 2) / sigma_v**2
    # The chance of this voltage across the fault: a usual resistance carries it, and its angle is within sigma.
    usual_ohm = usual_fault_ohm(case.fault_type)
    rarity = 2 * np.log(sigma_v * amperes * (1 + (ohm / usual_ohm) ** 2))
    if not np.isfinite(chi_square + rarity).all():
        raise np.linalg.LinAlgError("the loop carries no current")
    best = np.unravel_index(chi_square.argmin(), chi_square.shape)
    cost = chi_square / max(chi_square[best], 1.0) + rarity
    lines = [span.line for span in route.spans]
    density = Density(lines, offset_km, ohm, chi_square + _TIE_BREAK * rarity, np.exp((cost.min() - cost) / 2))
    # Where much of the line fits, the one place that fits exactly is an accident, and the middle is nearer on average.
    away_km = distances_km(case, density)
    low_km, middle_km, high_km = quantiles_km(away_km, density, [TAIL, 1 / 2, 1 - TAIL])
    if high_km - low_km > VAGUE_SHARE * model.zone.reach_km:
        density = replace(density, chi_square=np.abs(away_km - middle_km))
    per_km_v = np.ptp(loop.across_v[best[0]].imag) / route.spans[best[0]].length_km
    miss_v = abs(across_v[best].imag)
    return LoopFit(model, density, float(miss_v / sigma_v[best]), float(miss_v / (per_km_v + 1e-30)))


class _Loop:
    """At each place of the route: the voltage across the fault, turned so that its current is real."""

    def __init__(self, case: Case, model: Model, route: Route) -> None:
        self._model, self._route, self._phasors = model, route, case.phasors[model.meters[0].name]
        # Two phases' own loop holds neither Z0 nor the path through the earth, and three phases' no asymmetry.
        self._weights = TO_SEQUENCES[1] if case.fault_type == "ABC" else fault_paths(case.fault_type[:2])[:, 0]
        self._carried = route.carried()
        self._by_reading = self._weights @ self._carried[:, :, :3]
        self._errors = channel_errors(model, [self._phasors], settled=False)
        noise = np.hypot(self._errors.noise.real, self._errors.slack.real)
        current = fault_current(model, route, self._carried, self._phasors, self._weights, np.hypot(*noise))
        by_change, loop_a, spread_rad = current.by_change, current.loop_a, current.spread_rad
        self._turn = np.abs(loop_a) / loop_a
        self.across_v = self._by_reading @ self._phasors.fault * self._turn
        # The loop's current lacks the zero-sequence third of an earth fault's, and counts a phase fault's twice.
        to_earth = case.fault_type[1] == "G"
        self.amperes = np.abs(loop_a) * (1.5 if to_earth else 0.5 if len(case.fault_type) == 2 else 1.0)
        variance = self._line_variance() + self._reading_variance(by_change)
        # The fault may have more resistance than it shows, by as much as the loop is in doubt.
        ohm = np.sqrt(self.across_v.real**2 + variance) / self.amperes
        fault_v = np.hypot(ohm, earth_path_ohm(model, ohm) * to_earth) * self.amperes
        variance += (math.radians(model.site.uncertainty.fault_angle_deg) * fault_v) ** 2
        self.sigma_v = np.sqrt(variance + (spread_rad * self.across_v.real) ** 2)

    def _reading_variance(self, by_change: Array) -> Array:
        model, errors = self._model, self._errors
        # (span, point, state, channel): the imaginary part of this times an error in a reading moves the residual.
        turning = self.across_v.real[:, :, None] * by_change
        effect = np.stack([turning, self._by_reading * self._turn[:, :, None] - turning], axis=2)
        by_gain = (effect * model.measured).sum(axis=2)
        variance = ((by_gain.imag * errors.gain.real) ** 2 + (by_gain.real * errors.gain.imag) ** 2).sum(axis=2)
        variance += (np.abs(effect) ** 2 * (errors.noise.real**2 + errors.slack.real**2)).sum(axis=(2, 3))
        unstated = [span for span in self._route.spans if span.line.conductor.b_us_per_km is None]
        if unstated:
            half_s = sum(
                model.network.spans.y_s_per_km[number] * span.length_km / 2
                for number, span in zip(self._route.numbers, self._route.spans, strict=True)
                if span in unstated
            )
            reactor_a = UNSTATED_REACTOR * model.measured[:, :3] @ half_s
            variance += (effect[:, :, :, 3:] * reactor_a).sum(axis=(2, 3)).imag ** 2
        return np.asarray(variance)

    def _line_variance(self) -> Array:
        route, errors = self._route, LineErrors(self._model)
        amperes = self._carried[:, :, 3:] @ self._phasors.fault
        # (error, span, point): each error's extra drop from the start of the span.
        per_km_v = np.einsum("p,espq,skq->esk", self._weights, errors.ohm_per_km[:, route.numbers], amperes)
        step_km = np.diff(route.away_km, axis=1, prepend=route.away_km[:, :1])
        own_v = np.cumsum(per_km_v * step_km, axis=2)

        def drop_v(spans: Array) -> Array:
            counted = own_v * spans[:, None]
            before_v = np.cumsum(counted[:, :, -1:], axis=1) - counted[:, :, -1:]
            return np.asarray(((counted + before_v) * self._turn).imag)

        drops_v = [drop_v(spans) for spans in errors.groups[route.numbers].T]
        variance = sum(((errors.sigma[:, None, None] * drop) ** 2).sum(axis=0) for drop in drops_v) / 2
        # A twin circuit carries earth current the same way as ours, and as much of it as the fault is far.
        reach = route.away_km / route.away_km[-1, -1]
        return np.asarray(variance + (errors.coupling * reach * drops_v[0][errors.EARTH].sum(axis=0)) ** 2)


def _refined(offset_km: Array, across_v: Array, sigma_v: Array, amperes: Array) -> tuple[Array, ...]:
    """One span's values, with more points about its best place, of which that place itself is one."""
    miss_v, points = across_v.imag, np.arange(len(offset_km))
    slope_v = np.diff(miss_v) + 1e-30
    nearest = np.clip(-miss_v[:-1] / slope_v, 0, 1)
    cost = ((miss_v[:-1] + nearest * slope_v) ** 2 + np.minimum(across_v.real[:-1], 0) ** 2) / sigma_v[:-1] ** 2
    cell = int(cost.argmin())
    around = cell + nearest[cell] + _AROUND_SIGMAS * sigma_v[cell] / abs(slope_v[cell])
    at = np.sort(np.concatenate([points, np.clip(around, 0, points[-1])]))
    at = at if offset_km[-1] > offset_km[0] else at[::-1]
    return tuple(np.interp(at, points, values) for values in (offset_km, across_v, sigma_v, amperes))
