"""One meter's currents, voltages, residuals and digital channels around an event, with its inception marked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from faultpin._drawing import svg
from faultpin._drawing.chart import EVERYWHERE, Axis, Chart
from faultpin._drawing.markup import Markup, joined, tag
from faultpin._drawing.page import figure, fitted, note
from faultpin._drawing.svg import Pen
from faultpin._phases import PHASES, Array
from faultpin._records.record import DigitalChannel
from faultpin._samples.waveforms import Waveforms

_BEFORE_S = 0.06
_AFTER_S = 0.16
_MOST_POINTS = 1200
_MOST_DIGITALS = 24
_MOST_CHANGES = 200
_MOST_NAMED = 6
_DIGITAL_ROW_PX = 32
_DASHES = {"A": None, "B": "6 2", "C": "2 2", "N": None}
"""For paper without colour."""
PHASE_PENS = {p: Pen(f"trace phase-{p.lower()}", colour, dash=_DASHES[p]) for p, colour in svg.PHASE_COLOURS.items()}
_WINDOW = Pen("window", fill="#dbe9f8", opacity=0.7)
_INSTANT = Pen("instant", svg.INK)
_OFF = Pen("off", svg.GREY, 1)
_ON = Pen("on", fill=svg.BLUE)
_LEAST_RESIDUAL_SHARE = 0.05
"""Of the phases' peak. A smaller axis would make noise look like a wave."""


@dataclass(frozen=True, eq=False)
class MarkedWaveforms:
    """Times count from the first row."""

    meter: str | None
    waveforms: Waveforms
    inception_s: float | None = None
    window_s: tuple[float, float] | None = None
    digitals: Sequence[DigitalChannel] = ()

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

    def in_ms(self, time_s: Any) -> Any:
        return 1e3 * (time_s - (self.inception_s or 0.0))


def waveform_figure(marked: MarkedWaveforms, flags: Sequence[str] = ()) -> Markup:
    waveforms, rows = marked.waveforms, _shown_rows(marked)
    times_ms = marked.in_ms(rows / waveforms.rate_hz)
    label = f"ms from the {'first sample' if marked.inception_s is None else 'inception'}"
    time_axis, drawings = Axis.between(label, times_ms[0], times_ms[-1]), list[object]()
    for name, unit, waves, least_peak in _quantities(waveforms, rows, "not_primary" not in flags):
        peak = max(least_peak, *map(_peak, waves.values()))
        prefix, scale = axis_prefix(peak) if unit else ("", 1.0)
        title = f"{name}, {prefix}{unit}" if unit else name
        chart = Chart(time_axis, Axis.around(title, (-peak * scale, peak * scale)), 150 if len(waves) > 1 else 100)
        if marked.window_s:
            chart.box((marked.in_ms(marked.window_s[0]), marked.in_ms(marked.window_s[1])), EVERYWHERE, _WINDOW)
        for key, wave in waves.items():
            chart.trace(*_thinned(times_ms, wave * scale), PHASE_PENS[key if key in PHASES else "N"], key)
        if marked.inception_s is not None and times_ms[0] <= 0 <= times_ms[-1]:
            chart.line((0, 0), EVERYWHERE, _INSTANT)
        drawings.append(fitted(partial(chart.svg, f"{name} over time")))
    heading = tag("h3", f"At meter {marked.meter}") if marked.meter else None
    caption = f"Sampled at {waveforms.rate_hz:.5g} Hz{', in primary values' * ('not_primary' not in flags)}."
    caption += " The phasors were measured in the blue band." * bool(marked.window_s)
    return joined(heading, [figure(drawing) for drawing in drawings], note(caption), _digitals(marked, time_axis))


def axis_prefix(peak: float) -> tuple[str, float]:
    """Of the unit on a waveform's axis, and what its values are multiplied by."""
    return ("k", 1e-3) if peak >= 2e3 else ("", 1.0)


def _thinned(times_ms: Array, wave: Array) -> tuple[Array, Array]:
    """Keeps the lowest and the highest sample of each stretch, so that a fast record still shows its peaks."""
    if len(wave) <= _MOST_POINTS:
        return times_ms, wave
    stretches = np.array_split(np.arange(len(wave)), _MOST_POINTS // 2)
    kept = np.unique([rows[pick(wave[rows])] for rows in stretches for pick in (np.argmin, np.argmax)])
    return times_ms[kept], wave[kept]


def _quantities(
    waveforms: Waveforms, rows: Array, has_units: bool
) -> Iterator[tuple[str, str, dict[str, Array], float]]:
    """Each chart's name, unit, waves by their keys, and the least peak of its axis."""
    channels = {name: wave[rows] for name, wave in waveforms.by_name.items()}
    kinds = [("current", "I", "A", "two_cts")] * waveforms.has_currents + [
        ("voltage", "V", "V", "line_to_line_voltages")
    ]
    for name, letter, unit, _ in kinds:
        yield name.capitalize(), unit * has_units, {phase: channels[letter + phase] for phase in PHASES}, 1e-3
    for name, letter, unit, hiding_flag in kinds:
        phases = np.array([channels[letter + phase] for phase in PHASES])
        if f"{letter}N" in channels:
            yield f"Residual {name}", unit * has_units, {"Measured": channels[f"{letter}N"]}, 1e-3
        elif hiding_flag not in waveforms.flags:
            least_peak = _LEAST_RESIDUAL_SHARE * _peak(phases) + 1e-3
            yield f"Residual {name}", unit * has_units, {"A + B + C": phases.sum(axis=0)}, least_peak


def _peak(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0, where=np.isfinite(values)))


def _digitals(marked: MarkedWaveforms, time_axis: Axis) -> list[Markup | None]:
    """Those that change, earliest first. The time axis is the waveforms', drawn out to hold their first changes."""
    moving = sorted((one for one in marked.digitals if len(one.changes_s)), key=lambda one: one.changes_s[0])
    shown, on = moving[:_MOST_DIGITALS], [one.name for one in marked.digitals if one.initial and not len(one.changes_s)]
    words = [f"{len(moving) - len(shown)} more digital channels change later."] * (len(moving) > len(shown))
    if still := len(marked.digitals) - len(moving):
        words.append(f"{still} digital channel{' does' if still == 1 else 's do'} not change.")
    if on:
        more = f" and {len(on) - _MOST_NAMED} more" * (len(on) > _MOST_NAMED)
        words.append(f"On throughout: {', '.join(on[:_MOST_NAMED])}{more}.")
    if not shown:
        return [note(" ".join(words)) if words else None]
    firsts_ms = np.concatenate([marked.in_ms(one.changes_s[:4]) for one in shown])
    room_ms = 0.03 * np.ptp(firsts_ms)
    low_ms, high_ms = min(time_axis.low, firsts_ms.min() - room_ms), max(time_axis.high, firsts_ms.max() + room_ms)
    rows = Axis("Digital channels", -0.15, len(shown), names=())
    chart = Chart(Axis.between(time_axis.label, low_ms, high_ms), rows, _DIGITAL_ROW_PX * len(shown))
    if marked.inception_s is not None:
        chart.line((0, 0), EVERYWHERE, _INSTANT)
    for row, channel in enumerate(reversed(shown)):
        changes_ms = marked.in_ms(channel.changes_s[:_MOST_CHANGES]).tolist()
        # Past the changes that are drawn, the state is left blank.
        end_ms = changes_ms[-1] if len(channel.changes_s) > _MOST_CHANGES else marked.in_ms(marked.waveforms.duration_s)
        edges_ms = [marked.in_ms(0.0)] * channel.initial + changes_ms + [end_ms]
        chart.line((marked.in_ms(0.0), end_ms), (row, row), _OFF)
        for on_ms, off_ms in zip(edges_ms[::2], edges_ms[1::2], strict=False):
            if on_ms < high_ms and off_ms > low_ms:
                chart.box(
                    (on_ms, off_ms), (row, row + 0.3), _ON, "On", f"{channel.name}: {on_ms:.0f} to {off_ms:.0f} ms"
                )
        first = f"{'off' if channel.initial else 'on'} at {changes_ms[0]:z.0f} ms".replace("-", "−")
        chart.label(low_ms, row + 0.28, f"{channel.name}: {first}", "start")
    return [figure(fitted(partial(chart.svg, "Digital channels over time")), " ".join(words))]


def _shown_rows(marked: MarkedWaveforms) -> Array:
    count, rate_hz = len(marked.waveforms.values), marked.waveforms.rate_hz
    if marked.inception_s is None:
        return np.arange(count)
    last_s = max(marked.inception_s + _AFTER_S, marked.window_s[1] + _BEFORE_S if marked.window_s else 0.0)
    rows = np.arange(max(round((marked.inception_s - _BEFORE_S) * rate_hz), 0), min(round(last_s * rate_hz), count))
    return rows if len(rows) > 1 else np.arange(count)
