"""What each meter of a site records of an incident, before any instrument error."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from faultpin._errors import FaultpinError
from faultpin._phases import POSITIVE, Array, fault_paths
from faultpin._samples import board_filter
from faultpin._samples.waveforms import DEFAULT_RATE_HZ, Waveforms
from faultpin._site.model import BOARD_FILTER, AntiAlias, Site
from faultpin_hil._simulator.checks import check_incident
from faultpin_hil._simulator.conditions import Inverter, Supply, completed
from faultpin_hil._simulator.incidents import ExternalFault, Fault, Incident, OpenConductor, Steady, parts_of
from faultpin_hil._simulator.inverters import add_inverter, with_sources_replaced
from faultpin_hil._simulator.loads import add_load, depends_on_voltage
from faultpin_hil._simulator.network import TransientNetwork
from faultpin_hil._simulator.staging import breaker_ends, stage
from faultpin_hil._simulator.transient import Equations, Transient

DEFAULT_START = datetime(2026, 1, 1, tzinfo=UTC)
MAX_SAMPLES = 10_000_000
_LOAD_FLOW_PASSES = 8
# Lines are cut finely enough for the filter's cutoff, but no finer than this: their data holds at 50 or 60 Hz only.
_WIDEST_BAND_HZ = 1500.0


def simulate(
    site: Site,
    incident: Incident,
    *,
    duration_s: float = 0.2,
    rate_hz: float = DEFAULT_RATE_HZ,
    supply: Supply | None = None,
    anti_alias: AntiAlias | None = None,
    line_vts: bool = False,
    inverters: Sequence[Inverter] = (),
    start: datetime = DEFAULT_START,
) -> dict[str, Waveforms]:
    """By meter name. The record starts in steady state; at angle 0, phase A's EMF is rising through zero.

    With `line_vts`, voltages are taken on the line side of each meter's breaker in place of the bus.
    `anti_alias` takes the place of the filters that the meters state.
    """
    simulation = Simulation(
        site, incident, rate_hz=rate_hz, supply=supply, anti_alias=anti_alias, line_vts=line_vts, inverters=inverters
    )
    return simulation.run(incident.inception_s, duration_s, start)


class Simulation:
    """One incident on one network. Most of the work is done once, so further inception times are cheap."""

    def __init__(
        self,
        site: Site,
        incident: Incident,
        *,
        rate_hz: float = DEFAULT_RATE_HZ,
        supply: Supply | None = None,
        anti_alias: AntiAlias | None = None,
        line_vts: bool = False,
        inverters: Sequence[Inverter] = (),
    ) -> None:
        supply = supply or Supply()
        site = with_sources_replaced(completed(site), inverters)
        check_incident(site, incident)
        if not site.meters:
            raise FaultpinError(f"{site.name} has no meters, so there is nothing to record")
        if not 100 <= rate_hz <= 1e6:
            raise FaultpinError(f"the sample rate must lie between 100 Hz and 1 MHz, not {rate_hz:g}")
        filters = {meter.name: anti_alias or meter.anti_alias or AntiAlias() for meter in site.meters}
        self._behind_boards = [name for name, own in filters.items() if own == BOARD_FILTER]
        if self._behind_boards and rate_hz != DEFAULT_RATE_HZ:
            raise FaultpinError(
                f"meter {self._behind_boards[0]} has the Pico board, which sends {DEFAULT_RATE_HZ:g} Hz only"
            )
        self._steps_a_row = round(board_filter.CONVERSION_HZ / rate_hz) if self._behind_boards else 1
        bandwidth_hz = min(max(own.cutoff_hz for own in filters.values()), _WIDEST_BAND_HZ)
        supply = _turned(site, incident, supply)
        bus_v = _load_flow(site, inverters, supply.angle_deg)
        network = _loaded_network(site, inverters, incident, supply, bandwidth_hz, bus_v)
        stage(network, incident)
        self._rate_hz = rate_hz
        self._frequency_hz = site.frequency_hz
        self._columns: dict[str, slice] = {}
        outputs: list[int] = []
        for meter in site.meters:
            signals = network.buses[meter.bus]
            if meter.line:
                end = (meter.line, meter.bus)
                signals = (network.line_sides[end] if line_vts else signals) + network.breakers[end]
            self._columns[meter.name] = slice(len(outputs), len(outputs) + len(signals))
            outputs += network.circuit.filtered(signals, filters[meter.name])
        self._transient = Transient(network.circuit, outputs, rate_hz * self._steps_a_row)

    def run(self, inception_s: float, duration_s: float = 0.2, start: datetime = DEFAULT_START) -> dict[str, Waveforms]:
        step = self._steps_a_row
        if not 1 <= duration_s * self._rate_hz <= (most := MAX_SAMPLES // step):
            raise FaultpinError(f"a record must hold from 1 to {most:,} samples, not {duration_s:g} s of them")
        samples = self._transient.run(inception_s, round(duration_s * self._rate_hz) * step)
        records = {
            name: Waveforms(samples[::step, columns].copy(), self._rate_hz, self._frequency_hz, start)
            for name, columns in self._columns.items()
        }
        for name in self._behind_boards:
            # The circuit's ladder passes direct current whole, and the taps make up for what a real one loses.
            taps = board_filter.taps() / board_filter.ladder_denominator()[0]
            converted = np.vstack([self._transient.before(len(taps) - 1), samples])[:, self._columns[name]]
            values = np.lib.stride_tricks.sliding_window_view(converted, len(taps), axis=0)[::step] @ taps[::-1]
            # Dated as a box would store it.
            records[name] = replace(records[name], values=values, start=start - timedelta(seconds=board_filter.ONSET_S))
        return records


def _turned(site: Site, incident: Incident, supply: Supply) -> Supply:
    """The supply that puts a fault on its point on the wave. Only the first that states one can have it."""
    for part in parts_of(incident):
        if isinstance(part, Fault | ExternalFault) and part.point_on_wave_deg is not None:
            across_deg = math.degrees(cmath.phase(POSITIVE @ fault_paths(part.fault_type)[:, 0]))
            run_deg = 360 * (site.frequency_hz + supply.frequency_offset_hz) * part.inception_s
            own_deg = site.closed_sources[0].angle_deg + across_deg + run_deg
            return replace(supply, angle_deg=(part.point_on_wave_deg - own_deg) % 360)
    return supply


def _loaded_network(
    site: Site,
    inverters: Sequence[Inverter],
    incident: Incident,
    supply: Supply,
    bandwidth_hz: float,
    bus_v: dict[str, Array],
) -> TransientNetwork:
    taps = [(part.line, part.offset_km) for part in parts_of(incident) if isinstance(part, Fault)]
    joints = [(part.line, part.offset_km) for part in parts_of(incident) if isinstance(part, OpenConductor)]
    network = TransientNetwork(site, supply, bandwidth_hz, breaker_ends(site, incident), taps, joints)
    for load in site.loads:
        if load.bus in network.buses:
            add_load(network, load, bus_v.get(load.bus))
    for inverter in inverters:
        add_inverter(network, inverter)
    return network


def _load_flow(site: Site, inverters: Sequence[Inverter], angle_deg: float) -> dict[str, Array]:
    """Each bus's RMS phasors before the incident, if any load needs them."""
    bus_v: dict[str, Array] = {}
    supply = Supply(angle_deg=angle_deg)
    if any(map(depends_on_voltage, site.loads)):
        for _ in range(_LOAD_FLOW_PASSES):
            network = _loaded_network(site, inverters, Steady(), supply, 4 * site.frequency_hz, bus_v)
            # The circuit's peak values are those of a cosine; a source's phasors are those of a sine.
            phasors = 1j * Equations(network.circuit).steady_state()[:, 0] / math.sqrt(2)
            bus_v = {bus: phasors[nodes] for bus, nodes in network.buses.items()}
    return bus_v
