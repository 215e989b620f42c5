"""How much `faultpin calibrate` mends a misstated site, on simulated lines.

    python benchmarks/calibration.py [--lines 8] [--faults 25] [--seed 0] [CASE...]

Each line is drawn from the default uncertainties, as the site file would misstate it: R1, X1, R0, X0, susceptance, and
every channel's ratio and angle. Its impedance also varies along it, and every other line is not transposed. Each record
has its own load, sources, temperature and noise, and a clock of its own at each end. Crews err by 0.1 km.
"""

import argparse
import math
import time
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from faultpin._analysis.batch import analyse_records
from faultpin._calibrate.calibration import calibrate
from faultpin._calibrate.gather import Gathered
from faultpin._calibrate.parameters import susceptance_of
from faultpin._calibrate.readings import Place
from faultpin._event.model import Event
from faultpin._phases import FAULT_TYPES, Array, balanced_matrix, sequence_values
from faultpin._records.inputs import Recording
from faultpin._samples.waveforms import Waveforms
from faultpin._site.load import load_site, parse_site
from faultpin._site.model import Conductor, Site
from faultpin._site.topology import distance_km, places_at
from faultpin._site.uncertainty import Uncertainty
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
FLAT = np.array([[0, 1, -2], [1, 0, 1], [-2, 1, 0]]) * 0.04
"""The mutual reactances of three phases in a row, less their mean, as a share of X1."""


@dataclass(frozen=True)
class Plan:
    site: str
    words: str
    confirmed: int = 0
    through: int = 0
    load_flows: int = 0
    both_ends: bool = True


PLANS = {
    "one-end": Plan("line", "6 confirmed faults, one end", confirmed=6, both_ends=False),
    "two-ends": Plan("line", "6 confirmed faults, both ends", confirmed=6),
    "through": Plan("line", "6 through faults", through=6),
    "load-flow": Plan("line", "6 load flows", load_flows=6),
    "feeder": Plan("radial27", "6 confirmed faults, one meter", confirmed=6, both_ends=False),
    "tapped": Plan("tapped138", "3 confirmed and 3 through faults", confirmed=3, through=3),
}


class RealLine:
    """What a site file misstates."""

    def __init__(self, stated: Site, rng: Rng, *, transposed: bool) -> None:
        self.stated, self._rng, usual = stated, rng, Uncertainty()
        site = completed(stated)
        if len(site.lines) == 1:
            line, buses = site.lines[0], ["near", "a", "b", "far"]
            thirds = [replace(line, name=a, from_bus=a, to_bus=b, length_km=30) for a, b in pairwise(buses)]
            meters = replace(site.meters[0], line="near"), replace(site.meters[1], line="b")
            site = replace(site, lines=tuple(thirds), meters=meters)
        sigmas = np.repeat([usual.z1_percent, usual.z0_percent], 2) * np.tile([1.5, 1], 2) / 100
        common, charging = np.exp(sigmas * rng.standard_normal(4)), math.exp(0.08 * rng.standard_normal())
        lines = []
        for line in site.lines:
            r1, x1, r0, x0 = common * np.exp(0.25 * sigmas * rng.standard_normal(4))
            z1, z0 = sequence_values(line.conductor.z_ohm_per_km)
            z = balanced_matrix(complex(r1 * z1.real, x1 * z1.imag), complex(r0 * z0.real, x0 * z0.imag))
            b = charging * susceptance_of(line.conductor, site.frequency_hz)
            lines.append(replace(line, conductor=Conductor(line.name, z + 1j * z1.imag * FLAT * (not transposed), b)))
        self.site = replace(site, lines=tuple(lines))
        gains, angles = rng.standard_normal((2, len(site.meters), 6))
        self._errors = np.exp(usual.magnitude_percent / 100 * gains + 1j * math.radians(usual.angle_deg) * angles)

    def records(self, incident: Incident, *, both_ends: bool) -> dict[str, Waveforms]:
        records = list(record(self.site, incident, self._rng, rough=True).items())[: 1 + both_ends]
        return {
            name: _misread(waves, errors, self._rng)
            for (name, waves), errors in zip(records, self._errors, strict=False)
        }

    def fault(self) -> tuple[Fault, Place]:
        fault = random_fault(self.site, self._rng, self._rng.uniform(0.5, 10))
        if fault.line in self.stated.line_named:
            return fault, Place(fault.line, fault.offset_km)
        away_km = distance_km(self.site, "near", fault.line, fault.offset_km)
        return fault, Place(*places_at(self.stated, "near", away_km)[0])


def _misread(waves: Waveforms, errors: Array, rng: Rng) -> Waveforms:
    """Each channel's angle error is a delay, and the meter's samples begin at a time of their own."""
    from scipy.interpolate import make_interp_spline

    rows = np.arange(4, len(waves.values) - 4)
    shifts = rng.uniform(-2, 2) + np.angle(errors) / (2 * math.pi) * waves.samples_per_cycle
    splines = (make_interp_spline(np.arange(len(column)), column, 7) for column in waves.values.T)
    columns = [spline(rows + shift) for spline, shift in zip(splines, shifts, strict=True)]
    return replace(waves, values=np.column_stack(columns) * np.abs(errors))


def incidents(plan: Plan, real: RealLine, rng: Rng) -> Iterator[tuple[Incident, Place | None]]:
    for _ in range(plan.confirmed):
        fault, place = real.fault()
        length_km = real.stated.line_named[place.line].length_km
        yield fault, Place(place.line, float(np.clip(place.offset_km + 0.1 * rng.standard_normal(), 0, length_km)))
    for number in range(plan.through):
        bus, fault_type = real.site.meters[number % 2].bus, FAULT_TYPES[rng.integers(10)]
        behind_ohm = rng.uniform(0, 15) * (0.2 + 1j)
        yield ExternalFault(fault_type, bus, rng.uniform(0.5, 10), random_inception_s(rng), behind_ohm), None
    for _ in range(plan.load_flows):
        yield Steady(), None


def measure(plan: Plan, lines: int, faults: int, rng: Rng) -> str:
    stated = parse_site(tomllib.loads(LINE), "") if plan.site == "line" else load_site(SITES / f"{plan.site}.toml")
    stated = replace(stated, stated_uncertainty={})
    results, set_aside, spent_s = [], 0, 0.0
    for number in range(lines):
        real, gathered = RealLine(stated, rng, transposed=number % 2 == 0), Gathered(stated)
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
            records = real.records(fault, both_ends=plan.site == "tapped138")
            true_km = distance_km(stated, stated.meters[0].bus, place.line, place.offset_km)
            results.append([_scored(analyse_records(site, records), true_km) for site in sites])
    errors_km, covered, widths_km = np.transpose(results, (2, 0, 1))
    figures = (
        (np.nanmean(errors_km, axis=0), ".2f"),
        (100 * covered.mean(axis=0), ".0f"),
        (np.nanmedian(widths_km, axis=0), ".1f"),
        (np.isnan(errors_km).sum(axis=0), "d"),
    )
    cells = [f"{before:{form}} → {after:{form}}" for (before, after), form in figures]
    return f"| {plan.site} | {plan.words} | {' | '.join(cells)} | {set_aside} | {spent_s / lines:.1f} |"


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
    args = parser.parse_args()
    print("| Site | Calibrated on | Mean error, km | Covered, % | Median width, km | No place | Set aside | CPU, s |")
    print("|---" * 8 + "|")
    for name in args.cases or PLANS:
        print(measure(PLANS[name], args.lines, args.faults, np.random.default_rng(args.seed)), flush=True)


if __name__ == "__main__":
    main()
