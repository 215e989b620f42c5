"""Meter placement beside Martins and Oleskovicz on cigre15, and beside the site file's meters on feeder135."""

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from feeder_cases import FEEDER135, report

from faultpin._features.observation import Observation, Phasors
from faultpin._inference.case import Case
from faultpin._locate import voltage
from faultpin._phases import FAULT_TYPES
from faultpin._site.load import load_site
from faultpin._site.model import Site
from faultpin_models._placement.outcome import StudyResult
from faultpin_models._placement.states import switched
from faultpin_models._placement.study import Request, Study
from faultpin_models._placement.trials import SampledFault, draw_trials, misses_km

_SCENARIOS: tuple[tuple[str, list[str], list[list[str]]], ...] = (
    ("radial", ["open=generator"], [["11", "14"]]),
    ("generator", [], [["12", "14"], ["7", "15"]]),
    ("meshed", ["close=15-9"], [["7"]]),
)
"""A name, how it differs from the site file, and the placements that the paper names."""
_TOLERANCES_PERCENT = (0.001, 0.1, 0.25)
_PAPER_FAULTS = 187
_RANKING_TRIALS = 120
_WITHIN_KM = 0.05


def cigre15(seed: int) -> Iterator[dict[str, Any]]:
    for name, changes, published in _SCENARIOS:
        site = replace(switched(load_site(FEEDER135.with_stem("cigre15")), changes), meters=())
        for tolerance_percent in _TOLERANCES_PERCENT:
            request = Request(tolerance_percent=tolerance_percent, seed=seed)
            study = Study(site, request)
            yield {
                "scenario": name,
                "tolerance_percent": tolerance_percent,
                "faults": len(study.faults),
                "front": [[point.meters, point.identified, len(point.placements)] for point in study.front],
                "published_identifies": len(study.faults) - len(study.blind(published[0])),
            }
        ours = StudyResult.of(Study(site, replace(request, most_meters=len(published[0]))), _RANKING_TRIALS).best
        trials = draw_trials(study.surveys, ["AG"], _PAPER_FAULTS, np.random.default_rng([seed, 1]))
        for whose, buses in [*(("published", buses) for buses in published), ("ours", ours)]:
            figures: dict[str, Any] = {"scenario": name, "placement": whose, "buses": buses}
            for method, noisy in (("voltage", False), ("auto", False), ("voltage", True), ("auto", True)):
                misses = misses_km(study.meters_at(buses), trials, method, noisy=noisy)
                figures[f"{method}_{'noisy' if noisy else 'exact'}_pct"] = _percent(misses <= _WITHIN_KM)
            yield figures | {"voltage_sees_pct": _seen_percent(study, buses, trials)}


def _seen_percent(study: Study, buses: list[str], trials: list[SampledFault]) -> float:
    """The faults on lines that the voltage method does not report as unseen."""
    site, states = (
        replace(study.site, meters=study.meters_at(buses)),
        (study.surveys[0].solver.healthy, trials[0].faulted),
    )
    seen = {meter.name: Observation(Phasors(states[0].read(meter), states[1].read(meter))) for meter in site.meters}
    unseen = voltage.locate(Case(site, seen, "AG")).unseen_lines
    return _percent(np.array([trial.line not in unseen for trial in trials]))


def against_present(site: Site, seed: int, held_out: int) -> dict[str, Any]:
    """The placement is chosen on AG faults, and judged on other faults of all ten types."""
    started_s, started_cpu_s = time.monotonic(), time.process_time()
    study = Study(site, Request(seed=seed))
    front_s, front_cpu_s = time.monotonic() - started_s, time.process_time() - started_cpu_s
    best = study.meters_at(StudyResult.of(study, _RANKING_TRIALS).best)
    ranking_cpu_s = time.process_time() - started_cpu_s - front_cpu_s
    trials = draw_trials(study.surveys, FAULT_TYPES, held_out, np.random.default_rng([seed, 1]))
    ours, present = (misses_km(meters, trials) <= _WITHIN_KM for meters in (best, site.meters))
    return {
        "site": site.name,
        "faults": len(study.faults),
        "front_points": len(study.front),
        "front_s": front_s,
        "front_cpu_s": front_cpu_s,
        "ranking_cpu_s": ranking_cpu_s,
        "voltage_meters": sum(meter.line is None for meter in best),
        "present_voltage_meters": sum(meter.line is None for meter in site.meters),
        "buses": [meter.bus for meter in best if meter.line is None],
        "held_out": held_out,
        "found_pct": _percent(ours),
        "present_found_pct": _percent(present),
        "difference_standard_error_pct": float(100 * np.std(ours.astype(int) - present) / np.sqrt(held_out)),
    }


def _percent(hits: np.ndarray) -> float:
    return float(100 * hits.mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("cigre15", "feeder135"))
    parser.add_argument("--held-out", type=int, default=600, help="faults to judge by on feeder135 (default: 600)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    if args.only != "feeder135":
        for figures in cigre15(args.seed):
            report(figures, args.json)
    if args.only != "cigre15":
        report(against_present(load_site(FEEDER135), args.seed, args.held_out), args.json)


if __name__ == "__main__":
    main()
