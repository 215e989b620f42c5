"""Distances from networks that were trained on simulated faults of this site.

They see one meter, so they give a distance and cannot choose between branches. They are only as right as the site file
that they were trained on, and say so when an event is unlike any in their training.
"""

from collections.abc import Callable

import numpy as np

from faultpin._event.model import Estimate
from faultpin._event.stretches import with_stretches
from faultpin._inference.case import Case
from faultpin._neural.answers import ar_distances_km, distances_km, type_probabilities
from faultpin._neural.card import Card
from faultpin._neural.inputs import FAMILIES, FAMILY_OF_TYPE, Readings, ar_inputs, range_quantities, readings_of
from faultpin._neural.networks import MeterNets, NeuralNets
from faultpin._phases import FAULT_TYPES, Array
from faultpin._site.topology import distance_km, places_at

_RANGE_MARGIN = 0.05

_Answer = tuple[int, float, Array]
"""The type's index, the confidence in it, and the low, likeliest and high distance from the meter."""


def locate(case: Case, networks: NeuralNets) -> Estimate:
    """The AR coefficients with the faulted loop's impedances and ratios. The interval is the network's own."""

    def answer(own: MeterNets, readings: Readings) -> _Answer:
        probabilities = type_probabilities(own.classifier, readings)
        types = probabilities.argmax(axis=1)
        points_km = distances_km(own.locator, readings, types, own.card.reach_km, own.card.interval_margin_km)
        return int(types[0]), float(probabilities.max()), points_km[0]

    return _estimate("neural", case, networks, answer)


def locate_ar(case: Case, networks: NeuralNets) -> Estimate:
    """Oliveira Neto's method (UFV, 2010), on the 60 AR coefficients alone.

    The classifier has ten outputs. The published one codes the type in a single output, which works only at the few
    inception angles and resistances that it was trained on. The coefficients are blind to amplitude, so the distance is
    poor where the fault's current is small beside the load's.
    """

    def answer(own: MeterNets, readings: Readings) -> _Answer:
        points_km = ar_distances_km(own.ar_locator, readings, own.card.reach_km, own.card.ar_interval_km)
        probabilities = type_probabilities(own.ar_classifier, readings, ar_inputs)
        return int(probabilities.argmax()), float(probabilities.max()), points_km[0]

    return _estimate("neural-ar", case, networks, answer)


def _estimate(
    method: str, case: Case, networks: NeuralNets, answer: Callable[[MeterNets, Readings], _Answer]
) -> Estimate:
    meter_name = next(filter(networks.locates, case.observations), None)
    if meter_name is None:
        return Estimate(method, reason="No networks were trained for this site and meter: run faultpin train.")
    readings = readings_of(case.observations[meter_name])
    if readings is None:
        return Estimate(method, reason="The networks need a cycle of samples of all three voltages and currents.")
    own, bus = networks.by_meter[meter_name], case.site.meter_named[meter_name].bus
    type_index, confidence, points_km = answer(own, readings)
    fault_type = FAULT_TYPES[type_index]
    ends = [places_at(case.site, bus, km) for km in points_km]
    possible = [place for place in ends[1] if set(fault_type) <= {*case.site.line_named[place[0]].phases, "G"}]
    places = possible or ends[1]
    spread_km = [distance_km(case.site, case.origin.bus, *place) for end in ends for place in end]
    estimate = Estimate(
        method,
        tuple(case.candidate(line, offset_km, 1 / len(places)) for line, offset_km in places),
        (min(spread_km), max(spread_km)),
        fault_type,
        confidence,
        flags=() if _is_in_range(own.card, readings, type_index) else ("outside_training_range",),
    )
    return with_stretches(estimate, case.site, case.origin.bus)


def _is_in_range(card: Card, readings: Readings, type_index: int) -> bool:
    ranges = card.ranges[FAMILIES[FAMILY_OF_TYPE[type_index]]]
    quantities = range_quantities(readings, np.array([type_index]))
    return bool(ranges) and all(
        ranges[name][0] * (1 - _RANGE_MARGIN) <= value[0] <= ranges[name][1] * (1 + _RANGE_MARGIN)
        for name, value in quantities.items()
        if name in ranges
    )
