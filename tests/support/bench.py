"""Scenarios written on the spot, and a make-believe box's answers to them."""

import json
from datetime import UTC, datetime

from faultpin._event.model import Candidate, Event
from faultpin_hil._bench.outcomes import Played, outcomes_of
from faultpin_hil._bench.play import Run
from faultpin_hil._bench.scenario import load_scenario
from faultpin_hil._bench.verdict import judge
from faultpin_hil._rig.subscriber import Arrival
from support.common import site_path

CASE_S = 10.0


def scenario_file(folder, body, site=None):
    path = folder / "trial.toml"
    path.write_text(f"format = 1\nsite = {json.dumps(str(site or site_path('radial27')))}\n{body}")
    return path


def scenario_of(folder, body, site=None):
    return load_scenario(scenario_file(folder, body, site))


def answer(scenario, number, *, shot=1, off_km=0.0, after_s=0.15, **fields):
    """The right alarm for a case and shot, but for what is given. Case n starts at n times CASE_S."""
    truth = scenario.cases[number].truths[shot - 1]
    said_km = truth.distance_km + off_km
    event = Event(
        f"{number}.{shot}",
        None,
        scenario.site.name,
        scenario.meter.name,
        "fault",
        fault_type=truth.fault_type,
        shot=shot,
        distance_km=said_km,
        interval_km=(said_km - 0.5, said_km + 0.5),
        candidates=(Candidate(truth.line, truth.offset_km + off_km, said_km, 1.0),),
    )
    return Arrival(event.to_json() | fields, number * CASE_S + truth.inception_s + after_s)


def verdict_on(scenario, arrivals, played_count=None, stopped=None):
    played = [Played(case, number * CASE_S) for number, case in enumerate(scenario.cases[:played_count])]
    outcomes = outcomes_of(played, arrivals, scenario.site)
    return judge(scenario, Run("a test box", "1.0", datetime(2026, 3, 1, tzinfo=UTC), 12.0, outcomes, stopped))


def missed_limits(verdict):
    return {check.key: check.figure for group in verdict.groups for check in group.checks if not check.passed}
