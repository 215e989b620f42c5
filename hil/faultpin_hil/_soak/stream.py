"""One unbroken signal: load that drifts in size and frequency, with simulated faults in it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from faultpin._phases import Array
from faultpin._samples.waveforms import Waveforms
from faultpin._site.model import Site
from faultpin_hil._simulator.incidents import Fault, Steady
from faultpin_hil._simulator.instruments import FULL_SCALE_COUNTS
from faultpin_hil._simulator.recording import full_scales
from faultpin_hil._simulator.simulate import simulate
from faultpin_hil._simulator.variation import random_fault

FAULT_RECORD_S = 1.0
_FAULT_LASTS_S = (0.06, 0.3)
_PIECE_S = 10
_NOISE_COUNTS = 1.5
_MOST_OFFSET_HZ = 0.2
_MOST_HZ_PER_S = 0.1
_MOST_LOAD_CHANGE = 0.3
_MOST_LOAD_CHANGE_PER_S = 0.05


class SoakSignal:
    """Stretches of load and faults may follow one another in any order, and join without a step.

    Every fault is a transient simulation, from the steady state until the network is back in it. A day of load would
    take too long to simulate, so between faults the simulator's steady state is continued as phasors, which wander off
    and are back by the next fault. Whole seconds hold whole cycles, so the phase joins too.
    """

    def __init__(self, site: Site, seed: int) -> None:
        self._site = site
        self._meter = site.meters[0].name
        self._rng = np.random.default_rng(seed)
        self._steady = simulate(site, Steady(), duration_s=1.0)[self._meter]
        self._turn = 2 * np.pi / self._steady.samples_per_cycle
        waves = _waves(self._turn * np.arange(len(self._steady.values)))
        self._amplitudes = np.linalg.lstsq(waves, self._steady.values)[0]
        self._piece_rows = round(_PIECE_S * self._steady.rate_hz)
        sigmas = _NOISE_COUNTS * full_scales(site)[self._meter] / FULL_SCALE_COUNTS
        self._noise = sigmas * self._rng.standard_normal((10 * self._piece_rows, len(sigmas)))

    def load(self, seconds: int) -> Iterator[Waveforms]:
        rows = round(seconds * self._steady.rate_hz)
        # Both swings are limited in size, and in a short stretch by how fast they may change.
        offset_hz = self._rng.uniform(-1, 1) * min(_MOST_OFFSET_HZ, _MOST_HZ_PER_S * seconds / (2 * np.pi))
        load_change = self._rng.uniform(-1, 1) * min(_MOST_LOAD_CHANGE, _MOST_LOAD_CHANGE_PER_S * seconds / np.pi)
        for first in range(0, rows, self._piece_rows):
            steps = np.arange(first, min(first + self._piece_rows, rows))
            away = (1 - np.cos(2 * np.pi * steps / rows)) / 2
            values = _waves(self._turn * steps + 2 * offset_hz * seconds * away) @ self._amplitudes
            values[:, 3:] *= 1 + load_change * away[:, None]
            yield self._noisy(values)

    def fault(self) -> tuple[Fault, Waveforms]:
        fault = replace(random_fault(self._site, self._rng), lasts_s=self._rng.uniform(*_FAULT_LASTS_S))
        return fault, self._noisy(simulate(self._site, fault, duration_s=FAULT_RECORD_S)[self._meter].values)

    def _noisy(self, values: Array) -> Waveforms:
        first = self._rng.integers(len(self._noise) - len(values))
        return replace(self._steady, values=values + self._noise[first : first + len(values)])


def _waves(angles: Array) -> Array:
    return np.column_stack([np.cos(angles), np.sin(angles)])
