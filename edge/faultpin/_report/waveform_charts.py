"""One meter's currents and voltages around an event, with the inception and the measuring window marked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from faultpin._phases import PHASES, Array
from faultpin._report.chart import Axis, Chart
from faultpin._report.markup import Markup, figure, joined
from faultpin._samples.waveforms import Waveforms

_BEFORE_S = 0.06
_AFTER_S = 0.16
_MOST_POINTS = 1600


@dataclass(frozen=True, eq=False)
class MarkedWaveforms:
    """Times count from the first row."""

    meter: str | None
    waveforms: Waveforms
    inception_s: float | None = None
    window_s: tuple[float, float] | None = None

    @classmethod
    def of_event(cls, event: dict[str, Any], waveforms: Waveforms, first_row_s: float = 0.0) -> "MarkedWaveforms":
        """`first_row_s` is counted like the event's own `inception_s`."""
        inception_s, window_s = event["inception_s"], event["window_s"]
        return cls(
            event["meter"],
            waveforms,
            None if inception_s is None else inception_s - first_row_s,
            window_s and (window_s[0] - first_row_s, window_s[1] - first_row_s),
        )


def waveform_figure(marked: MarkedWaveforms) -> Markup:
    waveforms, zero_s = marked.waveforms, marked.inception_s or 0.0
    rows = _shown_rows(marked)
    times_ms = 1e3 * (rows / waveforms.rate_hz - zero_s)
    label = f"ms from the {'first sample' if marked.inception_s is None else 'inception'}"
    time_axis = Axis.between(label, times_ms[0], times_ms[-1], 14)
    quantities = [("Current", "A", 3)] * waveforms.has_currents + [("Voltage", "V", 0)]
    drawings = []
    for name, unit, column in quantities:
        values = waveforms.values[rows, column : column + 3]
        peak = float(np.abs(values).max(initial=1e-3, where=np.isfinite(values)))
        prefix, scale = ("k", 1e-3) if peak >= 2e3 else ("", 1.0)
        chart = Chart(time_axis, Axis.around(f"{name}, {prefix}{unit}", (-peak * scale, peak * scale)), 200)
        _draw(chart, marked, times_ms, values * scale)
        drawings.append(chart.svg(f"{name} of each phase over time"))
    where = f"At meter {marked.meter}, in" if marked.meter else "In"
    return figure(joined(drawings), f"{where} primary values, sampled at {waveforms.rate_hz:.5g} Hz.")


def _draw(chart: Chart, marked: MarkedWaveforms, times_ms: Array, values: Array) -> None:
    everywhere = (-np.inf, np.inf)
    if marked.window_s:
        first_ms, last_ms = (1e3 * (at_s - (marked.inception_s or 0.0)) for at_s in marked.window_s)
        chart.box((first_ms, last_ms), everywhere, "window")
    for phase, wave in zip(PHASES, values.T, strict=True):
        style = f"trace phase-{phase.lower()}"
        chart.trace(*_thinned(times_ms, wave), style)
        chart.key(f"Phase {phase}", style)
    if marked.inception_s is not None and times_ms[0] <= 0 <= times_ms[-1]:
        chart.line((0, 0), everywhere, "instant")
        chart.key("Inception", "instant")
    if marked.window_s:
        chart.key("Measuring window", "window", "rect")


def _shown_rows(marked: MarkedWaveforms) -> Array:
    count, rate_hz = len(marked.waveforms.values), marked.waveforms.rate_hz
    if marked.inception_s is None:
        return np.arange(count)
    last_s = max(marked.inception_s + _AFTER_S, marked.window_s[1] + _BEFORE_S if marked.window_s else 0.0)
    rows = np.arange(max(round((marked.inception_s - _BEFORE_S) * rate_hz), 0), min(round(last_s * rate_hz), count))
    return rows if len(rows) > 1 else np.arange(count)


def _thinned(times_ms: Array, wave: Array) -> tuple[Array, Array]:
    """Keeps the lowest and the highest sample of each stretch, so that a fast record still shows its peaks."""
    if len(wave) <= _MOST_POINTS:
        return times_ms, wave
    stretches = np.array_split(np.arange(len(wave)), _MOST_POINTS // 2)
    kept = np.unique([rows[pick(wave[rows])] for rows in stretches for pick in (np.argmin, np.argmax)])
    return times_ms[kept], wave[kept]
