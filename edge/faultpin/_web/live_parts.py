"""The parts of the box's page that come from a reading: its health, the waveforms and phasors, and the wiring check."""

import math
from collections import deque
from dataclasses import fields
from typing import Any

import numpy as np

from faultpin._commission.findings import CheckResult
from faultpin._commission.meter import MeterCheck
from faultpin._commission.steady import Reading
from faultpin._commission.wiring import DISPLACED
from faultpin._drawing.markup import Markup, joined, tag
from faultpin._drawing.page import bullets, figure, note
from faultpin._drawing.phasors import draw_phasors
from faultpin._link.batch import LinkCounters
from faultpin._report.phasor_section import ARROWS, phasor_tables
from faultpin._report.waveform_charts import PHASE_PENS, axis_prefix
from faultpin._samples.resample import at_analysis_rate
from faultpin._samples.waveforms import Waveforms, without_currents
from faultpin._web.box import Box, BoxReading
from faultpin._web.health import details, figures, health

_SETTLED_S = 3
"""A fault on the line, or a hand on a terminal, upsets the check for a moment. Its findings change only after this."""
_LEAST_CYCLES = 5
_SHOWN_CYCLES = 3
_DIAGRAM_PX = 260
_NOTHING_WRONG = (
    "Nothing wrong found. Compare the amperes, kW and kvar above with the relay's too: "
    "a mistake that all three CTs share may not show here."
)


class LiveParts:
    """Works once for each reading, however many clients ask."""

    def __init__(self, box: Box) -> None:
        self._box, self._check = box, MeterCheck(box.site, box.meter, box.modelled)
        self._latest: tuple[BoxReading, dict[str, Any]] | None = None
        self._statuses: deque[dict[str, Any]] = deque(maxlen=2)
        self._wiring = SettledCheck()
        self._waves: tuple[Markup, list[dict[str, Any]]] = Markup(), []

    def of(self, reading: BoxReading) -> dict[str, Any]:
        if not self._latest or self._latest[0] is not reading:
            self._latest = reading, self._worked_out(reading.status, reading.waveforms)
        return self._latest[1]

    def _worked_out(self, status: dict[str, Any], waveforms: Waveforms | None) -> dict[str, Any]:
        counters = self._recent_counters(status)
        if status["link"]["state"] != "ok" or not self._wiring.at(status["uptime_s"]):
            self._waves = tag("p", "No samples."), []
        # Just after a break there are too few to judge, and the last ones stay on show.
        if (
            status["link"]["state"] == "ok"
            and waveforms
            and len(waveforms.values) >= _LEAST_CYCLES * waveforms.samples_per_cycle
        ):
            checked, steady = self._check.of_adc(waveforms, counters)
            self._wiring.add(checked, status["uptime_s"])
            own = waveforms if self._box.meter.line else waveforms.with_columns(without_currents(waveforms.columns))
            self._waves = self._phasors(steady) if steady else tag("p", "No steady wave."), _plots(own)
        wiring, site_check = self._wiring.at(status["uptime_s"]), self._box.site_check
        parts = {
            "health": health(status, len(site_check.findings) + len(wiring.findings if wiring else ())),
            "figures": figures(status),
            "details": details(status),
            "phasors": self._waves[0],
            "wiring": _findings(wiring, site_check),
        }
        store_key = [status["analysis"]["events"], *(status["store"][key] for key in ("used_bytes", "unsent", "state"))]
        return {"parts": parts, "plots": self._waves[1], "store_key": str(store_key)}

    def _recent_counters(self, status: dict[str, Any]) -> LinkCounters:
        """Since a reading of a second or two ago."""
        recent = (one for one in self._statuses if status["uptime_s"] - one["uptime_s"] < _SETTLED_S)
        then, now = next(recent, status)["link"], status["link"]
        self._statuses.append(status)
        return LinkCounters(**{key.name: now[key.name] - then[key.name] for key in fields(LinkCounters)})

    def _phasors(self, steady: Reading) -> Markup:
        caption = "Angles are from VA."
        if (power_kva := steady.power_kva) is not None:
            caption = (
                f"{power_kva.real:z,.0f} kW and {power_kva.imag:z,.0f} kvar flow into the line. {ARROWS} {caption}"
            )
        diagram = figure(draw_phasors(list(steady.from_va), _DIAGRAM_PX, "The phasors now"), caption)
        tables = phasor_tables({"RMS": steady.from_va}, self._box.meter.rotation == "ACB")
        return tag("div", diagram, tables, class_="halves compact")


class SettledCheck:
    """The first check stands at once, as `faultpin check` would give it. Other findings must then last."""

    def __init__(self) -> None:
        self._shown: CheckResult | None = None
        self._kinds: list[str] = []
        self._changed_s = self._checked_s = -math.inf

    def add(self, checked: CheckResult, now_s: float) -> None:
        kinds = [finding.kind for finding in checked.findings]
        if kinds != self._kinds:
            self._kinds, self._changed_s = kinds, now_s
        shown = self.at(now_s)
        if not shown or now_s - self._changed_s >= _SETTLED_S or kinds == [one.kind for one in shown.findings]:
            self._shown = checked
        self._checked_s = now_s

    def at(self, now_s: float) -> CheckResult | None:
        """None if nothing has been checked lately."""
        return self._shown if now_s - self._checked_s <= _SETTLED_S else None


def _findings(wiring: CheckResult | None, site_check: CheckResult) -> Markup:
    checks = [one for one in (wiring, site_check) if one]
    findings = [joined(tag("strong", one.message), " ", one.change) for check in checks for one in check.findings]
    said = "It cannot be checked without samples." if wiring is None else None
    if wiring and not wiring.findings and DISPLACED not in wiring.notes:
        said = _NOTHING_WRONG
    return joined(
        tag("p", said) if said else None,
        tag("div", bullets(findings), class_="cautions") if findings else None,
        [note(words) for check in checks for words in check.notes],
    )


def _plots(waveforms: Waveforms) -> list[dict[str, Any]]:
    """From a rising zero of VA, as on an oscilloscope, so that a steady wave stands still."""
    waveforms = at_analysis_rate(waveforms)
    cycle, count = waveforms.samples_per_cycle, len(waveforms.values)
    rows = np.arange(max(count - round((_SHOWN_CYCLES + 1.5) * cycle), 0), count)
    first = rows[: round(cycle)]
    phase = np.angle(np.nan_to_num(waveforms.values[first, 0]) @ np.exp(-2j * np.pi * (first - rows[0]) / cycle))
    times_ms = 1e3 * (rows - rows[0] - (-0.25 - phase / (2 * np.pi)) % 1 * cycle) / waveforms.rate_hz
    plots = []
    for letter, title, unit in (("V", "Voltage", "V"), ("I", "Current", "A")):
        if waves := {name: wave[rows] for name, wave in waveforms.by_name.items() if name[0] == letter}:
            prefix, scale = axis_prefix(np.abs(np.nan_to_num(list(waves.values()))).max())
            series = [
                {"label": name, "stroke": PHASE_PENS[name[1]].stroke, "dash": PHASE_PENS[name[1]].dash}
                for name in waves
            ]
            data = [
                [float(f"{v:.5g}") if math.isfinite(v) else None for v in wave]
                for wave in (times_ms, *(w * scale for w in waves.values()))
            ]
            span_ms = 1e3 * _SHOWN_CYCLES / waveforms.frequency_hz
            plots.append({"title": f"{title}, {prefix}{unit}", "series": series, "data": data, "span_ms": span_ms})
    return plots
