"""Adds an incident's elements and switchings to a network."""

import math
from dataclasses import replace

import numpy as np

from faultpin._phases import fault_paths, phase_indices
from faultpin._site.model import Load, Site
from faultpin._site.topology import bus_distances_km
from faultpin_hil._simulator.circuit import Indices, SwitchedCircuit, Switching, Valve
from faultpin_hil._simulator.incidents import (
    BreakerOpening,
    CapacitorSwitching,
    ExternalFault,
    Fault,
    Incident,
    Inrush,
    LoadStep,
    MotorStart,
    OpenConductor,
    PowerSwing,
    Rectifier,
    SingleIncident,
    Trip,
    UpstreamSag,
    parts_of,
)
from faultpin_hil._simulator.loads import add_load
from faultpin_hil._simulator.network import LineEnd, TransientNetwork
from faultpin_hil._simulator.swings import stage_swing
from faultpin_hil._simulator.transient import Equations

_LOCKED_ROTOR_PU = 6 * (0.25 + 0.968j)
_CAPACITOR_LOSS = 0.002
_MAGNETISING_PU = 200j
_SATURATED_PU = 0.015 + 0.2j
_KNEE_PU = 1.2
_CHOKE_PU = 1 + 2j
# A smoothing capacitor stays charged to this share of the crest, and its resistance sets the size of the pulses.
_CHARGED_SHARE = {2: 0.75, 3: 0.9}
_CHARGING_PU = {2: 0.04, 3: 0.06}
_DIODE_PU = 1e-3
_SNUBBER_PU = 300.0


def breaker_ends(site: Site, incident: Incident) -> set[LineEnd]:
    """Every current meter has a breaker, and so has each end of a line that is switched out."""
    return {*_metered_ends(site), *(end for part in parts_of(incident) for end in _switched_ends(site, part))}


def stage(network: TransientNetwork, incident: Incident) -> None:
    """Its switchings count from the first inception."""
    switchings = network.circuit.switchings
    for part in parts_of(incident):
        first, delay_s = len(switchings), part.inception_s - incident.inception_s
        _stage_part(network, part, delay_s)
        switchings[first:] = [replace(own, after_s=own.after_s + delay_s) for own in switchings[first:]]


def _stage_part(network: TransientNetwork, incident: SingleIncident, delay_s: float) -> None:
    circuit = network.circuit
    match incident:
        case Fault():
            _stage_fault(network, incident)
        case ExternalFault():
            z_ohm = incident.through_ohm * (2 if incident.fault_type in ("AB", "BC", "CA") else 1)
            paths = _add_paths(circuit, network.buses[incident.bus], incident.fault_type, incident, z_ohm)
            circuit.switchings.append(Switching(0, close=paths))
            if incident.lasts_s is not None:
                circuit.switchings.append(Switching(incident.lasts_s, open_at_zero=paths))
        case OpenConductor():
            joint = network.joints[incident.line, incident.offset_km]
            circuit.switchings.append(Switching(0, open_at_zero=_poles([joint], incident.phases)))
        case LoadStep():
            load = Load(incident.bus, incident.kw, incident.kvar, incident.connection, phases=incident.phases)
            legs = add_load(network, load, closed=incident.off)
            circuit.switchings.append(Switching(0, open_at_zero=legs) if incident.off else Switching(0, close=legs))
        case MotorStart():
            starting_kva = incident.kva * _LOCKED_ROTOR_PU
            _switch_on(network, Load(incident.bus, starting_kva.real, starting_kva.imag, "delta"))
        case CapacitorSwitching():
            _switch_on(network, Load(incident.bus, _CAPACITOR_LOSS * incident.kvar, -incident.kvar))
        case Rectifier():
            _stage_rectifier(network, incident)
        case Inrush():
            _stage_inrush(network, incident)
        case BreakerOpening():
            breakers = [network.breakers[end] for end in _switched_ends(network.site, incident)]
            poles = _poles(breakers or [_first_breaker(network)], incident.phases)
            circuit.switchings.append(Switching(0, open_at_zero=poles))
            if incident.dead_time_s is not None:
                circuit.switchings.append(Switching(incident.dead_time_s, close=poles))
        case UpstreamSag():
            _stage_sag(network, incident)
        case PowerSwing():
            stage_swing(network, incident, delay_s)


def _stage_fault(network: TransientNetwork, fault: Fault) -> None:
    circuit, nodes = network.circuit, network.taps[fault.line, fault.offset_km]
    paths = _add_paths(circuit, nodes, fault.fault_type, fault)
    if fault.energising:
        if fault.arc:
            circuit.switchings.append(Switching(0, close=paths))
        else:
            circuit.open_at_start.difference_update(paths)
        circuit.open_at_start.update(_poles([_first_breaker(network), *_clearing_breakers(network, fault)], "ABC"))
        circuit.switchings.append(Switching(0, close=_first_breaker(network)))
    else:
        circuit.switchings.append(Switching(0, close=paths))
    if fault.evolves:
        later = _add_paths(circuit, nodes, fault.evolves.fault_type, fault)
        circuit.switchings.append(Switching(fault.evolves.after_s, close=later, open_now=paths))
        paths = paths + later
    if fault.lasts_s is not None:
        circuit.switchings.append(Switching(fault.lasts_s, open_at_zero=paths))
    if fault.trip:
        _stage_trip(network, fault, fault.trip, paths)


def _stage_trip(network: TransientNetwork, fault: Fault, trip: Trip, paths: Indices) -> None:
    switchings, breakers = network.circuit.switchings, _clearing_breakers(network, fault)
    phases = fault.fault_type if trip.single_pole else "ABC"

    def part_contacts(after_s: float, phases: str) -> None:
        switchings.append(Switching(after_s, open_at_zero=_poles(breakers[:1], phases)))
        switchings.append(Switching(after_s + trip.far_lag_s, open_at_zero=_poles(breakers[1:], phases)))

    part_contacts(trip.after_s, phases)
    if trip.dead_time_s is None:
        return
    reclose_s = trip.after_s + trip.dead_time_s
    switchings.append(Switching(reclose_s, close=_poles(breakers, phases)))
    if trip.successful:
        dead_from_s = trip.after_s + max(trip.far_lag_s, 0)
        switchings.append(Switching((dead_from_s + reclose_s) / 2, open_at_zero=paths))
    else:
        part_contacts(reclose_s + trip.after_s, "ABC")


def _add_paths(
    circuit: SwitchedCircuit, nodes: Indices, fault_type: str, fault: Fault | ExternalFault, through_ohm: complex = 0.0
) -> list[int]:
    paths = fault_paths(fault_type)
    to_earth = paths.sum(axis=0)
    earth_ohm, reactance_ohm = (fault.earth_ohm, fault.reactance_ohm) if isinstance(fault, Fault) else (0.0, 0.0)
    shared_ohm = earth_ohm * np.outer(to_earth, to_earth)
    z = (fault.resistance_ohm + 1j * reactance_ohm + through_ohm + 1e-6) * np.eye(len(to_earth)) + shared_ohm
    branches = circuit.branches(nodes, paths.T, z, closed=False)
    if fault.arc:
        for branch, weights in zip(branches, np.hstack([paths.T, -shared_ohm.real]), strict=True):
            circuit.add_gap(branch, [*nodes, *branches], weights, fault.resistance_ohm, fault.arc)
    return branches


def _metered_ends(site: Site) -> list[LineEnd]:
    return list(dict.fromkeys((meter.line, meter.bus) for meter in site.meters if meter.line))


def _switched_ends(site: Site, incident: SingleIncident) -> list[LineEnd]:
    """Both ends of a line that is opened by name or faulted in a mesh. The one nearer the meter is first."""
    if isinstance(incident, BreakerOpening) and incident.line:
        line = site.line_named[incident.line]
    elif isinstance(incident, Fault) and (incident.trip or incident.energising):
        line = site.line_named[incident.line]
        if line.to_bus not in bus_distances_km(site, line.from_bus, line.name):
            return []
    else:
        return []
    away_km = bus_distances_km(site, site.meters[0].bus)
    return [(line.name, bus) for bus in sorted((line.from_bus, line.to_bus), key=lambda bus: away_km.get(bus, 0))]


def _clearing_breakers(network: TransientNetwork, fault: Fault) -> list[list[int]]:
    """In a mesh, the faulted line's own. Otherwise the meters', and those of the sources that no meter cuts off."""
    site = network.site
    if ends := _switched_ends(site, fault):
        return [network.breakers[end] for end in ends]
    behind = {bus for line, metered in _metered_ends(site) for bus in bus_distances_km(site, metered, line)}
    infeeds = [branches for bus, branches in network.infeeds if bus not in behind]
    return [*(network.breakers[end] for end in _metered_ends(site)), *infeeds]


def _first_breaker(network: TransientNetwork) -> list[int]:
    ends = _metered_ends(network.site)
    return network.breakers[ends[0]] if ends else next(iter(network.sources.values()))


def _poles(breakers: list[list[int]], phases: str) -> list[int]:
    return [breaker[phase] for breaker in breakers for phase in phase_indices(phases)]


def _switch_on(network: TransientNetwork, load: Load) -> None:
    network.circuit.switchings.append(Switching(0, close=add_load(network, load, closed=False)))


def _stage_rectifier(network: TransientNetwork, rectifier: Rectifier) -> None:
    circuit, phases = network.circuit, phase_indices(rectifier.phases)
    nodes = [network.buses[rectifier.bus][phase] for phase in phases]
    # The capacitor's charge follows the voltage that the bus really has.
    crests_v = Equations(circuit).steady_state()[nodes, 0]
    rms_v = abs(crests_v[0] - (crests_v[1] if len(phases) > 1 else 0)) / math.sqrt(2)
    base_ohm = network.phase_v(rectifier.bus) ** 2 * (1 if len(phases) == 1 else 3) / (1e3 * rectifier.kw)
    terminals, (plus, minus) = circuit.nodes(max(len(phases), 2)), circuit.nodes(2)
    # On one phase, the second terminal's lead starts at earth.
    incidence = np.hstack([np.eye(len(terminals), len(phases)), -np.eye(len(terminals))])
    lead_ohm = rectifier.reactance_pu * (0.15 + 1j) * base_ohm * (1 if len(phases) == 3 else 0.5)
    leads = circuit.branches(nodes + terminals, incidence, lead_ohm, closed=False)
    for pair in [*((terminal, plus) for terminal in terminals), *((minus, terminal) for terminal in terminals)]:
        circuit.series(pair[:1], pair[1:], _SNUBBER_PU * base_ohm)
        (diode,) = circuit.series(pair[:1], pair[1:], _DIODE_PU * base_ohm, closed=False)
        circuit.valves.append(Valve(diode, pair, (1.0, -1.0), _DIODE_PU * rms_v))
    if rectifier.smoothed:
        load = circuit.series([plus], [minus], _CHARGING_PU[len(terminals)] * base_ohm, closed=False)
        circuit.bias(load[0], -_CHARGED_SHARE[len(terminals)] * math.sqrt(2) * rms_v)
    else:
        mean_pu = math.sqrt(2) * len(terminals) / math.pi
        load = circuit.series([plus], [minus], _CHOKE_PU * mean_pu**2 * base_ohm, closed=False)
    circuit.switchings.append(Switching(0, close=leads + load))


def _stage_inrush(network: TransientNetwork, inrush: Inrush) -> None:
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
    if inrush.lasts_s is not None:
        circuit.switchings.append(Switching(inrush.lasts_s, open_at_zero=windings))


def _stage_sag(network: TransientNetwork, sag: UpstreamSag) -> None:
    """The source's EMF changes in place, so that the current in its inductance carries on."""
    circuit, source = network.circuit, network.site.closed_sources[0]
    phases = phase_indices(sag.phases)
    # A node on each phase, held at zero or at the lost voltage, lies in series with the source.
    lost = circuit.nodes(len(phases))
    circuit.in_series([network.sources[source.name][phase] for phase in phases], lost)
    healthy = circuit.branches(lost, -np.eye(len(phases)), 0j, closed=not sag.recovering)
    sagged = circuit.branches(lost, -np.eye(len(phases)), 0j, closed=sag.recovering)
    circuit.drive(sagged, network.emf_v(source)[phases], sag.retained_pu - 1)
    before, after = (sagged, healthy) if sag.recovering else (healthy, sagged)
    circuit.switchings.append(Switching(0, close=after, open_now=before))
    if sag.lasts_s is not None:
        circuit.switchings.append(Switching(sag.lasts_s, close=before, open_now=after))
