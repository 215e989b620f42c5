"""Labelled examples, made by passing simulated records through the service's own trigger and features."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from faultpin._detect.detector import captures_in
from faultpin._errors import FaultpinError
from faultpin._features.observe import observe
from faultpin._neural.inputs import Readings, readings_of
from faultpin._phases import FAULT_TYPES, Array
from faultpin._samples.waveforms import Waveforms
from faultpin_hil._simulator.batches import in_batches
from faultpin_hil._simulator.conditions import Supply
from faultpin_hil._simulator.incidents import Fault

_EARLY_S = 0.003
_LABELS = np.dtype(
    [
        ("type", int),
        ("distance_km", float),
        ("resistance_ohm", float),
        ("angle_deg", float),
        ("rough", bool),
        ("draw", int),
    ]
)


@dataclass(frozen=True)
class Drawn:
    """One fault on one state of a network, recorded at several inception times."""

    fault: Fault
    supply: Supply
    distance_km: float
    rough: bool
    records: dict[float, Waveforms]


Draw = Callable[[np.random.Generator], Drawn]


@dataclass(frozen=True)
class Examples:
    readings: Readings
    labels: Array
    """Fields: type, distance_km, resistance_ohm, angle_deg (of phase A's EMF at the inception), rough, draw."""

    def __len__(self) -> int:
        return len(self.labels)

    def rows(self, chosen: Array) -> "Examples":
        return Examples(self.readings.rows(chosen), self.labels[chosen])

    def split(self) -> tuple["Examples", "Examples", "Examples"]:
        """80% to train on, 10% to size the intervals, and 10% for the card. A draw's records stay together."""
        tenth = self.labels["draw"] % 10
        return self.rows(tenth >= 2), self.rows(tenth == 1), self.rows(tenth == 0)


def make_examples(draw: Draw, draw_count: int, seed: int, advance: Callable[[int], None]) -> Examples:
    """The same examples for the same seed, on any number of cores. Faults that trigger nothing are left out."""
    by_draw = list(in_batches(partial(_examples_of, draw, seed), draw_count, advance))
    if sum(map(bool, by_draw)) < draw_count / 2:
        raise FaultpinError("the meter triggered on under half of the simulated faults: check its bus and line")
    found = [pair for pairs in by_draw for pair in pairs]
    columns = zip(*((r.pre, r.fault, r.ar, r.frequency_pu) for r, _ in found), strict=True)
    return Examples(Readings(*map(np.concatenate, columns)), np.array([label for _, label in found], _LABELS))


def _examples_of(draw: Draw, seed: int, number: int) -> list[tuple[Readings, tuple[float, ...]]]:
    drawn = draw(np.random.default_rng([seed, number]))
    fault, supply = drawn.fault, drawn.supply
    found: list[tuple[Readings, tuple[float, ...]]] = []
    for inception_s, waveforms in drawn.records.items():
        # Noise on a dead line can trigger too, before the fault that the example is labelled with.
        captures = [
            c
            for c in captures_in(waveforms)
            if c.offset_s + c.trigger_index / c.waveforms.rate_hz > inception_s - _EARLY_S
        ]
        readings = readings_of(observe(captures[0])) if captures else None
        if readings is not None:
            angle_deg = (
                supply.angle_deg + 360 * (waveforms.frequency_hz + supply.frequency_offset_hz) * inception_s
            ) % 360
            kind = FAULT_TYPES.index(fault.fault_type)
            found.append((readings, (kind, drawn.distance_km, fault.resistance_ohm, angle_deg, drawn.rough, number)))
    return found
