"""Whether an event is a fault on this network, a fault elsewhere, or no fault. Each answer comes with its reason."""

import cmath
import math

import numpy as np

from faultpin._analysis.sighting import Sighting
from faultpin._classify.verdict import DEEP_SAG, STRONG_A, Finding, loop_impedance_ohm
from faultpin._event.model import Estimate
from faultpin._inference.case import Case
from faultpin._site.topology import distance_km
from faultpin._site.zone import protected_zone

Kind = tuple[str, str | None]

_RESISTIVE_DEG = 12.0
_MOST_MESHED_OHM = 150.0
_MOST_BARE_OHM = 25.0
_MOST_INFEED_MULTIPLE = 5.0
_LEAST_BARE_SAG = 0.002
_AT_SOURCE_SHARE = 0.01
_MOST_ENERGISED_OHM = 10.0
_NOT_PLACED = "The change is beyond the lines, or is no resistance: a load or a motor, most likely."


def without_suspicion(sightings: list[Sighting]) -> Kind | None:
    """None if it may be a fault."""
    suspects = [seen for seen in sightings if seen.verdict.may_be_fault]
    opened = any(seen.verdict.finding is Finding.OPENING for seen in sightings)
    # To the other end of a line, a pole that opens looks like a light fault.
    if opened and all(seen.verdict.sag < DEEP_SAG for seen in suspects):
        return "disturbance", Finding.OPENING.value
    if suspects:
        return None
    finding = sightings[0].verdict.finding
    return "external" if finding is Finding.BEHIND else "disturbance", finding.value


def without_site(lead: Sighting) -> Kind:
    phasors = lead.observation.phasors
    if lead.verdict.finding is Finding.SUSPECT and phasors.has_currents:
        angle_deg = math.degrees(cmath.phase(loop_impedance_ohm(phasors, lead.verdict.fault_type)))
        heavy = lead.verdict.fault_type != "ABC" and lead.verdict.size > np.abs(phasors.pre[3:]).max()
        if abs(angle_deg) > _RESISTIVE_DEG and not heavy:
            return "disturbance", Finding.SWITCHING.value
    return "fault", "Without a site file there is a type but no place."


def is_certain(sightings: dict[str, Sighting]) -> bool:
    """Whether there is a fault somewhere, whatever the model makes of it. A remote voltage alone does not say so."""
    with_currents = [seen for seen in sightings.values() if seen.observation.phasors.has_currents]
    witnesses = [seen for seen in with_currents if seen.verdict.may_be_fault] or sightings.values()
    return any(seen.verdict.finding is Finding.FAULT for seen in witnesses)


def on_site(case: Case, sightings: dict[str, Sighting], referee: Estimate) -> Kind:
    terminals = protected_zone(case.site, tuple(case.observations)).terminals
    for meter in terminals:
        behind = sightings[meter.name].verdict.finding is Finding.BEHIND and meter.name not in referee.set_aside
        # A weak end can look backwards, but then the fit finds current lost on the lines.
        if behind and (not referee.candidates or referee.method not in ("auto", "scan")):
            return "external", f"The fault lies behind meter {meter.name}."
    if is_certain(sightings):
        reclosed = any(seen.shot > 1 for seen in sightings.values())
        return ("external" if referee.outside and not reclosed else "fault"), referee.reason
    strong = any(seen.verdict.size > STRONG_A and seen.observation.phasors.has_currents for seen in sightings.values())
    if referee.outside or (not strong and (referee.unexplained or not referee.candidates)):
        return "disturbance", _NOT_PLACED
    resistance_ohm = min((candidate.resistance_ohm or 0.0 for candidate in referee.candidates), default=math.inf)
    if case.fault_type == "ABC" and len(terminals) == 1:
        faint = not case.site.closed_sources and _is_faint(sightings[terminals[0].name])
        if faint or _is_at_far_source(case, referee) or resistance_ohm > _most_balanced_ohm(case):
            return "disturbance", Finding.SWITCHING.value
    return "fault", None


def _is_at_far_source(case: Case, referee: Estimate) -> bool:
    """When the far breaker opens, the infeed that is lost looks like a three-phase resistance at that very place."""
    if not referee.candidates:
        return False
    best, measured = referee.candidates[0], {case.site.meter_named[name].bus for name in case.observations}
    far_buses = {source.bus for source in case.site.closed_sources} - measured
    near_km = _AT_SOURCE_SHARE * best.distance_km
    return any(distance_km(case.site, bus, best.line, best.offset_km) < near_km for bus in far_buses) and (
        (best.resistance_ohm or 0.0) > _MOST_BARE_OHM
    )


def _is_faint(seen: Sighting) -> bool:
    """On a bare line, a strong enough unknown infeed would let the fit take any load step for a low resistance."""
    apparent_ohm = loop_impedance_ohm(seen.observation.phasors, "ABC").real
    return apparent_ohm > _MOST_INFEED_MULTIPLE * _MOST_BARE_OHM or seen.verdict.sag < _LEAST_BARE_SAG


def _most_balanced_ohm(case: Case) -> float:
    """Cold load passes for a three-phase resistance, and so does a change of flow on a line fed from both ends."""
    if any(seen.energised for seen in case.observations.values()):
        return _MOST_ENERGISED_OHM
    return {0: _MOST_BARE_OHM, 1: math.inf}.get(len(case.site.closed_sources), _MOST_MESHED_OHM)
