"""Small tanh perceptrons, trained by Adam, or by Levenberg-Marquardt as in the published method.

scikit-learn's perceptron has neither a quantile loss, which gives the locator its interval, nor noise on its inputs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from faultpin._neural.inputs import AR_COUNT
from faultpin._phases import Array

INPUT_LIMIT = 6.0
QUANTILES = np.array([0.05, 0.5, 0.95], np.float32)
_QUANTILE_WEIGHTS = np.array([1, 2, 1], np.float32)
_BATCH = 128
_DAMPING_TRIES = 10
_WARM_UP_SHARE = 0.03


@dataclass(frozen=True)
class Recipe:
    hidden: tuple[int, ...]
    loss: str
    """"classes" for cross-entropy over a softmax, "quantiles" for the pinball loss at QUANTILES, or "squares"."""
    epochs: int
    rate: float = 4e-3
    decay: float = 0.02
    ar_noise: float = 0.0
    """Added to the scaled AR coefficients in training. They vary with the filter, and invite overfitting."""
    whiten: bool = False
    """Trains on decorrelated inputs. Adam then finds small differences between them, as a second-order method would."""


@dataclass(frozen=True)
class Perceptron:
    """Each input is centred, scaled and passed through asinh, which tames the long tails of ratios."""

    centres: Array
    gains: Array
    layers: list[tuple[Array, Array]]
    softmax: bool

    def scaled(self, inputs: Array) -> Array:
        return np.clip(np.arcsinh((inputs - self.centres) * self.gains), -INPUT_LIMIT, INPUT_LIMIT)

    def __call__(self, inputs: Array) -> Array:
        outputs = _forward(self.layers, self.scaled(inputs))[-1]
        return _softmax(outputs) if self.softmax else outputs


def fit(
    inputs: Array, targets: Array, recipe: Recipe, rng: np.random.Generator, on_epoch: Callable[[], None]
) -> Perceptron:
    """`targets` is one-hot rows for "classes", and one column otherwise. A constant input gets no say."""
    low, centres, high = np.quantile(inputs, [0.1, 0.5, 0.9], axis=0).astype(np.float32)
    spreads = np.where(high > low, (high - low) / 2, inputs.std(axis=0))
    gains = np.divide(1, spreads, out=np.zeros_like(spreads), where=spreads > 1e-12)
    softmax = recipe.loss == "classes"
    offset, scale = (0.0, 1.0) if softmax else (float(targets.mean()), float(targets.std()) or 1.0)
    widths = (inputs.shape[1], *recipe.hidden, len(QUANTILES) if recipe.loss == "quantiles" else targets.shape[1])
    parameters = np.zeros(sum((before + 1) * after for before, after in pairwise(widths)), np.float32)
    network = Perceptron(centres, gains, _layers_in(parameters, widths), softmax)
    for weights, _ in network.layers:
        weights[:] = rng.normal(0, 0.5 / math.sqrt(len(weights)), weights.shape)
    scaled = network.scaled(inputs)
    whitening = _whitening(scaled) if recipe.whiten else np.eye(widths[0], dtype=np.float32)
    means = scaled.mean(axis=0)
    standard_targets = ((targets - offset) / scale).astype(np.float32)
    _descend(parameters, widths, (scaled - means) @ whitening, standard_targets, recipe, rng, on_epoch)
    weights, biases = network.layers[0]
    weights[:] = whitening @ weights
    biases -= means @ weights
    weights, biases = network.layers[-1]
    weights *= scale
    biases[:] = biases * scale + offset
    return network


def polished(network: Perceptron, inputs: Array, targets: Array, steps: int) -> Perceptron:
    """Levenberg-Marquardt on the squared error of a network with one output."""
    scaled, targets = network.scaled(inputs), targets.astype(np.float32)
    widths = (inputs.shape[1], *(len(biases) for _, biases in network.layers))
    parameters = np.concatenate([np.vstack(layer) for layer in network.layers], axis=None)

    def errors_of(trial: Array) -> Array:
        return (_forward(_layers_in(trial, widths), scaled)[-1] - targets)[:, 0]

    damping = 1.0
    for _ in range(steps):
        jacobian, errors = _jacobian(_layers_in(parameters, widths), scaled), errors_of(parameters)
        curvature, gradient = (jacobian.T @ jacobian).astype(float), jacobian.T @ errors
        for _ in range(_DAMPING_TRIES):
            step = np.linalg.solve(curvature + damping * np.eye(len(parameters)), gradient).astype(np.float32)
            if np.linalg.norm(errors_of(parameters - step)) < np.linalg.norm(errors):
                parameters, damping = parameters - step, damping / 2
                break
            damping *= 5
    return replace(network, layers=_layers_in(parameters, widths))


def _jacobian(layers: list[tuple[Array, Array]], inputs: Array) -> Array:
    """The slope of the one output against every parameter, for each row."""
    activations = _forward(layers, inputs)
    ones = slopes = np.ones_like(activations.pop())
    blocks = []
    for (weights, _), below in zip(reversed(layers), reversed(activations), strict=True):
        blocks.append((np.hstack([below, ones])[:, :, None] * slopes[:, None, :]).reshape(len(inputs), -1))
        slopes = (slopes @ weights.T) * (1 - below**2)
    return np.hstack(blocks[::-1])


def _gradient_into(
    slopes: list[tuple[Array, Array]], layers: list[tuple[Array, Array]], inputs: Array, targets: Array, loss: str
) -> None:
    """Back-propagates the batch's mean loss."""
    activations = _forward(layers, inputs)
    outputs = activations.pop()
    if loss == "quantiles":
        errors = ((outputs > targets) - QUANTILES) * _QUANTILE_WEIGHTS
    else:
        errors = (_softmax(outputs) if loss == "classes" else outputs) - targets
    errors = errors / len(inputs)
    for depth in reversed(range(len(layers))):
        np.matmul(activations[depth].T, errors, out=slopes[depth][0])
        errors.sum(axis=0, out=slopes[depth][1])
        if depth:
            errors = (errors @ layers[depth][0].T) * (1 - activations[depth] ** 2)


def _descend(
    parameters: Array,
    widths: tuple[int, ...],
    inputs: Array,
    targets: Array,
    recipe: Recipe,
    rng: np.random.Generator,
    on_epoch: Callable[[], None],
) -> None:
    """Adam with decoupled weight decay. The rate warms up, then falls to nothing along half a cosine."""
    gradient, mean, square = np.zeros((3, len(parameters)), np.float32)
    layers, slopes = _layers_in(parameters, widths), _layers_in(gradient, widths)
    noise = recipe.ar_noise * rng.standard_normal((len(inputs), AR_COUNT), np.float32)
    batch_count = math.ceil(len(inputs) / _BATCH)
    for epoch in range(recipe.epochs):
        shuffled = rng.permutation(len(inputs))
        epoch_inputs, epoch_targets = inputs[shuffled], targets[shuffled]
        epoch_inputs[:, :AR_COUNT] += noise
        for batch in range(batch_count):
            rows = slice(batch * _BATCH, (batch + 1) * _BATCH)
            _gradient_into(slopes, layers, epoch_inputs[rows], epoch_targets[rows], recipe.loss)
            step = epoch * batch_count + batch + 1
            done = step / (recipe.epochs * batch_count)
            rate = recipe.rate * min(done / _WARM_UP_SHARE, (1 + math.cos(math.pi * done)) / 2)
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient * gradient - square)
            parameters *= 1 - rate * recipe.decay
            parameters -= rate * math.sqrt(1 - 0.99**step) / (1 - 0.9**step) * mean / (np.sqrt(square) + 1e-8)
        on_epoch()


def _whitening(inputs: Array) -> Array:
    variances, directions = np.linalg.eigh(np.cov(inputs.T))
    return (directions / np.sqrt(variances + 1e-6)).astype(np.float32)


def _layers_in(parameters: Array, widths: tuple[int, ...]) -> list[tuple[Array, Array]]:
    """Weights and biases as views of one flat array, which Adam then updates in a few operations."""
    layers, start = [], 0
    for before, after in pairwise(widths):
        block = parameters[start : start + (before + 1) * after].reshape(before + 1, after)
        layers.append((block[:-1], block[-1]))
        start += block.size
    return layers


def _forward(layers: list[tuple[Array, Array]], inputs: Array) -> list[Array]:
    activations = [inputs]
    for weights, biases in layers[:-1]:
        activations.append(np.tanh(activations[-1] @ weights + biases))
    return [*activations, activations[-1] @ layers[-1][0] + layers[-1][1]]


def _softmax(scores: Array) -> Array:
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)
