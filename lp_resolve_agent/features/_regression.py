"""Small regressions that several models share."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from lp_resolve_agent._arrays import BoolArray, FloatArray


def least_squares(inputs: FloatArray, targets: FloatArray) -> FloatArray:
    """The matrix [k + 1, t] by which [inputs, 1] best gives the targets [n, t]."""
    design = np.column_stack([inputs, np.ones(len(inputs))]).astype(float)
    ridge = 1e-6 * len(design) * np.eye(design.shape[1])
    return np.linalg.solve(design.T @ design + ridge, design.T @ targets)


def sigmoid(scores: FloatArray) -> FloatArray:
    return np.asarray(0.5 + 0.5 * np.tanh(scores / 2))


def sparse_logistic(
    design: FloatArray, labels: BoolArray, counts: FloatArray, least: float
) -> FloatArray:
    """Weights by Newton's method, each with a ridge that the evidence sets, from ``least`` up."""
    ridges, signs = np.full(design.shape[1], 100 * least), np.where(labels, -1.0, 1.0)
    ridges[0] = least

    def loss(weights: FloatArray) -> float:
        return float(counts @ np.logaddexp(0, signs * (design @ weights)) + ridges @ weights**2 / 2)

    weights = np.zeros(design.shape[1])
    weights[0] = np.log((labels.sum() + 1) / ((~labels).sum() + 1))
    for turn in range(6):
        current = loss(weights)
        for _ in range(20):
            chances = sigmoid(design @ weights)
            curvature = counts * chances * (1 - chances)
            close = curvature > 1e-7
            hessian = (design[close].T * curvature[close]) @ design[close] + np.diag(ridges)
            slopes = design.T @ (counts * (chances - labels)) + ridges * weights
            step = np.linalg.solve(hessian, slopes)
            while (lower := loss(weights - step)) > current and np.abs(step).max() > 1e-9:
                step /= 2
            weights, gain, current = weights - step, current - lower, lower
            if gain < 0.01 * current:
                break
        # The update that maximises the evidence under a sparse prior, by expectation-maximisation.
        ridges[1:] = np.maximum(1 / (weights[1:] ** 2 + 1e-6), least)
        if turn == 4:  # the terms that are left are fitted freely, so that the boundary is sharp
            ridges[ridges < 1e3] = least
    return weights


def simplest_good(errors: ArrayLike) -> int:
    """The first candidate whose errors [n] are within a standard error of the best one's."""
    return int(_good(np.array(errors)).argmax())


def simplest_sound(squares: ArrayLike) -> int:
    """The same for squared errors [n] that a few rare losses may rule.

    Those swell the standard error until even a constant is within it. So a candidate must also
    come close to the best, and be good in absolute errors among those that do.
    """
    table = np.array(squares)
    totals = table.sum(axis=1)
    (close,) = (_good(table) & (totals <= 1.1 * totals.min())).nonzero()
    return int(close[simplest_good(np.sqrt(table[close]))])


def _good(table: FloatArray) -> BoolArray:
    excess = table - table[table.sum(axis=1).argmin()]
    return np.asarray(excess.mean(axis=1) <= excess.std(axis=1) / np.sqrt(table.shape[1]))
