"""The faulted loop on the R-X plane, and the line data that the distance rests on."""

import cmath
import math
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from faultpin._drawing import svg
from faultpin._drawing.chart import EVERYWHERE, FRAME, Axis, Chart
from faultpin._drawing.markup import Markup, joined, tag
from faultpin._drawing.page import figure, fitted, folded, note, section, table
from faultpin._drawing.svg import Pen
from faultpin._event.describe import ends_of, origin_of
from faultpin._event.names import bus_words, line_words, station_words
from faultpin._features.observation import Phasors
from faultpin._phases import Array, phase_indices, sequence_values
from faultpin._report.phasor_section import angle_words
from faultpin._report.waveform_charts import MarkedWaveforms
from faultpin._samples.resample import at_analysis_rate
from faultpin._site.lengths import unit_of
from faultpin._site.model import Line, Site
from faultpin._site.topology import bus_distances_km
from faultpin._site.way import Way, sequence_ohm_per_km, way_to

_LINE = Pen("line", svg.INK, 2.2)
_LOCUS = Pen("locus", svg.BLUE, 1.2)
_MEASURED = Pen("measured", "white", 1, fill=svg.BLUE)
_PLACE = Pen("place", svg.RED, 2.2, fill="white")
_MOST_CYCLES = 6
_MOST_UNFOLDED = 4
_SAME_SHARE = 1e-3
_UNPLOTTED = {"neutral_displaced", "not_primary"}
"""The loop of an earth fault behind a coil is the neutral's, and not the line's; odd units give no ohms."""


def impedance_section(event: dict[str, Any], site: Site | None, waveforms: Sequence[MarkedWaveforms]) -> Markup | None:
    if not event["fault_type"] or _UNPLOTTED.intersection(event["flags"]):
        return None
    site = site if site and _is_as_used(event, site) else None
    figures = [
        _plane(event, site, name, next((one for one in waveforms if (one.meter or "") == name), None))
        for name in ends_of(event)
    ]
    return section("R-X plane", figures) if any(figures) else None


def line_data_section(event: dict[str, Any], site: Site | None) -> Markup | None:
    if event["line"] is None:
        return None
    unit, origin = unit_of(event), origin_of(event)
    is_as_used = site is not None and _is_as_used(event, site)
    names = dict.fromkeys([origin, *ends_of(event)])
    ways = {name: way for name in names if site and is_as_used and (way := _way(event, site, name))}
    totals = {name: (sum(km for _, km in way.legs), way.sequence_ohm) for name, way in ways.items()}
    if not totals and (stored := _stored_ohm(event)):
        totals = {origin: (event["distance_km"], stored)}
    if not totals:
        return None
    rows = [
        (
            f"From {station_words(name)} to the place",
            unit.figure(km),
            *(map(_ohm_words, ohms) if ohms else [None] * 2),
            _k0_words(ohms),
        )
        for name, (km, ohms) in totals.items()
    ]
    headings = ("Way", f"Length, {unit.symbol}", "Z1, ohm", "Z0, ohm", "k0")
    parts: list[Markup | None] = [table(headings, rows, numeric=range(1, 5))]
    if site and ways:
        parts += [_conductors(event, [leg for way in ways.values() for leg in way.legs]), _allowances(event, site)]
    elif site:
        parts.append(note("The site file's impedances have changed since. These are the ones that were used."))
    return section("Line data used", parts, class_="whole line-data")


def _plane(event: dict[str, Any], site: Site | None, name: str, marked: MarkedWaveforms | None) -> Markup | None:
    way = _way(event, site, name) if site else None
    to_place = way.sequence_ohm if way else _stored_ohm(event) if name == event.get("distance_from") else None
    own_line = site and name in site.meter_named and site.line_named.get(site.meter_named[name].line or "")
    k0 = _k0(sequence_ohm_per_km(own_line) if own_line and not (to_place and to_place[0]) else to_place)
    measured = complex(_loop_ohm(Phasors.from_json(event["phasors"][name]).fault, event["fault_type"], k0 or 0))
    if not cmath.isfinite(measured):
        return None
    corners, far_bus = [0j, to_place[0]] if to_place else [0j], None
    if site and way and to_place:
        corners = list(accumulate((line.length_km * sequence_ohm_per_km(line)[0] for line, _ in way.legs), initial=0j))
        to_bus_km, last = bus_distances_km(site, site.meter_named[name].bus), way.legs[-1][0]
        far_bus = max((last.from_bus, last.to_bus), key=to_bus_km.__getitem__)
    shown = np.array([*corners, measured])
    room_ohm = 0.2 * float(np.abs(shown).max()) or 1.0
    x, y = (
        Axis.between(label, part.min() - room_ohm, part.max() + room_ohm)
        for label, part in (("R, ohm", shown.real), ("X, ohm", shown.imag))
    )
    chart = Chart(x, y, 250, same_scale=True)
    chart.line(EVERYWHERE, (0, 0), FRAME)
    chart.line((0, 0), EVERYWHERE, FRAME)
    if marked and len(locus := _locus_ohm(marked, event, k0 or 0)):
        chart.trace(locus.real, locus.imag, _LOCUS, "Over a sliding cycle")
    if to_place:
        chart.trace([z.real for z in corners], [z.imag for z in corners], _LINE, "The line's Z1")
        chart.point(to_place[0].real, to_place[0].imag, _PLACE, "The estimated place")
    if far_bus:
        chart.label(corners[-1].real, corners[-1].imag, bus_words(far_bus))
    chart.point(measured.real, measured.imag, _MEASURED, "Measured")
    loop = _loop(event["fault_type"])
    caption = f"The {loop} loop{f' at meter {name}' * bool(name)} reads {_ohm_words(measured)} ohm"
    if loop.endswith("G"):
        caption += (
            f", with k0 = {_polar_words(k0)}" if k0 is not None else ", with no k0, since the line data is not known"
        )
    caption += "." + " Fault resistance, load and infeed move it off the line. The distance allows for them." * (
        bool(to_place) and event["method"] == "auto"
    )
    return figure(fitted(lambda width_px: chart.svg("The loop's impedance on the R-X plane", width_px)), caption)


def _loop(fault_type: str) -> str:
    """As a distance relay would choose it: between two phases wherever two are faulted."""
    return fault_type[:2]


def _loop_ohm(phasors: Array, fault_type: str, k0: complex) -> Array:
    """`phasors` has the six channels along its first axis."""
    first, *second = phase_indices(_loop(fault_type))
    volts, amperes = phasors[:3], phasors[3:]
    with np.errstate(divide="ignore", invalid="ignore"):
        if second:
            return np.asarray((volts[first] - volts[second[0]]) / (amperes[first] - amperes[second[0]]))
        return np.asarray(volts[first] / (amperes[first] + k0 * amperes.sum(axis=0)))


def _locus_ohm(marked: MarkedWaveforms, event: dict[str, Any], k0: complex) -> Array:
    """By a plain one-cycle Fourier filter, as in a relay, up to the end of the measuring window."""
    waveforms = at_analysis_rate(marked.waveforms)
    if marked.inception_s is None or marked.window_s is None or not waveforms.has_currents:
        return np.empty(0)
    cycle, last = round(waveforms.samples_per_cycle), round(marked.window_s[1] * waveforms.rate_hz)
    first = max(round(marked.inception_s * waveforms.rate_hz), last - _MOST_CYCLES * cycle)
    values = waveforms.values[max(first - cycle, 0) : max(last, 0)]
    if len(values) <= cycle:
        return np.empty(0)
    kernel = np.exp(-2j * np.pi * np.arange(cycle) / waveforms.samples_per_cycle)
    phasors = np.lib.stride_tricks.sliding_window_view(values, cycle, axis=0) @ kernel
    return _loop_ohm(phasors.T, event["fault_type"], k0)


def _conductors(event: dict[str, Any], legs: list[tuple[Line, float]]) -> Markup:
    unit, rows = unit_of(event), []
    lines = list(dict.fromkeys(line for line, _ in legs))
    for (conductor, phases), count in Counter((line.conductor, line.phases) for line in lines).items():
        line = next(line for line in lines if (line.conductor, line.phases) == (conductor, phases))
        where = (line_words(line.name) if count == 1 else f"{count} lines") + f", {phases} only" * (len(phases) < 3)
        b = conductor.b_us_per_km
        b1 = "not stated" if b is None else f"{unit.per((sequence_values(b)[0] if len(b) == 3 else b[0, 0]).real):.3g}"
        ohms = (_ohm_words(z * unit.per(1)) for z in sequence_ohm_per_km(line))
        rows.append((joined(conductor.name, tag("div", where, class_="note")), *ohms, b1))
    headings = ("Conductor", f"Z1, ohm/{unit.symbol}", f"Z0, ohm/{unit.symbol}", f"B1, µS/{unit.symbol}")
    listed = table(headings, rows, numeric=(1, 2, 3))
    return folded(f"The {len(rows)} conductors on the way", listed) if len(rows) > _MOST_UNFOLDED else listed


def _allowances(event: dict[str, Any], site: Site) -> Markup:
    doubt, unit = site.uncertainty, unit_of(event)
    words = [
        f"The site file allows for errors of {doubt.z1_percent:.2g}% in Z1 and {doubt.z0_percent:.2g}% in Z0,"
        " as standard deviations."
    ]
    words += [
        f"There is a series capacitor of {bank.x_ohm:g} ohm at {unit.place(bank.offset_km)} of {line_words(bank.line)},"
        " which these totals leave out."
        for bank in site.series_capacitors
    ]
    if site.calibrated_on:
        words.append("It has been calibrated.")
    if "line_ohm" not in event:
        words.append("These are its figures today. The event does not hold those of its own time.")
    return note(" ".join(words))


def _way(event: dict[str, Any], site: Site, meter_name: str) -> Way | None:
    meter = site.meter_named.get(meter_name)
    return way_to(site, meter.bus, event["line"], event["offset_km"]) if meter and event["line"] else None


def _stored_ohm(event: dict[str, Any]) -> tuple[complex, complex] | None:
    stored = event.get("line_ohm")
    return (complex(*stored["z1"]), complex(*stored["z0"])) if stored else None


def _is_as_used(event: dict[str, Any], site: Site) -> bool:
    """A calibration changes the impedances and none of the distances."""
    then, way = _stored_ohm(event), _way(event, site, event.get("distance_from") or "")
    now = way.sequence_ohm if way else None
    return then is None or (now is not None and np.allclose(then, now, rtol=_SAME_SHARE, atol=1e-5))


def _k0(ohms: tuple[complex, complex] | None) -> complex | None:
    return (ohms[1] - ohms[0]) / (3 * ohms[0]) if ohms and ohms[0] else None


def _k0_words(ohms: tuple[complex, complex] | None) -> str | None:
    return None if (k0 := _k0(ohms)) is None else _polar_words(k0)


def _polar_words(value: complex) -> str:
    return f"{abs(value):.2f} {angle_words(value)}"


def _ohm_words(ohm: complex) -> str:
    digits = min(max(2 - math.floor(math.log10(abs(ohm) or 1)), 1), 4)
    return f"{ohm.real:z.{digits}f} {'+' if ohm.imag >= 0 else '-'} j{abs(ohm.imag):.{digits}f}".replace("-", "−")
