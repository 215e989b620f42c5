"""How often an arc is called one, and how often something else is, on radial27 under rough conditions.

python benchmarks/arcs.py [--count N] [--seed S]
"""

import argparse
import json
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from faultpin._analysis.batch import analyse_records
from faultpin._site.load import load_site
from faultpin_hil._simulator.fault_kinds import on_soil, random_fault_of_kind
from faultpin_hil._simulator.incidents import Incident, LoadStep, Rectifier, SingleIncident, Succession, parts_of
from faultpin_hil._simulator.recording import record
from faultpin_hil._simulator.variation import Rng, random_fault

SITE = load_site(Path(__file__).resolve().parents[1] / "examples" / "sites" / "radial27.toml")
_PEAK_V = 13.8e3 * math.sqrt(2 / 3)
_INCEPTION_S = 0.2
_WITHIN_S = 1.0


def downed(rng: Rng, current_a: float) -> SingleIncident:
    return on_soil(random_fault_of_kind(SITE, rng, "faint"), current_a, _PEAK_V, rng)


def one_phase_heater(rng: Rng) -> LoadStep:
    bus, phase = str(rng.choice([load.bus for load in SITE.loads])), str(rng.choice(list("ABC")))
    return LoadStep(bus, rng.uniform(50, 200), phases=phase)


def one_phase_rectifier(rng: Rng) -> Rectifier:
    like = one_phase_heater(rng)
    return Rectifier(like.bus, like.kw, phases=like.phases, smoothed=rng.random() < 0.5)


def heater_with_electronics(rng: Rng) -> Succession:
    heater = one_phase_heater(rng)
    return Succession(
        (heater, Rectifier(heater.bus, heater.kw * rng.uniform(0.1, 1), phases=heater.phases, smoothed=True))
    )


KINDS: dict[str, Callable[[Rng], Incident]] = {
    **{f"on soil, {amperes} A": partial(downed, current_a=amperes) for amperes in (10, 20, 50)},
    "fault through an arc": partial(random_fault_of_kind, SITE, kind="arcing"),
    "fault through a resistance": partial(random_fault, SITE),
    "one-phase heater": one_phase_heater,
    "one-phase rectifier": one_phase_rectifier,
    "both at once": heater_with_electronics,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    for kind, draw in KINDS.items():
        alarmed = flagged = 0
        for number in range(args.count):
            rng = np.random.default_rng([args.seed, number, *kind.encode()])
            parts, inception_s = parts_of(draw(rng)), _INCEPTION_S + rng.uniform(0, 0.02)
            incident = Succession(tuple(replace(part, inception_s=inception_s) for part in parts))
            records = record(SITE, incident, rng, rough=True, duration_s=incident.inception_s + _WITHIN_S)
            alarms = [event for event in analyse_records(SITE, records) if event.kind == "fault"]
            alarmed += bool(alarms)
            flagged += any("arcing" in alarm.flags for alarm in alarms)
        row = {"kind": kind, "events": args.count, "alarmed": alarmed, "flagged": flagged}
        print(json.dumps(row) if args.json else f"{kind:30}alarmed {alarmed:<5}flagged {flagged}", flush=True)


if __name__ == "__main__":
    main()
