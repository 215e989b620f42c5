"""The frame of the box's page. It comes filled in, and `static/live.js` then keeps each named part up to date."""

import zlib
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import resources

from faultpin._drawing.markup import Markup, joined, tag, void_tag
from faultpin._drawing.page import folded, page, section
from faultpin._event.flags import FLAG_TEXTS
from faultpin._phases import FAULT_TYPES
from faultpin._web.box import Box

ALLOWED = "script-src style-src connect-src form-action"
"""What this page may fetch, from the box alone."""
_STATIC = {
    "live.js": "text/javascript",
    "uPlot.iife.min.js": "text/javascript",
    "uPlot.min.css": "text/css",
    "uPlot-LICENSE.txt": "text/plain",
}
_KIND_WORDS = {"fault": "Faults", "external": "Outside this network", "disturbance": "Disturbances"}


def live_page(box: Box, parts: Mapping[str, Markup], stated: Mapping[str, str]) -> str:
    """`stated` holds the filters of the list of events."""

    def part(name: str, **attributes: str) -> Markup:
        return tag("div", parts[name], id=name, **attributes)

    head = joined(
        void_tag("link", rel="stylesheet", href=_address("uPlot.min.css")),
        [tag("script", src=_address(name), defer="") for name in ("uPlot.iife.min.js", "live.js")],
    )
    hold = tag("p", tag("button", "Hold the waveforms", id="hold", type="button"), class_="buttons")
    waves = tag("div", tag("div", id="plots", class_="halves"), hold, id="waves", hidden="")
    return page(
        f"{box.site.name}, meter {box.meter.name}",
        tag("p", id="lost", class_="banner", role="alert", hidden=""),
        tag("noscript", tag("p", "Without JavaScript this page does not update, and shows no waveforms.")),
        tag(
            "div",
            part("health", role="status"),
            part("figures"),
            part("latest"),
            section("Now on the line", waves, part("phasors")),
            section("Wiring", part("wiring")),
            section("Recurring places", part("recurring")),
            tag("section", tag("h2", "Events"), _filters(stated), part("events"), id="list"),
            section("The box", folded("Link, clock, store and broker", part("details"))),
            id="box",
        ),
        head=head,
        allows=ALLOWED,
        footer=joined("Waveforms by uPlot, under the ", tag("a", "MIT licence", href="static/uPlot-LICENSE.txt"), "."),
    )


def static_file(name: str) -> tuple[bytes, str] | None:
    """Its content and type."""
    return (_content(name), f"{_STATIC[name]}; charset=utf-8") if name in _STATIC else None


@cache
def _content(name: str) -> bytes:
    return resources.files("faultpin._web").joinpath("static", name).read_bytes()


def _address(name: str) -> str:
    """It changes with the content, so that a browser may keep its copy and still follow an upgrade."""
    return f"static/{name}?{zlib.crc32(_content(name)):08x}"


def _filters(stated: Mapping[str, str]) -> Markup:
    def choice(name: str, options: Iterable[tuple[str, str]]) -> Markup:
        chosen = stated.get(name, "").lower()
        listed = [
            tag("option", words, value=value, selected="" if value.lower() == chosen else None)
            for value, words in (("", "Any"), *options)
        ]
        return tag("label", name.capitalize(), tag("select", listed, name=name))

    def typed(name: str, example: str) -> Markup:
        field = void_tag("input", name=name, value=stated.get(name, ""), placeholder=example, autocapitalize="off")
        return tag("label", name.capitalize(), field)

    fields = [
        choice("kind", _KIND_WORDS.items()),
        choice("type", ((name, name) for name in FAULT_TYPES)),
        choice("flag", ((flag, flag.replace("_", " ")) for flag in sorted(FLAG_TEXTS))),
        typed("line", "Any"),
        typed("since", "7d or a date"),
        typed("until", "2026-03-31"),
    ]
    form = tag("form", fields, tag("button", "Show"), tag("a", "Show all", href="./#list"), action="./#list")
    return folded("Filters", form, is_open=any(stated.get(name) for name in stated if name != "limit"))
