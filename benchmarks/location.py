"""Type and place of simulated faults, from waveform to event, and false alarms on what is no fault."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from feeder_cases import report

from faultpin._analysis.batch import analyse_records
from faultpin._event.model import Event
from faultpin._neural.networks import NeuralNets, find_networks
from faultpin._samples.waveforms import Waveforms
from faultpin._site.load import load_site
from faultpin._site.model import Site
from faultpin._site.topology import distance_km
from faultpin_hil._simulator.incidents import Fault
from faultpin_hil._simulator.recording import record
from faultpin_hil._simulator.variation import QUIET_KINDS, random_disturbance, random_fault

SITES = Path(__file__).resolve().parents[1] / "examples" / "sites"
_NAMES = ("line500", "radial27", "branched8", "tapped138")
_SWEEP_OHM = (5, 50, 100, 200, 300, 400, 500)
_SWEEP_FAULTS = 30


def alarms(site: Site, records: dict[str, Waveforms], method: str, networks: NeuralNets) -> list[Event]:
    return [event for event in analyse_records(site, records, method, networks) if event.kind == "fault"]


def figures_of(site: Site, faults: list[Fault], found: list[list[Event]]) -> dict[str, Any]:
    """A fault that gets no distance counts as a miss by the whole network's length."""
    whole_km = sum(line.length_km for line in site.lines)
    rows = []
    for fault, events in zip(faults, found, strict=True):
        event = events[0] if events else Event("", None, None, None, "none")
        true_km = distance_km(site, site.meters[0].bus, fault.line, fault.offset_km)
        low_km, high_km = event.interval_km or (whole_km, 0.0)
        rows.append(
            (
                len(events) == 1,
                event.fault_type == fault.fault_type,
                event.line == fault.line,
                low_km <= true_km <= high_km,
                whole_km if event.distance_km is None else abs(event.distance_km - true_km),
                abs(high_km - low_km),
                1e3 * abs((event.inception_s or 0.0) - fault.inception_s),
            )
        )
    one, typed, on_line, covered, miss_km, width_km, late_ms = np.array(rows, float).T
    shares = {"one_alarm": one, "right_type": typed, "right_line": on_line, "covered": covered}
    return {f"{name}_percent": float(100 * hits.mean()) for name, hits in shares.items()} | {
        "mean_km": float(miss_km.mean()),
        "median_km": float(np.median(miss_km)),
        "largest_km": float(miss_km.max()),
        "interval_km": float(np.median(width_km)),
        "inception_p95_ms": float(np.percentile(late_ms, 95)),
    }


def accuracy(count: int, seed: int) -> Iterator[dict[str, Any]]:
    for name in _NAMES:
        site = load_site(SITES / f"{name}.toml")
        networks = find_networks(site)
        methods = ["auto", *(["neural", "neural-ar"] if networks.by_meter else ["scan"])]
        for tier in ("clean", "rough"):
            rng = np.random.default_rng([seed, tier == "rough"])
            # As in the published study, the resistance is not varied at 500 kV.
            faults = [random_fault(site, rng, 1.0 if name == "line500" else None) for _ in range(count)]
            records = [record(site, fault, rng, rough=tier == "rough") for fault in faults]
            for method in methods:
                found = [alarms(site, one, method, networks) for one in records]
                yield {"site": name, "tier": tier, "method": method} | figures_of(site, faults, found)


def quiet(count: int, seed: int) -> Iterator[dict[str, Any]]:
    for name in _NAMES:
        site, rng = load_site(SITES / f"{name}.toml"), np.random.default_rng(seed)
        networks = find_networks(site)
        incidents = [random_disturbance(site, rng, QUIET_KINDS[k % len(QUIET_KINDS)]) for k in range(count)]
        records = [record(site, one, rng, rough=True, duration_s=0.3) for one in incidents]
        stated, by_default = (
            sum(bool(alarms(told, one, "auto", networks)) for one in records)
            for told in (site, replace(site, stated_uncertainty={}))
        )
        yield {"site": name, "cases": count, "false_alarms": stated, "by_default": by_default}


def resistance_sweep(seed: int) -> Iterator[dict[str, Any]]:
    site, rng = load_site(SITES / "tapped138.toml"), np.random.default_rng(seed)
    networks = find_networks(site)
    places = [random_fault(site, rng) for _ in range(_SWEEP_FAULTS)]
    for ohm in _SWEEP_OHM:
        faults = [replace(fault, resistance_ohm=ohm) for fault in places]
        found = [alarms(site, record(site, fault, rng, rough=False), "scan", networks) for fault in faults]
        ohm_misses = [abs((events[0].resistance_ohm or 0.0) - ohm) for events in found if events]
        yield {"resistance_ohm": ohm, "largest_ohm": max(ohm_misses)} | figures_of(site, faults, found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("accuracy", "quiet", "sweep"))
    parser.add_argument("--cases", type=int, default=200, help="for each site and tier (default: 200)")
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    studies = {
        "accuracy": accuracy(args.cases, args.seed),
        "quiet": quiet(args.cases, args.seed),
        "sweep": resistance_sweep(args.seed),
    }
    for figures in studies[args.study]:
        report(figures, args.json)


if __name__ == "__main__":
    main()
