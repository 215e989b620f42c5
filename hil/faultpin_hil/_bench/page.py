"""A verdict as one self-contained page, for the commissioning file."""

from faultpin._drawing.markup import Markup, joined, tag
from faultpin._drawing.page import ABSENT, cautions, facts, folded, note, page, section, table
from faultpin_hil._bench.charts import confusion_matrix, error_by_distance, error_by_resistance, latency_histogram
from faultpin_hil._bench.limits import LIMITS
from faultpin_hil._bench.outcomes import Outcome
from faultpin_hil._bench.verdict import BenchResult, Check, GroupResult, what_came

_HEADLINE = ("missed_alarms", "false_alarms", "right_type_percent", "mean_error_km", "median_latency_ms")
_MOST_BLAMED_SHOWN = 8


def bench_page(verdict: BenchResult) -> str:
    scenario, run = verdict.scenario, verdict.run
    header = tag(
        "header",
        note(f"Bench test {scenario.name} · {run.started:%Y-%m-%d %H:%M} UTC"),
        tag("h1", verdict.sentence),
        tag("p", f"Meter {scenario.meter.name} of {scenario.site.name}, on {run.box}."),
        class_="good" if verdict.passed else "bad",
    )
    figures = verdict.figures
    headline = [(LIMITS[k].label, LIMITS[k].show(value)) for k in _HEADLINE if (value := figures[k]) is not None]
    latency_limits_ms = {group.limits.get("max_latency_ms") for group in scenario.groups} - {None}
    drawn = {
        "Fault types": confusion_matrix(run.outcomes),
        "Error by distance": error_by_distance(run.outcomes),
        "Error by resistance": error_by_resistance(run.outcomes),
        "Latency": latency_histogram(run.outcomes, latency_limits_ms.pop() if len(latency_limits_ms) == 1 else None),
    }
    return page(
        f"{'Passed' if verdict.passed else 'Failed'}: bench test {scenario.name}",
        header,
        facts(headline),
        _misses(verdict),
        _limits(verdict.groups),
        [section(title, drawing, class_="whole") for title, drawing in drawn.items() if drawing],
        section("Every case", [_cases(judged) for judged in verdict.groups if judged.outcomes]),
        footer=f"Seed {scenario.seed}. Played in {run.duration_s:.0f} s to a box with version {run.box_version}.",
    )


def _misses(verdict: BenchResult) -> Markup | None:
    missed = [
        joined(tag("strong", judged.group.name), f" – {c}.")
        for judged in verdict.groups
        for c in judged.checks
        if not c.passed
    ]
    if not missed:
        return None
    blamed = [(judged, o) for judged in verdict.groups for o in judged.outcomes if judged.missed_by(o)]
    rows = [
        ([o.case.name, tag("div", judged.group.name, class_="note")], _answers(o))
        for judged, o in blamed[:_MOST_BLAMED_SHOWN]
    ]
    more = len(blamed) - len(rows)
    return joined(
        cautions("Limits missed", missed),
        section(
            "Cases to look at",
            table(("Played", "The box said"), rows),
            note(f"{more} more are marked under Every case.") if more else None,
        )
        if rows
        else None,
    )


def _limits(groups: list[GroupResult]) -> Markup:
    keys = [key for key in LIMITS if any(key in judged.group.limits for judged in groups)]
    rows = []
    for judged in groups:
        played, owed = len(judged.outcomes), len(judged.group.cases)
        count = f"{owed} case{'s' * (owed != 1)}" if judged.is_whole else f"only {played} of {owed} cases"
        cells = {check.key: _check(check) for check in judged.checks}
        name = joined(judged.group.name, tag("div", count, class_="note"))
        rows.append([name, _mark(judged.passed), *(cells.get(key, "") for key in keys)])
    listing = table(["Group", "Result", *(LIMITS[key].label for key in keys)], rows, numeric=range(1, len(keys) + 2))
    return section("Limits", listing, note("Under each figure stands its limit."), class_="dense")


def _check(check: Check) -> Markup:
    figure = ABSENT if check.figure is None else check.measured
    bound = tag("div", f"{'≥' if check.limit.is_floor else '≤'} {check.limit.show(check.bound)}", class_="note")
    return joined(figure if check.passed else tag("strong", "✗ ", figure, class_="bad"), bound)


def _cases(judged: GroupResult) -> Markup:
    rows = [
        (f"Case {number}", outcome.case.name, _answers(outcome), _mark(not judged.missed_by(outcome)))
        for number, outcome in enumerate(judged.outcomes, 1)
    ]
    listing = table(("Case", "Played", "The box said", "Result"), rows, numeric=(0, 3))
    return folded(judged.group.name, listing, is_open=not judged.passed)


def _answers(outcome: Outcome) -> list[Markup]:
    return [tag("div", words) for words in what_came(outcome)]


def _mark(passed: bool) -> Markup:
    return tag("strong", "Pass" if passed else "Fail", class_="good" if passed else "bad")
