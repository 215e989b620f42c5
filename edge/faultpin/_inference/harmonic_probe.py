"""Uses the grid's own fifth and seventh harmonics to choose between places that tie at the power frequency.

A generator's infeed can cancel the reactance of the line before it, so that from one meter a resistive fault fits
places far apart. At a harmonic the line's reactance is several times larger and the infeed several times smaller.
Arcs and electronic loads make harmonics of their own, so the probe is ignored unless some place explains it, and it
can shift the odds only by a limited amount.
"""

import numpy as np

from faultpin._features.harmonics import harmonic_phasors
from faultpin._features.observation import Phasors
from faultpin._grid.circuit import Circuit, Points, Readout
from faultpin._grid.network import network_of
from faultpin._grid.solver import fault_currents
from faultpin._inference.case import Case
from faultpin._inference.gauss_newton import SegmentFits
from faultpin._inference.model import Model
from faultpin._inference.segments import Segments
from faultpin._phases import Array

_LEAST_SHARE = 0.002
_MODEL_SHARE = 0.03
_LOAD_SHARE = 0.1
_WORST_REDUCED_CHI_SQUARE = 3.0
_MOST_PENALTY = 12.0


def probe_penalty(case: Case, model: Model, segments: Segments, fits: SegmentFits) -> Array:
    """For each segment, in chi-square. All zero where the probe has nothing to say."""
    nothing = np.zeros(len(segments.span))
    if len(model.meters) > 1 or not len(model.held_bus) or not model.source_is_stated.any() or model.energised:
        return nothing
    observation = case.observations[model.meters[0].name]
    least_v = _LEAST_SHARE * np.abs(observation.phasors.pre[:3]).max()
    harmonics = [phasors for phasors in harmonic_phasors(observation) if np.abs(phasors.pre[:3]).min() > least_v]
    chi_square = sum((_chi_square(case, model, segments, fits, phasors) for phasors in harmonics), nothing)
    if not chi_square.min() < _WORST_REDUCED_CHI_SQUARE * 6 * len(harmonics):
        return nothing
    return np.asarray(np.minimum(chi_square - chi_square.min(), _MOST_PENALTY))


def _chi_square(case: Case, model: Model, segments: Segments, fits: SegmentFits, seen: Phasors) -> Array:
    assert seen.pre_sigma is not None and seen.fault_sigma is not None and seen.frequency_hz is not None
    # To the nearest whole harmonic, so that the network is built only once.
    frequency_hz = case.site.frequency_hz * round(seen.frequency_hz / case.site.frequency_hz)
    network = network_of(case.site, frequency_hz, model.network.nominal_kv)
    leg_s = np.exp(model.nuisance.load.real) * network.loads.admittances(None, network.frequency_ratio)
    circuit, readout = Circuit(network, leg_s, held_bus=model.held_bus), Readout(network, model.meters)
    open_v, change_v = (circuit.voltages(circuit.holding_currents(held[:3])) for held in (seen.fault, seen.change))

    points = Points.along(network, segments.span, segments.start + segments.share * fits.place)
    resistance_ohm = np.maximum(fits.resistance_ohm, 0)
    fault_a = fault_currents(case.fault_type, resistance_ohm, points.sample(open_v), circuit.thevenin_ohm(points))
    by_fault = readout.response(circuit.voltages(readout.weights), points) @ fault_a[:, :, None]
    missed_a = (seen.change - readout.read(change_v) - by_fault[:, :, 0])[:, 3:]
    unmodelled_a = _MODEL_SHARE * np.abs(seen.change[3:]).max() + _LOAD_SHARE * np.abs(seen.pre[3:]).max()
    variance = seen.pre_sigma[3:] ** 2 + seen.fault_sigma[3:] ** 2 + unmodelled_a**2 + 1e-12
    return np.asarray((np.abs(missed_a) ** 2 / variance).sum(axis=1))
