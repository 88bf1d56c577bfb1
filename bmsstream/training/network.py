"""Training the correction: a network small enough for a microcontroller, fitted with Adam in numpy."""

from __future__ import annotations

import itertools

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.model.parts import LOG_SIGMA_RANGE, SIGMA_FLOOR_SOC, Correction

HIDDEN = (24, 12)
BATCH = 256
LEARNING_RATE = 6e-3
WEIGHT_DECAY = 0.02
UNIT_SOC = 0.05
"""Targets are in this unit while training."""


def fit_network(inputs: Floats, target_soc: Floats, steps: int) -> Correction:
    """Fit the correction and the size of its error together, by a robust likelihood."""
    random = np.random.default_rng(0)
    centre, whitening = _whitening(inputs)
    x = ((inputs - centre) @ whitening).astype(np.float32)
    y = (target_soc / UNIT_SOC).astype(np.float32)

    width, (first, second) = x.shape[1], HIDDEN
    shapes = [(width, first), (first,), (first, second), (second,), (second, 2), (width, 2), (2,)]
    values, gradient, momentum, energy = np.zeros((4, sum(int(np.prod(shape)) for shape in shapes)), np.float32)
    layers, slopes = _views(values, shapes), _views(gradient, shapes)
    for weights, size in ((layers[0], 0.5), (layers[2], 0.5), (layers[4], 0.1)):
        weights[:] = random.normal(0, size / np.sqrt(len(weights)), weights.shape)

    for step in range(steps):
        rows = random.integers(len(x), size=BATCH)
        _back_propagate(layers, slopes, x.take(rows, axis=0), y.take(rows))
        momentum += 0.1 * (gradient - momentum)
        energy += 0.005 * (gradient * gradient - energy)
        pace = LEARNING_RATE * min(1, step / 300) * (1 - step / steps)
        values -= pace * (momentum / (np.sqrt(energy / (1 - 0.995 ** (step + 1))) + 1e-8) + WEIGHT_DECAY * values)

    w1, b1, w2, b2, w3, direct, b3 = (layer.astype(np.float64) for layer in layers)
    to_soc = np.array([UNIT_SOC, 1.0])
    output_weights = np.concatenate([w3, whitening @ direct]) * to_soc
    return Correction(centre, (whitening @ w1).T, b1, w2.T, b2, output_weights.T, b3 * to_soc + [0.0, np.log(UNIT_SOC)])


def apply_network(n: Correction, inputs: Floats) -> tuple[Floats, Floats]:
    """The correction to the SOC, and the standard deviation that the network gives it."""
    x = inputs - n.input_centre
    second = _soften(_soften(x @ n.first_weights.T + n.first_bias)[0] @ n.second_weights.T + n.second_bias)[0]
    shift, log_sigma = (np.column_stack([second, x]) @ n.output_weights.T + n.output_bias).T
    return shift, SIGMA_FLOOR_SOC + np.exp(np.clip(log_sigma, *LOG_SIGMA_RANGE))


def _whitening(inputs: Floats) -> tuple[Floats, Floats]:
    """Neighbouring blocks are nearly equal, and their differences carry the information. Constants get no weight."""
    centre, spread = inputs.mean(axis=0), inputs.std(axis=0)
    scale = np.where(spread > 1e-9, 1 / np.maximum(spread, 1e-9), 0.0)
    standard = (inputs - centre) * scale
    variances, axes = np.linalg.eigh(standard.T @ standard / len(standard))
    return centre, scale[:, None] * (axes / np.sqrt(np.abs(variances) + 1e-3)) @ axes.T


def _views(flat: np.ndarray, shapes: list[tuple[int, ...]]) -> list[np.ndarray]:
    edges = np.cumsum([0, *(np.prod(shape) for shape in shapes)])
    return [flat[a:b].reshape(shape) for (a, b), shape in zip(itertools.pairwise(edges), shapes, strict=True)]


def _soften(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The runtime's smooth max(x, 0), and its slope."""
    root = np.sqrt(x * x + 1)
    value = 0.5 * (x + root)
    return value, value / root


def _back_propagate(layers: list[np.ndarray], slopes: list[np.ndarray], x: np.ndarray, y: np.ndarray) -> None:
    w1, b1, w2, b2, w3, direct, b3 = layers
    first, first_slope = _soften(x @ w1 + b1)
    second, second_slope = _soften(first @ w2 + b2)
    output = second @ w3 + x @ direct + b3

    spread = np.exp(np.minimum(output[:, 1], 3))
    sigma = spread + SIGMA_FLOOR_SOC / UNIT_SOC
    miss = (output[:, 0] - y) / sigma
    pull = miss / np.sqrt(1 + miss * miss / 4)
    # Each row counts by the root of its sigma, or the likelihood would give up on the hard ones.
    output[:, 0], output[:, 1] = pull, 0.5 * spread * (1 - pull * miss)
    output /= BATCH * np.sqrt(sigma)[:, None]
    at_second = output @ w3.T * second_slope
    at_first = at_second @ w2.T * first_slope
    ones = np.ones(len(x), x.dtype)
    sources = ((x, at_first), (ones, at_first), (first, at_second), (ones, at_second), (second, output), (x, output))
    for slope, (source, error) in zip(slopes, (*sources, (ones, output)), strict=True):
        np.matmul(source.T, error, out=slope)
