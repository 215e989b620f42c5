"""A study as one picture or one page: the advice, how each placement did, and the network with its blind segments."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from string import ascii_uppercase

from faultpin._drawing import svg
from faultpin._drawing.chart import Bar, draw_bars
from faultpin._drawing.layout import plan_of
from faultpin._drawing.markup import Markup, tag
from faultpin._drawing.network import Highlight, draw_network
from faultpin._drawing.page import figure, fitted, folded, note, page, section, table
from faultpin._site.model import Site
from faultpin_models._placement.outcome import StudyResult, meter_count
from faultpin_models._placement.ranking import Contender
from faultpin_models._placement.survey import Place, Survey

_MOST_BARS = 12
_BLIND = "blind: looks like elsewhere"
_UNSEEN = "seen from no allowed bus"

_Picture = tuple[str, Callable[[int], Markup], str]
"""A title, what draws it at a width, and a caption."""


def as_svg(outcome: StudyResult) -> str:
    pictures = [(title, draw(svg.WIDE_PX)) for title, draw, _ in _pictures(outcome)]
    return svg.stacked(pictures, svg.WIDE_PX, f"Meter placement on {outcome.study.site.name}")


def as_html(outcome: StudyResult) -> str:
    title, (verdict, *reasons) = f"Meter placement on {outcome.study.site.name}", outcome.advice()
    header = tag("header", note(title), tag("h1", verdict), [tag("p", words) for words in reasons])
    lines = "\n".join(outcome.lines_to_add())
    return page(
        title,
        header,
        section("To add to the site file’s meters", tag("pre", lines)) if lines and not outcome.keeps_present else None,
        [section(name, figure(fitted(draw), caption), class_="whole") for name, draw, caption in _pictures(outcome)],
        _front_table(outcome),
        footer=f"{outcome.conditions()} Seed {outcome.study.request.seed}.",
    )


def _pictures(outcome: StudyResult) -> Iterator[_Picture]:
    study = outcome.study
    if outcome.ranking:
        bars = [_trial_bar(outcome, contender) for contender in outcome.standings()]
        caption = "Each whisker is the 90% range of a score from so few trials. Weak placements drop out early."
        yield outcome.found_words(), partial(draw_bars, bars, "How many faults each placement found"), caption
    unseen, blind = study.unseen(), study.blind(outcome.advised)
    count = meter_count(len(outcome.advised))
    subject = f"The present {count}" if outcome.keeps_present else f"The leading placement of {count}"
    for survey, changes in zip(study.surveys, [(), *study.request.states], strict=True):
        highlights = _stretches(survey, blind, _BLIND, svg.AMBER) + _stretches(survey, unseen, _UNSEEN, svg.RED)
        site = replace(survey.site, meters=study.meters_at(outcome.advised))
        caption = "A fault on a blind segment gives these meters the same voltages as one elsewhere."
        title = subject + f", with {' '.join(changes)}" * bool(changes)
        yield title, partial(_network, site, highlights), caption if highlights else "No segment is blind."
    if len(study.front) > 1:
        shown, faults = study.front[:: math.ceil(len(study.front) / _MOST_BARS)], len(study.faults)
        bars = [
            Bar(meter_count(point.meters), point.identified / faults, f"{point.identified} of {faults}", svg.GREY)
            for point in study.front
            if point in (*shown, outcome.point, study.front[-1])
        ]
        caption = (
            "Each is for the buses that tell most apart, which need not be those drawn above. "
            "It is by voltages alone, and with the fault's resistance known, so it is optimistic."
        )
        yield "Faults that can be told from all others", partial(draw_bars, bars, "For each number of meters"), caption


def _network(site: Site, highlights: list[Highlight], width_px: int) -> Markup:
    return draw_network(site, plan_of(site, width_px), highlights=highlights)


def _trial_bar(outcome: StudyResult, contender: Contender) -> Bar:
    trials, is_present = len(contender.misses_km), contender is outcome.present
    buses, leading = contender.buses, outcome.ranking[0].buses
    added, dropped = (
        [bus for bus in ours if bus not in theirs] for ours, theirs in ((buses, leading), (leading, buses))
    )
    letter = "Present" if is_present else ascii_uppercase[outcome.ranking.index(contender)]
    label = f"{letter}: buses {', '.join(buses)}"
    if not is_present and 0 < len(added) < len(buses) / 2:  # long lists would all look alike
        label = f"{letter}: as A, with {', '.join(added)} for {', '.join(dropped)}"
    share, colour = contender.found / trials, svg.BLUE if contender.buses == outcome.advised else svg.GREY
    return Bar(label, share, f"{share:.0%} of {trials}", colour, contender.likely_shares)


def _stretches(survey: Survey, faults: list[tuple[Survey, Place]], label: str, colour: str) -> list[Highlight]:
    marked = {place for owner, place in faults if owner is survey}
    runs = [list(run) for (_, is_marked), run in groupby(survey.places, lambda p: (p.line, p in marked)) if is_marked]
    return [Highlight(run[0].line, run[0].from_km, run[-1].to_km, label, colour) for run in runs]


def _front_table(outcome: StudyResult) -> Markup:
    headings = ("Meters", "Faults told apart", "Placements that do so", "Buses of the first")
    rows = [(meter_count(meters), *rest) for meters, *rest in outcome.front_rows(", ")]
    return folded("The buses for each number of meters", table(headings, rows, numeric=(1, 2)))
