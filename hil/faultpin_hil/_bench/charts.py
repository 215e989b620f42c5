"""The bench report's figures. Each is None where the run holds nothing for it."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from functools import partial

from faultpin._drawing import svg
from faultpin._drawing.chart import EVERYWHERE, FRAME, Axis, Chart, round_step
from faultpin._drawing.markup import Markup, tag
from faultpin._drawing.page import figure, fitted
from faultpin._drawing.svg import Pen
from faultpin._phases import FAULT_TYPES
from faultpin_hil._bench.outcomes import Alarm, Answer, Outcome

_NO_ALARM, _NO_FAULT, _OTHER = "No alarm", "No fault", "Other"
_GOLDEN = 0.618034
_WHISKER = Pen("whisker", svg.BLUE, opacity=0.3)
_POINT = Pen("point", fill=svg.BLUE, opacity=0.8)
_MISS = Pen("miss", svg.RED, 2, fill="white")
_LIMIT = Pen("limit", svg.RED, 1, "6 4")


def confusion_matrix(outcomes: Sequence[Outcome]) -> Markup:
    counts: Counter[tuple[str, str]] = Counter()
    owed = {answer.truth.true_type for outcome in outcomes for answer in outcome.answers}
    types = [*FAULT_TYPES, *sorted(owed.difference(FAULT_TYPES))]

    def column(alarm: Alarm) -> str:
        return alarm.said_type if alarm.said_type in types else _OTHER

    for outcome in outcomes:
        counts.update((a.truth.true_type, column(a.alarm) if a.alarm else _NO_ALARM) for a in outcome.answers)
        counts.update((_NO_FAULT, column(alarm)) for alarm in outcome.false_alarms)
        if not outcome.answers and not outcome.false_alarms:
            counts[_NO_FAULT, _NO_ALARM] += 1
    played, said = ({pair[side] for pair in counts} for side in (0, 1))
    columns = [*types, *([_OTHER] if _OTHER in said else []), _NO_ALARM]

    def cell(truth: str, answer: str) -> Markup:
        style = "right" if truth == answer or (truth, answer) == (_NO_FAULT, _NO_ALARM) else "wrong"
        return tag("td", counts[truth, answer], class_=style) if counts[truth, answer] else tag("td")

    head = tag("tr", tag("td"), [tag("th", name, scope="col") for name in columns])
    rows = [
        tag("tr", tag("th", truth, scope="row"), [cell(truth, answer) for answer in columns])
        for truth in (*types, _NO_FAULT)
        if truth in played
    ]
    matrix = tag("div", tag("table", tag("thead", head), tag("tbody", rows), class_="matrix"), class_="table")
    return figure(matrix, "A row for what was played, and a column for what the box said.")


def error_by_distance(outcomes: Sequence[Outcome]) -> Markup | None:
    if not (located := _located(outcomes)):
        return None
    distances_km = [answer.truth.distance_km or 0.0 for _, answer in located]
    widths_km = [
        high - low for _, a in located if a.alarm and a.alarm.interval_km for low, high in [a.alarm.interval_km]
    ]
    usual_reach_km = statistics.median(widths_km or [0.0])
    chart = _error_chart(Axis.around("True distance, km", distances_km), located, usual_reach_km)
    for (_, answer), true_km in zip(located, distances_km, strict=True):
        if answer.alarm and (interval_km := answer.alarm.interval_km):
            chart.line(
                (true_km, true_km), (interval_km[0] - true_km, interval_km[1] - true_km), _WHISKER, "90% interval"
            )
    _add_points(chart, located, distances_km)
    return figure(fitted(partial(chart.svg, "Error by distance")), "Above zero, the box said too far.")


def error_by_resistance(outcomes: Sequence[Outcome]) -> Markup | None:
    if not (located := [(name, a) for name, a in _located(outcomes) if a.truth.resistance_ohm is not None]):
        return None
    each_ohm = [answer.truth.resistance_ohm or 0.0 for _, answer in located]
    column_of = {ohm: column for column, ohm in enumerate(sorted(set(each_ohm)))}
    chart = _error_chart(Axis.of_names("Fault resistance, ohm", [f"{ohm:g}" for ohm in column_of]), located)
    _add_points(chart, located, [column_of[ohm] + 0.5 * (n * _GOLDEN % 1 - 0.5) for n, ohm in enumerate(each_ohm)])
    return figure(
        fitted(partial(chart.svg, "Error by resistance")),
        "The points of each resistance are spread sideways to show them all.",
    )


def latency_histogram(outcomes: Sequence[Outcome], limit_ms: float | None) -> Markup | None:
    latencies_ms = [a.latency_ms for outcome in outcomes for a in outcome.answers if a.latency_ms is not None]
    if not latencies_ms:
        return None
    step_ms = round_step(max(*latencies_ms, limit_ms or 0, 100) / 100)
    counts = Counter(math.floor(latency_ms / step_ms) for latency_ms in latencies_ms)
    x = Axis.around("ms from the inception to the alarm", [(max(counts) + 1) * step_ms, limit_ms or 0])
    chart = Chart(x, Axis.around("Alarms", [*counts.values(), 5]), 130)
    for step, count in counts.items():
        chart.box((step * step_ms, (step + 1) * step_ms), (0, count), _POINT)
    if limit_ms:
        chart.line((limit_ms, limit_ms), EVERYWHERE, _LIMIT, "Limit on the longest")
    caption = f"In steps of {step_ms:g} ms, by the bench's clock. It includes the cable, the broker and the way back."
    return figure(fitted(partial(chart.svg, "Histogram of latency")), caption)


def _located(outcomes: Sequence[Outcome]) -> list[tuple[str, Answer]]:
    return [(o.case.name, answer) for o in outcomes for answer in o.answers if answer.error_km is not None]


def _error_chart(x: Axis, located: Sequence[tuple[str, Answer]], least_km: float = 0.0) -> Chart:
    reach_km = 1.15 * max(0.01, least_km, *(abs(answer.error_km or 0.0) for _, answer in located))
    chart = Chart(x, Axis.around("Error, km", (-reach_km, reach_km)), 190)
    chart.line(EVERYWHERE, (0, 0), FRAME)
    return chart


def _add_points(chart: Chart, located: Sequence[tuple[str, Answer]], xs: Sequence[float]) -> None:
    for (name, answer), x in zip(located, xs, strict=True):
        error_km = answer.error_km or 0.0
        pen, key = (_POINT, "Truth in the interval") if answer.is_in_interval else (_MISS, "Truth outside the interval")
        chart.point(x, error_km, pen, key, f"{name}: {error_km:+.3f} km")
