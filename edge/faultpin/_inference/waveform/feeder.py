"""The network as the waveform sees it: from the meter's six channels to what happens at each place."""

import math
from dataclasses import dataclass

import numpy as np

from faultpin._grid.circuit import Points
from faultpin._grid.spectrum import Elements, Spectrum, Transfer
from faultpin._inference.line_errors import RESISTANCE_OVER_REACTANCE
from faultpin._inference.model import Model
from faultpin._inference.nuisance import (
    ESTIMATED_SUSCEPTANCE,
    STATED_SUSCEPTANCE,
)
from faultpin._phases import Array
from faultpin._site.topology import bus_distances_km

_FEWEST_PIECES = 12
_DOUBT_FREQUENCIES = (5, 12)
_DOUBT_SPANS = 400
"""Spans times frequencies. A large feeder's doubts are solved at fewer frequencies."""
_PLACES_AT_ONCE = 32
"""More would only take memory."""
_PARALLEL_LOADS = 0.3
"""How far loads may be from a resistor and a reactor in series, towards the two side by side."""
_LOAD_LEVEL = 0.02
"""What the load flow leaves unknown of the total: the loads' response to a change is not quite their impedance."""
_STEP = 0.1
"""Of a standard deviation, for finite differences."""


@dataclass(frozen=True, eq=False)
class Maps:
    """Indexed (place, frequency, output, channel). The channels are VA VB VC IA IB IC."""

    open_v: Array
    """Each path's voltage with no current in the fault, from the three voltages alone."""
    path_a: Array
    drop_v: Array
    """What the fault's current takes off `open_v`."""
    spare_a: Array
    """The combinations of the meter's currents that this type of fault cannot explain. They should be zero."""

    def values(self) -> tuple[Array, ...]:
        return self.open_v, self.path_a, self.drop_v, self.spare_a

    def of_place(self, number: int) -> "Maps":
        return Maps(*(part[number : number + 1] for part in self.values()))


class Feeder:
    """Knots are places along the lines, between which everything is taken to be linear."""

    def __init__(self, model: Model, paths: Array, s: Array, meter_v: Array) -> None:
        """`meter_v` holds the meter's voltage phasors from before the fault."""
        self.model, self.paths, self._meter_v = model, paths, meter_v
        self._ratios = s / (2j * math.pi * model.site.frequency_hz)
        self._spectrum = self._solved(self._elements(self._ratios))
        self._doubts: Spectrum | None = None
        layout = model.network.layout
        spans = faultable_spans(model, paths)
        pieces = np.ceil(layout.length_km[spans] * _FEWEST_PIECES / model.zone.reach_km).astype(int)
        self.span = spans.repeat(pieces + 1)
        self.fraction = np.concatenate([np.linspace(0, 1, count + 1) for count in pieces])
        self.pieces = np.flatnonzero(np.diff(self.span) == 0)
        """The first knot of each."""
        self.knots = self.maps(self.span, self.fraction)
        self.knots_v = self.standing_v(self.span, self.fraction)
        self.nearest = self.knots.of_place(int(np.abs(self.knots.drop_v).sum(axis=(1, 2, 3)).argmin()))
        # Doubts change smoothly with frequency, so they are solved at a few frequencies and joined by straight lines.
        nodes = np.clip(_DOUBT_SPANS // len(layout.spans), *_DOUBT_FREQUENCIES)
        self._nodes = np.unique(np.round(np.linspace(0, 1, nodes) ** 1.6 * (len(s) - 1)).astype(int))
        self._between = np.array([np.interp(np.arange(len(s)), self._nodes, one) for one in np.eye(len(self._nodes))])

    def maps(self, spans: Array, fractions: Array) -> Maps:
        runs = [slice(first, first + _PLACES_AT_ONCE) for first in range(0, len(spans), _PLACES_AT_ONCE)]
        parts = [self._maps(self._spectrum.at(spans[run], fractions[run])).values() for run in runs]
        return Maps(*map(np.concatenate, zip(*parts, strict=True)))

    def doubts(self, span: int, fraction: float) -> Maps:
        """The change in one place's maps for a standard deviation of each thing that the site file may have wrong."""
        if self._doubts is None:
            self._doubts = self._solved(Elements.joined(self._varied(self._ratios[self._nodes])))
        changes = []
        for part in self._maps(self._doubts.at(np.array([span]), np.array([fraction]))).values():
            by_doubt = part.reshape(part.shape[1] // len(self._nodes), len(self._nodes), -1)
            change = self._between.T @ (by_doubt[1:] - by_doubt[0]) / _STEP
            changes.append(change.reshape(*change.shape[:2], *part.shape[2:]))
        return Maps(*changes)

    def standing_v(self, spans: Array, fractions: Array) -> Array:
        """(place, path): the load flow's phasor at each place, on the meter's clock."""
        model, circuit, turn = self.model, self.model.circuit, np.exp(self.model.nuisance.clock[0])
        injected_a = circuit.source_currents(model.phase_emf_v) / turn + circuit.holding_currents(self._meter_v[None])
        return np.asarray(
            Points.along(model.network, spans, fractions).sample(circuit.voltages(injected_a)) @ self.paths
        )

    def _elements(self, ratios: Array) -> Elements:
        return Elements.of(self.model.network, ratios, self.model.leg_s[0], self.model.source_s)

    def _solved(self, elements: Elements) -> Spectrum:
        return Spectrum(self.model.network, self.model.meters[0], elements, self.model.source_bus)

    def _maps(self, transfer: Transfer) -> Maps:
        paths, count = self.paths, self.paths.shape[1]
        # An earth fault on one phase is measured by the sum of the currents, of which loads take the least.
        measure = np.ones((1, 3)) if count == 1 and paths.sum() else paths.T
        net = np.concatenate([-transfer.input_s, np.broadcast_to(np.eye(3), transfer.input_s.shape)], axis=2)
        share = transfer.share @ paths
        path_a = np.linalg.inv(measure @ share) @ (measure @ net)
        unexplained = np.linalg.svd(paths)[0][:, count:].T
        return Maps(
            paths.T @ transfer.gain,
            path_a,
            paths.T @ transfer.thevenin_ohm @ paths @ path_a,
            unexplained @ net - unexplained @ share @ path_a,
        )

    def _varied(self, ratios: Array) -> list[Elements]:
        """The elements as stated, and then with each doubt in turn."""
        model, base = self.model, self._elements(ratios)
        layout, stated, ratio = model.network.layout, model.site.uncertainty, ratios[:, None, None, None]
        z = layout.z_ohm_per_km
        both_present = layout.present[:, :, None] * layout.present[:, None]
        earth = both_present * (z.sum(axis=(1, 2)) / layout.present.sum(axis=1) / 3)[:, None, None]
        changes = []
        for part, percent in ((z - earth, stated.z1_percent), (earth, stated.z0_percent)):
            changes.append(("z_ohm_per_km", RESISTANCE_OVER_REACTANCE * part.real * percent / 100))
            changes.append(("z_ohm_per_km", 1j * ratio * part.imag * percent / 100))
        if layout.b_us_per_km.any():
            guessed = np.array([span.line.conductor.b_us_per_km is None for span in layout.spans])
            share = np.where(guessed, ESTIMATED_SUSCEPTANCE, STATED_SUSCEPTANCE)
            changes.append(("y_s_per_km", base.y_s_per_km * share[:, None, None]))
        changes += [("leg_s", change) for change in self._load_doubts(base)]
        if len(model.source_bus):
            change = base.source_s * stated.source_percent / 100
            changes += [("source_s", change), ("source_s", change @ np.full((3, 3), 1 / 6))]
        return [base, *(base.plus(name, _STEP * change) for name, change in changes)]

    def _load_doubts(self, base: Elements) -> list[Array]:
        model, loads = self.model, self.model.network.loads
        weight = np.abs(model.leg_s[0]) * ~loads.fixed
        if not weight.any():
            return []
        reached_km = bus_distances_km(model.site, model.meters[0].bus)
        away_km = np.array([reached_km.get(load.bus, 0.0) for load in loads.loads])[loads.owner]
        weight = weight / weight.sum()
        # The load flow gives the total, but not how it is shared between near and far.
        tilt = away_km - weight @ away_km
        tilt *= np.linalg.norm(np.bincount(loads.owner, weight)) / (math.sqrt(weight @ tilt**2) + 1e-9)
        at_rest, ratio = model.leg_s[0], base.ratio[:, None] / model.network.frequency_ratio
        side_by_side = at_rest.real + 1j * at_rest.imag * np.where(at_rest.imag < 0, 1 / ratio, ratio)
        varying, stated = base.leg_s * ~loads.fixed, model.site.uncertainty
        return [
            varying * math.hypot(_LOAD_LEVEL, stated.load_exponent / 2),
            varying * tilt * stated.load_percent / 100,
            _PARALLEL_LOADS * (side_by_side - base.leg_s) * (~loads.fixed & (loads.rated_va.real > 0)),
        ]


def faultable_spans(model: Model, paths: Array) -> Array:
    """The watched spans that have the fault's phases."""
    layout = model.network.layout
    watched = np.array([span.line.name in model.zone.lines for span in layout.spans])
    return np.flatnonzero(watched & layout.present[:, paths.any(axis=1)].all(axis=1))


def applied(maps: Array, spectra: Array) -> Array:
    """(place, output, frequency), from a part of `Maps` and spectra as (channel, frequency)."""
    return np.asarray(np.einsum("pfoc,cf->pof", maps, spectra[: maps.shape[3]]))
