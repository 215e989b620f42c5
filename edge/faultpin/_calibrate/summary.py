"""What a calibration changed and what it could not show, as JSON and in words."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from faultpin._calibrate.calibration import Calibration, Learnt
from faultpin._calibrate.gather import Gathered
from faultpin._calibrate.parameters import IMPEDANCES, MOST_CONDUCTORS, accuracy_of, susceptance_of
from faultpin._event.describe import stated_place
from faultpin._phases import Array, sequence_values
from faultpin._samples.waveforms import CHANNELS
from faultpin._site.lengths import KM, DisplayUnit

_SHOWN_SHARE = 0.7
"""The readings show a quantity if they cut its doubt to this share, which halves its variance."""
_SHOWN_SIGMAS = 3.0
"""So they do if they move it by this much."""
_KINDS = {
    "confirmed": ("confirmed fault", "confirmed faults"),
    "unconfirmed": ("fault placed from both ends", "faults placed from both ends"),
    "through": ("through fault", "through faults"),
    "load_flow": ("load flow", "load flows"),
}


def summary_of(gathered: Gathered, calibration: Calibration) -> dict[str, Any]:
    learnt, counts = calibration.learnt, Counter[str](reading.kind for reading in calibration.used)
    stated = gathered.site.uncertainty
    return {
        "site": gathered.site.name,
        "used": {kind: counts[kind] for kind in _KINDS},
        "counted_before": len(calibration.counted_before),
        "one_ended": gathered.one_ended,
        "set_aside": [
            {"record": one.label, "line": None, "offset_km": None, "reason": one.reason}
            | (asdict(one.place) if one.place else {})
            for one in (*gathered.set_aside, *calibration.set_aside)
        ],
        "conductors": list(_conductors(learnt)) if learnt else [],
        "untransposed": bool(learnt and len(learnt.parameters.asymmetry)),
        "meters": list(_meters(learnt)) if learnt else [],
        "uncertainty": {
            key: {"before": getattr(stated, key), "after": value}
            for key, value in (learnt.spread.uncertainty if learnt else {}).items()
        },
        "not_shown": list(_not_shown(learnt, calibration.odd_charging)) if learnt else [],
        "confirmed": [
            {"record": check.reading.label}
            | asdict(check.reading.place)
            | {key: _rounded(getattr(check, key), 3) for key in ("error_before_km", "error_left_out_km")}
            | {"covered": check.covered}
            for check in calibration.checks
            if check.reading.place
        ],
    }


def _conductors(learnt: Learnt) -> Iterator[dict[str, Any]]:
    parameters = learnt.parameters
    stated, found = (
        {line.conductor.name: line.conductor for line in parameters.lines},
        parameters.conductors_at(learnt.vector),
    )
    for names, indices in zip(parameters.groups, parameters.impedance, strict=True):
        for name in names:
            values = []
            for conductor in (stated[name], found[name]):
                z1, z0 = _sequences(conductor.z_ohm_per_km)
                b1, b0 = _sequences(susceptance_of(conductor, parameters.site.frequency_hz))
                values.append([z1.real, z1.imag, z0.real, z0.imag, b1.real, b0.real])
            quantities = zip((*IMPEDANCES, "B1", "B0"), *values, (*indices, *parameters.susceptance), strict=False)
            for quantity, before, after, index in quantities:
                if before:
                    yield {
                        "conductor": name,
                        "quantity": quantity,
                        "unit": "us_per_km" if quantity[0] == "B" else "ohm_per_km",
                        "before": float(f"{before:.5g}"),
                        "after": float(f"{after:.5g}"),
                        "sigma_percent": round(100 * float(learnt.spread.sigmas[index]), 2),
                        "shown": _is_shown(learnt, index),
                    }


def _sequences(matrix: Array) -> tuple[complex, complex]:
    """A conductor of one or two phases has those of the three-phase one with the same self and mutual terms."""
    full = np.full((3, 3), matrix[0, 1] if len(matrix) > 1 else 0j) * (
        1 - np.eye(3)
    ) + matrix.diagonal().mean() * np.eye(3)
    return sequence_values(matrix if len(matrix) == 3 else full)


def _meters(learnt: Learnt) -> Iterator[dict[str, Any]]:
    for name in (name for name in learnt.parameters.channels if learnt.site.meter_named[name].corrections):
        factors = np.array(learnt.site.meter_named[name].corrections)
        yield {
            "meter": name,
            "ratio_correction": np.abs(factors).round(4).tolist(),
            "angle_correction_deg": (np.angle(factors, deg=True).round(2) + 0.0).tolist(),
            **asdict(accuracy_of(learnt.site, learnt.site.meter_named[name])),
        }


def _is_shown(learnt: Learnt, indices: Array) -> bool:
    after, before, moved = (
        np.linalg.norm(values[indices])
        for values in (learnt.spread.sigmas, learnt.prior_sigmas, learnt.parameters.gauge @ learnt.vector)
    )
    return bool(after < _SHOWN_SHARE * before or moved > _SHOWN_SIGMAS * after)


def _not_shown(learnt: Learnt, odd_charging: bool) -> Iterator[str]:
    parameters = learnt.parameters
    for names, indices in zip(parameters.groups, parameters.impedance, strict=True):
        if hidden := [name for name, index in zip(IMPEDANCES, indices, strict=True) if not _is_shown(learnt, index)]:
            which = f"conductor {names[0]}" if len(names) == 1 else f"the {len(names)} other conductors"
            yield f"{_listed(hidden)} of {which}"
    if odd_charging:
        yield "Susceptance: the charging is unlike an overhead line's, so state any cable's susceptance or any reactor"
    elif not (len(parameters.susceptance) and _is_shown(learnt, parameters.susceptance[0])):
        yield "Susceptance"
    elif not _is_shown(learnt, parameters.susceptance[1]):
        yield "Zero-sequence susceptance"
    unmoved = [name for name, indices in parameters.channels.items() if not learnt.vector[indices].any()]
    if unmoved:
        yield f"Any clear error in the VTs of {_listed(unmoved)}"
    for name, indices in (pair for pair in parameters.channels.items() if pair[0] not in unmoved):
        parts = zip(
            (f"{kind} {quantity}" for quantity in ("ratios", "angles") for kind in ("VT", "CT")[: indices.size // 6]),
            indices.reshape(-1, 3),
            strict=True,
        )
        if hidden := [words for words, three in parts if not _is_shown(learnt, three)]:
            yield f"{_listed(hidden)} of meter {name}"
    if unseen := [meter.name for meter in parameters.site.meters if meter.name not in parameters.channels]:
        yield f"Anything of meter{'s' * (len(unseen) > 1)} {_listed(unseen)}, of which no readings were used"


def describe(summary: dict[str, Any], unit: DisplayUnit = KM) -> Iterator[str]:
    """A line at a time."""
    used = [f"{count} {_KINDS[kind][count > 1]}" for kind, count in summary["used"].items() if count]
    if used:
        yield f"Calibrated {summary['site']} on {_listed(used)}."
    if count := summary["counted_before"]:
        yield f"Passed over {count} that the site file had counted already, or that came twice."
    if count := summary["one_ended"]:
        yield f"Passed over {count} that one meter saw and no crew confirmed."
    for one in summary["set_aside"]:
        place = f" ({stated_place(one['line'], one['offset_km'], unit)})" if one["line"] else ""
        yield f"Set aside {one['record']}{place}. {one['reason']}"
    if used:
        yield from _changes(summary, unit)
        yield from ["", "The readings could not show:"] * bool(summary["not_shown"])
        yield from (f"  {words}." for words in summary["not_shown"])
    if summary["confirmed"]:
        rows = [["Confirmed fault", "Line", unit.symbol, "Error before", "When left out", ""]]
        for one in summary["confirmed"]:
            errors = [one["error_before_km"], one["error_left_out_km"]]
            cells = ["no place" if error is None else f"{unit.of(error):+.2f} {unit.symbol}" for error in errors]
            note = "outside its interval" * (not one["covered"] and errors[1] is not None)
            rows.append([one["record"], one["line"], f"{unit.of(one['offset_km']):g}", *cells, note])
        yield from _table(rows)


def _changes(summary: dict[str, Any], unit: DisplayUnit) -> Iterator[str]:
    rows = [["Conductor", "", "Before", "After", "Change", "Doubt"]]
    names = list(dict.fromkeys(one["conductor"] for one in summary["conductors"]))
    for one in (one for one in summary["conductors"] if one["conductor"] in names[:MOST_CONDUCTORS]):
        quantity = f"{one['quantity']}, {'µS' if one['quantity'][0] == 'B' else 'Ω'}/{unit.symbol}"
        figures = [f"{unit.per(one[key]):.4g}" for key in ("before", "after")]
        figures.append(f"{one['after'] / one['before'] - 1:+.1%}")
        rows.append([one["conductor"], quantity, *figures, f"{one['sigma_percent']:.1f}%"])
    yield from _table(rows)
    if len(names) > MOST_CONDUCTORS:
        yield f"The other {len(names) - MOST_CONDUCTORS} conductors moved by what these have in common."
    if summary["untransposed"]:
        yield "The phases differ, as on a line that is not transposed, so the new file gives matrices."
    rows = [["Meter", "Correction", *CHANNELS, "Doubt"]]
    for one in summary["meters"]:
        blanks = [""] * (len(CHANNELS) - len(one["ratio_correction"]))
        ratios = (f"{ratio - 1:+.2%}" for ratio in one["ratio_correction"])
        angles = (f"{angle:+.2f}°" for angle in one["angle_correction_deg"])
        rows.append([one["meter"], "ratio", *ratios, *blanks, f"{one['magnitude_percent']:g}%"])
        rows.append(["", "angle", *angles, *blanks, f"{one['angle_deg']:g}°"])
    yield from _table(rows)
    rows = [[key, f"{pair['before']:g}", f"{pair['after']:g}"] for key, pair in summary["uncertainty"].items()]
    yield from _table([["[uncertainty]", "Before", "After"], *rows])


def _table(rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield ""
    yield from ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _rounded(value: float | None, places: int) -> float | None:
    return value and round(value, places)
