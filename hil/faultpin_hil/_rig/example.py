"""The site and the faults that the demo, the benchmark and the soak play."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from faultpin._samples.waveforms import Waveforms
from faultpin._site.model import Site
from faultpin._site.route import apart_km
from faultpin._site.topology import distance_km
from faultpin_hil._simulator.fault_kinds import random_fault_of_kind
from faultpin_hil._simulator.incidents import Fault, Steady, Trip
from faultpin_hil._simulator.recording import record
from faultpin_hil._simulator.variation import random_fault

EXAMPLE_SITE = Path(__file__).with_name("radial27.toml")
"""A copy of examples/sites/radial27.toml, which a wheel does not hold."""
COIL_EARTHED_SITE = Path(__file__).with_name("resonant20.toml")
"""Likewise."""
_ROUTE_START_DEG = (-20.9, -43.2)
_POLE_KM = 0.25
_QUIET_S = 9.0


@dataclass(frozen=True, eq=False)
class KnownFault:
    fault: Fault
    distance_km: float
    waveforms: Waveforms
    """At the site's first meter, with the field's variation and noise."""


def made_up_route(site: Site) -> str:
    """Landmarks to append to the file of a site whose lines follow one another: numbered poles on a winding way."""
    (north, east), km_per_degree = _ROUTE_START_DEG, apart_km((0, 0), (1, 0))
    rows, along_km = list[str](), 0.0
    for line in site.lines:
        spans = math.ceil(line.length_km / _POLE_KM)
        for span in range(spans + (line is site.lines[-1])):
            offset_km, span_km = min(line.length_km * span / spans, line.length_km), line.length_km / spans
            rows.append(
                f'[[landmarks]]\nname = "Pole {len(rows) + 1}"\nline = "{line.name}"\noffset_km = {offset_km}\n'
                f"latitude = {north:.6f}\nlongitude = {east:.6f}\n"
            )
            bearing = 1.0 + 0.7 * math.sin(along_km / 3.5) + 0.35 * math.sin(along_km * 1.7)
            north += span_km * math.cos(bearing) / km_per_degree
            east += span_km * math.sin(bearing) / km_per_degree / math.cos(math.radians(north))
            along_km += span_km
    return "\n" + "".join(rows)


def known_faults(
    site: Site, count: int, seed: int, duration_s: float = 0.2, kind: str | None = None
) -> list[KnownFault]:
    """`kind` is one of FAULT_KINDS, or None for a plain resistance."""
    rng = np.random.default_rng(seed)
    faults = (random_fault_of_kind(site, rng, kind) if kind else random_fault(site, rng) for _ in range(count))
    return [_known(site, fault, rng, duration_s) for fault in faults]


def service_life(site: Site, seed: int) -> Iterator[KnownFault]:
    """Without end: a while of load, and then in turn a reclose that holds, one that fails, and a failing splice."""
    rng = np.random.default_rng(seed)
    splice = random_fault_of_kind(site, rng, "brief")
    while True:
        tripped = [
            replace(random_fault(site, rng), trip=Trip(0.07, dead_time_s=0.4, successful=holds))
            for holds in (True, False)
        ]
        for fault in (*tripped, splice):
            yield _known(site, replace(fault, inception_s=_QUIET_S), rng, _QUIET_S + 1.0)


def steady_load(site: Site, duration_s: float, seed: int) -> Waveforms:
    return record(site, Steady(), np.random.default_rng(seed), rough=True, duration_s=duration_s)[site.meters[0].name]


def load_cycles(site: Site) -> Waveforms:
    """Half a second at the nominal frequency, whose end joins its start."""
    steady = record(site, Steady(), np.random.default_rng(0), rough=False, duration_s=0.5)[site.meters[0].name]
    return replace(steady, values=steady.values[: round(steady.rate_hz / 2)])


def _known(site: Site, fault: Fault, rng: np.random.Generator, duration_s: float) -> KnownFault:
    meter = site.meters[0]
    waveforms = record(site, fault, rng, rough=True, duration_s=duration_s)[meter.name]
    return KnownFault(fault, distance_km(site, meter.bus, fault.line, fault.offset_km), waveforms)
