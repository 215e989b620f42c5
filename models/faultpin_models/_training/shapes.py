"""Trains the network of shapes, and the same without its AR coefficients and with them alone, to compare."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from faultpin._features.shape import SHAPE_AR_COUNT, SHAPE_VERSION, SHAPES
from faultpin._neural.card import CARD_FORMAT
from faultpin._phases import Array
from faultpin_hil._simulator.batches import in_batches
from faultpin_models._training.perceptron import Recipe, fit
from faultpin_models._training.shape_draws import KINDS, WINDOWS_PER_DRAW, shape_examples, shape_index
from faultpin_models._training.train import Trained

_RECIPE = Recipe((64, 48), "classes", 40, decay=0.25)
_SEEN = {
    "all inputs": slice(None),
    "without AR": slice(SHAPE_AR_COUNT, None),
    "AR alone": slice(SHAPE_AR_COUNT),
}
_SURE = 0.95

SHAPE_EPOCHS = len(_SEEN) * _RECIPE.epochs


def make_shape_examples(case_count: int, seed: int, advance: Callable[[int], None]) -> tuple[Array, Array, Array]:
    """Each example's draw, its place in KINDS, and its inputs."""
    by_draw = in_batches(
        partial(shape_examples, seed), case_count // WINDOWS_PER_DRAW, lambda draws: advance(draws * WINDOWS_PER_DRAW)
    )
    draws, kinds, inputs = map(np.array, zip(*(example for found in by_draw for example in found), strict=True))
    return draws, kinds, inputs


def train_shapes(draws: Array, kinds: Array, inputs: Array, seed: int, on_epoch: Callable[[], None]) -> Trained:
    """A fifth of the draws is held out, with all their windows."""
    shapes, held = np.array([shape_index(kind) for kind in KINDS])[kinds], draws % 5 == 0
    networks, results = {}, {}
    for name, columns in _SEEN.items():
        seen = np.zeros_like(inputs)
        seen[:, columns] = inputs[:, columns]
        targets, rng = np.eye(len(SHAPES))[shapes[~held]], np.random.default_rng(seed)
        networks[name] = fit(seen[~held], targets, _RECIPE, rng, on_epoch)
        results[name] = _figures(networks[name](seen[held]), shapes[held], kinds[held])
    card = {"format": CARD_FORMAT, "shape_version": SHAPE_VERSION, "seed": seed, "examples": len(inputs)}
    return Trained(card | {"shapes": SHAPES, "held_out": results}, {"shapes": networks["all inputs"]})


def _figures(probabilities: Array, shapes: Array, kinds: Array) -> dict[str, Any]:
    right, is_arc = probabilities.argmax(axis=1) == shapes, shapes == SHAPES.index("arc")
    sure = probabilities[:, SHAPES.index("arc")] > _SURE
    return {
        "right_percent": _percent(right),
        "arcs_found_percent": _percent(sure[is_arc]),
        "false_arcs_percent": _percent(sure[~is_arc]),
        "right_percent_by_kind": {kind: _percent(right[kinds == k]) for k, kind in enumerate(KINDS) if k in kinds},
    }


def _percent(marks: Array) -> float:
    return round(100 * float(marks.sum()) / max(len(marks), 1), 2)
