"""Liao's locator from voltages alone, as Martins and Oleskovicz use it, for every unbalanced fault.

An earth fault draws no current from the healthy phases, so the shape of the change that it makes at a meter depends on
its place, and not on its resistance or the meter's clock. For one phase to earth that shape is Liao's ratio V2/V0; here
it is kept in the phase domain, which also serves two phases to earth and untransposed lines. A fault between two phases
has one shape everywhere, so its size and angle against each meter's own earlier voltage are used, and it is taken to be
a resistance. Each meter keeps the places that fit within its tolerance, and those sets are intersected.

It assumes the site file's sources, and its loads as impedances. For an earth fault it cannot see past the last meter
of a radial line, along a lateral with no meter or source, or across a delta winding: the shape is the same all along.
"""

import math
from dataclasses import dataclass

import numpy as np

from faultpin._event.model import Candidate, Estimate
from faultpin._event.stretches import INTERVAL_PROBABILITY, Cells, with_stretches
from faultpin._features.observation import Phasors
from faultpin._grid.circuit import Points, Readout
from faultpin._grid.network import Network, network_of
from faultpin._grid.solver import Solver
from faultpin._inference.case import Case
from faultpin._inference.prefault import ratios_to_load_flow
from faultpin._phases import Array, fault_paths
from faultpin._site.model import Meter, Site

_CELLS = 400
_TOLERANCE_SIGMAS = 1.645
_POOR_SIGMAS = 5.0
_HOPELESS_SIGMAS = 15.0
# Along a line that a meter sees, the shape turns by a tenth or more of the share by which the fault's loop grows.
_LEAST_TURN = 0.02


@dataclass(frozen=True, eq=False)
class _Cells:
    """Stretches so short that a meter's residual is linear along each, which makes Liao's equation hold there."""

    knots: Points
    first: Array
    """The knot at which each cell begins. It ends at the next."""
    lines: Array
    start_km: Array
    length_km: Array


def locate(case: Case) -> Estimate:
    if reason := _obstacle(case):
        return Estimate("voltage", reason=reason)
    network = network_of(case.site, next(iter(case.phasors.values())).frequency_hz)
    paths = fault_paths(case.fault_type)
    spans = np.flatnonzero(network.layout.present[:, paths.any(axis=1)].all(axis=1))
    if not len(spans):
        return Estimate("voltage", reason="No line has the phases of this fault.")
    cells, solver = _cut(network, spans), Solver(network)
    meters = [case.site.meter_named[name] for name in case.observations]
    readout = Readout(network, [Meter(meter.name, meter.bus) for meter in meters])
    response, loop_ohm = _transfer(solver, readout, cells, paths)
    change_v = np.array([phasors.change[:3] for phasors in case.phasors.values()])
    sigma_v = np.array([_sigma_v(case.site, meter, case.phasors[meter.name]) for meter in meters])
    if "G" in case.fault_type:
        # Loads bend the shape a little everywhere, but nobody knows them well enough to call that seeing.
        unseen = _unseen_lines(cells, *_transfer(Solver(network, load_scale=0.0), readout, cells, paths))
        residual_v = change_v - (_projectors(response) @ change_v[..., None])[..., 0]
        return _answer(case, cells, residual_v / sigma_v[:, None], unseen)

    to_model = ratios_to_load_flow(case, network, solver.healthy.voltages)
    open_v = cells.knots.sample(solver.healthy.voltages) @ paths[:, 0]
    change, per_ampere = change_v * (to_model / sigma_v)[:, None], response[..., 0] / sigma_v[:, None]
    return _answer(case, cells, _resistive_residual(change, per_ampere, open_v, loop_ohm), ())


def _obstacle(case: Case) -> str | None:
    if case.fault_type == "ABC":
        return "This method needs an unbalanced fault."
    if not case.site.closed_sources or not case.site.nominal_kv:
        return "This method needs the sources and nominal_kv in the site file."
    if any(seen.energised or "no_prefault" in seen.flags for seen in case.observations.values()):
        return "This method needs every meter's voltages from before the fault."
    return None


def _cut(network: Network, spans: Array) -> _Cells:
    layout = network.layout
    counts = np.ceil(_CELLS * layout.length_km[spans] / layout.length_km[spans].sum()).astype(int)
    fractions = np.concatenate([np.linspace(0, 1, count + 1) for count in counts])
    knots = Points.along(network, spans.repeat(counts + 1), fractions)
    first = np.flatnonzero(fractions < 1)
    owners = [layout.spans[span] for span in spans.repeat(counts)]
    span_km = layout.length_km[spans].repeat(counts)
    start_km = np.array([span.start_km for span in owners]) + fractions[first] * span_km
    return _Cells(
        knots, first, np.array([span.line.name for span in owners]), start_km, span_km / counts.repeat(counts)
    )


def _transfer(solver: Solver, readout: Readout, cells: _Cells, paths: Array) -> tuple[Array, Array]:
    """The volts for each ampere of a fault, as (knot, meter, phase, path); and the impedance of its first loop."""
    response = readout.response(solver.circuit.voltages(readout.weights), cells.knots) @ paths
    loop_ohm = solver.circuit.thevenin_ohm(cells.knots) @ paths[:, 0] @ paths[:, 0]
    return response.reshape(len(response), len(readout.meters), 3, -1), loop_ohm


def _sigma_v(site: Site, meter: Meter, phasors: Phasors) -> float:
    """How far a meter's change may miss at the true place: by its own error, and by that of the impedances."""
    stated = site.uncertainty
    accuracy = meter.accuracy or stated
    gain = math.hypot(accuracy.magnitude_percent / 100, math.radians(accuracy.angle_deg))
    # A snapshot does not say how much of a meter's error repeats, so none of it is assumed to.
    noise_v = gain * np.abs(phasors.pre[:3]) if phasors.fault_sigma is None else phasors.fault_sigma[:3]
    share = math.hypot(gain, stated.z1_percent / 100, stated.z0_percent / 100)
    # An error in one sequence reaches a third of the change, and the noise comes in before and during the fault.
    return math.hypot(share * np.linalg.norm(phasors.change[:3]) / 3, math.sqrt(2) * noise_v.max(), 1e-6)


def _projectors(response: Array) -> Array:
    """(knot, meter, phase, phase): onto the changes that some fault current at the knot could make at the meter."""
    adjoint = response.conj().swapaxes(2, 3)
    gram = adjoint @ response
    ridge = 1e-12 * np.abs(gram).max(axis=(2, 3), keepdims=True) + 1e-18
    return np.asarray(response @ np.linalg.solve(gram + ridge * np.eye(gram.shape[2]), adjoint))


def _unseen_lines(cells: _Cells, response: Array, loop_ohm: Array) -> tuple[str, ...]:
    shapes = _projectors(response)
    turn = np.linalg.norm(shapes[cells.first + 1] - shapes[cells.first], axis=(2, 3)).max(axis=1)
    growth = np.abs(loop_ohm[cells.first + 1] / loop_ohm[cells.first] - 1)
    seen = set(cells.lines[turn > _LEAST_TURN * growth])
    return tuple(line for line in dict.fromkeys(cells.lines.tolist()) if line not in seen)


def _resistive_residual(change: Array, per_ampere: Array, open_v: Array, loop_ohm: Array) -> Array:
    """What is left of each meter's change by the resistance at each knot that suits all the meters best."""
    wanted_a = (per_ampere.conj() * change).sum(axis=(1, 2)) / ((np.abs(per_ampere) ** 2).sum(axis=(1, 2)) + 1e-30)
    resistance_ohm = np.maximum((open_v / (wanted_a + 1e-30) - loop_ohm).real, 0)
    return np.asarray(change - per_ampere * (open_v / (loop_ohm + resistance_ohm))[:, None, None])


def _answer(case: Case, cells: _Cells, residual: Array, unseen: tuple[str, ...]) -> Estimate:
    """`residual` is (knot, meter, phase), in standard deviations."""
    if set(unseen) >= set(cells.lines):
        reason = "These meters cannot see along any line: a meter or a source must lie past the fault."
        return Estimate("voltage", reason=reason, flags=("unseen_segment",), unseen_lines=unseen)
    start, step = residual[cells.first], residual[cells.first + 1] - residual[cells.first]
    # At a fraction t of a cell, a meter's squared miss is level + 2 * slope * t + curve * t ** 2.
    level, slope, curve = ((a.conj() * b).real.sum(axis=2) for a, b in ((start, start), (start, step), (step, step)))
    curve = curve + 1e-18
    place = np.clip(-slope.sum(axis=1) / curve.sum(axis=1), 0, 1)
    misses = (np.abs(start + place[:, None, None] * step) ** 2).sum(axis=2)
    chi_square = misses.sum(axis=1)
    worst_sigmas = math.sqrt(misses[chi_square.argmin()].max())
    if worst_sigmas > _HOPELESS_SIGMAS:
        return Estimate("voltage", reason="The meters agree on no place.", unseen_lines=unseen)

    # Each meter's tolerance counts from its miss at the best place, so the sets always meet there.
    limit = misses[chi_square.argmin()] + _TOLERANCE_SIGMAS**2
    reach = slope**2 - curve * (level - limit)
    half_width = np.sqrt(np.maximum(reach, 0)) / curve
    low = np.maximum((-slope / curve - half_width).max(axis=1), 0)
    high = np.minimum((-slope / curve + half_width).min(axis=1), 1)
    kept = np.flatnonzero((reach > 0).all(axis=1) & (low <= high))
    kept = kept[chi_square[kept].argsort()]
    mass = ((high - low) * cells.length_km + 1e-12)[kept] * np.exp((chi_square.min() - chi_square[kept]) / 2)

    def at(cell: int, fraction: float, probability: float = 1.0) -> Candidate:
        offset_km = cells.start_km[cell] + fraction * cells.length_km[cell]
        return case.candidate(str(cells.lines[cell]), offset_km, probability)

    lines = cells.lines[kept]
    leaders = kept[np.sort(np.unique(lines, return_index=True)[1])]
    found = tuple(at(cell, place[cell], mass[lines == cells.lines[cell]].sum() / mass.sum()) for cell in leaders)
    away_km = [at(cell, end[cell]).distance_km for cell in kept for end in (low, high)] + [found[0].distance_km]
    flags = {
        "unseen_segment": not set(unseen).isdisjoint(lines),
        "poor_fit": worst_sigmas > _POOR_SIGMAS,
    }
    raised = tuple(flag for flag, is_raised in flags.items() if is_raised)
    estimate = Estimate("voltage", found, (min(away_km), max(away_km)), flags=raised, unseen_lines=unseen)
    from_km, to_km = ((cells.start_km + end * cells.length_km)[kept, None] for end in (low, high))
    fitting = Cells(lines.tolist(), from_km, to_km, INTERVAL_PROBABILITY * mass[:, None] / mass.sum())
    return with_stretches(estimate, case.site, case.origin.bus, fitting)
