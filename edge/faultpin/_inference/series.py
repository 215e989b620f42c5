"""How well a break in some phases explains the change, at every place in the zone.

A break is the dual of a bolted fault: a series voltage that stops a current, in place of a current that shorts a
voltage. So the same points, sensitivities and solver serve, with the weights that give a span's current.
"""

from dataclasses import dataclass

import numpy as np

from faultpin._errors import NetworkError
from faultpin._event.model import Estimate
from faultpin._event.stretches import Cells, with_stretches
from faultpin._grid.circuit import Points
from faultpin._inference.case import Case
from faultpin._inference.model import Model
from faultpin._inference.noise import channel_errors
from faultpin._inference.prefault import estimate_prefault
from faultpin._phases import Array, phase_indices
from faultpin._site.zone import protected_zone

_CELLS = 10
_TAIL = 0.05
_LEAST_PROBABILITY = 0.002
_MODEL_SHARE = 0.04
"""Of the largest change, on every channel: how loads are connected and earthed is seldom known better."""


@dataclass(frozen=True, eq=False)
class Breaks:
    """Each span in cells, as (span, cell)."""

    lines: list[str]
    edges_km: Array
    """From the line's start. There is one more than there are cells."""
    reduced_chi_square: Array
    degrees_of_freedom: int
    at_source: Array
    """The cells at a source that no meter watches, where a break is most likely its breaker."""


def fit_breaks(case: Case, phases: str) -> Breaks | None:
    """None if no line has these phases, or the network cannot be solved."""
    try:
        return _fit_breaks(case, estimate_prefault(case, protected_zone(case.site, tuple(case.observations))), phases)
    except (NetworkError, np.linalg.LinAlgError):
        return None


def _fit_breaks(case: Case, model: Model, phases: str) -> Breaks | None:
    """The load that is lost may differ from the model's by the site's uncertainty."""
    layout, opened = model.network.layout, phase_indices(phases)
    watched = np.array([span.line.name in model.zone.lines for span in layout.spans])
    spans = np.flatnonzero(watched & layout.present[:, opened].all(axis=1))
    if not len(spans):
        return None
    fractions = np.tile((np.arange(_CELLS) + 0.5) / _CELLS, len(spans))
    points = Points(model.network, spans.repeat(_CELLS), *model.network.spans.across(spans.repeat(_CELLS), fractions))
    through_a = points.sample(model.open_v[1])[:, opened]
    loop_s = model.circuit.thevenin_ohm(points)[:, opened][:, :, opened] + 1e-15 * np.eye(len(opened))
    response = model.readout.direct(points)[:, model.fitted_rows] - points.sample(model.sensitivity).transpose(0, 2, 1)
    predicted = (response[:, :, opened] @ np.linalg.solve(loop_s, through_a[..., None]))[..., 0]

    before, during = model.unexplained()
    errors = channel_errors(model, list(case.phasors.values()), settled=True)
    change = np.abs(model.measured[1] - model.measured[0]).reshape(-1, 3).max(axis=1).repeat(3)
    sigma = np.hypot(np.linalg.norm(errors.noise, axis=0) / np.sqrt(2), _MODEL_SHARE * change)[model.fitted_rows]
    missed, scalable = (
        (during - before - predicted) / sigma,
        predicted / sigma * case.site.uncertainty.load_percent / 100,
    )
    taken_up = np.abs((scalable.conj() * missed).sum(axis=1)) ** 2 / (1 + (np.abs(scalable) ** 2).sum(axis=1))
    chi_square = (np.abs(missed) ** 2).sum(axis=1) - taken_up
    start_km = np.array([layout.spans[span].start_km for span in spans])
    edges_km = start_km[:, None] + layout.length_km[spans, None] * np.linspace(0, 1, _CELLS + 1)
    at_source = np.zeros((len(spans), _CELLS), bool)
    at_source[:, [0, -1]] = np.isin(layout.ends[spans], model.source_bus)
    lines, degrees = [layout.spans[span].line.name for span in spans], 2 * len(sigma)
    return Breaks(lines, edges_km, chi_square.reshape(-1, _CELLS) / degrees, degrees, at_source)


def break_estimate(case: Case, breaks: Breaks) -> Estimate:
    """Between two loads every place loses the same current, so a candidate is the middle of what fits on its line."""
    reduced, edges_km = breaks.reduced_chi_square, breaks.edges_km
    mass = np.exp((reduced.min() - reduced) * breaks.degrees_of_freedom / (2 * max(reduced.min(), 1.0)))
    mass *= np.diff(edges_km) / (mass * np.diff(edges_km)).sum()
    found, ends_km = [], []
    for line, edges, shares in zip(breaks.lines, edges_km, mass, strict=True):
        reached_km = np.array([case.candidate(line, km).distance_km for km in edges])
        ends_km.append(np.sort([reached_km[:-1], reached_km[1:]], axis=0))
        if shares.sum() >= min(_LEAST_PROBABILITY, mass.sum(axis=1).max()):
            found.append(case.candidate(line, shares @ (edges[:-1] + edges[1:]) / 2 / shares.sum(), shares.sum()))
    candidates = tuple(sorted(found, key=lambda candidate: -candidate.probability))
    near_km, far_km = np.hstack(ends_km)
    order = near_km.argsort()
    low, high = order[np.searchsorted(np.cumsum(mass.ravel()[order]), [_TAIL, 1 - _TAIL])]
    best_km = candidates[0].distance_km
    estimate = Estimate("auto", candidates, (min(near_km[low], best_km), max(far_km[high], best_km)))
    cells = Cells(breaks.lines, edges_km[:, :-1], edges_km[:, 1:], mass)
    return with_stretches(estimate, case.site, case.origin.bus, cells)
