"""The calibrated site as the user's own file, with its comments and its order kept."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import tomlkit

from faultpin._calibrate.calibration import Learnt
from faultpin._calibrate.parameters import is_transposed
from faultpin._calibrate.readings import Reading
from faultpin._phases import Array, sequence_values
from faultpin._site.model import Conductor, Meter
from faultpin._toml import AS_TYPED

_DIGITS = 5


def calibrated_text(text: str, learnt: Learnt, used: Sequence[Reading]) -> str:
    """`text` is the site file that `learnt` started from, and `used` are the readings that it learnt from."""
    try:
        document: Any = tomlkit.parse(text)
    except ValueError:
        document = tomlkit.parse(text.translate(AS_TYPED))
    stated, site = learnt.parameters.site, learnt.site
    for name, conductor in learnt.parameters.conductors_at(learnt.vector).items():
        if not is_transposed(conductor):
            _as_matrices(document, name)
        _set_conductor(_table(document, "conductors")[name], conductor, bool(len(learnt.parameters.susceptance)))
    for row, was, meter in zip(_table(document, "meters"), stated.meters, site.meters, strict=True):
        _set_meter(row, was, meter)
    for key, value in learnt.spread.uncertainty.items():
        if value != getattr(stated.uncertainty, key):
            _set(_table(document, "uncertainty"), key, value)
    lines = textwrap.wrap(" ".join([*stated.calibrated_on, *(mark for reading in used for mark in reading.marks)]), 110)
    _set(_table(document, "calibration"), "readings", tomlkit.string("\n".join([*lines, ""]), multiline=True))
    return tomlkit.dumps(document)


def _as_matrices(document: Any, name: str) -> None:
    """Puts the keys of the two matrices in the place of the sequence impedances, under the same comments."""
    for old, new in (("z1_ohm_per_km", "r_ohm_per_km"), ("z0_ohm_per_km", "x_ohm_per_km")):
        table = _table(document, "conductors")[name]
        if _key(table, old) in table:
            comment, matrix = table[_key(table, old)].trivia.comment, tomlkit.item([[0.0] * 3] * 3)
            del table[_key(table, old)]
            # tomlkit's view of a table of dotted keys does not outlive a deletion.
            _table(document, "conductors")[name][new] = matrix.comment(comment) if comment else matrix


def _set_conductor(table: Any, conductor: Conductor, with_susceptance: bool) -> None:
    z, b = conductor.z_ohm_per_km, conductor.b_us_per_km
    if _key(table, "x_ohm_per_km") in table:
        _set(table, "r_ohm_per_km", _rounded(z.real))
        _set(table, "x_ohm_per_km", _rounded(z.imag))
    else:
        for key, value in zip(("z1_ohm_per_km", "z0_ohm_per_km"), sequence_values(z), strict=True):
            _set(table, key, _rounded(np.array([value.real, value.imag]).clip(0)))
    if b is None or not b.any() or not with_susceptance:
        return
    if _key(table, "b_us_per_km") in table:
        _set(table, "b_us_per_km", _rounded(b.real))
    else:
        own, mutual = b[0, 0].real, b[0, 1].real if len(b) > 1 else 0.0
        _set(table, "b1_us_per_km", _rounded(np.array(own - mutual)))
        _set(table, "b0_us_per_km", _rounded(np.array(max(own + 2 * mutual, 0))))


def _set_meter(row: Any, was: Meter, meter: Meter) -> None:
    if meter.corrections and meter.corrections != was.corrections:
        _set(row, "ratio_correction", np.abs(meter.corrections).round(4).tolist())
        _set(row, "angle_correction_deg", (np.angle(meter.corrections, deg=True).round(2) + 0.0).tolist())
    if meter.accuracy and meter.accuracy != was.accuracy:
        _set(row, "magnitude_percent", meter.accuracy.magnitude_percent)
        _set(row, "angle_deg", meter.accuracy.angle_deg)


def _rounded(values: Array) -> Any:
    """A matrix is made exactly symmetric first, or its two halves might round apart."""
    values = (values + values.T) / 2
    return np.vectorize(lambda value: float(f"{value:.{_DIGITS}g}"))(values).tolist()


def _key(table: Any, key: str) -> str:
    """As the user spelt it: keys may be in any letter case."""
    return next((own for own in table if own.lower() == key), key)


def _table(document: Any, key: str) -> Any:
    if _key(document, key) not in document:
        document[key] = tomlkit.table()
    return document[_key(document, key)]


def _set(table: Any, key: str, value: Any) -> None:
    """Within a list item by item, which keeps its rows and any comments among them."""
    key = _key(table, key)
    if isinstance(value, list) and key in table:
        for index, item in enumerate(value):
            table[key][index] = item
    else:
        table[key] = value
