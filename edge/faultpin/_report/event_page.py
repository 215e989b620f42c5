"""One event as a self-contained page: first what a crew needs, then what an engineer would check."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from faultpin._event.describe import answer, describe, patrol, percent, recurrence, share_of_line
from faultpin._event.flags import FLAG_TEXTS
from faultpin._event.recorder_words import circuit_words, relay_lines
from faultpin._report.landmarks import directions, position_words
from faultpin._report.markup import Markup, facts, joined, page, section, table, tag
from faultpin._report.place_section import agrees_with, place_section, with_its_stretches
from faultpin._report.waveform_charts import MarkedWaveforms, waveform_figure
from faultpin._site.lengths import unit_of
from faultpin._site.line_data import line_data_warnings
from faultpin._site.model import Site

_METHOD_WORDS = {
    "auto": "fit of the network model",
    "neural": "trained network",
    "neural-ar": "trained network, on AR coefficients",
    "reactance": "textbook, from one end",
    "takagi": "textbook, from one end",
    "two-ended": "plain line, from both ends",
    "scan": "fit of every section",
    "impedance": "search along the feeder",
    "state": "state estimation",
    "voltage": "from voltages alone",
}
_SITE_CHANGED = (
    "The site file has changed since this event, so the network and its landmarks are not shown. "
    "The distances are those of the earlier file."
)
_MOST_OTHERS = 20


def event_page(
    event: dict[str, Any],
    site: Site | None,
    waveforms: Sequence[MarkedWaveforms],
    others: Sequence[dict[str, Any]] = (),
) -> str:
    """`event` is an event's JSON, and `others` are those from the same record."""
    cautions = [FLAG_TEXTS.get(flag, flag) for flag in event["flags"]]
    if site:
        site = replace(site, display_unit=unit_of(event).symbol)
        cautions += line_data_warnings(site)
    if site and event["candidates"] and not agrees_with(site, event):
        site, cautions = None, [*cautions, _SITE_CHANGED]
    if site:
        event = with_its_stretches(event, site)
    where = " · ".join(filter(None, [event["site"], event["meter"] and f"meter {event['meter']}", _moment(event)]))
    header = tag(
        "header",
        tag("p", where, class_="note"),
        tag("h1", answer(event)),
        tag("p", circuit_words(event), class_="lead") if circuit_words(event) else None,
        tag("p", tag("strong", patrol(event)), class_="lead") if patrol(event) else None,
        _landmark(event, site),
        tag("p", share_of_line(event)) if share_of_line(event) else None,
        tag("p", recurrence(event), class_="lead") if event.get("recurrence") else None,
        class_="bad" if event["kind"] == "fault" else None,
    )
    figures = [waveform_figure(marked) for marked in waveforms]
    return page(
        f"{describe(event)} {where}",
        header,
        _facts(event),
        *(tag("p", line) for line in relay_lines(event)),
        section("Before you rely on it", tag("ul", [tag("li", c) for c in cautions]), class_="cautions")
        if cautions
        else None,
        place_section(event, site),
        section("Waveforms", figures or tag("p", "No waveform is kept for this event."), class_="whole"),
        _methods(event),
        _others(others),
        footer=_provenance(event),
    )


def _moment(event: dict[str, Any]) -> str | None:
    if not event["time"]:
        return None
    time = datetime.fromisoformat(event["time"])
    return f"{time.replace(tzinfo=None).isoformat(' ', 'milliseconds')} {time.tzname() or 'by the recorder’s clock'}"


def _landmark(event: dict[str, Any], site: Site | None) -> Markup | None:
    if site is None or not event.get("stretches"):
        return None
    place = event["stretches"][0] if patrol(event) else event
    way = directions(site, place["line"], place["offset_km"])
    if way is None:
        return None
    subject = "The place to start" if patrol(event) else "That"
    if event.get("open_phases"):
        subject = "The middle of the likeliest stretch"
    position = position_words(site, place["line"], place["offset_km"])
    return tag("p", f"{subject} is ", tag("strong", way), f". {position}" if position else ".", class_="lead")


def _facts(event: dict[str, Any]) -> Markup:
    def measured(key: str, unit: str, digits: int = 0, scale: float = 1.0) -> str | None:
        return None if event[key] is None else f"{event[key] * scale:.{digits}f} {unit}"

    return facts(
        [
            ("Fault type", event["fault_type"] and _type_words(event["fault_type"])),
            ("Open conductor", event.get("open_phases") and " and ".join(event["open_phases"])),
            ("Confidence in the type", percent(event["type_confidence"])),
            *(_lost_currents(event) or [("Current", measured("current_a", "A"))]),
            ("Resistance", measured("resistance_ohm", "ohm", 1)),
            ("Lasted", measured("duration_s", "ms", scale=1e3)),
        ]
    )


def _lost_currents(event: dict[str, Any]) -> list[tuple[str, str | None]]:
    """The highest current says nothing of an open conductor, since it is a healthy phase's load."""
    phasors = event["phasors"].get(event["meter"] or "", {})
    if not (event.get("open_phases") and phasors.get("i_pre")):
        return []
    return [
        (f"Current on {phase}", f"From {before[0]:.0f} A to {after[0]:.0f} A")
        for phase, before, after in zip("ABC", phasors["i_pre"], phasors["i_fault"], strict=True)
        if phase in event["open_phases"]
    ]


def _type_words(fault_type: str) -> str:
    phases = fault_type.removesuffix("G")
    if len(phases) == 3:
        return "All three phases"
    if fault_type == phases:
        return f"Phase {phases[0]} to phase {phases[1]}"
    return f"Phase{'s' * (len(phases) > 1)} {' and '.join(phases)} to earth"


def _methods(event: dict[str, Any]) -> Markup | None:
    if not event["estimates"]:
        return None
    rows, unit = [], unit_of(event)
    for at, estimate in enumerate(event["estimates"]):
        name = estimate["method"]
        label = joined(tag("strong", name), tag("div", _METHOD_WORDS.get(name), class_="note"))
        remarks = ["Gave the answer." if at == 0 and event["method"] == name else None, estimate["reason"]]
        remarks += [FLAG_TEXTS.get(flag, flag) for flag in estimate["flags"] if flag not in event["flags"]]
        remarks += [f"Left out meter {meter}." for meter in estimate.get("set_aside", ())]
        if at == 0 and "first_shot_used" in event["flags"]:
            remarks[0] = "From this shot alone."
        interval = estimate["interval_km"] and " to ".join(map(unit.figure, estimate["interval_km"]))
        distance = None if estimate["distance_km"] is None else unit.figure(estimate["distance_km"])
        said = (estimate["fault_type"], estimate["line"], distance, interval)
        rows.append((label, *said, " ".join(filter(None, remarks))))
    headings = ("Method", "Type", "Line", f"Distance, {unit.symbol}", f"90% interval, {unit.symbol}", "Remarks")
    return section("What each method said", table(headings, rows, numeric=(3, 4)), class_="whole")


def _others(others: Sequence[dict[str, Any]]) -> Markup | None:
    if not others:
        return None
    rows = [(f"{other['inception_s']:.3f}", other["id"][:8], describe(other)) for other in others[:_MOST_OTHERS]]
    more = tag("p", f"And {len(others) - len(rows)} more.", class_="note") if len(others) > len(rows) else None
    listing = table(("At, s", "Id", "Event"), rows, numeric=(0,))
    return section("Other events in the record", listing, more, class_="whole")


def _provenance(event: dict[str, Any]) -> str:
    identity = f"Event {event['id']}, revision {event['revision']}." if event["id"] else ""
    return f"{identity} From {', '.join(event['inputs'])}." if event["inputs"] else identity
