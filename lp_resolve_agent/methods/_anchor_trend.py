"""Smooth fits to all steps at once. They let a step inform rows far from where it was taken."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from lp_resolve_agent._arrays import BoolArray, FloatArray

_RIDGES = (1e-7, 1e-5, 1e-3, 1e-1)
_MOST_INTERACTIONS = 160
MOST_WAVES = 256
WAVE = 1.0


def polynomial(points: FloatArray, most: int = 70) -> FloatArray:
    """1, the coordinates and their products [n, p]; the last two as far as ``most`` allows."""
    size = points.shape[1]
    first, second = np.triu_indices(size)
    if 1 + size + len(first) > most:
        first = second = np.arange(size if 1 + 2 * size <= most else 0)
    linear = points if size < most else points[:, :0]
    ones = np.ones((len(points), 1), points.dtype)
    return np.hstack([ones, linear, points[:, first] * points[:, second] / 2])


class Trend:
    """Ridge regression of targets on a state and an action.

    The state enters by a quadratic and by random Fourier features, which all actions share. What
    an action adds is a polynomial in the state. Each target gets the ridge that predicts held-out
    steps best, and steps that fit badly, such as collisions, are weighted down.
    """

    def __init__(
        self, points: FloatArray, codes: FloatArray, targets: FloatArray, rng: np.random.Generator
    ) -> None:
        count, size = points.shape
        waves = min(count // 8, MOST_WAVES, 24 * size * size)
        lengths = rng.uniform(0.4, 1.6, waves) * WAVE * np.sqrt(2 / size)
        self._waves = (rng.standard_normal((size, waves)) * lengths).astype(np.float32)
        self._phases = rng.uniform(0, 2 * np.pi, waves).astype(np.float32)
        self._interactions = max(1, min(_MOST_INTERACTIONS, count // 8) // codes.shape[1])
        shared, specific = self._terms(points)
        design = np.hstack([shared, (codes[:, :, None] * specific[:, None]).reshape(count, -1)])
        mean = targets.mean(axis=0)
        weights = _robust_ridge(design, targets - mean)
        weights[0] += mean
        self._shared = weights[: shared.shape[1]]
        self._specific = weights[shared.shape[1] :].reshape(codes.shape[1], -1, targets.shape[1])

    def at(self, points: FloatArray, codes: FloatArray) -> FloatArray:
        """The fit [n, t] for each point with its own action's code [n, m]."""
        shared, effects = self._parts(points)
        return np.asarray(shared + np.einsum("nm,mnt->nt", codes, effects))

    def across(self, points: FloatArray, codes: FloatArray) -> FloatArray:
        """The fit [n, A, t] for each point with every action's code [A, m]."""
        shared, effects = self._parts(points)
        return np.asarray(shared[:, None] + codes @ effects.transpose(1, 0, 2))

    def _parts(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        shared, specific = self._terms(points)
        return shared @ self._shared, specific @ self._specific

    def _terms(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        waves = np.cos(points.astype(np.float32) @ self._waves + self._phases) / 4
        return np.hstack([polynomial(points), waves]), polynomial(points, self._interactions)


def _robust_ridge(design: FloatArray, targets: FloatArray) -> FloatArray:
    count, size = design.shape
    cut = count - count // 5
    identity = count * np.eye(size)
    gram, moments = design[:cut].T @ design[:cut], design[:cut].T @ targets[:cut]
    fits = np.array([np.linalg.solve(gram + ridge * identity, moments) for ridge in _RIDGES])
    held = design[cut:]
    best = np.abs(held @ fits - targets[cut:]).sum(axis=1).argmin(axis=0)
    gram, moments = gram + held.T @ held, moments + held.T @ targets[cut:]
    weights = fits[best, :, np.arange(len(best))].T
    misses = np.abs(design @ weights - targets)
    misses = (misses / (misses.mean(axis=0) + 1e-300)).mean(axis=1)
    (far,) = (misses > 3).nonzero()
    excess = design[far].T * (1 - (3 / misses[far]) ** 2)
    gram, moments = gram - excess @ design[far], moments - excess @ targets[far]
    for choice in np.unique(best):
        chosen = best == choice
        weights[:, chosen] = np.linalg.solve(gram + _RIDGES[choice] * identity, moments[:, chosen])
    return np.asarray(weights)


class Ending:
    """Logistic regression of termination on the action and on a quadratic in the state reached."""

    def __init__(self, reached: FloatArray, codes: FloatArray, ended: BoolArray) -> None:
        design = np.hstack([polynomial(reached), codes])
        ridge = ENDRIDGE * np.eye(design.shape[1])
        signs = np.where(ended, -1.0, 1.0)

        def loss(weights: FloatArray) -> float:
            misfit = np.logaddexp(0, signs * (design @ weights)).sum()
            return float(misfit + weights @ ridge @ weights / 2)

        weights = np.zeros(design.shape[1])
        weights[0] = np.log((ended.sum() + 1) / ((~ended).sum() + 1))
        current = loss(weights)
        for _ in range(30):
            chances = expit(design @ weights)
            curvature = chances * (1 - chances)
            close = curvature > 1e-7
            hessian = (design[close].T * curvature[close]) @ design[close] + ridge
            step = np.linalg.solve(hessian, design.T @ (chances - ended) + ridge @ weights)
            while (lower := loss(weights - step)) > current and np.abs(step).max() > 1e-9:
                step /= 2
            weights, gain, current = weights - step, current - lower, lower
            if gain < 0.01 * current:
                break
        self._state, self._action = np.split(weights, [-codes.shape[1]])

    def chance(self, reached: FloatArray, codes: FloatArray) -> FloatArray:
        """The chance [n] that a step to each of these points ends the episode."""
        return np.asarray(expit(polynomial(reached) @ self._state + codes @ self._action))


ENDRIDGE = 1e-4
