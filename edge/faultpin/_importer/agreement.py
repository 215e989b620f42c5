"""How closely an imported site agrees with OpenDSS, under load and under faults.

A load flow alone shows little of the earthing, or of how loads follow a sag, and a fault's place rests on both.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from faultpin._errors import NetworkError
from faultpin._grid.network import Network
from faultpin._grid.solver import Solver
from faultpin._importer.script import Engine
from faultpin._phases import Array, phase_indices
from faultpin._site.model import Line, Meter, Site
from faultpin._site.topology import bus_distances_km, voltage_ratios

VOLTAGE_LIMIT_PERCENT = 0.5
"""A tenth of a usual feeder's whole drop."""
FAULT_LIMIT_PERCENT = 4.0
"""An error in the fault's current moves its place by about as much, and this is all that is allowed for line data."""
_FAULT_BASE_MVA = 150.0
"""The resistance of the trial faults is one per unit on this: 1 ohm at 12.47 kV."""
_LEAST_SHARE = 0.01
"""Of the heaviest fault's current. An earth fault on an idle, unearthed feeder draws too little to compare."""

BusVolts = dict[str, dict[int, complex]]
"""By bus and phase index."""


@dataclass(frozen=True)
class Agreement:
    voltage_percent: float | None
    """The largest difference in a bus's voltages. None if our load flow does not converge."""
    fault_percent: float | None
    """The largest difference in what a head meter reads of a trial fault. None if no fault could be solved by both."""

    def problems(self) -> Iterator[str]:
        if self.voltage_percent is None:
            yield "its load flow does not converge, though OpenDSS's does"
        elif self.voltage_percent > VOLTAGE_LIMIT_PERCENT:
            yield f"its voltages are up to {self.voltage_percent:.1f}% from OpenDSS's"
        if (self.fault_percent or 0) > FAULT_LIMIT_PERCENT:
            yield f"its readings of a fault are up to {self.fault_percent:.1f}% from OpenDSS's"


def bus_volts(engine: Engine) -> BusVolts:
    found: BusVolts = {}
    for name, volts in zip(
        engine.Circuit.AllNodeNames(), np.array(engine.Circuit.AllBusVolts()).view(complex), strict=True
    ):
        bus, _, node = name.lower().rpartition(".")
        if int(node) <= 3:
            found.setdefault(bus, {})[int(node) - 1] = volts
    return found


def compare(site: Site, engine: Engine, load_flow: BusVolts) -> Agreement:
    """Leaves a fault in the engine's circuit."""
    solver = Solver(network := Network(site))
    try:
        ours = solver.healthy.voltages
    except NetworkError:
        return Agreement(None, None)
    worst = 0.0
    for bus, index in network.layout.bus_index.items():
        if theirs := load_flow.get(bus):
            error_v = ours[index, list(theirs)] - list(theirs.values())
            # Between phases where there are several, since a winding in delta has no definite voltage to earth.
            error_v -= error_v.mean() * (len(theirs) > 1)
            worst = max(worst, float(np.abs(error_v).max() / network.bus_nominal_v[index]))
    return Agreement(100 * worst, _fault_percent(solver, engine))


def meter_reading(engine: Engine, line: str, side: int) -> Array:
    """VA VB VC IA IB IC at one end of a line."""
    engine.Circuit.SetActiveElement(f"line.{line}")
    element, reading = engine.CktElement, np.zeros((2, 4), complex)
    nodes = np.reshape(element.NodeOrder(), (2, -1))[side]
    reading[:, nodes] = np.array([element.Voltages(), element.Currents()]).view(complex).reshape(2, 2, -1)[:, side]
    return reading[:, 1:].ravel()


def _fault_percent(solver: Solver, engine: Engine) -> float | None:
    network, site = solver.network, solver.network.site
    meter = site.meters[0]
    if meter.line is None:
        return None
    head = site.line_named[meter.line]
    phase_v = network.bus_nominal_v[network.layout.bus_index[meter.bus]]
    ohm = 3 * (phase_v / 1e3) ** 2 / _FAULT_BASE_MVA
    engine.Text.Commands(["set controlmode=off", f'new fault.faultpin_trial phases=1 bus1="{meter.bus}.1" r={ohm}'])
    readings = []
    for line, bus, fault_type in _trial_faults(site, meter):
        nodes = [*(index + 1 for index in phase_indices(fault_type.removesuffix("G"))), 0]
        try:
            ends = f'bus1="{bus}.{nodes[0]}" bus2="{bus}.{nodes[1]}"'
            engine.Text.Commands([f"edit fault.faultpin_trial {ends}", "solve"])
            ours = solver.faulted(fault_type, line.name, line.length_km * (bus == line.to_bus), ohm).read(meter)
        except (NetworkError, engine.DSSException):
            continue
        if engine.Solution.Converged():
            readings.append([ours, meter_reading(engine, head.name, int(head.to_bus == meter.bus))])
    if not readings:
        return None
    ours, theirs = np.reshape(readings, (-1, 2, 2, 3))[..., phase_indices(head.phases)].swapaxes(0, 1)
    error_v, error_a = np.abs(ours - theirs).max(axis=2).T
    largest_a = np.abs(theirs[:, 1]).max(axis=1)
    scale_a = np.maximum(largest_a, _LEAST_SHARE * largest_a.max() + 1e-9)
    return 100 * float(max(error_v.max() / phase_v, (error_a / scale_a).max()))


def _trial_faults(site: Site, meter: Meter) -> Iterator[tuple[Line, str, str]]:
    """To earth and between phases, at the far end of the nearest and the farthest line of the trunk."""
    away_km, ratios = bus_distances_km(site, meter.bus), voltage_ratios(site)
    lines = [
        line
        for line in site.closed_lines
        if line.to_bus in away_km and np.isclose(ratios[line.to_bus], ratios[meter.bus])
    ]
    most = max(len(line.phases) for line in lines)
    trunk = [
        (line, max(line.from_bus, line.to_bus, key=away_km.__getitem__)) for line in lines if len(line.phases) == most
    ]
    trunk.sort(key=lambda end: away_km[end[1]])
    for line, bus in dict.fromkeys((trunk[0], trunk[-1])):
        yield line, bus, f"{line.phases[0]}G"
        if most > 1:
            yield line, bus, line.phases[-2:].replace("AC", "CA")
