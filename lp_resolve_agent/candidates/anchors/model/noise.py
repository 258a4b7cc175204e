"""The noise of a step, as a few departures from its mean: k-means on residuals (Lloyd, 1982)."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray, group_sums


def quantise(
    residuals: FloatArray, resolution: float, most: int, rng: np.random.Generator
) -> tuple[FloatArray, IntArray]:
    """Departures [D, z], and the one that stands for each of the residuals [n, z].

    There are as few as leave an error below ``resolution``, which interpolation blurs anyway.
    """
    sample = residuals[rng.permutation(len(residuals))[: 200 * most]]
    centres = sample.mean(axis=0, keepdims=True)
    labels, errors = _assign(sample, centres)
    while errors.mean() > resolution**2 and len(centres) < most:
        worst = np.argsort(-np.bincount(labels, errors, len(centres)))[: most - len(centres)]
        picks = [np.flatnonzero((labels == label) & (errors > 0)) for label in worst]
        added = [rng.choice(p, p=errors[p] / errors[p].sum()) for p in picks if len(p)]
        centres = np.vstack([centres, sample[added]])
        for _ in range(6):
            labels = _assign(sample, centres)[0]
            sums = group_sums(labels, sample, len(centres))
            counts = np.bincount(labels, minlength=len(centres))[:, None]
            centres = np.where(counts > 0, sums / np.maximum(counts, 1), centres)
        labels, errors = _assign(sample, centres)
    return centres, _assign(residuals, centres)[0]


def _assign(points: FloatArray, centres: FloatArray) -> tuple[IntArray, FloatArray]:
    labels = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
    return labels, ((points - centres[labels]) ** 2).sum(axis=1)


def likeness(departures: FloatArray, residuals: FloatArray) -> FloatArray:
    """A Gaussian kernel [D, D], with which to score chances of the departures (a kernel score).

    Taking one departure for another close by matters little; a wrong chance of a jump matters much.
    """
    squares = ((departures[:, None] - departures) ** 2).sum(axis=2)
    return np.asarray(np.exp(-squares / (8 * residuals.var(axis=0).sum() + 1e-300)))
