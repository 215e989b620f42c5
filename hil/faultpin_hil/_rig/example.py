"""The site and the faults that the demo, the benchmark and the soak play."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from faultpin._samples.waveforms import Waveforms
from faultpin._site.model import Site
from faultpin._site.topology import bus_distances_km
from faultpin_hil._simulator.fault_kinds import random_fault_of_kind
from faultpin_hil._simulator.incidents import Fault
from faultpin_hil._simulator.recording import record
from faultpin_hil._simulator.variation import random_fault

EXAMPLE_SITE = Path(__file__).with_name("radial27.toml")
"""A copy of examples/sites/radial27.toml, which a wheel does not hold."""
COIL_EARTHED_SITE = Path(__file__).with_name("resonant20.toml")
"""Likewise."""


@dataclass(frozen=True, eq=False)
class KnownFault:
    fault: Fault
    distance_km: float
    waveforms: Waveforms
    """At the site's first meter, with the field's variation and noise."""


def known_faults(
    site: Site, count: int, seed: int, duration_s: float = 0.2, kind: str | None = None
) -> list[KnownFault]:
    """`kind` is one of FAULT_KINDS, or None for a plain resistance."""
    rng = np.random.default_rng(seed)
    meter = site.meters[0]
    buses_km = bus_distances_km(site, meter.bus)
    known = []
    for _ in range(count):
        fault = random_fault_of_kind(site, rng, kind) if kind else random_fault(site, rng)
        line = site.line_named[fault.line]
        ways_km = (buses_km[line.from_bus] + fault.offset_km, buses_km[line.to_bus] + line.length_km - fault.offset_km)
        waveforms = record(site, fault, rng, rough=True, duration_s=duration_s)[meter.name]
        known.append(KnownFault(fault, min(ways_km), waveforms))
    return known
