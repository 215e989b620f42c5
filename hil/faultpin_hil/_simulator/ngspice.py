"""The same fault solved by ngspice, as the simulator's oracle and its baseline for speed.

The netlist is written from the site alone and shares no equation with the simulator. It covers lines, sources,
inductive impedance loads, capacitors, arcs that draw nothing at random and a six-pulse rectifier, and refuses the rest.
"""

import cmath
import math
import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np

from faultpin._errors import FaultpinError
from faultpin._phases import POSITIVE, Array, balanced_matrix, phase_indices
from faultpin._samples.waveforms import DEFAULT_RATE_HZ
from faultpin._site.model import Line, Meter, Site
from faultpin_hil._simulator.incidents import Arc, ExternalFault, Fault, Rectifier

Solvable = Fault | ExternalFault | Rectifier

_SECTION_KM = 3.0
_CLARKE = np.array([[1, 1, 1], [2, -1, -1], [0, 1, -1]]) / np.sqrt([[3], [6], [2]])
_CUTOFF_RAD_PER_S = 2 * math.pi * 600
_BUTTERWORTH_DAMPINGS = (2 * math.cos(math.pi / 8), 2 * math.cos(3 * math.pi / 8))
# The network starts in the steady state of an AC analysis. The filters start empty, this long before the first sample.
_RUN_IN_S = 0.008
# Its defaults are for microamperes, and with them a switch at 20 kV can take steps of picoseconds for ever.
_OPTIONS = ".options noacct abstol=1e-3 vntol=1e-2 chgtol=1e-6"
_PRINTED_PHASOR = re.compile(r"^(\S+) = (\S+),(\S+)$", re.MULTILINE)


@dataclass(frozen=True)
class NgspiceRun:
    values: Array
    """What the site's first meter records at 1.5 kHz behind the default filter."""
    analysis_s: float
    """ngspice's own figure for the time that its transient analysis took."""


def solve_with_ngspice(site: Site, incident: Solvable, duration_s: float, step_s: float) -> NgspiceRun:
    netlist = _Netlist(site, incident)
    with tempfile.TemporaryDirectory() as folder:
        printed = _run(netlist.cards, [f"ac lin 1 {site.frequency_hz} {site.frequency_hz}", "print all"], Path(folder))
        start = {name: float(imaginary) for name, _, imaginary in _PRINTED_PHASOR.findall(printed)}
        cards = [
            f"{card} ic={start.get(card.split()[0] + '#branch', 0)}" if card[0] == "l" else card
            for card in netlist.cards
        ]
        cards += [f".ic v({node})={volts}" for node, volts in start.items() if node[0] == "n"]
        probes = " ".join(f"v({node})" for node in netlist.outputs)
        transient = f"tran {step_s} {_RUN_IN_S + duration_s} 0 {step_s} uic"
        printed = _run(cards, [f"save {probes}", transient, "rusage trantime", f"wrdata out {probes}"], Path(folder))
        table = np.loadtxt(Path(folder, "out"))
    times_s = _RUN_IN_S + np.arange(round(duration_s * DEFAULT_RATE_HZ)) / DEFAULT_RATE_HZ
    values = np.column_stack([np.interp(times_s, table[:, 0], column) for column in table[:, 1:].T])
    return NgspiceRun(values, float(re.findall(r"Transient analysis time\D+([\d.]+)", printed)[0]))


def _run(cards: list[str], commands: list[str], folder: Path) -> str:
    program = shutil.which("ngspice")
    if program is None:
        raise FaultpinError("ngspice is not installed")
    control = [".control", "set numdgt=12", "set wr_singlescale", "set num_threads=1", *commands, "quit", ".endc"]
    (folder / "deck").write_text("\n".join(["faultpin", *cards, _OPTIONS, *control, ".end", ""]))
    done = subprocess.run([program, "-n", "-b", "deck"], cwd=folder, capture_output=True, text=True)
    if done.returncode or re.search("error|aborted", done.stderr, re.IGNORECASE):
        raise FaultpinError(f"ngspice failed: {done.stderr.strip()[-300:]}")
    return done.stdout


class _Netlist:
    def __init__(self, site: Site, incident: Solvable) -> None:
        others = site.transformers + site.closed_links + site.series_capacitors + site.couplings
        plain_loads = all(
            x.model == "impedance" and (min(x.kw, x.kvar) > 0 or x.kw == 0 > x.kvar) and not x.kv for x in site.loads
        )
        if others or not (plain_loads and site.nominal_kv and site.closed_sources and site.meters[0].line):
            raise FaultpinError("the ngspice netlist takes only lines, sources, inductive loads and a current meter")
        self.cards: list[str] = []
        self.outputs: list[str] = []
        if isinstance(incident, Rectifier) or incident.arc:
            self.cards.append(".options method=gear")  # the trapezoidal rule rings each time that a current stops
        self._rad_per_s = 2 * math.pi * site.frequency_hz
        self._node_count = 0
        buses = {bus: self._nodes() for line in site.closed_lines for bus in (line.from_bus, line.to_bus)}
        phase_v = 1e3 * site.nominal_kv / math.sqrt(3)
        for source in site.closed_sources:
            emf_v = cmath.rect(source.emf_pu * phase_v, math.radians(source.angle_deg)) * POSITIVE
            self._series(
                self._emfs(emf_v, site.frequency_hz), buses[source.bus], balanced_matrix(source.z1_ohm, source.z0_ohm)
            )
        for load in site.loads:
            nodes = [buses[load.bus][phase] for phase in phase_indices(load.phases)]
            legs = [(node, "0") for node in nodes] if load.connection == "wye" else list(combinations(nodes, 2))
            z_ohm = (
                phase_v**2 * (1 if load.connection == "wye" else 3) * len(legs) / (1e3 * complex(load.kw, -load.kvar))
            )
            for start, end in legs:
                if load.kw:
                    self._series([start], [end], np.array([[z_ohm]]))
                else:
                    self._add("c", start, end, -1 / (self._rad_per_s * z_ohm.imag))
        if isinstance(incident, ExternalFault):
            place = self._nodes()
            for start, end in zip(buses[incident.bus], place, strict=True):
                self._series([start], [end], np.array([[incident.through_ohm + 1e-6 + 1e-6j]]))
            self._fault(incident, place)
        elif isinstance(incident, Rectifier):
            self._rectifier(incident, buses[incident.bus], 3 * phase_v**2 / (1e3 * incident.kw))
        meter = site.meters[0]
        line_side = self._meter(buses[meter.bus])
        for line in site.closed_lines:
            ends = [line_side if _is_metered(meter, line, bus) else buses[bus] for bus in (line.from_bus, line.to_bus)]
            if isinstance(incident, Fault) and line.name == incident.line:
                self._fault(incident, place := self._nodes())
                self._line(line, ends[0], place, incident.offset_km)
                self._line(line, place, ends[1], line.length_km - incident.offset_km)
            else:
                self._line(line, ends[0], ends[1], line.length_km)

    def _add(self, kind: str, *words: object) -> str:
        name = f"{kind}{len(self.cards)}"
        self.cards.append(" ".join(map(str, (name, *words))))
        return name

    def _nodes(self, count: int = 3, prefix: str = "n") -> list[str]:
        self._node_count += count
        return [f"{prefix}{self._node_count - k}" for k in range(count)]

    def _emfs(self, emf_v: Array, frequency_hz: float) -> list[str]:
        nodes = self._nodes()
        for node, volts in zip(nodes, math.sqrt(2) * emf_v, strict=True):
            degrees = math.degrees(cmath.phase(volts) - self._rad_per_s * _RUN_IN_S)
            self._add("v", node, 0, f"dc 0 ac {abs(volts)} {degrees} sin(0 {abs(volts)} {frequency_hz} 0 0 {degrees})")
        return nodes

    def _series(self, starts: list[str], ends: list[str], z_ohm: Array) -> None:
        """Coupled inductors, and for a mutual resistance a voltage that follows the other phase's current."""
        mutual = len(starts) > 1
        sensed = self._nodes(len(starts)) if mutual else starts
        ammeters = [self._add("v", *pair, 0) for pair in zip(starts, sensed, strict=True) if mutual]
        coils = []
        for phase, node in enumerate(sensed):
            for other, r_ohm in enumerate(z_ohm[phase].real):
                (after,) = self._nodes(1)
                self._add(
                    *(("r", node, after, r_ohm) if other == phase else ("h", node, after, ammeters[other], r_ohm))
                )
                node = after
            coils.append(self._add("l", node, ends[phase], z_ohm[phase, phase].imag / self._rad_per_s))
        for a, b in combinations(range(len(coils)), 2):
            self._add("k", coils[a], coils[b], z_ohm[a, b].imag / math.sqrt(z_ohm[a, a].imag * z_ohm[b, b].imag))

    def _line(self, line: Line, start: list[str], end: list[str], length_km: float) -> None:
        if line.conductor.b_us_per_km is None:
            raise FaultpinError(f"the ngspice netlist needs the susceptance of line {line.name!r}")
        z, b = line.in_abc(line.conductor.z_ohm_per_km), line.in_abc(line.conductor.b_us_per_km)
        if not b.any():
            phases = phase_indices(line.phases)
            self._series([start[k] for k in phases], [end[k] for k in phases], z[np.ix_(phases, phases)] * length_km)
            return
        z_modes, b_modes = _CLARKE @ z @ _CLARKE.T, _CLARKE @ b.real @ _CLARKE.T
        if not all(np.allclose(modes, np.diag(modes.diagonal())) for modes in (z_modes, b_modes)):
            raise FaultpinError(
                f"the ngspice netlist takes susceptance only on a transposed line, unlike {line.name!r}"
            )
        count = math.ceil(length_km / _SECTION_KM)
        for mode, (first, last) in enumerate(zip(self._modes(start), self._modes(end), strict=True)):
            farads = 1e-6 * b_modes[mode, mode] * length_km / count / self._rad_per_s
            ladder = [first, *self._nodes(count - 1), last]
            for near, far in pairwise(ladder):
                self._series([near], [far], np.array([[z_modes[mode, mode] * length_km / count]]))
            for node in ladder:
                self._add("c", node, 0, farads / 2 if node in (first, last) else farads)

    def _modes(self, phases: list[str]) -> list[str]:
        """Ideal transformers to Clarke's components, in which a long line is three ladders that are not coupled."""
        modes = self._nodes()
        for mode, weights in zip(modes, _CLARKE, strict=True):
            taps = [*self._nodes(), "0"]
            ammeter = self._add("v", taps[0], mode, 0)
            for phase, weight, (upper, lower) in zip(phases, weights, pairwise(taps), strict=True):
                self._add("e", upper, lower, phase, 0, weight)
                self._add("f", phase, 0, ammeter, weight)
        return modes

    def _switch_on(self, inception_s: float, on_ohm: float) -> None:
        """The node `control` goes from 0 to 1, which closes every switch of the model `contact`."""
        at_s = _RUN_IN_S + inception_s
        self.cards.append(f".model contact sw vt=0.5 ron={on_ohm} roff=1e8")
        self._add("v", "control", 0, f"pwl(0 0 {at_s - 1e-7} 0 {at_s + 1e-7} 1)")

    def _fault(self, fault: Fault | ExternalFault, nodes: list[str]) -> None:
        arc = fault.arc
        if fault.point_on_wave_deg is not None or (arc and (arc.spread or arc.resistance_spread or arc.build_up_s)):
            raise FaultpinError("the ngspice netlist takes only arcs that do not vary, and no point on the wave")
        self._switch_on(fault.inception_s, fault.resistance_ohm)
        faulted = [nodes[phase] for phase in phase_indices(fault.fault_type)]
        for pair in [faulted] if fault.fault_type in ("AB", "BC", "CA") else [[node, "0"] for node in faulted]:
            if arc is None:
                self._add("s", *pair, "control", 0, "contact")
            elif arc.breakdown_v is None:
                self._two_diodes(pair, arc, fault)
            else:
                self._spark_gap(pair, arc.breakdown_v, fault.resistance_ohm)

    def _two_diodes(self, pair: list[str], arc: Arc, fault: Fault | ExternalFault) -> None:
        """One that goes out must strike near a crest. Each diode is taken away while the other conducts."""
        volts, half_s = f"v({pair[0]},{pair[1]})", math.pi / self._rad_per_s
        flows = [
            f"max({volts}-{arc.voltage_v * (1 + arc.asymmetry)},0)",
            f"min({volts}+{arc.voltage_v * (1 - arc.asymmetry)},0)",
        ]
        if arc.half_cycles:
            emf = POSITIVE[phase_indices(fault.fault_type)[0]] * cmath.exp(1j * self._rad_per_s * fault.inception_s)
            for loop in (arc.half_cycles, arc.half_cycles + 1):
                flows[(loop + (emf.imag < 0)) % 2] += (
                    f"*u({_RUN_IN_S + fault.inception_s + (loop - 0.75) * half_s}-time)"
                )
        self._add("b", *pair, f"i=v(control)*({'+'.join(flows)})/{fault.resistance_ohm}")

    def _spark_gap(self, pair: list[str], breakdown_v: float, resistance_ohm: float) -> None:
        """For each direction a switch with hysteresis, which closes at the breakdown voltage and opens at none."""
        (sensed,) = self._nodes(1, "f")
        self._add("b", sensed, 0, f"v=v(control)*v({pair[0]},{pair[1]})-1+v(control)")
        self.cards.append(
            f".model gap sw vt={breakdown_v / 2 + 1} vh={breakdown_v / 2 - 1} ron={resistance_ohm} roff=1e8"
        )
        self._add("s", *pair, sensed, 0, "gap")
        self._add("s", *pair, 0, sensed, "gap")

    def _rectifier(self, rectifier: Rectifier, bus: list[str], base_ohm: float) -> None:
        if rectifier.smoothed or rectifier.phases != "ABC":
            raise FaultpinError("the ngspice netlist takes only a six-pulse rectifier that feeds a choke")
        self._switch_on(rectifier.inception_s, 1e-3)
        plus, minus = self._nodes(2)
        for node, lead, terminal in zip(bus, self._nodes(), self._nodes(), strict=True):
            self._add("s", node, lead, "control", 0, "contact")
            self._series([lead], [terminal], np.array([[rectifier.reactance_pu * (0.15 + 1j) * base_ohm]]))
            self._add("r", terminal, 0, 1e3 * base_ohm)
            for pair in (f"{terminal} {plus}", f"{minus} {terminal}"):
                self._add("b", pair, f"i=max(v({pair.replace(' ', ',')}),0)/{1e-3 * base_ohm}")
                self._add("r", pair, 1e3 * base_ohm)
        self._series([plus], [minus], np.array([[(1 + 2j) * 18 / math.pi**2 * base_ohm]]))

    def _meter(self, bus: list[str]) -> list[str]:
        """Ammeters into the line, and for each channel two buffered RLC stages. Returns the line's side."""
        line_side, currents = self._nodes(), self._nodes(prefix="f")
        for before, after, current in zip(bus, line_side, currents, strict=True):
            self._add("h", current, 0, self._add("v", before, after, 0), 1)
        for signal in bus + currents:
            for damping in _BUTTERWORTH_DAMPINGS:
                buffered, middle, output = self._nodes(prefix="f")
                self._add("e", buffered, 0, signal, 0, 1)
                self._add("r", buffered, middle, damping)
                self._add("l", middle, output, 1 / _CUTOFF_RAD_PER_S)
                self._add("c", output, 0, 1 / _CUTOFF_RAD_PER_S)
                signal = output
            self.outputs.append(signal)
        return line_side


def _is_metered(meter: Meter, line: Line, bus: str) -> bool:
    return (meter.line, meter.bus) == (line.name, bus)
