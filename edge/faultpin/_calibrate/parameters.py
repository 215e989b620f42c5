"""What calibration learns, as one vector of departures from the site file, and how far each may be beforehand."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from faultpin._calibrate.readings import Reading
from faultpin._grid.lines import susceptance_us_per_km
from faultpin._inference.line_errors import RESISTANCE_OVER_REACTANCE
from faultpin._phases import Array, balanced_matrix, sequence_values
from faultpin._site.model import Conductor, Line, Meter, Site
from faultpin._site.topology import bus_distances_km
from faultpin._site.uncertainty import Accuracy
from faultpin._site.zone import protected_zone

IMPEDANCES = ("R1", "X1", "R0", "X0")
MOST_CONDUCTORS = 6
_EVENT_TO_EVENT = {"z1_percent": 0.7, "z0_percent": 3.0, "magnitude_percent": 0.25, "angle_deg": 0.15}
"""What no calibration removes: conductors warm up, soil dries, and a CT errs with its current."""
_EVENT_TO_EVENT_SHARE = 0.7
"""Of a stated uncertainty, where that is less."""
_STATED_SUSCEPTANCE = 0.1
_ESTIMATED_SUSCEPTANCE = 0.25
_ASYMMETRY = 0.05
"""Of X1. Three wires side by side have one mutual reactance lower than the others by an eighth of it."""
_MUTUALS = (
    np.array([[[0, 1, -2], [1, 0, 1], [-2, 1, 0]], [[0, 3**0.5, 0], [3**0.5, 0, -(3**0.5)], [0, -(3**0.5), 0]]]) / 2
)
"""The two ways in which three mutual terms can differ from their mean."""
_SHARED = 0.5
"""Of an error's variance, among the conductors or among a meter's three VTs or CTs."""


class Parameters:
    """Angles are in radians, asymmetry is a share of X1, and the rest are logarithms of a factor.

    `impedance` holds the vector's indices as (group of conductors, IMPEDANCES), and `channels` those of each meter
    as (ratio or angle, channel). `susceptance` has those of B1 and B0, and `asymmetry` the two of the mutual
    reactances, where they are learnt.
    """

    def __init__(self, site: Site, readings: Sequence[Reading], *, susceptance: bool, asymmetry: bool) -> None:
        self.site = site
        watched = frozenset().union(*(protected_zone(site, tuple(reading.phasors)).lines for reading in readings))
        self.lines = [line for line in site.closed_lines if line.name in watched]
        ranked = _by_relevance(site, self.lines, readings)
        self.groups = [[name] for name in ranked[:MOST_CONDUCTORS]] + [ranked[MOST_CONDUCTORS:]] * (
            len(ranked) > MOST_CONDUCTORS
        )
        self.count = 0
        self.impedance = self._take(len(self.groups), len(IMPEDANCES))
        self.susceptance = self._take(2 * susceptance)
        self.asymmetry = self._take(2 * (asymmetry and any(is_transposed(line.conductor) for line in self.lines)))
        self.line_count = self.count
        self.meters = [meter for meter in site.meters if any(meter.name in reading.phasors for reading in readings)]
        self.channels = {meter.name: self._take(2, 6 if meter.line else 3) for meter in self.meters}
        self.event_to_event = {
            key: min(least, _EVENT_TO_EVENT_SHARE * getattr(site.uncertainty, key))
            for key, least in _EVENT_TO_EVENT.items()
        }
        self.prior = self._prior()
        self.gauge = self._gauge()

    def _take(self, *shape: int) -> Array:
        first, self.count = self.count, self.count + math.prod(shape)
        return np.arange(first, self.count).reshape(shape)

    def lasting(self, key: str, stated: float) -> float:
        """The part of a stated uncertainty that is the same in every event."""
        return math.sqrt(max(stated**2 - self.event_to_event[key] ** 2, (1 - _EVENT_TO_EVENT_SHARE**2) * stated**2))

    def unlearnt_share(self, group: int) -> float:
        """Of its prior variance: the last of many conductors only follow what all have in common."""
        return 1 - _SHARED if group == MOST_CONDUCTORS else 0.0

    def _prior(self) -> Array:
        prior, stated = np.zeros((self.count, self.count)), self.site.uncertainty

        def add(indices: Array, sigma: float, own: Array | float = 1 - _SHARED) -> None:
            prior[np.ix_(indices, indices)] = sigma**2 * (_SHARED + own * np.eye(len(indices)))

        own = np.array([1 - _SHARED - self.unlearnt_share(group) for group in range(len(self.groups))])
        for name, indices in zip(IMPEDANCES, self.impedance.T, strict=True):
            key = f"z{name[1]}_percent"
            multiple = RESISTANCE_OVER_REACTANCE if name[0] == "R" else 1.0
            add(indices, multiple * self.lasting(key, getattr(stated, key)) / 100, own)
        is_stated = all(line.conductor.b_us_per_km is not None for line in self.lines)
        add(self.susceptance, _STATED_SUSCEPTANCE if is_stated else _ESTIMATED_SUSCEPTANCE)
        prior[self.asymmetry, self.asymmetry] = _ASYMMETRY**2
        for meter in self.meters:
            accuracy, (ratios, angles) = accuracy_of(self.site, meter), self.channels[meter.name]
            for three in ratios.reshape(-1, 3):
                add(three, self.lasting("magnitude_percent", accuracy.magnitude_percent) / 100)
            for three in angles.reshape(-1, 3):
                add(three, math.radians(self.lasting("angle_deg", accuracy.angle_deg)))
        return prior

    def _gauge(self) -> Array:
        """Takes a vector to the equivalent one whose VTs and CTs are right on average, and whose clocks are unmoved.

        Ohms that are 1% high read just as CTs that are all 1% low do, so neither a reading nor a distance can tell them
        apart. Only what this matrix leaves can be learnt, and only its doubt matters.
        """
        gauge = np.eye(self.count)
        for first, sign in ((0, 1), (3, -1)):
            ratios = np.concatenate([indices[0, first : first + 3] for indices in self.channels.values()])
            along = np.zeros(self.count)
            along[ratios], along[self.impedance], along[self.susceptance] = 1, sign, -sign
            gauge[:, ratios] -= along[:, None] / max(len(ratios), 1)
        for _, angles in self.channels.values():
            gauge[np.ix_(angles, angles)] -= 1 / len(angles)
        return gauge

    def conductors_at(self, vector: Array) -> dict[str, Conductor]:
        """Those of the watched lines, by name."""
        stated, found = {line.conductor.name: line.conductor for line in self.lines}, {}
        for names, (r1, x1, r0, x0) in zip(self.groups, np.exp(vector[self.impedance]), strict=True):
            for name in names:
                z, b = stated[name].z_ohm_per_km, stated[name].b_us_per_km
                if len(self.susceptance):
                    b = _scaled(susceptance_of(stated[name], self.site.frequency_hz), *np.exp(vector[self.susceptance]))
                x = _scaled(z.imag, x1, x0)
                if len(self.asymmetry) and is_transposed(stated[name]):
                    x = x + sequence_values(x)[0].real * np.tensordot(vector[self.asymmetry], _MUTUALS, 1)
                found[name] = Conductor(name, _scaled(z.real, r1, r0) + 1j * x, b)
        return found

    def site_at(self, vector: Array) -> Site:
        conductors = self.conductors_at(vector)
        lines = (
            replace(line, conductor=conductors.get(line.conductor.name, line.conductor)) for line in self.site.lines
        )
        meters = {meter.name: meter for meter in self.site.meters}
        for meter in (meter for meter in self.meters if vector[self.channels[meter.name]].any()):
            ratios, angles = vector[self.channels[meter.name]]
            factors = np.exp(ratios + 1j * angles) * np.array(meter.corrections or 1)
            meters[meter.name] = replace(meter, corrections=tuple(factors.tolist()))
        return replace(self.site, lines=tuple(lines), meters=tuple(meters.values()))


def accuracy_of(site: Site, meter: Meter) -> Accuracy:
    return meter.accuracy or Accuracy(site.uncertainty.magnitude_percent, site.uncertainty.angle_deg)


def is_transposed(conductor: Conductor) -> bool:
    z = conductor.z_ohm_per_km
    return len(z) == 3 and np.allclose(z, balanced_matrix(*sequence_values(z)))


def susceptance_of(conductor: Conductor, frequency_hz: float) -> Array:
    """As stated or as estimated, in the size of its other matrices."""
    size = len(conductor.z_ohm_per_km)
    return susceptance_us_per_km(Line("", "", "", 1.0, conductor, phases="ABC"[:size]), frequency_hz).real[:size, :size]


def _scaled(matrix: Array, positive: float, zero: float) -> Array:
    """Splits a matrix as the fit does, which keeps what differs between its phases."""
    return np.asarray(positive * matrix + (zero - positive) * matrix.sum() / len(matrix) / 3)


def _by_relevance(site: Site, lines: list[Line], readings: Sequence[Reading]) -> list[str]:
    """The conductors' names, by how much of each lies on the way from a meter to a fault or to another meter."""
    weights = dict.fromkeys((line.conductor.name for line in lines), 0.0)
    routes = set()
    for reading in readings:
        origin, *ends = (site.meter_named[name].bus for name in reading.phasors)
        if reading.place:
            ends += [site.line_named[reading.place.line].from_bus, site.line_named[reading.place.line].to_bus]
        routes |= {(origin, end) for end in ends}
    for origin, end in routes:
        out_km, back_km = bus_distances_km(site, origin), bus_distances_km(site, end)
        on_route = {bus for bus in out_km if out_km[bus] + back_km[bus] < out_km[end] + 1e-9}
        for line in lines:
            weights[line.conductor.name] += line.length_km * ({line.from_bus, line.to_bus} <= on_route)
    return sorted(weights, key=lambda name: (-weights[name], name))
