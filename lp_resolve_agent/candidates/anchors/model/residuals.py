"""Nearest-neighbour regression of what a Gaussian process missed (Cleveland and Devlin, 1988).

Each kind of smoother is scored on steps that are left out, and the simplest good one is used.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray, group_sums
from lp_resolve_agent.candidates.anchors.settings import (
    ModelSettings,
)
from lp_resolve_agent.features import Neighbours, kernel, simplest_good, simplest_sound


@dataclass(frozen=True)
class EmbeddedSteps:
    """Steps in the coordinates of an embedding."""

    points: FloatArray  # [n, z]
    actions: IntArray  # [n]
    codes: FloatArray  # [n, m] the actions as regressors
    moves: FloatArray  # [n, z] to the successor
    rewards: FloatArray  # [n]

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, chosen: IntArray | BoolArray | slice) -> EmbeddedSteps:
        return EmbeddedSteps(*(column[chosen] for column in vars(self).values()))


@dataclass(frozen=True)
class Smoother:
    """A kind of local fit."""

    neighbours: int
    pooling: float  # the weight of a step that took another action
    ridge: float = np.inf  # on the slopes; infinite for a plain mean


def smoothers(settings: ModelSettings, slopes: bool = True) -> list[Smoother]:
    """The candidates, the simplest first."""
    few, many = settings.neighbours
    kinds = [(many, np.inf), (few, np.inf), *((few, r) for r in settings.slope_ridges if slopes)]
    pools = (1.0, settings.other_actions)
    return [Smoother(count, pooling, ridge) for count, ridge in kinds for pooling in pools]


class Vicinity:
    """The steps nearest to each of n points, and linear smoothers over them.

    Args:
        search: Where the steps were taken.
        taken: Their actions.
        points: [n, z]
        wanted: [n or 1, A] the actions to estimate for.
        left_out: [n] a step for each point that must not be used.
    """

    def __init__(
        self,
        search: Neighbours,
        taken: IntArray,
        points: FloatArray,
        wanted: IntArray,
        left_out: IntArray | None = None,
    ) -> None:
        self._search, self._taken, self._points = search, taken, points
        self._wanted, self._left_out = wanted, left_out
        self._found: dict[int, tuple[FloatArray, IntArray]] = {}
        self._weights: dict[Smoother, FloatArray] = {}

    def nearest(self, count: int) -> tuple[FloatArray, IntArray]:
        """Distances and indices [n, k]."""
        enough = min((known for known in self._found if known >= count), default=count)
        if enough not in self._found:
            self._found[count] = self._search.nearest(self._points, count)
        return self._found[enough][0][:, :count], self._found[enough][1][:, :count]

    def smooth(self, fit: Smoother, values: FloatArray) -> FloatArray:
        """The fit [n, A or 1, t] to ``values`` [steps, t]."""
        if fit not in self._weights:
            self._weights[fit] = self._weigh(fit)
        return np.asarray(self._weights[fit] @ values[self.nearest(fit.neighbours)[1]])

    def _weigh(self, fit: Smoother) -> FloatArray:
        distances, near = self.nearest(fit.neighbours)
        weights = kernel(distances).astype(np.float32)[:, None]
        if self._left_out is not None:
            weights = weights * (near != self._left_out[:, None])[:, None]
        if fit.pooling < 1:
            same = self._taken[near][:, None] == self._wanted[..., None]
            weights = np.where(same, weights, weights * np.float32(fit.pooling))
        weights = weights / (weights.sum(axis=2, keepdims=True) + np.float32(1e-30))
        if np.isinf(fit.ridge):
            return np.asarray(weights)
        offsets = self._search.points[near] - self._points[:, None]
        offsets = (offsets / (distances[:, -1:, None] + 1e-12)).astype(np.float32)
        size, mean = offsets.shape[2], weights @ offsets  # [n, A, z]
        centred = offsets[:, None] - mean[:, :, None]  # [n, A, k, z]
        spread = (centred * weights[..., None]).swapaxes(2, 3) @ centred
        spread += np.eye(size, dtype=np.float32) * (fit.ridge / size)
        weights = weights * (1 - (centred @ np.linalg.solve(spread, mean[..., None]))[..., 0])
        return np.asarray(weights / (weights.sum(axis=2, keepdims=True) + np.float32(1e-30)))


class Trials:
    """Steps that are left out one at a time, to choose smoothers by."""

    def __init__(
        self, search: Neighbours, taken: IntArray, chosen: IntArray, settings: ModelSettings
    ) -> None:
        self.taken, self.chosen, self.settings = taken, chosen, settings
        self.around = Vicinity(search, taken, search.points[chosen], taken[chosen, None], chosen)


class Pool:
    """The mean of ``values`` [steps, t] at a state and an action.

    It is one mean for all, one for each action, or a local fit, whichever errs least on the trials.
    With ``each``, every column chooses for itself, and by absolute errors, which jumps sway less.
    Otherwise errors are squared, in a ``metric`` [t, t] if there is one.
    """

    def __init__(
        self,
        values: FloatArray,
        actions: int,
        trials: Trials,
        slopes: bool,
        each: bool = False,
        metric: FloatArray | None = None,
    ) -> None:
        settings, taken, chosen = trials.settings, trials.taken, trials.chosen
        mean, counts = values.mean(axis=0), np.bincount(taken, minlength=actions)[:, None]
        sums = group_sums(taken, values, actions)
        own, truth = taken[chosen], values[chosen]
        guesses = [mean, (sums[own] - truth + mean) / counts[own]]
        fits = [] if settings.local is False else smoothers(settings, slopes)
        guesses += [trials.around.smooth(fit, values)[:, 0] for fit in fits]
        misses, first = np.array([guess - truth for guess in guesses]), 2 if settings.local else 0
        weighed = misses if metric is None else misses @ metric
        errors = np.abs(misses) if each else (misses * weighed).sum(axis=2, keepdims=True)
        choose = simplest_good if each or metric is not None else simplest_sound
        best = np.array([first + choose(column[first:]) for column in errors.transpose(2, 0, 1)])
        #: [n] on the trials, of the first column.
        self.errors: FloatArray = errors[best[0], :, 0]
        best = np.broadcast_to(best, len(mean))
        #: [A, t], and 0 in the columns that have a local fit.
        self.means = np.where(best == 1, (sums + mean) / (counts + 1), mean * (best == 0))
        self._fits = {fits[k - 2]: values * (best == k) for k in np.unique(best[best >= 2])}
        self.local = bool(self._fits)

    def at(self, around: Vicinity) -> FloatArray:
        """[n or 1, A or 1, t]"""
        means = self.means[None] if self.means.any() else np.zeros((1, 1, self.means.shape[1]))
        return sum((around.smooth(fit, values) for fit, values in self._fits.items()), means)


class Lenders:
    """Finds the real steps that were taken near a point, with a like action.

    With a process's ``log_lengths``, what its target does not depend on hardly counts.
    """

    def __init__(
        self, steps: EmbeddedSteps, settings: ModelSettings, log_lengths: FloatArray | None = None
    ) -> None:
        self._settings, sizes = settings, [steps.points.shape[1], steps.codes.shape[1]]
        self._scales = np.repeat([1, settings.action_distance], sizes)
        if log_lengths is not None:
            logs = log_lengths[: sum(sizes)]
            self._scales = settings.sharpest * np.exp(logs.min() - logs)
        ties = np.arange(len(steps)) * (5**0.5 - 1) / 2 % 1  # even over any run of steps
        self._search = Neighbours(self._place(steps.points, steps.codes, ties), slack=0.5)

    def around(self, points: FloatArray, codes: FloatArray, ties: Any = 0.5) -> IntArray:
        """The nearest steps [n, k]."""
        return self._search.nearest(self._place(points, codes, ties), self._settings.bootstrap)[1]

    def draw(
        self, points: FloatArray, codes: FloatArray, rng: np.random.Generator
    ) -> tuple[IntArray, IntArray]:
        """Near steps [n, k], and one [n] of them at random, the nearer more often."""
        near = self.around(points, codes, rng.random(len(points)))
        places = (rng.random(len(near)) ** 1.5 * near.shape[1]).astype(np.intp)
        return near, near[np.arange(len(near)), places]

    def _place(self, points: FloatArray, codes: FloatArray, ties: Any) -> FloatArray:
        ties = np.broadcast_to(self._settings.tie_distance * ties, len(points))
        return np.column_stack([np.hstack([points, codes]) * self._scales, ties])
