"""One event as a self-contained page: first where the crew should go, then what an engineer would check."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from faultpin._drawing.markup import Markup, joined, tag
from faultpin._drawing.page import bullets, cautions, facts, note, page, section, table
from faultpin._event.describe import (
    describe,
    percent,
    position_doubt,
)
from faultpin._event.flags import FLAG_TEXTS, changes_the_plan
from faultpin._event.recorder_words import relay_lines
from faultpin._report.header_section import context_words, header_section
from faultpin._report.impedance_section import impedance_section, line_data_section
from faultpin._report.phasor_section import phasor_section
from faultpin._report.place_section import agrees_with, as_the_site_shows_it, place_section
from faultpin._report.shots_section import reclose_of, shots_section
from faultpin._report.waveform_charts import MarkedWaveforms, waveform_figure
from faultpin._site.lengths import unit_of
from faultpin._site.line_data import line_data_warnings
from faultpin._site.model import Site
from faultpin._site.route import position_warnings

_METHOD_WORDS = {
    "auto": "fit of the network model",
    "waveform": "fit of the samples",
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
_NO_INTERVAL = "This method gives no interval, so nothing shows how far off the place may be."
_MOST_OTHERS = 20


def event_page(
    event: dict[str, Any],
    site: Site | None,
    waveforms: Sequence[MarkedWaveforms],
    others: Sequence[dict[str, Any]] = (),
    *,
    above: Markup | None = None,
    downloads: Markup | None = None,
) -> str:
    """`event` is an event's JSON, and `others` are those around it. The last two are a box's links."""
    if site and site.display_unit != unit_of(event).symbol:
        site = replace(site, display_unit=unit_of(event).symbol)
    stated, has_changed = site, bool(site and event["candidates"] and not agrees_with(site, event))
    site = None if has_changed else site
    event = as_the_site_shows_it(event, site) if site else event
    for_crew, for_engineer = _doubts(event, stated, has_changed)
    reclose = reclose_of(event, others)
    figures = [waveform_figure(marked, event["flags"]) for marked in waveforms]
    return page(
        f"{describe(event)} {context_words(event)}",
        above,
        header_section(event, site, reclose),
        cautions("Before you rely on it", for_crew),
        place_section(event, site),
        tag("h2", "For the engineer", class_="part") if event["candidates"] else None,
        _facts(event),
        bullets(remarks, "remarks") if (remarks := [*relay_lines(event), *for_engineer]) else None,
        shots_section(event, reclose),
        section("Waveforms", figures or tag("p", "No waveform is kept for this event."), downloads),
        phasor_section(event, site),
        impedance_section(event, site, waveforms),
        line_data_section(event, site),
        _methods(event),
        _others([other for other in others if other not in reclose]),
        footer=_provenance(event),
    )


def _doubts(event: dict[str, Any], site: Site | None, has_changed: bool) -> tuple[list[str], list[str]]:
    """Those that should change the crew's plan, and the rest."""
    for_crew, rest = (
        [FLAG_TEXTS.get(flag, flag) for flag in event["flags"] if changes_the_plan(flag) == does]
        for does in (True, False)
    )
    if site:
        (for_crew if "line_data_suspect" in event["flags"] else rest).extend(line_data_warnings(site))
        rest += position_warnings(site)
    for_crew += [_SITE_CHANGED] * has_changed + [_NO_INTERVAL] * bool(event["candidates"] and not event["interval_km"])
    if event.get("latitude") is not None and (doubt := position_doubt(event["position_error_km"], unit_of(event))):
        for_crew.append(f"{doubt} Go by the distance.")
    sends_a_crew = event["kind"] == "fault" or "analysis_failed" in event["flags"]
    return (for_crew, rest) if sends_a_crew else ([], for_crew + rest)


def _facts(event: dict[str, Any]) -> Markup:
    def measured(key: str, unit: str, digits: int = 0, scale: float = 1.0) -> str | None:
        return None if event.get(key) is None else f"{event[key] * scale:.{digits}f} {unit}"

    to_earth = (event["fault_type"] or "").endswith("G")
    return facts(
        [
            ("Fault type", event["fault_type"] and _type_words(event["fault_type"])),
            ("Open conductor", event.get("open_phases") and " and ".join(event["open_phases"])),
            ("Confidence in the type", percent(event["type_confidence"])),
            *(_lost_currents(event) or [("Current", measured("current_a", "A"))]),
            ("Earth current", measured("earth_current_a", "A") if to_earth else None),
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
    rows = [
        (f"{other['inception_s']:.3f}", [describe(other), tag("div", f"Id {other['id'][:8]}", class_="note")])
        for other in others[:_MOST_OTHERS]
    ]
    more = note(f"And {len(others) - len(rows)} more.") if len(others) > len(rows) else None
    listing = table(("At, s", "Event"), rows, numeric=(0,))
    return section("Other events in the record", listing, more, class_="whole")


def _provenance(event: dict[str, Any]) -> str:
    identity = f"Event {event['id']}, revision {event['revision']}." if event["id"] else ""
    return f"{identity} From {', '.join(event['inputs'])}." if event["inputs"] else identity
