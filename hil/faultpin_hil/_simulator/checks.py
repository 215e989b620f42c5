"""Refuses incidents that cannot happen on a site."""

import math

from faultpin._errors import FaultpinError
from faultpin._phases import FAULT_TYPES, PHASES
from faultpin._site.model import Line, Site
from faultpin._site.topology import voltage_ratios
from faultpin_hil._simulator.incidents import (
    Arc,
    BreakerOpening,
    ExternalFault,
    Fault,
    Incident,
    LoadStep,
    OpenConductor,
    PowerSwing,
    Rectifier,
    Trip,
    UpstreamSag,
    parts_of,
)

FASTEST_SWING_HZ = 10.0


def check_incident(site: Site, incident: Incident) -> None:
    """Raises FaultpinError."""
    for part in parts_of(incident):
        if not 0 <= part.inception_s < math.inf:
            raise FaultpinError(f"the inception must be at 0 s or later, not {part.inception_s:g}")
        if (bus := getattr(part, "bus", None)) is not None:
            check_bus(site, bus)
        if (phases := getattr(part, "phases", None)) is not None and not are_phases(phases):
            raise FaultpinError(f"the phases must be one or more of A, B and C, such as BC, not {phases!r}")
        match part:
            case Fault() | ExternalFault():
                _check_fault(site, part)
            case OpenConductor():
                line = _line_at(site, part.line, part.offset_km)
                if not set(part.phases) <= set(line.phases):
                    raise FaultpinError(f"line {line.name!r} has phases {line.phases}, so {part.phases} cannot part")
            case BreakerOpening(line=str(name)):
                _line_at(site, name, 0.0)
            case LoadStep() if part.connection not in ("wye", "delta"):
                raise FaultpinError(f"a load's connection must be wye or delta, not {part.connection!r}")
            case LoadStep(connection="delta") if len(part.phases) < 2:
                raise FaultpinError("a delta load needs two or three phases")
            case UpstreamSag() if not 0 <= part.retained_pu < math.inf:
                raise FaultpinError(f"the retained voltage must be 0 pu or more, not {part.retained_pu:g}")
            case Rectifier() if not (0 < part.kw < math.inf and 0 < part.reactance_pu < math.inf):
                raise FaultpinError("a rectifier's power and its reactance must be above 0")
            case PowerSwing():
                _check_swing(site, part)


def check_bus(site: Site, bus: str) -> None:
    if bus not in voltage_ratios(site):
        raise FaultpinError(f"{site.name} has no live bus {bus!r}")


def are_phases(letters: str) -> bool:
    return 0 < len(letters) == len(set(letters) & set(PHASES))


def _check_fault(site: Site, fault: Fault | ExternalFault) -> None:
    if fault.fault_type not in FAULT_TYPES:
        raise FaultpinError(f"the fault type must be one of {' '.join(FAULT_TYPES)}, not {fault.fault_type!r}")
    if not 0 <= fault.resistance_ohm < math.inf:
        raise FaultpinError(f"the fault resistance must be 0 ohm or more, not {fault.resistance_ohm:g}")
    if not math.isfinite(fault.point_on_wave_deg or 0.0):
        raise FaultpinError("the point on the wave must be finite")
    if fault.arc:
        _check_arc(fault.arc)
    if isinstance(fault, ExternalFault):
        return
    line = _line_at(site, fault.line, fault.offset_km)
    for fault_type in (fault.fault_type, *([fault.evolves.fault_type] if fault.evolves else [])):
        if not set(fault_type) <= {*line.phases, "G"}:
            raise FaultpinError(f"line {line.name!r} has phases {line.phases}, so no {fault_type} fault")
    if fault.trip:
        _check_trip(fault.trip)


def _check_arc(arc: Arc) -> None:
    if not all(0 <= value < math.inf for value in (arc.voltage_v, arc.breakdown_v or 0.0, arc.build_up_s)):
        raise FaultpinError("an arc's voltage, its breakdown voltage and its build-up time must be 0 or more")
    if not all(0 <= share < 1 for share in (arc.spread, arc.resistance_spread, abs(arc.asymmetry))):
        raise FaultpinError("an arc's spreads and its asymmetry must be shares under 1")
    if not 0 < arc.first_share <= 1:
        raise FaultpinError(f"an arc's first share must be above 0 and at most 1, not {arc.first_share:g}")
    if arc.half_cycles is not None and arc.half_cycles < 1:
        raise FaultpinError(f"an arc must last 1 half cycle or more, not {arc.half_cycles}")


def _check_trip(trip: Trip) -> None:
    if trip.far_lag_s and not -trip.after_s <= trip.far_lag_s < (trip.dead_time_s or math.inf):
        raise FaultpinError("the far end must trip after the inception, and before the reclose")


def _check_swing(site: Site, swing: PowerSwing) -> None:
    if len(site.closed_sources) < 2:
        raise FaultpinError(f"a power swing needs two sources, and {site.name} has one")
    if not 0 < swing.swing_hz <= FASTEST_SWING_HZ:
        raise FaultpinError(f"a swing must be above 0 Hz and at most {FASTEST_SWING_HZ:g}, not {swing.swing_hz:g}")
    if not math.isfinite(swing.swing_deg + swing.step_deg):
        raise FaultpinError("a swing's angles must be finite")


def _line_at(site: Site, name: str, offset_km: float) -> Line:
    line = site.line_named.get(name)
    if line is None or not line.closed or line.from_bus not in voltage_ratios(site):
        raise FaultpinError(f"{site.name} has no live line {name!r}")
    if not 0 <= offset_km <= line.length_km:
        raise FaultpinError(f"{offset_km:g} km is not on the {line.length_km:g} km of line {line.name!r}")
    return line
