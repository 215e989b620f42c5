"""Ranks the candidates of `impedance` by state estimation over every meter (Kume, USP, 2020).

For each candidate the fault current is drawn from its place, the loads follow the sagged voltages, and a weighted
least squares estimator in branch currents fits the meters' magnitudes and angles. The least chi-square wins. Each
meter's clock is set from its pre-fault voltage, so the meters need no common one.

It cannot tell apart places that no meter lies between, and reports them as a tie. It moves no candidate, so it is as
exact as the meter that `impedance` used. A reversed CT spoils the ranking, which `poor_fit` then says.
"""

from dataclasses import replace

import numpy as np

from faultpin._errors import NetworkError
from faultpin._estimate import sparse_qr  # noqa: F401  # imported early, so that its kernels' cache is guarded
from faultpin._event.model import Estimate
from faultpin._event.stretches import with_stretches
from faultpin._grid.circuit import Readout
from faultpin._inference.case import Case
from faultpin._inference.model import Model
from faultpin._inference.noise import channel_errors
from faultpin._inference.prefault import with_other_meters
from faultpin._locate.head_model import HeadModel, has_voltage
from faultpin._locate.impedance import Roots, find_roots
from faultpin._phases import Array
from faultpin._site.model import Meter
from faultpin._site.topology import leaf_buses

METHOD = "state"
_TIE_CHI_SQUARE = 0.2
"""Candidates this close differ in likelihood by a tenth."""
_POOR_REDUCED_CHI_SQUARE = 9.0
_BAD_DATA_SIGMAS = 4.0
"""As in the screen for gross errors: plain noise all but never reaches it."""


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
    candidates = tuple(roots.candidate(case, number, share) for number, share in zip(order, probability, strict=True))
    estimate = Estimate(METHOD, candidates, flags=("poor_fit",) if excess > _POOR_REDUCED_CHI_SQUARE else ())
    return with_stretches(estimate, case.site, case.origin.bus)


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
    case = _with_useful_meters(case, model.meter)
    prefault = with_other_meters(model.prefault, case)
    meters = prefault.meters
    unknowns = unknowns_of(model.network, _supply_buses(model))
    voltages, fault_a = model.faulted(roots.points)
    predicted = np.vstack([_predicted(roots, meter, voltages, fault_a) for meter in meters])
    values, along, across = prefault.measured[1], *_sigmas(case, prefault)
    forms = meter_forms(unknowns, meters)
    used = np.flatnonzero(np.diff(forms.indptr))
    channels = Channels(forms[used], values[used], along[used], across[used])
    nearest = (np.abs(values[:, None] - predicted) / along[:, None])[used].sum(axis=0).argmin()
    likely_v = voltages[:, :, nearest]
    chi_square = chi_squares(unknowns, channels, predicted[used], likely_v, model.leg_admittances(likely_v))
    return chi_square, max(2 * len(used) - 12, 2)


def _with_useful_meters(case: Case, head: Meter) -> Case:
    """The head first. Without a load flow, no other meter's clock can be set."""
    useful = {head.name: case.observations[head.name]}
    if not useful[head.name].energised:
        # On a site without sources, another meter with currents may stand at an infeed that the model lacks.
        useful |= {
            name: seen
            for name, seen in case.observations.items()
            if has_voltage(seen.phasors) and (case.site.closed_sources or not seen.phasors.has_currents)
        }
    return replace(case, observations=useful)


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


def _sigmas(case: Case, prefault: Model) -> tuple[Array, Array]:
    """Of every channel during the fault, along its phasor and across it."""
    errors = channel_errors(prefault, list(case.phasors.values()), settled=True)
    sizes = np.abs(prefault.measured)
    # A snapshot's noise is its gain error over again, so the two are not added.
    gain = errors.gain * sizes
    along, across = np.maximum(gain.real, errors.noise.real), np.maximum(gain.imag, errors.noise.imag)
    # A voltage that was bad data before the fault is trusted no further than it was right then.
    rows = prefault.fitted_rows
    missed = np.abs(prefault.unexplained()[0])
    bad = ~prefault.is_current[rows] & (missed > _BAD_DATA_SIGMAS * np.hypot(along, across)[0, rows])
    least = np.zeros(sizes.shape[1])
    least[rows[bad]] = missed[bad]
    return np.maximum(along[1], least), np.maximum(across[1], least)
