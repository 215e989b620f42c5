"""Oliveira Neto's experiment (UFV, 2010) as it was published, on any site.

Ten types, five resistances and seven inception angles from 0 to 90 degrees, at evenly spaced places, without noise.
The cases are split at random, so every held-out case has trained neighbours that differ from it only in place. That is
far easier than the field, and is why the shipped networks are trained and judged otherwise.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from faultpin._features.ar import ar_coefficients
from faultpin._phases import FAULT_TYPES, Array
from faultpin._site.model import AntiAlias, Meter, Site
from faultpin._site.topology import bus_distances_km, distance_km
from faultpin_hil._simulator.batches import in_batches
from faultpin_hil._simulator.incidents import Fault
from faultpin_hil._simulator.simulate import Simulation
from faultpin_hil._simulator.variation import PUBLISHED_RESISTANCES_OHM
from faultpin_models._training.perceptron import Recipe, fit, polished

HIDDEN = (27, 24)
_ANGLES_DEG = range(0, 91, 15)
_WARM_START = Recipe(HIDDEN, "squares", 100, rate=1e-2, decay=0.005, whiten=True)
_POLISHING_STEPS = 25


def published_faults(
    site: Site, meter: Meter, case_count: int, resistances_ohm: tuple[float, ...] = PUBLISHED_RESISTANCES_OHM
) -> list[Fault]:
    """With their seven angles each, they make about `case_count` cases."""
    lines = [line for line in site.closed_lines if line.from_bus in bus_distances_km(site, meter.bus)]
    ends_km = np.cumsum([line.length_km for line in lines])
    place_count = max(case_count // (len(FAULT_TYPES) * len(resistances_ohm) * len(_ANGLES_DEG)), 2)
    faults = []
    for along_km in (np.arange(place_count) + 0.5) * ends_km[-1] / place_count:
        index = int(np.searchsorted(ends_km, along_km))
        line = lines[index]
        offset_km = max(float(along_km - ends_km[index]) + line.length_km, 0.0)
        types = [fault_type for fault_type in FAULT_TYPES if set(fault_type) <= {*line.phases, "G"}]
        faults += [Fault(t, line.name, offset_km, ohm) for t, ohm in product(types, resistances_ohm)]
    return faults


def reproduce(
    site: Site,
    meter: Meter,
    faults: list[Fault],
    seed: int,
    advance: Callable[[int], None],
    anti_alias: AntiAlias | None = None,
) -> dict[str, Any]:
    """Trains on 30% of the cases and tests on another 40%. The inception is the true one."""
    job = partial(_coefficients, replace(site, meters=(meter,)), faults, anti_alias)
    inputs = np.concatenate(list(in_batches(job, len(faults), advance))).astype(np.float32)
    truths = [(FAULT_TYPES.index(f.fault_type) + 1, distance_km(site, meter.bus, f.line, f.offset_km)) for f in faults]
    codes, distances_km = np.repeat(truths, len(_ANGLES_DEG), axis=0).T
    rng = np.random.default_rng(seed)
    shares = rng.random(len(inputs))
    training, testing = shares < 0.3, shares >= 0.6

    def answers(targets: Array) -> Array:
        network = fit(inputs[training], targets[training, None], _WARM_START, rng, lambda: None)
        return polished(network, inputs[training], targets[training, None], _POLISHING_STEPS)(inputs)[:, 0]

    right, errors_km = nearest_codes(answers(codes)) == codes, np.abs(answers(distances_km) - distances_km)
    one_hot = np.eye(len(FAULT_TYPES))[codes.astype(int) - 1]
    by_ten = fit(inputs[training], one_hot[training], replace(_WARM_START, loss="classes"), rng, lambda: None)
    found = {
        "right_type_percent": 100 * right[testing].mean(),
        "mean_error_km": errors_km[testing].mean(),
        "largest_error_km": errors_km[testing].max(),
        "ten_outputs_right_percent": 100 * (by_ten(inputs).argmax(axis=1) + 1 == codes)[testing].mean(),
        "trained_right_percent": 100 * right[training].mean(),
        "trained_mean_error_km": errors_km[training].mean(),
    }
    return {"cases": len(inputs)} | {name: float(f"{value:.4g}") for name, value in found.items()}


def nearest_codes(outputs: Array) -> Array:
    """The published classifier has one output, which codes the types from 1 to 10."""
    return np.clip(np.rint(outputs), 1, len(FAULT_TYPES))


def _coefficients(site: Site, faults: list[Fault], anti_alias: AntiAlias | None, number: int) -> Array:
    simulation, cycle_s = Simulation(site, faults[number], anti_alias=anti_alias), 1 / site.frequency_hz
    rows = []
    for angle_deg in _ANGLES_DEG:
        inception_s = cycle_s * (1 + angle_deg / 360)
        (waveforms,) = simulation.run(inception_s, inception_s + 1.5 * cycle_s).values()
        coefficients = ar_coefficients(waveforms, inception_s)
        assert coefficients is not None  # the meter has currents, and the record a cycle after the inception
        rows.append(coefficients.ravel())
    return np.array(rows)
