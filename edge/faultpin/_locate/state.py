"""Ranks the candidates of `impedance` by state estimation over every meter (Kume, USP, 2020).

For each candidate the fault current is drawn from its place, the loads follow the sagged voltages, and a weighted
least squares estimator in branch currents fits the meters' magnitudes and angles. The least chi-square wins. Each
meter's clock is set from its pre-fault voltage, so the meters need no common one.

It cannot tell apart places that no meter lies between, and reports them as a tie. It moves no candidate, so it is as
exact as the meter that `impedance` used. A grossly wrong meter spoils the ranking, which `poor_fit` then says.
"""

from dataclasses import replace

import numpy as np

from faultpin._errors import NetworkError
from faultpin._event.model import Estimate
from faultpin._grid.circuit import Readout
from faultpin._inference.case import Case
from faultpin._locate.head_model import HeadModel, has_voltage
from faultpin._locate.impedance import Roots, find_roots
from faultpin._phases import Array
from faultpin._site.model import Meter
from faultpin._site.topology import leaf_buses

METHOD = "state"
_TIE_CHI_SQUARE = 0.2
"""Candidates this close differ in likelihood by a tenth."""
_RIVAL_PROBABILITY = 0.05
_POOR_REDUCED_CHI_SQUARE = 9.0
_RESOLUTION = 1e-5
"""Of a meter's largest voltage or current. No channel is known better, however small it is."""
_DEFAULT_WORTH = 0.02
"""How many residuals the default accuracy is worth, beside those of the pre-fault voltages."""
_LEAST_METERS_TO_LEARN = 4


def locate(case: Case) -> Estimate:
    roots = find_roots(case)
    if isinstance(roots, str):
        return Estimate(METHOD, reason=roots)
    try:
        chi_square, degrees_of_freedom = _chi_squares(case, roots)
    except NetworkError as error:
        return Estimate(METHOD, reason=str(error))
    # A reduced chi-square above 1 shows that the accuracies are too hopeful, so every difference counts for less.
    excess = max(chi_square.min() / degrees_of_freedom, 1.0)
    order = np.argsort(chi_square.round(9), kind="stable")
    behind = _level_ties((chi_square[order] - chi_square.min()) / excess)
    probability = np.exp(-behind / 2) / np.exp(-behind / 2).sum()
    flags = {
        "ambiguous": len(order) > 1 and probability[1] > _RIVAL_PROBABILITY,
        "tie": len(order) > 1 and behind[1] == behind[0],
        "poor_fit": excess > _POOR_REDUCED_CHI_SQUARE,
    }
    candidates = tuple(roots.candidate(case, number, share) for number, share in zip(order, probability, strict=True))
    return Estimate(METHOD, candidates, flags=tuple(flag for flag, raised in flags.items() if raised))


def _level_ties(behind: Array) -> Array:
    levelled = behind.copy()
    for rank in range(1, len(behind)):
        if behind[rank] - levelled[rank - 1] < _TIE_CHI_SQUARE:
            levelled[rank] = levelled[rank - 1]
    return levelled


def _chi_squares(case: Case, roots: Roots) -> tuple[Array, int]:
    """Each candidate's chi-square, and about how many degrees of freedom there are."""
    # Imported here because scipy.sparse costs the service memory, and only this method needs it.
    from faultpin._estimate.faulted import Channels, chi_squares, meter_forms
    from faultpin._estimate.unknowns import unknowns_of

    model = roots.model
    meters = _useful_meters(case, model.meter)
    unknowns = unknowns_of(model.network, _supply_buses(model))
    voltages, fault_a = model.faulted(roots.points)
    predicted = np.vstack([_predicted(roots, meter, voltages, fault_a) for meter in meters])
    values, along, across = _measured(case, model, meters, voltages[:, :, 0])
    forms = meter_forms(unknowns, meters)
    used = np.flatnonzero(np.diff(forms.indptr))
    channels = Channels(forms[used], values[used], along[used], across[used])
    nearest = (np.abs(values[:, None] - predicted) / along[:, None])[used].sum(axis=0).argmin()
    likely_v = voltages[:, :, nearest]
    chi_square = chi_squares(unknowns, channels, predicted[used], likely_v, model.leg_admittances(likely_v))
    return chi_square, max(2 * len(used) - 12, 2)


def _useful_meters(case: Case, head: Meter) -> list[Meter]:
    """On a site without sources, another meter with currents may stand at an infeed that the model lacks."""
    meters = []
    for name, phasors in case.phasors.items():
        meter = case.site.meter_named[name]
        if has_voltage(phasors) and (case.site.closed_sources or meter is head or not meter.line):
            meters.append(meter if phasors.has_currents else replace(meter, line=None))
    return meters


def _supply_buses(model: HeadModel) -> tuple[int, ...]:
    """The head first. A site with neither sources nor loads may pass any current through its last buses."""
    site, index = model.network.site, model.network.layout.bus_index
    buses = [source.bus for source in site.closed_sources]
    if not (buses or site.loads):
        buses = leaf_buses(site)
    return tuple(dict.fromkeys([model.bus, *(index[bus] for bus in buses if bus in index)]))


def _predicted(roots: Roots, meter: Meter, voltages: Array, fault_a: Array) -> Array:
    """(channel, candidate)"""
    network = roots.model.network
    if not meter.line:
        return np.asarray(voltages[network.layout.bus_index[meter.bus]])
    readout = Readout(network, [meter])
    direct = np.einsum("crp,cp->rc", readout.direct(roots.points), fault_a)
    return np.asarray(np.tensordot(readout.weights, voltages, ((0, 1), (0, 1))) + direct)


def _measured(case: Case, model: HeadModel, meters: list[Meter], likely_v: Array) -> tuple[Array, Array, Array]:
    """Every channel during the fault on the head's clock, and its sigmas along and across."""
    index, phasors = model.network.layout.bus_index, case.phasors
    was_live = model.pre_voltages is not None
    expected = (likely_v if model.pre_voltages is None else model.pre_voltages)[[index[meter.bus] for meter in meters]]
    seen = np.array([(phasors[meter.name].pre if was_live else phasors[meter.name].fault)[:3] for meter in meters])
    turns = np.exp(1j * np.angle((expected * seen.conj()).sum(axis=1)))
    unstated = np.array([meter.accuracy is None and meter.name != model.meter.name for meter in meters]) & was_live
    default = np.array([case.site.uncertainty.magnitude_percent / 100, np.radians(case.site.uncertainty.angle_deg)])
    learnt = _learn_accuracy(default, (seen * turns[:, None])[unstated], expected[unstated])
    parts = []
    for meter, turn, learns in zip(meters, turns, unstated, strict=True):
        stated = meter.accuracy and (meter.accuracy.magnitude_percent / 100, np.radians(meter.accuracy.angle_deg))
        count = 6 if meter.line else 3
        own = phasors[meter.name]
        values = own.fault[:count] * turn
        largest = np.maximum(np.abs(own.pre), np.abs(own.fault))[:count].reshape(-1, 3).max(axis=1)
        floor = _RESOLUTION * (np.repeat(largest, 3) + 1) + (0 if own.fault_sigma is None else own.fault_sigma[:count])
        shares = stated or (learnt if learns else default)
        parts.append([values, *(np.hypot(share * np.abs(values), floor) for share in shares)])
    values, along, across = (np.concatenate(part) for part in zip(*parts, strict=True))
    return values, along, across


def _learn_accuracy(default: Array, seen: Array, expected: Array) -> Array:
    """The scatter of pre-fault voltages about the model's, in magnitude and in angle.

    Synchronised meters are often far better in angle than in magnitude, and equal weights would waste that.
    """
    live = np.abs(expected) > 0.1 * np.abs(expected).max(axis=1, keepdims=True, initial=0)
    if len(seen) < _LEAST_METERS_TO_LEARN:
        return default
    errors = seen[live] / expected[live] - 1
    squares = np.array([np.sum(errors.real**2), np.sum(errors.imag**2)])
    degrees_of_freedom = np.array(
        [live.sum(), live.sum() - len(seen)]
    )  # setting its clock took one angle from each meter
    return np.asarray(np.sqrt((squares + _DEFAULT_WORTH * default**2) / (degrees_of_freedom + _DEFAULT_WORTH)))
