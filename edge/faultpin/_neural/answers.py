"""Turns the networks' outputs into answers. Training scores its held-out cases through these too."""

from collections.abc import Callable

import numpy as np

from faultpin._neural.inputs import TURNED_TYPES, Readings, ar_inputs, classifier_inputs, locator_inputs
from faultpin._phases import FAULT_TYPES, Array

Network = Callable[[Array], Array]


def type_probabilities(classifier: Network, readings: Readings) -> Array:
    """A column for each of FAULT_TYPES: the mean over the three ways to label the phases, so that none is favoured."""
    count = len(readings.pre)
    thrice = readings.rows(np.tile(np.arange(count), 3)).turned(np.repeat(np.arange(3), count))
    by_turns = classifier(classifier_inputs(thrice)).reshape(3, count, -1)
    return np.mean([by_turns[turns][:, TURNED_TYPES[turns]] for turns in range(3)], axis=0)


def distances_km(locator: Network, readings: Readings, types: Array, reach_km: float, margin_km: float) -> Array:
    """Three columns: the interval's low end, the distance, and the interval's high end."""
    low, middle, high = locator(locator_inputs(readings, types)).T
    points = [np.minimum(low - margin_km, middle), middle, np.maximum(high + margin_km, middle)]
    return np.clip(np.column_stack(points), 0, reach_km)


def ar_types(classifier: Network, readings: Readings) -> Array:
    """The published classifier has one output, which codes the types from 1 to 10."""
    return np.clip(np.rint(classifier(ar_inputs(readings))[:, 0]), 1, len(FAULT_TYPES)).astype(int) - 1


def ar_distances_km(locator: Network, readings: Readings, reach_km: float, errors_km: tuple[float, float]) -> Array:
    """As `distances_km`."""
    middle = np.clip(locator(ar_inputs(readings)), 0, reach_km)
    return np.clip(middle + np.array([min(errors_km[0], 0), 0, max(errors_km[1], 0)]), 0, reach_km)
