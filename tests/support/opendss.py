"""A site rebuilt in OpenDSS from its own data, using none of the network model's equations."""

import math
import re
from itertools import pairwise

import numpy as np
import opendssdirect

_SECTION_KM = 2.0
_LOAD_MODELS = {"power": 1, "impedance": 2, "exponential": 4, "current": 5, "zip": 8}
_LAGS = {0: "1.2.3", 4: "2.3.1", 8: "3.1.2"}
_ENGINE = opendssdirect.NewContext()


def nodes(phases):
    return "".join(f".{'ABC'.index(letter) + 1}" for letter in phases)


def triangle(matrix):
    return "[" + " | ".join(" ".join(f"{x:.12g}" for x in row[: k + 1]) for k, row in enumerate(matrix)) + "]"


class OpenDss:
    """Solves `site` with an optional fault of (type, line, offset_km, resistance_ohm). Only the latest is valid."""

    def __init__(self, site, bus_kv, fault=None):
        self.site, self.fault, self.ends = site, fault, {}
        self.send(
            "clear", f"set defaultbasefrequency={site.frequency_hz}", "new circuit.oracle", "disable vsource.source"
        )
        for source in site.closed_sources:
            z1, z0 = source.z1_ohm, source.z0_ohm
            self.send(
                f"new vsource.s{source.name} bus1={source.bus} basekv={bus_kv(source.bus)} pu={source.emf_pu} "
                f"angle={source.angle_deg} z1=[{z1.real} {z1.imag}] z0=[{z0.real} {z0.imag}]"
            )
        coupled = {name for coupling in site.couplings for name in coupling.lines}
        for line in site.closed_lines:
            if line.name not in coupled:
                self.add_line(line)
        for coupling in site.couplings:
            self.add_pair(coupling)
        for transformer in site.transformers:
            self.add_transformer(transformer)
        for link in site.closed_links:
            self.add_link(link, bus_kv(link.from_bus))
        for number, load in enumerate(site.loads):
            self.add_load(number, load, load.kv or bus_kv(load.bus))
        if fault:
            self.add_fault()
        self.send("set tolerance=1e-7 maxiterations=500", "solve")
        assert _ENGINE.Solution.Converged()

    def send(self, *commands):
        for command in commands:
            _ENGINE.Text.Command(command)

    def voltages(self, bus):
        _ENGINE.Circuit.SetActiveBus(bus)
        found = np.zeros(5, complex)
        found[_ENGINE.Bus.Nodes()] = np.array(_ENGINE.Bus.Voltages()).view(complex)
        return found[1:4]

    def currents(self, line, bus):
        element, first = self.ends[line, bus]
        phases = ["ABC".index(letter) for letter in self.site.line_named[line].phases]
        found = np.zeros(3, complex)
        found[phases] = self.element_currents(element)[first : first + len(phases)]
        return found

    def element_currents(self, name):
        assert _ENGINE.Circuit.SetActiveElement(name) >= 0
        return np.array(_ENGINE.CktElement.Currents()).view(complex)

    def stops_km(self, line, faulted):
        """A long line is a chain of short pi sections, with a bus at the fault and at each capacitor."""
        stops = {*np.linspace(0, line.length_km, math.ceil(line.length_km / _SECTION_KM) + 1)}
        stops |= {c.offset_km for c in self.site.series_capacitors if c.line == line.name}
        return sorted(stops | ({self.fault[2]} if faulted else set()))

    def matrices(self, z, b):
        nanofarads = 1e3 * b.real / (2 * math.pi * self.site.frequency_hz)
        return f"rmatrix={triangle(z.real)} xmatrix={triangle(z.imag)} cmatrix={triangle(nanofarads)}"

    def add_line(self, line):
        count, on = len(line.phases), nodes(line.phases)
        z, b = line.conductor.z_ohm_per_km, line.conductor.b_us_per_km
        if len(z) > count:
            kept = np.ix_(*[["ABC".index(letter) for letter in line.phases]] * 2)
            z, b = z[kept], b[kept]
        faulted = self.fault and self.fault[1] == line.name
        capacitors = {c.offset_km: c.x_ohm for c in self.site.series_capacitors if c.line == line.name}
        parts = []
        for start, end in pairwise([*self.stops_km(line, faulted), None]):
            if start in capacitors:
                microfarads = 1e6 / (2 * math.pi * self.site.frequency_hz * capacitors[start])
                parts.append(("capacitor", f"cuf={microfarads}", False))
            if end is not None:
                parts.append(("line", f"{self.matrices(z, b)} length={end - start}", faulted and end == self.fault[2]))
        buses = [line.from_bus, *("fault" if part[2] else f"{line.name}_{k}" for k, part in enumerate(parts[:-1]))]
        for k, ((kind, data, _), (start, end)) in enumerate(zip(parts, pairwise([*buses, line.to_bus]), strict=True)):
            self.send(f"new {kind}.{line.name}_{k} phases={count} bus1={start}{on} bus2={end}{on} {data}")
            self.ends.setdefault((line.name, line.from_bus), (f"{kind}.{line.name}_{k}", 0))
            self.ends[line.name, line.to_bus] = f"{kind}.{line.name}_{k}", count

    def add_pair(self, coupling):
        """One line of six conductors, joined to the buses at its ends through short stubs."""
        first, second = lines = [self.site.line_named[name] for name in coupling.lines]
        mutual, none = np.full((3, 3), coupling.z0m_ohm_per_km / 3), np.zeros((3, 3))
        z = np.block([[first.conductor.z_ohm_per_km, mutual], [mutual, second.conductor.z_ohm_per_km]])
        b = np.block([[first.conductor.b_us_per_km, none], [none, second.conductor.b_us_per_km]])
        faulted = self.fault and self.fault[1] in coupling.lines
        stops = self.stops_km(first, faulted)
        buses = ["fault" if faulted and km == self.fault[2] else f"pair{k}" for k, km in enumerate(stops)]
        order = ".4.5.6.1.2.3" if faulted and self.fault[1] == second.name else ".1.2.3.4.5.6"
        for k, ((start, end), km) in enumerate(zip(pairwise(buses), np.diff(stops), strict=True)):
            self.send(
                f"new line.pair{k} phases=6 bus1={start}{order} bus2={end}{order} {self.matrices(z, b)} length={km}"
            )
        for line, on in zip(lines, (order[:6], order[6:]), strict=True):
            for bus, end in ((line.from_bus, buses[0]), (line.to_bus, buses[-1])):
                self.send(f"new reactor.{line.name}_{bus} bus1={bus} bus2={end}{on} r=1e-5 x=0")
                self.ends[line.name, bus] = f"reactor.{line.name}_{bus}", 0

    def add_transformer(self, unit):
        """OpenDSS has clock numbers 0, 1 and 11. Renaming the phases of one side adds 4 or 8."""
        *sides, clock = re.fullmatch(r"(yn|y|d)(yn|y|d)(\d+)", unit.vector_group.lower()).groups()
        own = next(number for number in (0, 1, 11) if (int(clock) - number) % 4 == 0)
        ends = [f"{unit.from_bus}.1.2.3", f"{unit.to_bus}.{_LAGS[-(int(clock) - own) % 12]}"]
        buses = " ".join(end + (".4" if side == "y" else "") for end, side in zip(ends, sides, strict=True))
        connections = " ".join("delta" if side == "d" else "wye" for side in sides)
        self.send(
            f"new transformer.{unit.name} buses=[{buses}] conns=[{connections}] "
            f"kvs=[{unit.kv[0]} {unit.kv[1]}] kvas=[{1e3 * unit.mva} {1e3 * unit.mva}] taps=[1 {unit.tap}] ppm=0.1 "
            f"xhl={unit.z_percent.imag} %loadloss={unit.z_percent.real} leadlag={'lead' if own == 11 else 'lag'}"
        )

    def add_link(self, link, kv):
        for letter in link.phases:
            on, ratio = nodes(letter), link.ratios["ABC".index(letter)]
            percent = 100 * link.z_ohm / (kv * ratio) ** 2
            self.send(
                f"new transformer.{link.name}{letter} phases=1 buses=[{link.from_bus}{on} {link.to_bus}{on}] ppm=0 "
                f"kvs=[{kv} {kv}] kvas=[1000 1000] taps=[1 {ratio}] xhl={percent.imag} %loadloss={percent.real}"
            )

    def add_load(self, number, load, kv):
        """Its law holds at every voltage, so a test must keep the load above its `min_pu`."""
        legs = 1 if load.connection == "delta" and len(load.phases) == 2 else len(load.phases)
        shares = " ".join(map(str, load.zip_shares * 2))
        self.send(
            f"new load.l{number} bus1={load.bus}{nodes(load.phases)} phases={legs} conn={load.connection} "
            f"kv={kv / math.sqrt(3) if len(load.phases) == 1 else kv} kw={load.kw} kvar={load.kvar} "
            f"model={_LOAD_MODELS[load.model]} zipv=[{shares} 0] cvrwatts={load.exponents[0]} "
            f"cvrvars={load.exponents[1]} vminpu=0 vlowpu=0 vmaxpu=9"
        )

    def add_fault(self):
        fault_type, ohm = self.fault[0], self.fault[3]
        phases = [nodes(letter) for letter in fault_type.removesuffix("G")]
        paths = [phases] if fault_type in ("AB", "BC", "CA") else [(phase, ".0") for phase in phases]
        for number, (start, end) in enumerate(paths):
            self.send(f"new fault.f{number} bus1=fault{start} bus2=fault{end} r={ohm}")
