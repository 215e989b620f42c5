"""Holds each group's outcomes against its limits."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from faultpin_hil._bench.limits import LIMITS, Limit
from faultpin_hil._bench.outcomes import Alarm, Answer, Outcome
from faultpin_hil._bench.play import Run
from faultpin_hil._bench.scenario import Group, Scenario


@dataclass(frozen=True)
class Check:
    key: str
    bound: float
    figure: float | None

    @property
    def limit(self) -> Limit:
        return LIMITS[self.key]

    @property
    def passed(self) -> bool:
        return self.limit.is_met(self.figure, self.bound)

    @property
    def wanted(self) -> str:
        return f"at {'least' if self.limit.is_floor else 'most'} {self.limit.show(self.bound)}"

    @property
    def measured(self) -> str:
        return "nothing to measure" if self.figure is None else self.limit.show(self.figure)

    def __str__(self) -> str:
        return f"{self.limit.label}: {self.measured}, and the limit is {self.wanted}"


@dataclass(frozen=True, eq=False)
class GroupResult:
    group: Group
    outcomes: list[Outcome]
    checks: list[Check]

    @property
    def is_whole(self) -> bool:
        return len(self.outcomes) == len(self.group.cases)

    @property
    def passed(self) -> bool:
        return self.is_whole and all(check.passed for check in self.checks)

    def missed_by(self, outcome: Outcome) -> list[Check]:
        """The missed limits that this case is to blame for. Within the limits, a poor answer fails nothing."""
        return [check for check in self.checks if not check.passed and check.limit.blames(outcome, check.bound)]


@dataclass(frozen=True, eq=False)
class BenchResult:
    scenario: Scenario
    run: Run
    groups: list[GroupResult]

    @property
    def passed(self) -> bool:
        return self.run.stopped is None and all(group.passed for group in self.groups)

    @property
    def sentence(self) -> str:
        checks = [check for group in self.groups for check in group.checks]
        played, missed = len(self.run.outcomes), sum(not check.passed for check in checks)
        if self.run.stopped:
            return f"Failed: the run stopped after {played} of {len(self.scenario.cases)} cases, as {self.run.stopped}."
        cases = f"{played} case{'s' * (played != 1)}"
        if missed:
            return f"Failed: {missed} of {len(checks)} limits missed, over {cases}."
        return f"Passed: {len(checks)} of {len(checks)} limits met, over {cases}."

    @property
    def figures(self) -> dict[str, float | None]:
        """Over all the groups together, whether or not a limit was stated."""
        return {key: limit.measure(self.run.outcomes) for key, limit in LIMITS.items()}

    def json_lines(self) -> Iterator[dict[str, Any]]:
        """One for each case, and last the verdict."""
        for judged in self.groups:
            for outcome in judged.outcomes:
                yield {
                    "group": judged.group.name,
                    "case": outcome.case.name,
                    "missed_limits": [check.key for check in judged.missed_by(outcome)],
                    "answers": [_answer_json(answer) for answer in outcome.answers],
                    "false_alarms": [alarm.id for alarm in outcome.false_alarms],
                }
        checks = [
            {"group": judged.group.name, "limit": c.key, "bound": c.bound, "figure": c.figure, "passed": c.passed}
            for judged in self.groups
            for c in judged.checks
        ]
        stated = {"scenario": self.scenario.name, "passed": self.passed, "stopped": self.run.stopped}
        yield stated | {"cases": len(self.run.outcomes), "figures": self.figures, "checks": checks}


def judge(scenario: Scenario, run: Run) -> BenchResult:
    outcome_of = {outcome.case: outcome for outcome in run.outcomes}
    groups = []
    for group in scenario.groups:
        outcomes = [outcome_of[case] for case in group.cases if case in outcome_of]
        checks = [Check(key, bound, LIMITS[key].measure(outcomes)) for key, bound in group.limits.items() if outcomes]
        groups.append(GroupResult(group, outcomes, checks))
    return BenchResult(scenario, run, groups)


def what_came(outcome: Outcome) -> list[str]:
    """The box's answers to a case in words, a line each."""
    lines = [_answer_words(answer, len(outcome.answers) > 1) for answer in outcome.answers]
    lines += [f"false alarm{f', shot {a.shot}' * (a.shot > 1)}: {_alarm_words(a)}" for a in outcome.false_alarms]
    return lines or ["no alarm, and none was owed"]


def _answer_words(answer: Answer, with_shot: bool) -> str:
    words = _alarm_words(answer.alarm) if answer.alarm else "no alarm"
    if answer.error_km is not None:
        words += f", error {answer.error_km:+z.2f} km"
    if answer.latency_ms is not None:
        words += f", after {answer.latency_ms:.0f} ms"
    return f"shot {answer.truth.shot}: {words}" if with_shot else words


def _alarm_words(alarm: Alarm) -> str:
    if not alarm.is_fault:
        return f"the analysis failed ({alarm.reason})"
    fault_type = alarm.said_type or "no type"
    interval = " ({:.2f} to {:.2f})".format(*alarm.interval_km) if alarm.interval_km else ""
    if alarm.distance_km is None:
        return f"{fault_type} with no distance{interval}" + (f" ({alarm.reason})" if alarm.reason else "")
    return f"{fault_type} at {alarm.distance_km:.2f} km{interval}" + "".join(f" on line {n}" for n in alarm.lines[:1])


def _answer_json(answer: Answer) -> dict[str, Any]:
    shown = ("id", "fault_type", "open_phases", "distance_km", "interval_km", "lines", "flags")
    alarm = answer.alarm and {key: getattr(answer.alarm, key) for key in shown}
    return {"truth": asdict(answer.truth), "alarm": alarm, "error_km": answer.error_km, "latency_ms": answer.latency_ms}
