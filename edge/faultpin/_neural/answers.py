"""Turns the networks' outputs into answers. Training scores its held-out cases through these too."""

from collections.abc import Callable

import numpy as np

from faultpin._neural.inputs import TURNED_TYPES, Readings, ar_inputs, classifier_inputs, locator_inputs
from faultpin._phases import FAULT_TYPES, Array

Network = Callable[[Array], Array]


def type_probabilities(
    classifier: Network, readings: Readings, inputs: Callable[[Readings], Array] = classifier_inputs
) -> Array:
    """A column for each of FAULT_TYPES: the mean over the three ways to label the phases, so that none is favoured."""
    by_turns = classifier(inputs(readings.in_every_labelling())).reshape(3, -1, len(FAULT_TYPES))
    return np.mean([by_turns[turns][:, TURNED_TYPES[turns]] for turns in range(3)], axis=0)


def distances_km(locator: Network, readings: Readings, types: Array, reach_km: float, margin_km: float) -> Array:
    """Three columns: the interval's low end, the distance, and the interval's high end."""
    low, middle, high = locator(locator_inputs(readings, types)).T
    points = [np.minimum(low - margin_km, middle), middle, np.maximum(high + margin_km, middle)]
    return np.clip(np.column_stack(points), 0, reach_km)


def ar_distances_km(locator: Network, readings: Readings, reach_km: float, errors_km: tuple[float, float]) -> Array:
    """As `distances_km`."""
    middle = np.clip(locator(ar_inputs(readings)), 0, reach_km)
    return np.clip(middle + np.array([min(errors_km[0], 0), 0, max(errors_km[1], 0)]), 0, reach_km)
