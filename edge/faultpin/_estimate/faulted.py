"""How well a faulted network can be made to fit every meter, for each of several faults.

Each fault comes with a load flow that already obeys the network and the loads' pseudo-measurements, so only the meters
miss. Phasors and equivalent load currents are linear in branch currents, so one factorisation serves all the faults.
"""

from dataclasses import dataclass

import numpy as np

from faultpin._estimate.least_squares import LeastSquares
from faultpin._estimate.unknowns import Forms, Unknowns, block_diagonal, phase_rows, scaled, stack
from faultpin._phases import Array
from faultpin._site.model import Meter

_LEAST_LOAD_SIGMA = 1e-4
"""Of the rated current, so that a load at no voltage is not taken as exactly known."""


@dataclass(frozen=True, eq=False)
class Channels:
    """Measured phasors, with their sigmas in volts or amperes along the phasor and across it."""

    forms: Forms
    values: Array
    along_sigma: Array
    across_sigma: Array


def meter_forms(unknowns: Unknowns, meters: list[Meter]) -> Forms:
    """Each meter's VA VB VC, then its IA IB IC if it has a line."""
    layout = unknowns.network.layout
    triples = []
    for meter in meters:
        triples.append(layout.bus_index[meter.bus])
        if meter.line:
            branch, side = layout.terminal[meter.line, meter.bus]
            triples.append(unknowns.network.bus_count + 2 * branch + side)
    return Forms(stack([unknowns.voltage, unknowns.terminal_current])[phase_rows(triples)])


def chi_squares(unknowns: Unknowns, channels: Channels, predicted: Array, voltages: Array, leg_s: Array) -> Array:
    """The least sum of squared residuals, in sigmas, for each column of `predicted` channel values.

    `voltages` and `leg_s` are those of a likely fault: they only set how far loads and generators may be off.
    """
    turn = np.exp(-1j * np.angle(channels.values))
    pseudo, pseudo_sigma = _pseudo_measurements(unknowns, voltages, leg_s)
    turned = stack([scaled(channels.forms, turn), pseudo])
    sigmas = np.r_[channels.along_sigma, pseudo_sigma, channels.across_sigma, pseudo_sigma]
    misses = np.zeros((turned.shape[0], predicted.shape[1]), complex)
    misses[: len(turn)] = (channels.values[:, None] - predicted) * turn[:, None]
    fit = LeastSquares(unknowns, stack([turned, -1j * turned]), sigmas)
    return np.array([fit.chi_square(np.r_[one.real, one.imag] / sigmas) for one in misses.T])


def _pseudo_measurements(unknowns: Unknowns, voltages: Array, leg_s: Array) -> tuple[Forms, Array]:
    """The current of each load and each source, beyond what its admittance accounts for.

    The first supply is the head of the feeder, where anything may enter. So it may at a supply with no source.
    """
    network, loads, uncertainty = unknowns.network, unknowns.network.loads, unknowns.network.site.uncertainty
    leg_a = np.abs(leg_s * loads.voltages(voltages))
    share = np.where(loads.fixed, uncertainty.z1_percent, uncertainty.load_percent) / 100
    least_a = _LEAST_LOAD_SIGMA * (np.abs(loads.rated_va) / loads.rated_v + 1)
    forms = [Forms(unknowns.leg_current - scaled(unknowns.leg_voltage, leg_s))]
    sigmas = [share * leg_a + least_a]
    for supply, bus in enumerate(unknowns.supply_buses[1:], 1):
        here = network.source_bus == bus
        if here.any():
            source_s = network.source_s[here].sum(axis=0)
            drawn = block_diagonal(source_s[None]) @ unknowns.voltage[phase_rows([bus])]
            forms.append(Forms(unknowns.supply_current[phase_rows([supply])] + drawn))
            sag_v = np.abs(np.abs(voltages[bus]) - network.bus_nominal_v[bus]).max() + 0.1 * network.bus_nominal_v[bus]
            sigmas.append(np.full(3, (uncertainty.source_percent / 100 + 1e-3) * sag_v * np.abs(source_s).max()))
    return stack(forms), np.concatenate(sigmas)
