"""The noise of a step, as a few departures from its mean: k-means on residuals (Lloyd, 1982)."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray, group_sums
from lp_resolve_agent.candidates.anchors.model.local_regression import (
    ConditionalMean,
    Trials,
    Vicinity,
)

_MOST_DEPARTURES = 16  # the cost of the rows is linear in them
_RARE = 2e-3  # a departure with less chance is left out
_CLUSTERED_RESIDUALS = 200 * _MOST_DEPARTURES  # bounds time
_LLOYD_ITERATIONS = 6  # each time that centres are added; bounds time
_LIKENESS_WIDTH = 8  # the kernel falls to 1 / e at this many variances of the noise; a judgement


class Noise:
    """The D values that the noise of a move takes, and their chances at a state and an action.

    Args:
        residuals: [n, z] what the mean move misses on each real step.
        resolution: Noise below this size does not matter.

    Attributes:
        departures: [D, z] the values.
        labels: [n] the departure that stands for each residual.
        branching: The mean number of departures that a step can take.
        local: Whether the chances depend on the neighbours.
    """

    def __init__(
        self,
        residuals: FloatArray,
        resolution: float,
        actions: int,
        trials: Trials,
        rng: np.random.Generator,
    ) -> None:
        self.departures = _quantise(residuals, resolution, rng)
        self.labels, _ = _assign(residuals, self.departures)
        count = len(self.departures)
        one_hot = np.eye(count, dtype=np.float32)[self.labels]
        metric = _likeness(self.departures, residuals)
        self._chances = ConditionalMean(one_hot, actions, trials, slopes=False, metric=metric)
        self._overall_chances = np.bincount(self.labels, minlength=count) / len(self.labels)
        possible = self._chances.at(trials.vicinity) > _RARE
        self.branching = float(possible.sum(axis=2).mean())
        self.local = self._chances.local

    def chances(self, vicinity: Vicinity) -> FloatArray:
        """The chance [n or 1, A or 1, D] of each departure at the points of the vicinity."""
        chances = self._chances.at(vicinity)
        chances = np.where(chances > _RARE, chances, 0.0)
        chances /= chances.sum(axis=2, keepdims=True)
        return chances

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Random departures [count, z], by their chances over all states and actions."""
        labels = self._overall_chances.cumsum()[:-1].searchsorted(rng.random(count))
        return self.departures[labels]


def _quantise(residuals: FloatArray, resolution: float, rng: np.random.Generator) -> FloatArray:
    """Centres [D, z] that stand for the residuals [n, z].

    There are as few as leave an error below ``resolution``, which interpolation blurs anyway.
    """
    sample = residuals[rng.permutation(len(residuals))[:_CLUSTERED_RESIDUALS]]
    centres = sample.mean(axis=0, keepdims=True)
    labels, errors = _assign(sample, centres)
    while errors.mean() > resolution**2 and len(centres) < _MOST_DEPARTURES:
        # Each of the worst clusters gets a second centre, most likely at a member that fits badly.
        cluster_errors = np.bincount(labels, errors, len(centres))
        added = []
        for label in np.argsort(-cluster_errors)[: _MOST_DEPARTURES - len(centres)]:
            members = np.flatnonzero((labels == label) & (errors > 0))
            if len(members):
                added.append(rng.choice(members, p=errors[members] / errors[members].sum()))
        centres = _lloyd(sample, np.vstack([centres, sample[added]]))
        labels, errors = _assign(sample, centres)
    return centres


def _lloyd(points: FloatArray, centres: FloatArray) -> FloatArray:
    """The centres [D, z] after a few moves to the means of their points [n, z]."""
    for _ in range(_LLOYD_ITERATIONS):
        labels, _errors = _assign(points, centres)
        sums = group_sums(labels, points, len(centres))
        counts = np.bincount(labels, minlength=len(centres))[:, None]
        centres = np.where(counts > 0, sums / np.maximum(counts, 1), centres)
    return centres


def _assign(points: FloatArray, centres: FloatArray) -> tuple[IntArray, FloatArray]:
    """The nearest centre [n] to each point, and the squared distance [n] to it."""
    labels = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
    return labels, ((points - centres[labels]) ** 2).sum(axis=1)


def _likeness(departures: FloatArray, residuals: FloatArray) -> FloatArray:
    """A Gaussian kernel [D, D], with which to score chances of the departures (a kernel score).

    Taking one departure for another close by matters little; a wrong chance of a jump matters much.
    """
    squares = ((departures[:, None] - departures) ** 2).sum(axis=2)
    variance = residuals.var(axis=0).sum()
    return np.asarray(np.exp(-squares / (_LIKENESS_WIDTH * variance + 1e-300)))
