"""Faults that give no steady phasor, and the ties of branched8: placed by the phasors alone, and by `auto`."""

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from feeder_cases import report
from location import SITES, alarms, figures_of

from faultpin._event.model import Event
from faultpin._neural.networks import find_networks
from faultpin._site.load import load_site
from faultpin._site.topology import distance_km
from faultpin_hil._simulator.fault_kinds import random_fault_of_kind
from faultpin_hil._simulator.recording import record
from faultpin_hil._simulator.variation import random_anti_alias, random_fault

_SETS = (
    *((name, kind) for kind in ("earth", "faint", "restriking") for name in ("resonant20", "isolated20")),
    ("resistor20", "brief"),
    ("radial27", "brief"),
    ("radial27", "arcing"),
    ("radial27", "plain"),
    ("branched8", "plain"),
    ("branched8", "exact"),
)
_CORE_BALANCE_A = 1500.0


def phasor_miss_km(event: Event, true_km: float) -> float:
    estimate = next((one for one in event.estimates if one.method == "auto"), None)
    return abs(estimate.distance_km - true_km) if estimate and estimate.distance_km is not None else np.nan


def measure(count: int, seed: int) -> Iterator[dict[str, Any]]:
    for number, (name, kind) in enumerate(_SETS):
        site, rng = load_site(SITES / f"{name}.toml"), np.random.default_rng([seed, number])
        networks, faults, found, cpu_ms, by_phasors_km = find_networks(site), [], [], [], []
        for _ in range(count):
            fault = random_fault(site, rng) if kind in ("plain", "exact") else random_fault_of_kind(site, rng, kind)
            # The locator is given the site as it was, which states no filter.
            built = replace(site, meters=(replace(site.meters[0], anti_alias=random_anti_alias(rng)),))
            records = record(
                built,
                fault,
                rng,
                rough=kind != "exact",
                duration_s=0.45 if kind == "restriking" else 0.25,
                core_balance_a=_CORE_BALANCE_A if name.endswith("20") else None,
            )
            started = time.process_time()
            found.append(alarms(site, records, "auto", networks))
            cpu_ms.append(1e3 * (time.process_time() - started))
            faults.append(fault)
            true_km = distance_km(site, site.meters[0].bus, fault.line, fault.offset_km)
            by_phasors_km += [phasor_miss_km(event, true_km) for event in found[-1][:1]]
        events = [one[0] for one in found if one]
        yield (
            {"site": name, "kind": kind}
            | figures_of(site, faults, found)
            | {
                "phasor_mean_km": None if np.isnan(by_phasors_km).all() else float(np.nanmean(by_phasors_km)),
                "by_waveform_percent": 100
                * sum(any(one.method == "waveform" for one in event.estimates[:1]) for event in events)
                / count,
                "arcing_percent": 100 * sum("arcing" in event.flags for event in events) / count,
                "cpu_ms": float(np.median(cpu_ms)),
            }
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=60, help="for each row (default: 60)")
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    for figures in measure(args.cases, args.seed):
        report(figures, args.json)


if __name__ == "__main__":
    main()
