"""The limits that a scenario can state, and how each is measured."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from faultpin_hil._bench.cases import Truth
from faultpin_hil._bench.outcomes import Alarm, Answer, Outcome

_Scores = Callable[[Outcome], list[float]]


@dataclass(frozen=True)
class Limit:
    """Each case gives scores, and a group's scores are pooled into the figure that is held against the limit."""

    label: str
    unit: str
    """A figure in % must reach its limit. Any other must not pass it."""
    needs: str | None
    """The attribute of a truth without which there is nothing to measure."""
    scores: _Scores
    pool: Callable[[list[float]], float]
    default: float | None = None

    @property
    def is_floor(self) -> bool:
        return self.unit == "%"

    @property
    def most(self) -> float:
        return 100.0 if self.is_floor else math.inf

    def applies_to(self, truths: Sequence[Truth]) -> bool:
        return self.needs is None or any(getattr(truth, self.needs) is not None for truth in truths)

    def measure(self, outcomes: Sequence[Outcome]) -> float | None:
        scores = [score for outcome in outcomes for score in self.scores(outcome)]
        return self.pool(scores) if scores else None

    def is_met(self, figure: float | None, bound: float) -> bool:
        """No figure at all, as when no alarm came to be timed, meets no limit."""
        return figure is not None and (figure >= bound if self.is_floor else figure <= bound)

    def blames(self, outcome: Outcome, bound: float) -> bool:
        """Whether the case pulls its group's figure the wrong way."""
        return any(not self.is_met(score, bound if self.unit else 0) for score in self.scores(outcome))

    def show(self, figure: float) -> str:
        digits = {"km": 3, "%": 1}.get(self.unit, 0)
        return f"{round(figure, digits):.12g} {self.unit}".strip().replace(" %", "%")


def _share(label: str, needs: str, is_right: Callable[[Truth, Alarm], bool], default: float | None = None) -> Limit:
    """Of the alarms that came. One that did not is counted once, as missed."""

    def scores(outcome: Outcome) -> list[float]:
        known = [(a.truth, a.alarm) for a in outcome.answers if a.alarm and getattr(a.truth, needs) is not None]
        return [100.0 * is_right(truth, alarm) for truth, alarm in known]

    return Limit(label, "%", needs, scores, statistics.fmean, default)


def _is_located(truth: Truth, alarm: Alarm) -> bool:
    return (alarm.distance_km if truth.fault_type else alarm.interval_km) is not None


def _sizes(size_of: Callable[[Answer], float | None]) -> _Scores:
    return lambda outcome: [abs(size) for size in map(size_of, outcome.answers) if size is not None]


_ERRORS_KM = _sizes(lambda answer: answer.error_km)
_LATENCIES_MS = _sizes(lambda answer: answer.latency_ms)

LIMITS = {
    "missed_alarms": Limit("Missed alarms", "", "true_type", _sizes(lambda answer: answer.alarm is None), sum, 0),
    "false_alarms": Limit("False alarms", "", None, lambda outcome: [len(outcome.false_alarms)], sum, 0),
    "right_type_percent": _share("Right type", "true_type", lambda t, alarm: alarm.said_type == t.true_type, 100),
    "flagged_percent": _share("Flagged", "flag", lambda truth, alarm: truth.flag in alarm.flags, 100),
    "located_percent": _share("Located", "distance_km", _is_located, 100),
    "right_line_percent": _share("Right line", "line", lambda truth, alarm: truth.line in alarm.lines[:1]),
    "listed_line_percent": _share("Line among the candidates", "line", lambda truth, alarm: truth.line in alarm.lines),
    "in_interval_percent": _share(
        "Truth in the interval", "distance_km", lambda t, alarm: Answer(t, alarm).is_in_interval
    ),
    "median_error_km": Limit("Median error", "km", "distance_km", _ERRORS_KM, statistics.median),
    "mean_error_km": Limit("Mean error", "km", "distance_km", _ERRORS_KM, statistics.fmean),
    "max_error_km": Limit("Largest error", "km", "distance_km", _ERRORS_KM, max),
    "median_latency_ms": Limit("Median latency", "ms", "inception_s", _LATENCIES_MS, statistics.median),
    "max_latency_ms": Limit("Longest latency", "ms", "inception_s", _LATENCIES_MS, max),
}
