"""Every place where a resistive fault would explain one meter's voltages and currents (Kume, USP, 2020).

At a trial place, the fault current is the measured current less what loads and generators take, and its voltage
follows. A resistive fault takes no reactive power, so the candidates are the roots of its reactance along each line.
They are found by false position, on either slope, since generators can flip it.

It assumes the site file's line data, and loads spread as the site file spreads them. On a branched network it cannot
choose among the roots: `state` does. A fault resistance far above the line's reactance magnifies every error in the
measured angles, and where a site without sources is fed from both ends it is no better than Takagi's method.
"""

from dataclasses import dataclass

import numpy as np

from faultpin._errors import NetworkError
from faultpin._event.model import Candidate, Estimate
from faultpin._event.stretches import with_stretches
from faultpin._grid.circuit import Points
from faultpin._inference.case import Case
from faultpin._locate.head_model import HeadModel, has_voltage
from faultpin._phases import Array
from faultpin._site.topology import bus_distances_km

METHOD = "impedance"
_PIECES_OF_REACH = 16
"""Long lines are cut into pieces, since their reactance can cross zero twice."""
_MAX_STEPS = 30
_TOLERANCE_KM = 1e-5
_OVERSHOOT = 0.03
"""A root up to this share of the network's reach past a last bus is a fault at that bus."""
_LEAST_FAULT_SHARE = 0.01
"""Of the measured current. Less than this is an error in the loads, not a fault."""


@dataclass(frozen=True, eq=False)
class Roots:
    """The candidate places, those most like a fault of equal resistances first."""

    model: HeadModel
    points: Points
    fractions: Array
    resistance_ohm: Array

    def candidate(self, case: Case, number: int, probability: float) -> Candidate:
        span = self.model.network.layout.spans[self.points.spans[number]]
        offset_km = span.start_km + self.fractions[number] * span.length_km
        return case.candidate(span.line.name, offset_km, probability, float(self.resistance_ohm[number]))


def locate(case: Case) -> Estimate:
    roots = find_roots(case)
    if isinstance(roots, str):
        return Estimate(METHOD, reason=roots)
    count = len(roots.fractions)
    candidates = tuple(roots.candidate(case, number, 1 / count) for number in range(count))
    return with_stretches(Estimate(METHOD, candidates), case.site, case.origin.bus)


def find_roots(case: Case) -> Roots | str:
    """From the first meter with currents that has any, or else the reason why there are none."""
    reason = "it needs a meter that measures currents"
    for name, phasors in case.phasors.items():
        meter = case.site.meter_named[name]
        if not (meter.line and phasors.has_currents):
            continue
        if not has_voltage(phasors):
            reason = f"meter {name!r} measured no voltage"
            continue
        try:
            roots = _search(HeadModel(case, meter))
        except NetworkError as error:
            return str(error)
        if roots is not None:
            return roots
        reason = f"no place ahead of meter {name!r} fits a resistive {case.fault_type} fault"
    return reason


def _search(model: HeadModel) -> Roots | None:
    network = model.network
    reach_km = max(bus_distances_km(network.site, model.meter.bus).values())
    spans, bounds = _pieces(model, reach_km)
    if not len(spans):
        return None
    knots, first, where = np.unique(_knots(model, spans, bounds), return_index=True, return_inverse=True)
    at_knots = Points.along(network, np.repeat(spans, 2)[first], bounds.reshape(-1)[first])
    reactance = model.reactance_signs(at_knots)[where].reshape(-1, 2)

    crossing = (reactance[:, 0] > 0) != (reactance[:, 1] > 0)
    inside = _false_position(model, spans[crossing], bounds[crossing], reactance[crossing])
    # With any error in the data, the root of a fault near the meter or a last bus can fall off the network.
    is_last = (np.bincount(where.reshape(-1), minlength=len(knots)) == 1)[where].reshape(-1, 2)
    piece_km = (bounds[:, 1] - bounds[:, 0]) * network.layout.length_km[spans]
    fall_ohm = np.abs(reactance[:, ::-1]) - np.abs(reactance)
    near = np.abs(reactance) * piece_km[:, None] < _OVERSHOOT * reach_km * fall_ohm
    pieces, ends = np.nonzero(is_last & near & ~crossing[:, None])
    return _plausible(model, np.r_[spans[crossing], spans[pieces]], np.r_[inside, bounds[pieces, ends]], len(inside))


def _pieces(model: HeadModel, reach_km: float) -> tuple[Array, Array]:
    """Stretches that have the faulted phases and that the meter sees: their spans, and fractions at both ends."""
    layout = model.network.layout
    faulted = np.abs(model.paths).any(axis=1)
    spans = np.flatnonzero(layout.present[:, faulted].all(axis=1))
    if len(spans):
        spans = spans[model.sees(Points.along(model.network, spans, np.full(len(spans), 0.5)))]
    counts = np.ceil(_PIECES_OF_REACH * layout.length_km[spans] / max(reach_km, layout.length_km.max())).astype(int)
    numbers = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    bounds = (numbers[:, None] + [0, 1]) / np.repeat(counts, counts)[:, None]
    # Where a loop returns to the meter's bus, the meter sees nothing at the very end.
    return np.repeat(spans, counts), np.clip(bounds, 1e-9, 1 - 1e-9)


def _knots(model: HeadModel, spans: Array, bounds: Array) -> Array:
    """A number for each end of each piece, the same wherever pieces meet."""
    network = model.network
    knots = network.bus_count + np.arange(len(spans))[:, None] + [0, 1]
    return np.where(np.abs(bounds - [0, 1]) < 1e-6, network.layout.ends[spans], knots).reshape(-1)


def _false_position(model: HeadModel, spans: Array, bounds: Array, reactance: Array) -> Array:
    """In its Illinois form, on all bracketing pieces at once."""
    (kept, latest), (kept_ohm, latest_ohm) = bounds.T.copy(), reactance.T.copy()
    busy = np.arange(len(spans))
    for _ in range(_MAX_STEPS):
        step = latest_ohm[busy] / (latest_ohm[busy] - kept_ohm[busy]) * (kept[busy] - latest[busy])
        previous = latest.copy()
        latest[busy] += step
        busy = busy[np.abs(step) * model.network.layout.length_km[spans[busy]] > _TOLERANCE_KM]
        if not len(busy):
            break
        found_ohm = model.trial(Points.along(model.network, spans[busy], latest[busy])).impedance_ohm.imag
        crossed = (found_ohm > 0) != (latest_ohm[busy] > 0)
        kept[busy] = np.where(crossed, previous[busy], kept[busy])
        kept_ohm[busy] = np.where(crossed, latest_ohm[busy], kept_ohm[busy] / 2)
        latest_ohm[busy] = found_ohm
    return np.asarray(latest)


def _plausible(model: HeadModel, spans: Array, fractions: Array, true_roots: int) -> Roots | None:
    """Drops roots that need a negative resistance or hardly any current, and orders the rest."""
    if not len(spans):
        return None
    trial = model.trial(Points.along(model.network, spans, fractions))
    impedance_ohm = trial.impedance_ohm
    fault_a = np.abs(trial.path_a).max(axis=1)
    measured = np.abs(model.phasors.fault)
    # Errors in the line data can make a bolted fault's resistance slightly negative.
    slack_v = 0.2 * measured[:3][np.abs(model.paths).any(axis=1)].max() + 0.01 * model.network.bus_nominal_v[model.bus]
    kept = np.flatnonzero(
        (impedance_ohm.real * fault_a > -slack_v) & (fault_a > _LEAST_FAULT_SHARE * measured[3:].max())
    )
    if not len(kept):
        return None
    uneven_v = np.linalg.norm(trial.path_v - impedance_ohm.real[:, None] * trial.path_a, axis=1)
    kept = kept[np.lexsort((uneven_v[kept].round(4), kept >= true_roots))]
    points = Points.along(model.network, spans[kept], fractions[kept])
    return Roots(model, points, fractions[kept], np.maximum(impedance_ohm.real[kept], 0))
