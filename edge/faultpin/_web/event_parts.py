"""The parts of the box's page that come from its store: the latest fault, the list of events, and recurring places."""

from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from faultpin._drawing.markup import Markup, joined, tag
from faultpin._drawing.page import note, section
from faultpin._errors import FaultpinError
from faultpin._event.describe import answer, describe_series, moment_words, patrol, stated_place
from faultpin._event.recurrence import MOST_COUNTED, Recurrences
from faultpin._report.selection import FILTERS, Selection
from faultpin._site.lengths import DISPLAY_UNITS
from faultpin._store.layout import StoreError
from faultpin._store.query import StoredEvent, add_stored, latest_events
from faultpin._web.box import Box

_USUAL_COUNT = 20
_MOST_EVENTS = 200
_MOST_SERIES = 20
_MARKS = {"self_clearing": "went out by itself", "recurring": "recurring", "ambiguous": "several places fit"}


def chosen_events(state_dir: Path, stated: Mapping[str, str], more: int = 0) -> Iterator[StoredEvent]:
    """Newest first, and `more` past the limit. Raises `FaultpinError` for a filter that means nothing."""
    selection = Selection.of(stated)
    return islice(filter(selection.holds, latest_events(state_dir, selection.telltale)), _limit(stated) + more)


def event_parts(box: Box, stated: Mapping[str, str]) -> dict[str, Markup]:
    try:
        return {"latest": _latest(box), "events": _events(box, stated), "recurring": _recurring(box)}
    except (StoreError, LookupError, TypeError, ValueError) as error:
        # The box's health matters most when its card is failing, so the rest of the page must stand.
        words = f"The events cannot be shown: {error if isinstance(error, StoreError) else 'a stored one is damaged'}."
        return {"latest": Markup(), "events": _trouble(words), "recurring": Markup()}


def _limit(stated: Mapping[str, str]) -> int:
    limit = stated.get("limit", str(_USUAL_COUNT)).strip()
    if not (limit.isascii() and limit.isdigit() and limit.strip("0")):
        raise FaultpinError(f"limit must be a whole number from 1 to {_MOST_EVENTS}, not {limit!r}")
    return int(min(float(limit), _MOST_EVENTS))


def _latest(box: Box) -> Markup:
    found = [
        _entry(box, stored, with_patrol=True)
        for stored in chosen_events(box.state_dir, {"kind": "fault", "limit": "1"})
    ]
    return section("Latest fault", tag("ul", found, class_="listing") if found else tag("p", "None is stored."))


def _events(box: Box, stated: Mapping[str, str]) -> Markup:
    try:
        chosen, limit = chosen_events(box.state_dir, stated, more=1), _limit(stated)
    except FaultpinError as error:
        return _trouble(f"{error}.")
    entries, filters = [_entry(box, stored) for stored in chosen], {k: stated[k] for k in FILTERS if k in stated}
    if not entries:
        return tag("p", "No event passes these filters." if filters else "No event is stored.")
    more = None
    if len(entries) > limit:
        more = note(f"These are the newest {limit}. For older ones, give a date in the filter Until.")
        if limit < _MOST_EVENTS:
            address = f"./?{urlencode(filters | {'limit': _MOST_EVENTS})}#list"
            more = tag("p", tag("a", "Show more", href=address), class_="buttons")
    return joined(tag("ul", entries[:limit], class_="listing"), more)


def _entry(box: Box, stored: StoredEvent, *, with_patrol: bool = False) -> Markup:
    event = stored.event | {"display_unit": box.site.display_unit}
    marks = [words for flag, words in _MARKS.items() if flag in event["flags"]] + ["not yet sent"] * (not stored.sent)
    if found := stored.confirmation:
        marks.append(f"found {stated_place(found.line, found.offset_km, DISPLAY_UNITS[box.site.display_unit])}")
    link = tag(
        "a",
        tag("span", " · ".join(filter(None, [moment_words(event), *marks])), class_="note"),
        tag("strong" if event["kind"] == "fault" else "span", answer(event)),
        tag("span", patrol(event)) if with_patrol else None,
        href=_report_address(event["id"]),
    )
    return tag("li", link, class_=event["kind"])


def _recurring(box: Box) -> Markup:
    add_stored(recurrences := Recurrences(MOST_COUNTED), box.state_dir)
    entries = [_series(box, series.to_json()) for series in recurrences.series[::-1][:_MOST_SERIES]]
    why = note("Faults that clear themselves again and again at one place. A splice or an insulator may be failing.")
    return (
        joined(why, tag("ul", entries, class_="listing"))
        if entries
        else tag("p", "No self-clearing fault has recurred.")
    )


def _series(box: Box, series: dict[str, Any]) -> Markup:
    what, _, when = describe_series(series | {"display_unit": box.site.display_unit}).rpartition("\n")
    link = tag(
        "a", tag("strong", what), tag("span", when.strip(), class_="note"), href=_report_address(series["ids"][-1])
    )
    return tag("li", link, class_="fault")


def _report_address(event_id: str) -> str:
    return f"events/{quote(event_id, '', errors='replace')}"


def _trouble(words: str) -> Markup:
    return tag("p", tag("strong", words, class_="bad"))
