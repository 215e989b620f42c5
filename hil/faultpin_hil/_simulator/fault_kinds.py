"""Seeded draws of the faults that distribution networks have: arcs, and earth faults of every size."""

import math
from dataclasses import replace

from faultpin._errors import FaultpinError
from faultpin._phases import sequence_values
from faultpin._site.model import Site
from faultpin._site.topology import voltage_ratios
from faultpin_hil._simulator.conditions import completed
from faultpin_hil._simulator.incidents import Arc, ExternalFault, Fault
from faultpin_hil._simulator.variation import Rng, random_fault

FAULT_KINDS = ("arcing", "brief", "downed", "earth", "faint", "restriking")
# Insulation gives way near a crest of its voltage, and mostly on the way up.
_NEAR_CREST_DEG = (65.0, 100.0)


def random_fault_of_kind(
    site: Site,
    rng: Rng,
    kind: str,
    resistance_ohm: float | None = None,
    *,
    fault_type: str | None = None,
    line_name: str | None = None,
) -> Fault:
    """One of FAULT_KINDS. Draws what is not given. All but `arcing` are then from one phase to earth."""
    if kind not in FAULT_KINDS:
        raise FaultpinError(f"the kind of fault must be one of {' '.join(FAULT_KINDS)}, not {kind!r}")
    fault = random_fault(site, rng, fault_type=fault_type, line_name=line_name)
    line = site.line_named[fault.line]
    if fault_type is None and kind != "arcing":
        fault = replace(fault, fault_type=f"{rng.choice(list(line.phases))}G")
    fault = of_kind(site, fault, kind, rng)
    return fault if resistance_ohm is None else replace(fault, resistance_ohm=resistance_ohm)


def of_kind(site: Site, fault: Fault, kind: str, rng: Rng) -> Fault:
    """The fault with that kind's resistance, arc and point on the wave."""
    ratio = voltage_ratios(site)[site.line_named[fault.line].from_bus]
    peak_v = math.sqrt(2 / 3) * 1e3 * (completed(site).nominal_kv or 0.0) * ratio
    crest_deg, seed = rng.uniform(*_NEAR_CREST_DEG) + 180 * int(rng.integers(2)), int(rng.integers(2**31))
    # An arc in air drops about 1 kV a metre, and a low-voltage network has no such clearances.
    arc = Arc(rng.uniform(0.2, 1) * min(1500.0, 0.15 * peak_v), seed=seed)
    match kind:
        case "arcing":
            return replace(fault, resistance_ohm=_log_uniform(rng, 0.1, 20), arc=arc)
        case "brief":
            arc = replace(arc, half_cycles=int(rng.integers(1, 5)))
            return replace(fault, resistance_ohm=_log_uniform(rng, 0.1, 3), arc=arc, point_on_wave_deg=crest_deg)
        case "downed":
            return on_soil(fault, rng.uniform(10, 50), peak_v, rng)
        case "earth":
            return replace(fault, resistance_ohm=_log_uniform(rng, 1, 50), point_on_wave_deg=crest_deg)
        case "faint":
            return replace(fault, resistance_ohm=_log_uniform(rng, 200, 5000))
        case _:
            arc = Arc(0.0, 0.05, breakdown_v=rng.uniform(0.5, 0.85) * peak_v, seed=seed)
            return replace(fault, resistance_ohm=_log_uniform(rng, 1, 10), arc=arc, point_on_wave_deg=crest_deg)


def on_soil(fault: Fault, current_a: float, peak_v: float, rng: Rng) -> Fault:
    """A conductor that arcs on the ground, and builds up to about this RMS current where the neutral is solid."""
    threshold_pu = rng.uniform(0.1, 0.5)
    arc = Arc(
        threshold_pu * peak_v,
        spread=rng.uniform(0.03, 0.2),
        asymmetry=rng.uniform(-0.2, 0.2),
        resistance_spread=rng.uniform(0.03, 0.25),
        build_up_s=rng.uniform(0.03, 0.3),
        first_share=rng.uniform(0.3, 0.8),
        seed=int(rng.integers(2**31)),
    )
    # The mean square of what a unit sine has above the threshold.
    angle = math.acos(threshold_pu)
    mean_square = (angle * (1 + 2 * threshold_pu**2) - 3 * threshold_pu * math.sin(angle)) / math.pi
    return replace(fault, resistance_ohm=peak_v * math.sqrt(mean_square) / current_a, arc=arc)


def on_another_feeder(site: Site, fault: Fault, rng: Rng) -> ExternalFault:
    """The same fault, 0.5 to 15 km along a feeder that leaves the first meter's bus and is built as its line is."""
    line = site.line_named[fault.line]
    z1, z0 = sequence_values(line.in_abc(line.conductor.z_ohm_per_km))
    return ExternalFault(
        fault.fault_type,
        site.meters[0].bus,
        fault.resistance_ohm,
        fault.inception_s,
        rng.uniform(0.5, 15) * (2 * z1 + z0) / len(line.phases),
        fault.lasts_s,
        fault.arc,
        fault.point_on_wave_deg,
    )


def _log_uniform(rng: Rng, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))
