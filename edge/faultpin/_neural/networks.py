"""Finds and loads the networks for a site. All the file access is here, and none is left for the analysis."""

import importlib.util
import math
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from faultpin._errors import FaultpinError, InputError
from faultpin._features.observation import Observation
from faultpin._features.shape import SHAPE_INPUT_COUNT, SHAPES, Shape
from faultpin._neural.answers import type_probabilities
from faultpin._neural.card import CARD_NAME, Card, read_card
from faultpin._neural.fingerprint import fingerprint
from faultpin._neural.inputs import AR_COUNT, Readings, classifier_inputs, locator_inputs, readings_of
from faultpin._neural.runtime import OnnxModel
from faultpin._phases import FAULT_TYPES
from faultpin._site.model import Site

GENERAL_FOLDER = "general"
SHAPES_FOLDER = "shapes"
_BLANK = Readings(np.zeros((1, 6), complex), np.zeros((1, 6), complex), np.zeros((1, 6, 10)), np.ones(1))


@dataclass(frozen=True)
class MeterNets:
    """What `faultpin train` made for one meter of one site."""

    card: Card
    classifier: OnnxModel
    locator: OnnxModel
    ar_classifier: OnnxModel
    ar_locator: OnnxModel


@dataclass(frozen=True)
class NeuralNets:
    general: OnnxModel
    shapes: OnnxModel
    by_meter: dict[str, MeterNets] = field(default_factory=dict)

    def locates(self, meter_name: str | None) -> bool:
        return meter_name in self.by_meter

    def look(self, shape: Shape) -> dict[str, float]:
        """The probability of each of SHAPES."""
        return dict(zip(SHAPES, self.shapes(shape.inputs[None])[0].tolist(), strict=True))

    def log_odds(self, shape: Shape, name: str) -> float:
        others = self.look(shape)
        return math.log((others.pop(name) + 1e-12) / (sum(others.values()) + 1e-12))

    def classify(self, observation: Observation, meter_name: str | None) -> dict[str, float] | None:
        """Each fault type's probability, given that there is a fault. None without a cycle of all six channels."""
        readings = readings_of(observation)
        if readings is None:
            return None
        own = self.by_meter.get(meter_name or "")
        probabilities = type_probabilities(own.classifier if own else self.general, readings)[0]
        return dict(zip(FAULT_TYPES, probabilities.tolist(), strict=True))


def find_networks(site: Site | None, directory: Path | None = None) -> NeuralNets:
    """The networks for any site, with those in `directory`, or else any shipped ones that fit the site.

    `directory` holds one meter's networks, or a folder for each meter. Raises FaultpinError if any does not fit.
    """
    if site is None:
        if directory is not None:
            raise FaultpinError("trained networks belong to a site: give its site file too")
        return NeuralNets(*_for_any_site())
    fingerprints = {meter.name: fingerprint(site, meter) for meter in site.meters if meter.line}
    by_meter: dict[str, MeterNets] = {}
    for folder in _shipped_folders() if directory is None else _trained_folders(Path(directory)):
        card = read_card(folder)
        # The two ends of a symmetrical line have one fingerprint, and the same networks serve both.
        names = [name for name, own in fingerprints.items() if own == card.fingerprint]
        if names:
            by_meter |= dict.fromkeys(names, _load(folder, card))
        elif directory is not None:
            raise InputError(
                folder,
                f"these networks were trained on other line data (meter {card.meter!r} of site {card.site!r} as it was"
                f" then), and would give wrong distances on {site.name!r}: train them again with faultpin train",
            )
    return NeuralNets(*_for_any_site(), by_meter)


def shipped_root() -> Path:
    """The networks are data of the training package, which the box locates but never imports."""
    spec = importlib.util.find_spec("faultpin_models")
    if spec is None or not spec.submodule_search_locations:
        raise FaultpinError("the shipped networks are missing: install faultpin again")
    return Path(spec.submodule_search_locations[0]) / "networks"


def _shipped_folders() -> list[Path]:
    folders = [card.parent for card in sorted(shipped_root().glob(f"*/{CARD_NAME}"))]
    return [folder for folder in folders if folder.name not in (GENERAL_FOLDER, SHAPES_FOLDER)]


def _trained_folders(directory: Path) -> list[Path]:
    cards = [*directory.glob(CARD_NAME), *sorted(directory.glob(f"*/{CARD_NAME}"))]
    if not cards:
        raise InputError(directory, f"holds no {CARD_NAME}: name the folder that faultpin train wrote")
    return [card.parent for card in cards]


@cache
def _for_any_site() -> tuple[OnnxModel, OnnxModel]:
    shapes = OnnxModel(shipped_root() / SHAPES_FOLDER / "shapes.onnx", SHAPE_INPUT_COUNT, len(SHAPES))
    return _classifier(shipped_root() / GENERAL_FOLDER), shapes


def _classifier(folder: Path) -> OnnxModel:
    return OnnxModel(folder / "classifier.onnx", classifier_inputs(_BLANK).shape[1], len(FAULT_TYPES))


def _load(folder: Path, card: Card) -> MeterNets:
    return MeterNets(
        card,
        _classifier(folder),
        OnnxModel(folder / "locator.onnx", locator_inputs(_BLANK, np.zeros(1, int)).shape[1], 3),
        OnnxModel(folder / "ar-classifier.onnx", AR_COUNT, len(FAULT_TYPES)),
        OnnxModel(folder / "ar-locator.onnx", AR_COUNT, 1),
    )
