"""Every shot of a reclose on one time axis, with the breaker's part in it."""

from collections.abc import Iterator, Sequence
from typing import Any

from faultpin._drawing import svg
from faultpin._drawing.chart import EVERYWHERE, Axis, Chart
from faultpin._drawing.markup import Markup, tag
from faultpin._drawing.page import figure, fitted, section, table
from faultpin._drawing.svg import Pen
from faultpin._event.describe import answer
from faultpin._event.model import RECLAIM_S
from faultpin._event.names import station_words
from faultpin._event.recorder_words import OPERATION_WORDS
from faultpin._features.observation import Phasors
from faultpin._report.selection import time_of

_SHOT = Pen("shot", fill=svg.GREY)
_THIS_SHOT = Pen("shot this", fill=svg.RED)
_CLOSING = Pen("closing", svg.GREEN, 2, "4 2")
_CROWDED_SHARE = 0.1
"""Of the time axis. Beside a long dead time, shots that are closer than this share one label."""

Event = dict[str, Any]


def reclose_of(event: Event, others: Sequence[Event]) -> list[Event]:
    """In order: the shots that the event is one of, and the closing that held. Empty where it stands alone."""
    if event["kind"] != "fault" or event["inception_s"] is None:
        return []
    near = [one for one in others if one["inception_s"] is not None and one.get("circuit") == event.get("circuit")]
    run: list[Event] = []
    for one in sorted([event, *near], key=lambda one: _seconds_after(event, one)):
        follows = bool(run) and run[-1]["kind"] == "fault" and _dead_s(run[-1], one) < RECLAIM_S
        if one["kind"] == "fault" and not (follows and one["shot"] == (run[-1]["shot"] or 1) + 1):
            if event in run:
                break
            run = [one]
        elif follows and (one["kind"] == "fault" or _is_closing(one)):
            run.append(one)
    return run if len(run) > 1 else []


def reclose_words(reclose: Sequence[Event]) -> str | None:
    """For the crew, who look for something else if the fault did not stay."""
    if not reclose:
        return None
    shots = sum(one["kind"] == "fault" for one in reclose)
    if reclose[-1]["kind"] != "fault":
        return f"The line was switched back on{f' after {shots} shots' * (shots > 1)}, and the fault had gone."
    return f"The breaker reclosed onto a fault: {shots} shots in all."


def shots_section(event: Event, reclose: Sequence[Event]) -> Markup | None:
    if not reclose:
        return None
    starts_s = [_seconds_after(reclose[0], one) for one in reclose]
    ends_s = [start_s + _lasted_s(one) for start_s, one in zip(starts_s, reclose, strict=True)]
    heights_a = [one["current_a"] or 0.0 for one in reclose if one["kind"] == "fault"]
    time_axis = Axis.between("s from the first inception", -0.04 * ends_s[-1], 1.04 * ends_s[-1])
    chart = Chart(time_axis, Axis.around("Fault current, A", [1.2 * max(heights_a) or 1.0]), 110)
    labels: list[tuple[float, float, str]] = []
    for one, start_s, end_s in zip(reclose, starts_s, ends_s, strict=True):
        if one["kind"] == "fault":
            height_a, is_own = one["current_a"] or 1.0, one["id"] == event["id"]
            chart.box((start_s, end_s), (0, height_a), _THIS_SHOT if is_own else _SHOT, "This report" * is_own)
            if labels and start_s - labels[-1][0] < _CROWDED_SHARE * ends_s[-1]:
                labels[-1] = labels[-1][0], max(labels[-1][1], height_a), f"{labels[-1][2]}, {one['shot']}"
            else:
                labels.append(((start_s + end_s) / 2, height_a, str(one["shot"])))
        else:
            chart.line((start_s, start_s), EVERYWHERE, _CLOSING, "Closed again")
    for label in labels:
        chart.label(*label)
    steps = sorted(_steps(event, reclose, starts_s), key=lambda step: step[0])
    return section(
        "The reclose",
        figure(fitted(lambda width_px: chart.svg("Each shot over time", width_px))),
        table(("At, s", "What happened"), [(f"{at_s:.3f}", words) for at_s, words in steps], numeric=(0,)),
        class_="whole reclose",
    )


def _steps(event: Event, reclose: Sequence[Event], starts_s: Sequence[float]) -> Iterator[tuple[float, object]]:
    for number, (one, start_s) in enumerate(zip(reclose, starts_s, strict=True)):
        earlier = reclose[number - 1] if number else None
        dead = (
            f" The current had been off for {_dead_s(earlier, one):.2f} s." if earlier and earlier["duration_s"] else ""
        )
        if one["kind"] != "fault":
            yield start_s, f"The breaker closed onto a healthy line.{dead}"
            continue
        title = tag("strong", f"Shot {one['shot']}{', this report' * (one['id'] == event['id'])}. ")
        current = f" {one['current_a']:.0f} A." if one["current_a"] else ""
        yield start_s, [title, answer(one | {"shot": 1, "display_unit": event.get("display_unit")}), current, dead]
        if one["duration_s"]:
            yield start_s + one["duration_s"], f"The fault's current ended, after {1e3 * one['duration_s']:.0f} ms."
        for relay in one.get("relays", ()):
            where = f" at {station_words(relay['meter'])}" if relay["meter"] else ""
            for kind, words in OPERATION_WORDS.items():
                if relay[f"{kind}_s"] is not None:
                    yield start_s + relay[f"{kind}_s"], f"Relay{where}: {words} ({relay[f'{kind}_channel']})."


def _is_closing(event: Event) -> bool:
    """By its phasors, since earlier releases also gave a fault's last traces the reason that a breaker closed."""
    own = event["phasors"].get(event["meter"] or "")
    return event["kind"] == "disturbance" and own is not None and Phasors.from_json(own).restores_a_phase


def _seconds_after(first: Event, later: Event) -> float:
    """By the clock, since a box counts `inception_s` afresh after each break in its samples."""
    start, time = time_of(first), time_of(later)
    return (time - start).total_seconds() if start and time else float(later["inception_s"] - first["inception_s"])


def _lasted_s(event: Event) -> float:
    """At least: a fault that outlasted the samples was on for as long as it was measured."""
    if event["kind"] != "fault":
        return 0.0
    return float(event["duration_s"] or (event["window_s"][1] - event["inception_s"] if event["window_s"] else 0.0))


def _dead_s(shot: Event, later: Event) -> float:
    return _seconds_after(shot, later) - _lasted_s(shot)
