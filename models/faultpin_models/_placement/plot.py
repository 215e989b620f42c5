"""The front, and the network with the best placement and its blind segments, as one picture or page."""

import math
from dataclasses import replace
from itertools import groupby

from faultpin._drawing import svg
from faultpin._drawing.layout import WIDTH_PX
from faultpin._drawing.network import Highlight, draw_network
from faultpin._drawing.svg import Point
from faultpin_models._placement.outcome import StudyResult
from faultpin_models._placement.survey import Place, Survey

_HEIGHT_PX = 290
_LEFT_PX, _RIGHT_PX, _TOP_PX, _BOTTOM_PX = 90, WIDTH_PX - 56, 24, 240
_MOST_TICKS = 24
_BLIND = "blind: a fault here looks like one elsewhere"
_UNSEEN = "no allowed bus sees a fault here"
_STYLE = "body{font-family:system-ui,sans-serif;max-width:960px;margin:2em auto}pre{overflow-x:auto}"


def as_svg(outcome: StudyResult) -> str:
    return svg.stacked(_pictures(outcome), WIDTH_PX, f"Meter placement on {outcome.study.site.name}")


def as_html(outcome: StudyResult) -> str:
    title = svg.escape(f"Meter placement on {outcome.study.site.name}")
    figures = "".join(f"<h2>{svg.escape(caption)}</h2>{picture}" for caption, picture in _pictures(outcome))
    words = "\n".join(map(svg.escape, outcome.describe().split("\n")))
    head = f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>'
    return f"{head}<h1>{title}</h1>{figures}<pre>{words}</pre></html>\n"


def _pictures(outcome: StudyResult) -> list[tuple[str, str]]:
    study = outcome.study
    pictures = [(f"Faults told from all others, of {len(study.faults)} on {study.site.name}", _front(outcome))]
    unseen, blind = study.unseen(), study.blind(outcome.best)
    for survey, changes in zip(study.surveys, [(), *study.request.states], strict=True):
        highlights = _stretches(survey, blind, _BLIND, svg.AMBER) + _stretches(survey, unseen, _UNSEEN, svg.RED)
        caption = (
            f"The best placement of {outcome.point.meters} meter{'s' * (outcome.point.meters > 1)}"
            + f", with {' '.join(changes)}" * bool(changes)
        )
        site = replace(survey.site, meters=study.meters_at(outcome.best))
        pictures.append((caption + ": no blind segment" * (not highlights), draw_network(site, highlights=highlights)))
    return pictures


def _stretches(survey: Survey, faults: list[tuple[Survey, Place]], label: str, colour: str) -> list[Highlight]:
    marked = {place for owner, place in faults if owner is survey}
    runs = [list(run) for (_, is_marked), run in groupby(survey.places, lambda p: (p.line, p in marked)) if is_marked]
    return [Highlight(run[0].line, run[0].from_km, run[-1].to_km, label, colour) for run in runs]


def _front(outcome: StudyResult) -> str:
    front, faults = outcome.study.front, len(outcome.study.faults)
    most = front[-1].meters + 1

    def at(meters: float, share: float) -> Point:
        return _LEFT_PX + (_RIGHT_PX - _LEFT_PX) * meters / most, _BOTTOM_PX - (_BOTTOM_PX - _TOP_PX) * share

    parts = [svg.text((at(most / 2, 0)[0], _BOTTOM_PX + 38), "meters", text_anchor="middle")]
    for share in (0, 0.25, 0.5, 0.75, 1):
        parts.append(svg.polyline([at(0, share), at(most, share)], svg.PALE, 1))
        parts.append(svg.text((_LEFT_PX - 8, at(0, share)[1] + 4), f"{share:.0%}", text_anchor="end"))
    for meters in range(0, most + 1, math.ceil(most / _MOST_TICKS)):
        parts.append(svg.text((at(meters, 0)[0], _BOTTOM_PX + 18), str(meters), text_anchor="middle"))
    dots = [at(point.meters, point.identified / faults) for point in front]
    parts.append(svg.polyline(dots, svg.BLUE, 1.5))
    for (x, y), point in zip(dots, front, strict=True):
        is_chosen = point is outcome.point
        tip = f"{point.meters} meters identify {point.identified}"
        parts.append(svg.circle((x, y), 6 if is_chosen else 4, svg.RED if is_chosen else svg.BLUE, "white", tip))
        if is_chosen or most <= _MOST_TICKS:
            parts.append(svg.text((x, y - 10), str(point.identified), text_anchor="middle"))
        if is_chosen:
            parts.append(svg.text((x, y + 20), "drawn below", svg.RED, text_anchor="middle"))
    return svg.picture(parts, WIDTH_PX, _HEIGHT_PX, "Faults identified for each number of meters")
