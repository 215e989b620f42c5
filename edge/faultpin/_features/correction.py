"""Applies a meter's ratio and angle corrections to what it saw.

They come after the search for clipped, stuck and saturated samples, which needs the samples as they were recorded.
"""

from dataclasses import replace

import numpy as np

from faultpin._features.observation import Observation, Phasors
from faultpin._features.repair import clipped
from faultpin._phases import Array
from faultpin._samples.waveforms import Waveforms


def scaled_phasors(phasors: Phasors, factors: Array) -> Phasors:
    factors = factors[: len(phasors.pre)]
    pre_sigma, fault_sigma = (
        None if sigma is None else sigma * np.abs(factors) for sigma in (phasors.pre_sigma, phasors.fault_sigma)
    )
    return Phasors(phasors.pre * factors, phasors.fault * factors, pre_sigma, fault_sigma, phasors.frequency_hz)


def corrected(seen: Observation, factors: Array, recorded: Waveforms | None = None) -> Observation:
    """`factors` has a complex one for each channel. `recorded` shows whether the residuals were measured."""
    factors = factors[: len(seen.phasors.pre)]
    matrix = np.diag(factors)
    for kind, flag in enumerate(("line_to_line_voltages", "two_cts")[: len(factors) // 3]):
        has_own = recorded and recorded.residuals is not None and not np.isnan(recorded.residuals[:, kind]).all()
        if has_own or flag in seen.flags:
            # This sum owes nothing to the phases' transformers, so their corrections must not move it.
            block = matrix[3 * kind : 3 * kind + 3, 3 * kind : 3 * kind + 3]
            block += (1 - block.sum(axis=0)) / 3
    phasors, waveforms, hindsight = seen.phasors, seen.waveforms, seen.hindsight

    def turned(values: Array) -> Array:
        assert recorded
        return _turned(values, matrix, recorded.samples_per_cycle)

    return replace(
        seen,
        phasors=replace(scaled_phasors(phasors, factors), pre=matrix @ phasors.pre, fault=matrix @ phasors.fault),
        final=None if seen.final is None else matrix @ seen.final,
        waveforms=waveforms and replace(waveforms, values=turned(waveforms.values)),
        departure=None if seen.departure is None else turned(seen.departure),
        hindsight=hindsight
        and replace(hindsight, earlier=tuple(map(turned, hindsight.earlier)), lately=turned(hindsight.lately)),
    )


def _turned(values: Array, matrix: Array, samples_per_cycle: float) -> Array:
    """A small angle is a short delay: a share of the wave's slope, scaled to be exact at the power frequency."""
    if len(values) < 2:
        return values
    known, flat = np.nan_to_num(values), clipped(values)
    quadrature = np.nan_to_num(np.gradient(values, axis=0)) / np.sin(2 * np.pi / samples_per_cycle)
    turned = known @ matrix.real.T + quadrature @ matrix.imag.T
    # Flat tops stay flat and highest, so that the waveform's fit still finds them.
    scaled = values * matrix.real.diagonal()
    limit = np.where(flat.any(axis=0), np.abs(np.nan_to_num(scaled)).max(axis=0), np.inf)
    return np.where(flat | np.isnan(values), scaled, np.clip(turned, -limit, limit))
