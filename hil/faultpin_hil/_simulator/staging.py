"""Adds an incident's elements and switchings to a network."""

import math
from dataclasses import replace

import numpy as np

from faultpin._errors import FaultpinError
from faultpin._phases import FAULT_TYPES, fault_paths, phase_indices
from faultpin._site.model import Load, Site
from faultpin._site.topology import bus_distances_km, voltage_ratios
from faultpin_hil._simulator.circuit import Circuit, Indices, Switching, Valve
from faultpin_hil._simulator.incidents import (
    BreakerOpening,
    CapacitorSwitching,
    ExternalFault,
    Fault,
    Incident,
    Inrush,
    LoadStep,
    MotorStart,
    Trip,
    UpstreamSag,
)
from faultpin_hil._simulator.loads import add_load
from faultpin_hil._simulator.network import LineEnd, Network

_LOCKED_ROTOR_PU = 6 * (0.25 + 0.968j)
_CAPACITOR_LOSS = 0.002
_MAGNETISING_PU = 200j
_SATURATED_PU = 0.015 + 0.2j
_KNEE_PU = 1.2


def check_incident(site: Site, incident: Incident) -> None:
    """Raises FaultpinError for an incident that cannot happen on this site."""
    if not 0 <= incident.inception_s < math.inf:
        raise FaultpinError(f"the inception must be at 0 s or later, not {incident.inception_s:g}")
    bus = getattr(incident, "bus", None)
    if bus is not None and bus not in voltage_ratios(site):
        raise FaultpinError(f"{site.name} has no live bus {bus!r}")
    if isinstance(incident, Fault | ExternalFault):
        if incident.fault_type not in FAULT_TYPES:
            raise FaultpinError(f"the fault type must be one of {' '.join(FAULT_TYPES)}, not {incident.fault_type!r}")
        if not 0 <= incident.resistance_ohm < math.inf:
            raise FaultpinError(f"the fault resistance must be 0 ohm or more, not {incident.resistance_ohm:g}")
    if isinstance(incident, Fault):
        line = site.line_named.get(incident.line)
        if line is None or not line.closed or line.from_bus not in voltage_ratios(site):
            raise FaultpinError(f"{site.name} has no live line {incident.line!r}")
        if not 0 <= incident.offset_km <= line.length_km:
            raise FaultpinError(f"{incident.offset_km:g} km is not on the {line.length_km:g} km of line {line.name!r}")
        for fault_type in (incident.fault_type, *([incident.evolves.fault_type] if incident.evolves else [])):
            if not set(fault_type) <= {*line.phases, "G"}:
                raise FaultpinError(f"line {line.name!r} has phases {line.phases}, so no {fault_type} fault")


def breaker_ends(site: Site, incident: Incident) -> set[LineEnd]:
    """Every current meter has a breaker, and so has each end of a faulted line in a mesh."""
    return set(_metered_ends(site)) | set(_mesh_ends(site, incident))


def stage(network: Network, incident: Incident) -> None:
    circuit = network.circuit
    match incident:
        case Fault():
            _stage_fault(network, incident)
        case ExternalFault():
            z_ohm = incident.through_ohm * (2 if incident.fault_type in ("AB", "BC", "CA") else 1)
            paths = _add_paths(
                circuit, network.buses[incident.bus], incident.fault_type, incident.resistance_ohm + z_ohm
            )
            circuit.switchings.append(Switching(0, close=paths))
            if incident.lasts_s is not None:
                circuit.switchings.append(Switching(incident.lasts_s, open_at_zero=paths))
        case LoadStep():
            load = Load(incident.bus, incident.kw, incident.kvar, phases=incident.phases)
            legs = add_load(network, load, closed=incident.off)
            circuit.switchings.append(Switching(0, open_at_zero=legs) if incident.off else Switching(0, close=legs))
        case MotorStart():
            starting_kva = incident.kva * _LOCKED_ROTOR_PU
            _switch_on(network, Load(incident.bus, starting_kva.real, starting_kva.imag, "delta"))
        case CapacitorSwitching():
            _switch_on(network, Load(incident.bus, _CAPACITOR_LOSS * incident.kvar, -incident.kvar))
        case Inrush():
            _stage_inrush(network, incident)
        case BreakerOpening():
            poles = _poles([_first_breaker(network)], incident.phases)
            circuit.switchings.append(Switching(0, open_at_zero=poles))
            if incident.dead_time_s is not None:
                circuit.switchings.append(Switching(incident.dead_time_s, close=poles))
        case UpstreamSag():
            _stage_sag(network, incident)


def _stage_fault(network: Network, fault: Fault) -> None:
    circuit = network.circuit
    paths = _add_paths(circuit, network.cut_nodes, fault.fault_type, fault.resistance_ohm, fault.earth_ohm)
    if fault.energising:
        circuit.open_at_start.difference_update(paths)
        circuit.open_at_start.update(_poles([_first_breaker(network), *_clearing_breakers(network, fault)], "ABC"))
        circuit.switchings.append(Switching(0, close=_first_breaker(network)))
    else:
        circuit.switchings.append(Switching(0, close=paths))
    if fault.evolves:
        later = _add_paths(circuit, network.cut_nodes, fault.evolves.fault_type, fault.resistance_ohm, fault.earth_ohm)
        circuit.switchings.append(Switching(fault.evolves.after_s, close=later, open_now=paths))
        paths = paths + later
    if fault.lasts_s is not None:
        circuit.switchings.append(Switching(fault.lasts_s, open_at_zero=paths))
    if fault.trip:
        _stage_trip(network, fault, fault.trip, paths)


def _stage_trip(network: Network, fault: Fault, trip: Trip, paths: Indices) -> None:
    switchings, breakers = network.circuit.switchings, _clearing_breakers(network, fault)
    poles = _poles(breakers, fault.fault_type if trip.single_pole else "ABC")
    switchings.append(Switching(trip.after_s, open_at_zero=poles))
    if trip.dead_time_s is None:
        return
    reclose_s = trip.after_s + trip.dead_time_s
    switchings.append(Switching(reclose_s, close=poles))
    if trip.successful:
        switchings.append(Switching(trip.after_s + trip.dead_time_s / 2, open_at_zero=paths))
    else:
        switchings.append(Switching(reclose_s + trip.after_s, open_at_zero=_poles(breakers, "ABC")))


def _add_paths(circuit: Circuit, nodes: Indices, fault_type: str, z_ohm: complex, earth_ohm: float = 0.0) -> list[int]:
    paths = fault_paths(fault_type)
    to_earth = paths.sum(axis=0)
    z = (z_ohm + 1e-6) * np.eye(len(to_earth)) + earth_ohm * np.outer(to_earth, to_earth)
    return circuit.branches(nodes, paths.T, z, closed=False)


def _metered_ends(site: Site) -> list[LineEnd]:
    return [(meter.line, meter.bus) for meter in site.meters if meter.line]


def _mesh_ends(site: Site, incident: Incident) -> list[LineEnd]:
    if not isinstance(incident, Fault) or not (incident.trip or incident.energising):
        return []
    line = site.line_named[incident.line]
    meshed = line.to_bus in bus_distances_km(site, line.from_bus, line.name)
    return [(line.name, line.from_bus), (line.name, line.to_bus)] if meshed else []


def _clearing_breakers(network: Network, fault: Fault) -> list[list[int]]:
    """In a mesh, the faulted line's own. Otherwise the meters', and those of the sources that no meter cuts off."""
    site = network.site
    if ends := _mesh_ends(site, fault):
        return [network.breakers[end] for end in ends]
    behind = {bus for line, metered in _metered_ends(site) for bus in bus_distances_km(site, metered, line)}
    infeeds = [network.sources[source.name] for source in site.closed_sources if source.bus not in behind]
    return [*network.breakers.values(), *infeeds]


def _first_breaker(network: Network) -> list[int]:
    ends = _metered_ends(network.site)
    return network.breakers[ends[0]] if ends else next(iter(network.sources.values()))


def _poles(breakers: list[list[int]], phases: str) -> list[int]:
    return [breaker[phase] for breaker in breakers for phase in phase_indices(phases)]


def _switch_on(network: Network, load: Load) -> None:
    network.circuit.switchings.append(Switching(0, close=add_load(network, load, closed=False)))


def _stage_inrush(network: Network, inrush: Inrush) -> None:
    """The magnetising current measures the flux. Past the knee, the winding's air-cored reactance takes over."""
    circuit, nodes, phase_v = network.circuit, network.buses[inrush.bus], network.phase_v(inrush.bus)
    base_ohm = 3 * phase_v**2 / (1e3 * inrush.kva)
    cores = circuit.nodes(3)
    windings = circuit.series(nodes, cores, _SATURATED_PU.real * base_ohm, closed=False)
    magnetising = circuit.branches(cores, np.eye(3), _MAGNETISING_PU * base_ohm)
    knee_a = _KNEE_PU * math.sqrt(2) * phase_v / abs(_MAGNETISING_PU * base_ohm)
    for sign in (1.0, -1.0):
        saturated = circuit.branches(cores, sign * np.eye(3), 1j * _SATURATED_PU.imag * base_ohm, closed=False)
        circuit.valves += [Valve(b, [flux], [sign], knee_a) for b, flux in zip(saturated, magnetising, strict=True)]
    circuit.switchings.append(Switching(0, close=windings))


def _stage_sag(network: Network, sag: UpstreamSag) -> None:
    """The source's EMF changes in place, so that the current in its inductance carries on."""
    circuit, source = network.circuit, network.site.closed_sources[0]
    phases = phase_indices(sag.phases)
    # A node on each phase, held at zero or at the lost voltage, lies in series with the source.
    lost = circuit.nodes(len(phases))
    circuit.in_series([network.sources[source.name][phase] for phase in phases], lost)
    healthy = circuit.branches(lost, -np.eye(len(phases)), 0j)
    sagged = circuit.branches(lost, -np.eye(len(phases)), 0j, closed=False)
    circuit.drive(sagged, network.emf_v(replace(source, emf_pu=source.emf_pu * (sag.retained_pu - 1)))[phases])
    circuit.switchings.append(Switching(0, close=sagged, open_now=healthy))
    if sag.lasts_s is not None:
        circuit.switchings.append(Switching(sag.lasts_s, close=healthy, open_now=sagged))
