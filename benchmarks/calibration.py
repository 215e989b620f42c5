"""How much `faultpin calibrate` mends a misstated site, on simulated lines.

    python benchmarks/calibration.py [--lines 8] [--faults 25] [--seed 0] [CASE...]

Each line is built anew from the default uncertainties: its impedances are off and vary along it, its towers are not
symmetrical, its earth paths are inductive, and each channel has an error of ratio and angle. Each record has its own
load, sources and noise, Z1 within 1% and Z0 within 5%, and a clock of its own at each end. Crews err by 0.1 km. Later
faults, of 0.5 to 10 ohms, are located from one end or both, and the width is their median. Each cell is before → after.
"""

import argparse
import math
import time
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from feeder_cases import report

from faultpin._analysis.batch import analyse_records
from faultpin._calibrate.calibration import calibrate
from faultpin._calibrate.gather import Gathered
from faultpin._calibrate.readings import Place
from faultpin._event.model import Event
from faultpin._inference.line_errors import FEEDER_KV
from faultpin._phases import FAULT_TYPES
from faultpin._records.inputs import Recording
from faultpin._samples.waveforms import Waveforms
from faultpin._site.load import load_site, parse_site
from faultpin._site.model import Site
from faultpin._site.topology import distance_km
from faultpin._site.uncertainty import Uncertainty
from faultpin_hil._simulator.as_built import as_built, through_real_cores, with_earth_path
from faultpin_hil._simulator.conditions import completed
from faultpin_hil._simulator.incidents import ExternalFault, Fault, Incident, Steady
from faultpin_hil._simulator.recording import record
from faultpin_hil._simulator.variation import Rng, random_fault, random_inception_s

SITES = Path(__file__).parents[1] / "examples" / "sites"
LINE = """
format = 1
name = "line"
frequency_hz = 50
nominal_kv = 132
lines = [{ name = "line", from = "near", to = "far", length_km = 90, conductor = "main" }]
meters = [{ name = "near", bus = "near", line = "line" }, { name = "far", bus = "far", line = "line" }]
conductors.main = { z1_ohm_per_km = [0.12, 0.40], z0_ohm_per_km = [0.3, 1.25] }
"""


@dataclass(frozen=True)
class Plan:
    site: str
    words: str
    confirmed: int = 0
    through: int = 0
    load_flows: int = 0
    both_ends: bool = True
    later_from_both: bool = False


PLANS = {
    "one-end": Plan("line", "6 confirmed faults, one end", confirmed=6, both_ends=False),
    "two-ends": Plan("line", "6 confirmed faults, both ends", confirmed=6),
    "through": Plan("line", "6 through faults", through=6),
    "through-two-ends": Plan("line", "6 through faults", through=6, later_from_both=True),
    "load-flow": Plan("line", "6 load flows", load_flows=6),
    "feeder": Plan("radial27", "6 confirmed faults, one meter", confirmed=6, both_ends=False),
    "tapped": Plan("tapped138", "3 confirmed and 3 through faults", confirmed=3, through=3, later_from_both=True),
}


class RealLine:
    """What a site file misstates, and the same instruments for every record of it."""

    def __init__(self, stated: Site, rng: Rng) -> None:
        self.stated, self._rng = stated, rng
        self.built = as_built(completed(stated), rng, Uncertainty())
        self._core_seeds = {meter.name: rng.integers(2**32) for meter in stated.meters}

    def records(self, incident: Incident, *, both_ends: bool) -> dict[str, Waveforms]:
        found = {}
        for name, waves in list(record(self.built.site, incident, self._rng, rough=True).items())[: 1 + both_ends]:
            waves = through_real_cores(waves, np.random.default_rng(self._core_seeds[name]), Uncertainty())
            found[name] = replace(waves, values=waves.values[self._rng.integers(25) :])
        return found

    def fault(self) -> tuple[Fault, Place]:
        fault = random_fault(self.stated, self._rng, self._rng.uniform(0.5, 10))
        if (self.stated.nominal_kv or 0) > FEEDER_KV:
            fault = with_earth_path(fault, self._rng)
        return self.built.place(fault), Place(fault.line, fault.offset_km)


def incidents(plan: Plan, real: RealLine, rng: Rng) -> Iterator[tuple[Incident, Place | None]]:
    for _ in range(plan.confirmed):
        fault, place = real.fault()
        length_km = real.stated.line_named[place.line].length_km
        yield fault, Place(place.line, float(np.clip(place.offset_km + 0.1 * rng.standard_normal(), 0, length_km)))
    for number in range(plan.through):
        bus, fault_type = real.stated.meters[number % 2].bus, FAULT_TYPES[rng.integers(10)]
        behind_ohm = rng.uniform(0, 15) * (0.2 + 1j)
        yield ExternalFault(fault_type, bus, rng.uniform(0.5, 10), random_inception_s(rng), behind_ohm), None
    for _ in range(plan.load_flows):
        yield Steady(), None


def measure(plan: Plan, lines: int, faults: int, rng: Rng) -> dict[str, Any]:
    stated = parse_site(tomllib.loads(LINE), "") if plan.site == "line" else load_site(SITES / f"{plan.site}.toml")
    stated = replace(stated, stated_uncertainty={})
    results, set_aside, spent_s = [], 0, 0.0
    for _ in range(lines):
        real, gathered = RealLine(stated, rng), Gathered(stated)
        for incident, place in incidents(plan, real, rng):
            records = real.records(incident, both_ends=plan.both_ends)
            try:
                gathered.add_group("", [Recording("", name, waves) for name, waves in records.items()], place)
            except ValueError:
                set_aside += 1
        started_s = time.process_time()
        calibration = calibrate(stated, gathered.readings)
        spent_s += time.process_time() - started_s
        set_aside += len(calibration.set_aside)
        sites = stated, calibration.learnt.site if calibration.learnt else stated
        for _ in range(faults):
            fault, place = real.fault()
            records = real.records(fault, both_ends=plan.later_from_both)
            true_km = distance_km(stated, stated.meters[0].bus, place.line, place.offset_km)
            results.append([_scored(analyse_records(site, records), true_km) for site in sites])
    errors_km, covered, widths_km = np.transpose(results, (2, 0, 1))
    figures = {
        "mean_km": np.nanmean(errors_km, axis=0),
        "covered_percent": 100 * covered.mean(axis=0),
        "width_km": np.nanmedian(widths_km, axis=0),
        "no_place": np.isnan(errors_km).sum(axis=0),
    }
    row: dict[str, Any] = {"site": plan.site, "readings": plan.words, "ends": 1 + plan.later_from_both}
    for name, (before, after) in figures.items():
        row |= {f"{name}_before": before.item(), f"{name}_after": after.item()}
    return row | {"set_aside": set_aside, "cpu_s": spent_s / lines}


def _scored(events: list[Event], true_km: float) -> tuple[float, bool, float]:
    event = next((event for event in events if event.kind == "fault"), None)
    if not event or event.distance_km is None or not event.interval_km:
        return math.nan, False, math.nan
    low_km, high_km = event.interval_km
    return abs(event.distance_km - true_km), low_km <= true_km <= high_km, high_km - low_km


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=" ".join(PLANS))
    parser.add_argument("--lines", type=int, default=8)
    parser.add_argument("--faults", type=int, default=25, help="later faults on each line")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    for name in args.cases or PLANS:
        report(measure(PLANS[name], args.lines, args.faults, np.random.default_rng(args.seed)), args.json)


if __name__ == "__main__":
    main()
