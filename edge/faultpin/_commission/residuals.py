"""Judges a measured VN and IN against the sums of their phases."""

import numpy as np

from faultpin._commission.advice import Advice
from faultpin._commission.findings import CheckResult
from faultpin._features.repair import flickering
from faultpin._features.residual import residual_factor, shows_polarity
from faultpin._phases import Array
from faultpin._samples.resample import at_analysis_rate
from faultpin._samples.waveforms import RESIDUALS, Waveforms

_SAME_SHAPE = 0.98
"""Two waves that correlate this well differ only by a ratio."""


def check_residuals(waveforms: Waveforms, advice: Advice, checked: CheckResult) -> None:
    waveforms = at_analysis_rate(waveforms)
    channels = waveforms.by_name
    for name in (name for name in RESIDUALS if name in channels):
        phases = [name[0] + phase for phase in "ABC"]
        if name == "VN" and "line_to_line_voltages" in waveforms.flags:
            checked.notes.append("VN cannot be checked against voltages between phases.")
        elif name == "IN" and advice.has_two_cts:
            checked.notes.append("IN cannot be checked against two CTs.")
        elif flickering(channels[name][:, None])[0]:
            checked.notes.append(f"{name} does not move, so it is not used.")
        else:
            three = np.column_stack([channels[phase] for phase in phases])
            _check(name, " + ".join(phases), three, channels[name], waveforms.samples_per_cycle, advice, checked)


def _check(
    name: str, total: str, phases: Array, measured: Array, cycle_rows: float, advice: Advice, checked: CheckResult
) -> None:
    factor = residual_factor(phases, measured, cycle_rows)
    if factor == 1:
        if not shows_polarity(phases, measured, cycle_rows):
            checked.notes.append(f"{total} is too small to check {name} by. Use a record of an earth fault.")
    elif (factor := factor or _ratio(phases.sum(axis=1), measured)) is None:
        checked.notes.append(f"{name} does not follow {total}, so it is not used. Is it wired, and to this circuit?")
    else:
        if factor < 0:
            kind = "reversed_ct" if name == "IN" else "reversed_vt"
            checked.add(kind, f"{name} is opposite to {total}.", advice.reverse_residual(name))
        if abs(factor) != 1:
            message = f"{name} reads {1 / abs(factor):.3g} times {total}."
            checked.add("wrong_ratio", message, advice.rescale_residual(name, abs(factor)))


def _ratio(total: Array, measured: Array) -> float | None:
    known = ~np.isnan(total + measured)
    if not known.any():
        return None
    total, measured = (wave[known] - wave[known].mean() for wave in (total, measured))
    is_same_shape = abs(total @ measured) > _SAME_SHAPE * np.linalg.norm(total) * np.linalg.norm(measured)
    return float(total @ measured / (measured @ measured)) if is_same_shape else None
