"""The faults that a site's networks are trained on."""

import math
from dataclasses import dataclass, replace

from faultpin._phases import Array
from faultpin._site.model import Meter, Site
from faultpin._site.topology import distance_km
from faultpin_hil._simulator.conditions import Supply, completed
from faultpin_hil._simulator.incidents import Fault, Trip
from faultpin_hil._simulator.instruments import quantised
from faultpin_hil._simulator.recording import rough_adc
from faultpin_hil._simulator.simulate import Simulation
from faultpin_hil._simulator.variation import (
    Rng,
    random_anti_alias,
    random_fault,
    random_inception_s,
    rough_supply,
    roughen,
)
from faultpin_models._training.examples import Drawn

RECORDS_PER_DRAW = 2
RESISTANCE_OHM = (0.1, 130.0)
SPREAD = 1.1
"""Of the simulator's rough conditions, so that their limits lie inside the training range and not on its edge."""
_CLEAN_SHARE = 0.3
_ELEMENTS_PER_RECORD = 14
_MOST_RECORDS = 16
_FEWEST_DRAWS = 200


@dataclass(frozen=True)
class SiteDraw:
    site: Site
    meter: Meter
    full_scales: Array
    record_count: int = RECORDS_PER_DRAW

    def __call__(self, rng: Rng) -> Drawn:
        rough = rng.random() > _CLEAN_SHARE
        site, supply, anti_alias = self.site, Supply(), None
        if not site.closed_sources:
            site = _with_any_sources(site, rng)
        fault = random_fault(self.site, rng, _resistance_ohm(rng))
        if rough:
            site, supply, fault = roughen(site, rng, SPREAD), rough_supply(site, rng), _less_tidy(fault, rng)
            anti_alias = random_anti_alias(rng) if rng.random() < 0.4 else None
        simulation = Simulation(replace(site, meters=(self.meter,)), fault, supply=supply, anti_alias=anti_alias)
        records = {}
        for _ in range(self.record_count):
            inception_s = random_inception_s(rng)
            exact = simulation.run(inception_s, inception_s + rng.uniform(0.08, 0.125))[self.meter.name]
            records[inception_s] = (
                rough_adc(exact, self.full_scales, rng, SPREAD) if rough else quantised(exact, self.full_scales)
            )
        return Drawn(fault, supply, distance_km(self.site, self.meter.bus, fault.line, fault.offset_km), rough, records)


def records_per_draw(site: Site, case_count: int) -> int:
    """A large site's circuit takes up to a second to set up, so each is recorded at more inception times."""
    by_size = (len(site.closed_lines) + len(site.loads)) // _ELEMENTS_PER_RECORD
    return max(min(by_size, _MOST_RECORDS, case_count // _FEWEST_DRAWS), RECORDS_PER_DRAW)


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _resistance_ohm(rng: Rng) -> float:
    """Most faults have little resistance, and the hardest have much."""
    return log_uniform(rng, *RESISTANCE_OHM) if rng.random() < 0.65 else rng.uniform(*RESISTANCE_OHM)


def _less_tidy(fault: Fault, rng: Rng) -> Fault:
    if fault.fault_type in ("ABG", "BCG", "CAG") and rng.random() < 0.2:
        fault = replace(fault, earth_ohm=log_uniform(rng, 0.5, 20))
    return replace(fault, trip=Trip(rng.uniform(0.04, 0.08))) if rng.random() < 0.08 else fault


def _with_any_sources(site: Site, rng: Rng) -> Site:
    """For a site without sources, the networks must be ready for strong or weak ones, and either flow."""
    site = completed(site)
    sources = []
    for source in site.sources:
        strength = log_uniform(rng, 0.25, 4)
        z0_ohm, angle_deg = (
            source.z0_ohm * strength * log_uniform(rng, 0.5, 2),
            source.angle_deg * rng.uniform(-1.5, 1.5),
        )
        sources.append(replace(source, z1_ohm=source.z1_ohm * strength, z0_ohm=z0_ohm, angle_deg=angle_deg))
    return replace(site, sources=tuple(sources))
