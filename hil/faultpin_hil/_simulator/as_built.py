"""A site as it was really built and is really measured, where the site file holds only what was worked out on paper.

The sizes come from the geometry of towers and from Carson's equations, not from the fit that they are used to test.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from faultpin._grid.lines import susceptance_us_per_km
from faultpin._phases import Array, balanced_matrix, sequence_values
from faultpin._samples.waveforms import Waveforms
from faultpin._site.model import Conductor, Line, Site
from faultpin._site.topology import bus_distances_km
from faultpin._site.uncertainty import Uncertainty
from faultpin_hil._simulator.incidents import Fault
from faultpin_hil._simulator.variation import Rng

_OHM_PER_KM_HZ = 4e-4 * math.pi
"""The mutual reactance of two wires falls by this much, at each hertz, where they are e times as far apart."""
_LEAST_OVERHEAD_OHM_PER_KM = 0.2
_PIECES = 6
_SHORTEST_PIECE_KM = 4.0
_LOCAL_SPREAD = np.array([0.02, 0.02, 0.12, 0.08])
"""Of R1, X1, R0 and X0 from piece to piece: towers and sag change a little, soil and earth wires a lot."""
_TRANSPOSED_FROM_KM = 60.0
_RESISTANCE_MULTIPLE = 1.5
_EARTH_PATH_OHM = 0.5, 3.0
_EARTH_PATH_DEG = 10.0, 40.0
"""Footings and earth wires make a ladder, whose angle is half that of the earth wire."""


@dataclass(frozen=True)
class AsBuilt:
    site: Site
    pieces: dict[str, list[Line]]
    """By the stated line, from its `from` bus."""

    def place(self, fault: Fault) -> Fault:
        """The same fault, on its piece of the line."""
        pieces = self.pieces[fault.line]
        number = min(int(fault.offset_km / pieces[0].length_km), len(pieces) - 1)
        offset_km = min(fault.offset_km - number * pieces[0].length_km, pieces[0].length_km)
        return replace(fault, line=pieces[number].name, offset_km=max(offset_km, 0.0))


def as_built(site: Site, rng: Rng, stated: Uncertainty, *, ideal: bool = False) -> AsBuilt:
    """Every conductor's R1, X1, R0 and X0 are off by `stated`, half of it in common.

    Unless `ideal`, the impedances also vary along each line, and no tower is symmetrical.
    """
    sigma = np.repeat([stated.z1_percent, stated.z0_percent], 2) / 100 * ([_RESISTANCE_MULTIPLE, 1] * 2)
    common = rng.standard_normal(4)
    conductors = dict.fromkeys(line.conductor for line in site.lines)
    factors = {conductor: 1 + sigma * (common + rng.standard_normal(4)) / math.sqrt(2) for conductor in conductors}
    # The logarithms of the distances AB, BC and CA: anything from a triangle to three wires side by side.
    spacing = np.roll([-1, -1, 2], rng.integers(3)) / 3 * math.log(rng.uniform(1, 2)) * (not ideal)
    # A line in a mesh is tripped at its own ends, and a bank is placed by its line, so neither can be cut up.
    whole = {line.name for line in site.lines if line.to_bus in bus_distances_km(site, line.from_bus, line.name)}
    whole |= {bank.line for bank in site.series_capacitors}
    pieces: dict[str, list[Line]] = {}
    for line in site.lines:
        count = 1 if ideal or line.name in whole else int(np.clip(line.length_km // _SHORTEST_PIECE_KM, 1, _PIECES))
        transposed = line.length_km > _TRANSPOSED_FROM_KM and rng.random() < 2 / 3
        buses = [line.from_bus, *(f"{line.name} tower {k}" for k in range(1, count)), line.to_bus]
        pieces[line.name] = []
        for k in range(count):
            local = factors[line.conductor] * (1 + _LOCAL_SPREAD * rng.standard_normal(4) * (not ideal))
            turned = spacing if not transposed else np.roll(spacing, (k + 1) // 2) * (count > 1)
            conductor = _built(line, site.frequency_hz, local, turned)
            name = f"{line.name} piece {k}" if k else line.name
            pieces[line.name].append(
                replace(
                    line,
                    name=name,
                    from_bus=buses[k],
                    to_bus=buses[k + 1],
                    length_km=line.length_km / count,
                    conductor=conductor,
                )
            )
    meters = tuple(
        replace(meter, line=pieces[meter.line][-1].name)
        if meter.line and meter.bus == site.line_named[meter.line].to_bus
        else meter
        for meter in site.meters
    )
    lines = tuple(piece for own in pieces.values() for piece in own)
    return AsBuilt(replace(site, lines=lines, meters=meters, landmarks=()), pieces)


def with_earth_path(fault: Fault, rng: Rng) -> Fault:
    """A flashover to a tower returns through its footing and the earth wires, which is no pure resistance."""
    size_ohm, degrees = rng.uniform(*_EARTH_PATH_OHM), rng.uniform(*_EARTH_PATH_DEG)
    return replace(fault, earth_ohm=complex(size_ohm * np.exp(1j * math.radians(degrees))))


def through_real_cores(waveforms: Waveforms, rng: Rng, stated: Uncertainty) -> Waveforms:
    """Each channel has an error of ratio, and one of angle as a lead or lag in time."""
    count = waveforms.values.shape[1]
    gains = 1 + stated.magnitude_percent / 100 * rng.standard_normal(count)
    radians = math.radians(stated.angle_deg) * rng.standard_normal(count)
    slope = np.gradient(waveforms.values, axis=0, edge_order=2) / math.sin(2 * math.pi / waveforms.samples_per_cycle)
    return replace(waveforms, values=gains * (waveforms.values + radians * slope))


def _built(line: Line, frequency_hz: float, factors: Array, spacing: Array) -> Conductor:
    z = line.in_abc(line.conductor.z_ohm_per_km)
    b = susceptance_us_per_km(line, frequency_hz).real
    present = np.diag(z) != 0
    earth = np.outer(present, present) * z.sum() / present.sum() / 3
    built = factors[0] * (z - earth).real + 1j * factors[1] * (z - earth).imag
    built = built + factors[2] * earth.real + 1j * factors[3] * earth.imag
    x1_ohm = sequence_values(z)[0].imag
    # A cable, or a conductor whose matrix already holds its geometry, gets none.
    if present.all() and x1_ohm > _LEAST_OVERHEAD_OHM_PER_KM and np.allclose(z, balanced_matrix(*sequence_values(z))):
        ab, bc, ca = -_OHM_PER_KM_HZ * frequency_hz * spacing
        mutual_ohm = np.array([[0, ab, ca], [ab, 0, bc], [ca, bc, 0]])
        built = built + 1j * mutual_ohm
        if np.linalg.det(b) > 0:
            b = np.linalg.inv(np.linalg.inv(b) + mutual_ohm / x1_ohm / sequence_values(b)[0].real)
    return Conductor(line.conductor.name, built, b)
