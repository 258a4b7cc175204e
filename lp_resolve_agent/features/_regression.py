"""Small regressions that several models share."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from lp_resolve_agent._arrays import BoolArray, FloatArray

_RIDGE = 1e-6  # for each sample; it keeps least squares solvable when inputs are collinear

# The sparse logistic regression. The counts trade time for accuracy, and the rest are judgements.
_RIDGE_UPDATES = 5
_FIRST_RIDGE_FACTOR = 100  # the ridges start at this multiple of the least one
_PRUNED_RIDGE = 1e3  # a term whose ridge has grown to this is out of the model
_NEWTON_STEPS = 20  # the most for one set of ridges
_LEAST_NEWTON_GAIN = 0.01  # of the loss: a step that gains less is the last
_LEAST_CURVATURE = 1e-7  # a sample with less is far from the boundary, and left out of the Hessian

_CLOSE_TO_BEST = 1.1  # the most total squared error of a sound candidate, over the best one's


def least_squares(inputs: FloatArray, targets: FloatArray) -> FloatArray:
    """The matrix [k + 1, t] by which [inputs, 1] best gives the targets [n, t]."""
    design = np.column_stack([inputs, np.ones(len(inputs))]).astype(float)
    ridge = _RIDGE * len(design) * np.eye(design.shape[1])
    return np.linalg.solve(design.T @ design + ridge, design.T @ targets)


def sigmoid(scores: FloatArray) -> FloatArray:
    """The logistic function, in a form that cannot overflow."""
    return np.asarray(0.5 + 0.5 * np.tanh(scores / 2))


def sparse_logistic(
    design: FloatArray, labels: BoolArray, counts: FloatArray, least: float
) -> FloatArray:
    """The weights [k] of a logistic regression that prunes the terms for which it has no evidence.

    Args:
        design: [n, k] the terms, of which the first is the constant.
        labels: [n] what is to be predicted.
        counts: [n] how many samples each row stands for.
        least: the smallest ridge. Each weight has a ridge of its own, which the evidence sets.
    """
    ridges = np.full(design.shape[1], _FIRST_RIDGE_FACTOR * least)
    ridges[0] = least
    weights: FloatArray = np.zeros(design.shape[1])
    weights[0] = np.log((labels.sum() + 1) / ((~labels).sum() + 1))
    for _ in range(_RIDGE_UPDATES):
        weights = _ridge_logistic(design, labels, counts, ridges, weights)
        # The update that maximises the evidence under a sparse prior, by expectation-maximisation.
        ridges[1:] = np.maximum(1 / (weights[1:] ** 2 + 1e-6), least)
    # The terms that remain are fitted freely, so that the boundary is sharp.
    ridges[ridges < _PRUNED_RIDGE] = least
    return _ridge_logistic(design, labels, counts, ridges, weights)


def _ridge_logistic(
    design: FloatArray,
    labels: BoolArray,
    counts: FloatArray,
    ridges: FloatArray,
    weights: FloatArray,
) -> FloatArray:
    """Better ``weights`` [k] of a logistic regression with these ridges [k], by Newton's method."""
    signs = np.where(labels, -1.0, 1.0)

    def loss_at(trial: FloatArray) -> float:
        return float(counts @ np.logaddexp(0, signs * (design @ trial)) + ridges @ trial**2 / 2)

    loss = loss_at(weights)
    for _ in range(_NEWTON_STEPS):
        chances = sigmoid(design @ weights)
        curvature = counts * chances * (1 - chances)
        close = curvature > _LEAST_CURVATURE
        hessian = (design[close].T * curvature[close]) @ design[close] + np.diag(ridges)
        gradient = design.T @ (counts * (chances - labels)) + ridges * weights
        step = np.linalg.solve(hessian, gradient)
        new_loss = loss_at(weights - step)
        while new_loss > loss and np.abs(step).max() > 1e-9:
            step /= 2
            new_loss = loss_at(weights - step)
        weights = weights - step
        if loss - new_loss < _LEAST_NEWTON_GAIN * new_loss:
            break
        loss = new_loss
    return weights


def simplest_good(errors: ArrayLike) -> int:
    """The first candidate whose errors [candidates, n] are within a standard error of the best."""
    return int(_within_a_standard_error(np.array(errors)).argmax())


def simplest_sound(squares: ArrayLike) -> int:
    """The first good candidate by squared errors [candidates, n] that a few rare losses may rule.

    Such losses swell the standard error until even a constant is within one of the best candidate.
    So a candidate's total must also come close to the best total. Among the candidates that pass
    both tests, the absolute errors decide.
    """
    table = np.array(squares)
    totals = table.sum(axis=1)
    is_close = totals <= _CLOSE_TO_BEST * totals.min()
    (finalists,) = (_within_a_standard_error(table) & is_close).nonzero()
    return int(finalists[simplest_good(np.sqrt(table[finalists]))])


def _within_a_standard_error(errors: FloatArray) -> BoolArray:
    """Whether each candidate is within a standard error of the best, by errors [candidates, n]."""
    excess = errors - errors[errors.sum(axis=1).argmin()]
    return np.asarray(excess.mean(axis=1) <= excess.std(axis=1) / np.sqrt(errors.shape[1]))
