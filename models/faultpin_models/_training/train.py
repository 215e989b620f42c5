"""Trains a meter's four networks, or the general classifier, and says how they did on cases kept from them."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from faultpin._neural import answers
from faultpin._neural.card import CARD_FORMAT, CARD_NAME
from faultpin._neural.fingerprint import fingerprint
from faultpin._neural.inputs import (
    AR_COUNT,
    FAMILIES,
    FAMILY_OF_TYPE,
    FEATURE_VERSION,
    TURNED_TYPES,
    Readings,
    ar_inputs,
    classifier_inputs,
    locator_inputs,
    range_quantities,
)
from faultpin._phases import FAULT_TYPES, Array
from faultpin._site.model import Meter, Site
from faultpin._site.topology import bus_distances_km
from faultpin_models._training.examples import Examples
from faultpin_models._training.export import to_onnx
from faultpin_models._training.figures import figures
from faultpin_models._training.perceptron import Perceptron, Recipe, fit
from faultpin_models._training.published import HIDDEN, nearest_codes
from faultpin_models._training.site_draws import RESISTANCE_OHM, SPREAD

_GENERAL_CLASSIFIER = Recipe((96, 64), "classes", 40, decay=0.1, ar_noise=1.0)
_CLASSIFIER = Recipe((48, 32), "classes", 12, ar_noise=1.0)
_LOCATOR = Recipe((96, 64, 48), "quantiles", 400, rate=2e-3, decay=0.12, ar_noise=0.7)
_AR_CLASSIFIER = Recipe(HIDDEN, "classes", 100, rate=1e-2, decay=0.01, whiten=True)
_AR_REGRESSOR = replace(_AR_CLASSIFIER, loss="squares")
_COVERAGE = 0.9

GENERAL_EPOCHS = _GENERAL_CLASSIFIER.epochs


@dataclass(frozen=True)
class Trained:
    card: dict[str, Any]
    networks: dict[str, Perceptron]

    def write(self, folder: Path) -> None:
        """The card goes first and comes back last, so that a folder left half written is never used."""
        graphs = {name: to_onnx(network) for name, network in self.networks.items()}
        (folder / CARD_NAME).unlink(missing_ok=True)
        for name, graph in graphs.items():
            (folder / f"{name}.onnx").write_bytes(graph)
        (folder / CARD_NAME).write_text(json.dumps(self.card, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def site_epochs(*, ablation: bool) -> int:
    return (_CLASSIFIER.epochs + _LOCATOR.epochs + _AR_REGRESSOR.epochs) * (
        2 if ablation else 1
    ) + _AR_CLASSIFIER.epochs


def train_general(examples: Examples, seed: int, on_epoch: Callable[[], None]) -> Trained:
    training, _, held_out = examples.split()
    classifier = _Trainer(training, seed, on_epoch).classifier(_GENERAL_CLASSIFIER)
    types = answers.type_probabilities(classifier, held_out.readings).argmax(axis=1)
    card = _card_head(examples, seed) | {"held_out": {"neural": figures(held_out.labels, types)}}
    return Trained(card, {"classifier": classifier})


def train_site(
    site: Site, meter: Meter, examples: Examples, seed: int, on_epoch: Callable[[], None], *, ablation: bool
) -> Trained:
    """With `ablation`, the card also has our networks without the AR coefficients, and the published coded output."""
    training, calibration, held_out = examples.split()
    trainer, reach_km = _Trainer(training, seed, on_epoch), _reach_km(site, meter)
    networks = {
        "classifier": trainer.classifier(_CLASSIFIER),
        "locator": trainer.locator(),
        "ar-classifier": trainer.classifier(_AR_CLASSIFIER, ar_inputs),
        "ar-locator": trainer.ar_regressor(np.tile(training.labels["distance_km"], 3)),
    }
    margin_km, own_figures = _assess(networks["classifier"], networks["locator"], calibration, held_out, reach_km)
    ar_interval_km, ar_figures = _assess_ar(networks, calibration, held_out, reach_km)
    results = {"neural": own_figures, "neural-ar": ar_figures}
    if ablation:
        blind = replace(trainer, uses_ar=False)
        results["neural without AR"] = _assess(
            blind.classifier(_CLASSIFIER), blind.locator(), calibration, held_out, reach_km
        )[1]
        codes = nearest_codes(trainer.ar_regressor(trainer.turned_types() + 1.0)(ar_inputs(held_out.readings))[:, 0])
        results["neural-ar, one output"] = figures(held_out.labels, codes - 1)
    card = _card_head(examples, seed) | {
        "site": site.name,
        "meter": meter.name,
        "fingerprint": fingerprint(site, meter),
        "reach_km": reach_km,
        "resistance_ohm": RESISTANCE_OHM,
        "rough_spread": SPREAD,
        "ranges": _ranges(site, training),
        "interval_margin_km": margin_km,
        "ar_interval_km": ar_interval_km,
        "held_out": results,
    }
    return Trained(card, networks)


@dataclass(frozen=True)
class _Trainer:
    examples: Examples
    seed: int
    on_epoch: Callable[[], None]
    uses_ar: bool = True

    def classifier(self, recipe: Recipe, inputs: Callable[[Readings], Array] = classifier_inputs) -> Perceptron:
        return self._fit(inputs(self._thrice()), np.eye(len(FAULT_TYPES))[self.turned_types()], recipe)

    def locator(self) -> Perceptron:
        labels = self.examples.labels
        return self._fit(
            locator_inputs(self.examples.readings, labels["type"]), labels["distance_km"][:, None], _LOCATOR
        )

    def ar_regressor(self, targets: Array) -> Perceptron:
        return self._fit(ar_inputs(self._thrice()), targets[:, None], _AR_REGRESSOR)

    def turned_types(self) -> Array:
        return TURNED_TYPES[:, self.examples.labels["type"]].ravel()

    def _thrice(self) -> Readings:
        return self.examples.readings.in_every_labelling()

    def _fit(self, inputs: Array, targets: Array, recipe: Recipe) -> Perceptron:
        if not self.uses_ar:
            inputs[:, :AR_COUNT] = 0
            recipe = replace(recipe, ar_noise=0.0)
        return fit(inputs, targets, recipe, np.random.default_rng(self.seed), self.on_epoch)


def _assess(
    classifier: Perceptron, locator: Perceptron, calibration: Examples, held_out: Examples, reach_km: float
) -> tuple[float, dict[str, Any]]:
    """The margin that makes the intervals hold under rough conditions (conformal prediction), and the figures."""

    def answer(examples: Examples, margin_km: float) -> tuple[Array, Array]:
        types = answers.type_probabilities(classifier, examples.readings).argmax(axis=1)
        return types, answers.distances_km(locator, examples.readings, types, reach_km, margin_km)

    rough = calibration.rows(calibration.labels["rough"])
    low, _, high = answer(rough, 0.0)[1].T
    outside_km = np.maximum(low - rough.labels["distance_km"], rough.labels["distance_km"] - high)
    margin_km = _rounded(max(np.quantile(outside_km, _COVERAGE, method="higher"), 0))
    return margin_km, figures(held_out.labels, *answer(held_out, margin_km))


def _assess_ar(
    networks: dict[str, Perceptron], calibration: Examples, held_out: Examples, reach_km: float
) -> tuple[tuple[float, float], dict[str, Any]]:
    answered_km = answers.ar_distances_km(networks["ar-locator"], calibration.readings, reach_km, (0, 0))[:, 1]
    tail = (1 - _COVERAGE) / 2
    low_km, high_km = map(_rounded, np.quantile(calibration.labels["distance_km"] - answered_km, [tail, 1 - tail]))
    types = answers.type_probabilities(networks["ar-classifier"], held_out.readings, ar_inputs).argmax(axis=1)
    points_km = answers.ar_distances_km(networks["ar-locator"], held_out.readings, reach_km, (low_km, high_km))
    return (low_km, high_km), figures(held_out.labels, types, points_km)


def _card_head(examples: Examples, seed: int) -> dict[str, Any]:
    return {"format": CARD_FORMAT, "feature_version": FEATURE_VERSION, "seed": seed, "examples": len(examples)}


def _ranges(site: Site, training: Examples) -> dict[str, dict[str, tuple[float, float]]]:
    quantities = range_quantities(training.readings, training.labels["type"])
    if site.nominal_kv is None:  # the simulator's voltage was a guess, and only ratios reach the networks
        del quantities["prefault_v"], quantities["prefault_a"]
    ranges = {}
    for index, family in enumerate(FAMILIES):
        rows = FAMILY_OF_TYPE[training.labels["type"]] == index
        if rows.any():
            ranges[family] = {
                name: (_rounded(x[rows].min()), _rounded(x[rows].max())) for name, x in quantities.items()
            }
    return ranges


def _reach_km(site: Site, meter: Meter) -> float:
    """In a mesh the farthest place can lie partway along a line."""
    away_km = bus_distances_km(site, meter.bus)
    lines = [line for line in site.closed_lines if line.from_bus in away_km]
    farthest_km = max((away_km[line.from_bus] + away_km[line.to_bus] + line.length_km) / 2 for line in lines)
    return math.floor(farthest_km * 1e7) / 1e7


def _rounded(value: float) -> float:
    return float(f"{value:.5g}")
