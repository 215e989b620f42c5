"""Location where the site file is only as good as real ones are, and states no `[uncertainty]`."""

import argparse
import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from feeder_cases import report
from location import SITES, figures_of

from faultpin._analysis.batch import analyse_records
from faultpin._event.model import Event
from faultpin._grid.lines import susceptance_us_per_km
from faultpin._inference.nuisance import THREE_PHASE_SHARE
from faultpin._phases import balanced_matrix, sequence_values
from faultpin._samples.waveforms import Waveforms
from faultpin._site.load import load_site
from faultpin._site.model import Conductor, Coupling, Line, Load, Meter, SeriesCapacitor, Site, Source
from faultpin._site.uncertainty import Uncertainty
from faultpin_hil._simulator.as_built import as_built, through_real_cores, with_earth_path
from faultpin_hil._simulator.conditions import Supply
from faultpin_hil._simulator.incidents import Fault, Trip
from faultpin_hil._simulator.instruments import through_capacitive_vts
from faultpin_hil._simulator.recording import full_scales, rough_adc
from faultpin_hil._simulator.simulate import simulate
from faultpin_hil._simulator.variation import Rng, random_fault, random_inception_s, rough_supply, roughen

_EXAMPLES = ("radial27", "branched8", "tapped138", "line500")
KINDS = ("single", "double", "compensated")
_LINES = {138: (0.12, 0.48, 20, 100), 230: (0.06, 0.48, 30, 200), 500: (0.02, 0.29, 100, 350)}
"""By kV: R1 and X1 for each km at 60 Hz, and the shortest and longest line."""
_TYPES = {"AG": 0.22, "BG": 0.22, "CG": 0.22, "AB": 0.04, "BC": 0.04, "CA": 0.04, "ABC": 0.07}
_TYPES |= {"ABG": 0.05, "BCG": 0.05, "CAG": 0.05}
_BUSBAR = Conductor("busbar", balanced_matrix(0.01 + 0.1j, 0.01 + 0.1j), np.zeros((3, 3)))
_DEFAULTS = Uncertainty()


@dataclass(frozen=True)
class LineCase:
    site: Site
    """What a relay is set with: a length, Z1 and Z0."""
    fault: Fault
    records: dict[str, Waveforms]


def misstated_case(site: Site, rng: Rng, *, ideal: bool) -> tuple[Fault, dict[str, Waveforms]]:
    """The rough tier, with lines, instruments and a fault's angle that are off by the default uncertainties as well."""
    fault = random_fault(site, rng, 1.0 if site.name == "line500" else None)
    radians = math.radians(_DEFAULTS.fault_angle_deg) * abs(rng.standard_normal())
    radians *= THREE_PHASE_SHARE if fault.fault_type == "ABC" else 1.0
    fault = replace(fault, reactance_ohm=fault.resistance_ohm * math.tan(radians))
    built = as_built(roughen(site, rng), rng, _DEFAULTS, ideal=ideal)
    # A feeder's faults return through a neutral wire or through the soil, and not through towers.
    placed = built.place(fault if ideal or (site.nominal_kv or 0) < 69 else with_earth_path(fault, rng))
    exact = simulate(built.site, placed, supply=rough_supply(site, rng))
    scales = full_scales(site)
    return fault, {
        name: rough_adc(through_real_cores(own, rng, _DEFAULTS), scales[name], rng) for name, own in exact.items()
    }


def line_case(kind: str, rng: Rng) -> LineCase:
    """A transmission line between two grids. The site file knows nothing of its twin, reactors or capacitor."""
    kv = 500 if kind == "compensated" else int(rng.choice(list(_LINES)))
    r1, x1, shortest_km, longest_km = _LINES[kv]
    z = balanced_matrix(complex(r1, x1), complex(r1 + rng.uniform(0.15, 0.3), x1 * rng.uniform(2.7, 3.5)))
    line = Line("line", "near", "far", rng.uniform(shortest_km, longest_km), Conductor("main", z, None))
    meters = (Meter("near", "near", "line"), Meter("far", "far", "line"))
    site = Site("line", 60.0, (line,), meters)

    fault_type = str(rng.choice(list(_TYPES), p=list(_TYPES.values())))
    ohm = min(rng.lognormal(math.log(5.0 if fault_type[1] == "G" else 1.5), 1.3), 200.0)
    trip = Trip(rng.uniform(0.035, 0.09), far_lag_s=rng.uniform(-0.005, 0.025))
    fault = Fault(fault_type, "line", rng.uniform(0.02, 0.98) * line.length_km, ohm, random_inception_s(rng), trip=trip)
    built = as_built(_surrounded(replace(site, nominal_kv=kv), kind, rng), rng, _DEFAULTS)
    supply = Supply(rng.uniform(-0.1, 0.1), (), rng.uniform(0, 360))
    exact = simulate(built.site, built.place(with_earth_path(fault, rng)), duration_s=0.25, supply=supply)
    records = {}
    for meter in meters:
        own = exact[meter.name]
        if reactor := exact.get(f"{meter.name} reactor"):
            # It goes dead with the line.
            is_closed = np.maximum.accumulate(np.abs(own.values[::-1]))[::-1] > 1.0
            own = replace(own, values=own.values + reactor.values * np.repeat([0, 1], 3) * is_closed)
        own = through_real_cores(own, rng, _DEFAULTS)
        own = through_capacitive_vts(own, rng.uniform(0.002, 0.006)) if kv > 138 else own
        # Each end begins its record at its own instant, as unsynchronised recorders do.
        own = replace(own, values=own.values[rng.integers(8) if meter.name == "far" else 0 :])
        records[meter.name] = rough_adc(own, np.repeat([3e3 * kv, 1e5], 3), rng)
    return LineCase(site, fault, records)


def _surrounded(site: Site, kind: str, rng: Rng) -> Site:
    (line,), kv = site.lines, site.nominal_kv or 0.0
    z1, z0 = sequence_values(line.conductor.z_ohm_per_km)
    line_ohm = z1.imag * line.length_km
    least_ka, most_ka = (8, 40) if kind == "compensated" else (2.5, 25)
    short_circuit_ka = np.exp(rng.uniform(math.log(least_ka), math.log(most_ka), 2))
    source_ohm = kv / math.sqrt(3) / short_circuit_ka
    lag_rad = rng.uniform(-1, 1) * min(0.45, 1.4 * (line_ohm + source_ohm.sum()) / kv * (1 + (kv > 230)))
    sources = [
        Source(
            bus,
            bus,
            cmath.rect(ohm, math.radians(rng.uniform(78, 88))),
            cmath.rect(ohm * rng.uniform(0.6, 2.5), math.radians(rng.uniform(72, 87))),
            rng.uniform(1.0, 1.04),
            math.degrees(lag_rad) * (bus == "far"),
        )
        for bus, ohm in zip(("near", "far"), source_ohm, strict=True)
    ]
    site = replace(site, sources=tuple(sources))
    if kind == "double":
        coupling = Coupling(("line", "twin"), complex((z0 - z1).real, rng.uniform(0.3, 0.6) * z0.imag))
        site = replace(site, lines=(line, replace(line, name="twin")), couplings=(coupling,))
    if kind == "compensated":
        site = _compensated(site, line_ohm, rng)
    charging_kvar = sequence_values(susceptance_us_per_km(line, 60.0))[0].real * line.length_km * kv**2 / 1e3
    for bus in ("near", "far") if kv > 230 and line.length_km > 150 else ():
        # A line reactor's current passes through the line's CTs.
        name, kvar = f"{bus} reactor", rng.uniform(0.2, 0.45) * charging_kvar
        site = replace(
            site,
            lines=(*site.lines, Line(name, bus, name, 0.1, _BUSBAR)),
            loads=(*site.loads, Load(name, kvar / 300, kvar, fixed=True)),
            meters=(*site.meters, Meter(name, bus, name)),
        )
    return site


def _compensated(site: Site, line_ohm: float, rng: Rng) -> Site:
    """A bank on the bus side of one meter, and at half the sites a twin with its own. Not every varistor conducts."""
    (line,), (bus, other) = site.lines, rng.permutation(["near", "far"]).tolist()
    lines = [line, Line("bank", "grid", bus, 0.1, _BUSBAR)]
    if rng.random() < 0.5:
        lines += [
            Line("twin bank", "grid", "twin", 0.1, _BUSBAR),
            replace(line, name="twin", from_bus="twin", to_bus=other),
        ]
    x_ohm, protective_a = rng.uniform(0.3, 0.7) * line_ohm, rng.uniform(3500, 12_000)
    return replace(
        site,
        lines=tuple(lines),
        sources=tuple(replace(source, bus="grid") if source.bus == bus else source for source in site.sources),
        series_capacitors=tuple(SeriesCapacitor(k.name, 0.0, x_ohm, protective_a) for k in lines if "bank" in k.name),
    )


def alarms(site: Site, records: dict[str, Waveforms], method: str = "auto") -> list[Event]:
    return [event for event in analyse_records(site, records, method) if event.kind == "fault"]


def misstated(count: int, seed: int) -> Iterator[dict[str, Any]]:
    for name in _EXAMPLES:
        site = load_site(SITES / f"{name}.toml")
        unstated = replace(site, stated_uncertainty={})
        for ideal in (True, False):
            rng = np.random.default_rng([seed, ideal])
            faults, records = zip(*(misstated_case(site, rng, ideal=ideal) for _ in range(count)), strict=True)
            found = [alarms(unstated, one) for one in records]
            yield {"site": name, "lines": "uniform" if ideal else "as built"} | figures_of(site, list(faults), found)


def line_figures(cases: list[LineCase], ends: int, method: str) -> dict[str, Any]:
    """In per cent of each line. A fault that gets no distance counts as a miss by the whole line."""
    rows = []
    for case in cases:
        records = dict(list(case.records.items())[:ends])
        events = alarms(replace(case.site, meters=case.site.meters[:ends]), records, method)
        event = events[0] if events else Event("", None, None, None, "none")
        length_km, true_km = case.site.lines[0].length_km, case.fault.offset_km
        low_km, high_km = event.interval_km or (length_km, 0.0)
        miss_km = length_km if event.distance_km is None else abs(event.distance_km - true_km)
        rows.append(
            (bool(events), low_km <= true_km <= high_km, miss_km / length_km, abs(high_km - low_km) / length_km)
        )
    found, covered, miss, width = 100 * np.array(rows, float).T
    figures = {"found_percent": found.mean(), "median_percent": np.median(miss), "mean_percent": miss.mean()}
    if method == "auto":
        figures |= {"covered_percent": covered.mean(), "interval_percent": np.median(width)}
    return {name: float(value) for name, value in figures.items()}


def transmission(count: int, seed: int) -> Iterator[dict[str, Any]]:
    for number, kind in enumerate(KINDS):
        rng = np.random.default_rng([seed, number])
        cases = [line_case(kind, rng) for _ in range(count)]
        for ends, method in ((1, "auto"), (1, "takagi"), (2, "auto"), (2, "two-ended")):
            yield {"line": kind, "ends": ends, "method": method} | line_figures(cases, ends, method)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("misstated", "transmission"))
    parser.add_argument("--cases", type=int, default=200, help="for each row (default: 200)")
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    for figures in {"misstated": misstated, "transmission": transmission}[args.study](args.cases, args.seed):
        report(figures, args.json)


if __name__ == "__main__":
    main()
