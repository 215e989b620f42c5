"""From the scan of places to candidates and an interval."""

import numpy as np

from faultpin._event.model import Candidate
from faultpin._event.stretches import Cells
from faultpin._inference.case import Case
from faultpin._inference.posterior import LEAST_PROBABILITY, TAIL
from faultpin._inference.waveform.fit import WaveformFit
from faultpin._phases import Array
from faultpin._site.topology import bus_distances_km
from faultpin._site.zone import WAVE_KM_PER_S

_UNRESOLVED_SHARES = (0.07, 0.14)
"""Of a strike's current above a third of the rate. Between these, its loops become too short to be timed."""
_UNRESOLVED_REACH = 0.1
"""The standard deviation that is then left, as a share of the feeder's length."""
_RINGING_ROWS = 0.5
"""Where a wave takes longer than this to cross the lines, their ringing reaches down to the aliases."""
_RINGING_REACH = 0.005
_BINS = 200


def places(case: Case, fit: WaveformFit) -> tuple[tuple[Candidate, ...], tuple[float, float], Cells]:
    """The best place on each line that has a chance, likeliest first; the central 90% of distance; and every place."""
    scan = fit.scan
    spans = [fit.model.network.layout.spans[span] for span in scan.span]
    reached_km = bus_distances_km(case.site, case.origin.bus)
    start_km, length_km, from_km, to_km = np.array(
        [
            (s.start_km, s.length_km, reached_km[s.line.from_bus], reached_km[s.line.to_bus] + s.line.length_km)
            for s in spans
        ]
    ).T[:, :, None]
    offset_km = start_km + length_km * scan.fraction
    distance_km, step_km = np.minimum(from_km + offset_km, to_km - offset_km), np.diff(offset_km[:, :2])
    mass, reach_km = scan.mass.sum(axis=0), fit.model.zone.reach_km
    if reach_km / WAVE_KM_PER_S * fit.rate_hz > _RINGING_ROWS:
        mass = _blurred(mass, distance_km, step_km, _RINGING_REACH * reach_km)
    if unresolved := float(np.interp(fit.high_share, _UNRESOLVED_SHARES, (0, 1))):
        blurred = _blurred(mass, distance_km, step_km, _UNRESOLVED_REACH * reach_km)
        mass = (1 - unresolved) * mass + unresolved * blurred

    names, found = np.array([span.line.name for span in spans]), []
    for line in dict.fromkeys(names.tolist()):
        on_line = names == line
        if (probability := mass[on_line].sum()) >= LEAST_PROBABILITY:
            best = (mass / step_km)[on_line].argmax()
            ohm = scan.resistance_ohm[scan.best[0], on_line].flat[best]
            found.append(case.candidate(line, offset_km[on_line].flat[best], probability, float(ohm)))
    found.sort(key=lambda candidate: -candidate.probability)

    order = distance_km.argsort(axis=None)
    low_km, high_km = distance_km.flat[order[np.searchsorted(np.cumsum(mass.flat[order]), [TAIL, 1 - TAIL])]]
    # The places are a grid, so no interval or stretch is narrower than its step.
    answer_km, margin_km = found[0].distance_km, float(step_km.max())
    interval_km = max(min(float(low_km), answer_km) - margin_km, 0.0), max(float(high_km), answer_km) + margin_km
    return tuple(found), interval_km, Cells(names.tolist(), offset_km - step_km, offset_km + step_km, mass)


def _blurred(mass: Array, distance_km: Array, step_km: Array, sigma_km: float) -> Array:
    """Spread along the distance, and evenly over the lines at each distance."""
    bin_km = distance_km.max() / _BINS
    bins, middles_km = (distance_km / bin_km).astype(int), (np.arange(_BINS + 1) + 0.5) * bin_km
    kernel = np.exp(-0.5 * ((middles_km[:, None] - middles_km) / sigma_km) ** 2)
    by_bin = kernel @ np.bincount(bins.ravel(), mass.ravel(), _BINS + 1)
    line_km = kernel @ np.bincount(bins.ravel(), np.broadcast_to(step_km, bins.shape).ravel(), _BINS + 1)
    spread = np.interp(distance_km, middles_km, by_bin / line_km) * step_km
    return np.asarray(spread / spread.sum())
