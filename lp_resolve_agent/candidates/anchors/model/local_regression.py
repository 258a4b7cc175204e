"""Nearest-neighbour regression of what a Gaussian process missed (Cleveland and Devlin, 1988).

Each kind of smoother is scored on steps that are left out, and the simplest good one is used.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray, group_sums
from lp_resolve_agent.candidates.anchors.settings import ModelSettings
from lp_resolve_agent.features import Neighbours, kernel, simplest_good, simplest_sound

_OTHER_ACTION_WEIGHT = 0.01  # of a step that took another action, unless actions pool; tuned
_SLOPE_RIDGES = (0.3, 0.02)  # the candidates for a local linear fit, the stiffer first

# A ``ConditionalMean`` numbers its estimators, the simplest first.
_OVERALL_MEAN = 0
_ACTION_MEANS = 1
_FIRST_SMOOTHER = 2


@dataclass(frozen=True)
class Smoother:
    """A kind of local fit."""

    neighbours: int
    other_action_weight: float  # of a step that took another action than the one asked about
    slope_ridge: float  # infinite for a plain mean


def candidate_smoothers(settings: ModelSettings, *, slopes: bool) -> list[Smoother]:
    """The local fits to choose among, the simplest first. They are linear only with ``slopes``."""
    if settings.local is False:
        return []
    kinds = [(settings.many_neighbours, np.inf), (settings.few_neighbours, np.inf)]
    if slopes:
        kinds += [(settings.few_neighbours, ridge) for ridge in _SLOPE_RIDGES]
    return [
        Smoother(neighbours, other_action_weight, ridge)
        for neighbours, ridge in kinds
        for other_action_weight in (1.0, _OTHER_ACTION_WEIGHT)
    ]


class Vicinity:
    """The steps nearest to each of n points, and linear smoothers over them.

    Searches and weights are remembered, since several quantities are smoothed at the same points.

    Args:
        search: Where the steps were taken.
        step_actions: The action of each step.
        points: [n, z]
        wanted_actions: [n or 1, A] the actions to estimate for.
        left_out: [n] a step for each point that must not be used.
    """

    def __init__(
        self,
        search: Neighbours,
        step_actions: IntArray,
        points: FloatArray,
        wanted_actions: IntArray,
        left_out: IntArray | None = None,
    ) -> None:
        self._search = search
        self._step_actions = step_actions
        self._points = points
        self._wanted_actions = wanted_actions
        self._left_out = left_out
        self._nearest_by_count: dict[int, tuple[FloatArray, IntArray]] = {}
        self._weights_by_smoother: dict[Smoother, FloatArray] = {}

    def nearest(self, count: int) -> tuple[FloatArray, IntArray]:
        """The distances and the indices [n, k] of the ``count`` nearest steps."""
        large_enough = [searched for searched in self._nearest_by_count if searched >= count]
        if not large_enough:
            self._nearest_by_count[count] = self._search.nearest(self._points, count)
        distances, indices = self._nearest_by_count[min(large_enough, default=count)]
        return distances[:, :count], indices[:, :count]

    def smooth(self, smoother: Smoother, values: FloatArray) -> FloatArray:
        """The local fit [n, A or 1, t] to the steps' ``values`` [steps, t]."""
        _, near = self.nearest(smoother.neighbours)
        return np.asarray(self._remembered_weights(smoother) @ values[near])

    def own_shares(self, smoother: Smoother) -> FloatArray:
        """The share [n, A] of each local mean that rests on steps which took that very action."""
        _, near = self.nearest(smoother.neighbours)
        return np.asarray(
            (self._remembered_weights(smoother) * self._took_wanted(near)).sum(axis=2)
        )

    def _remembered_weights(self, smoother: Smoother) -> FloatArray:
        if smoother not in self._weights_by_smoother:
            self._weights_by_smoother[smoother] = self._weights(smoother)
        return self._weights_by_smoother[smoother]

    def _took_wanted(self, near: IntArray) -> BoolArray:
        """[n, A, k] whether each of the near steps [n, k] took each wanted action."""
        return np.asarray(self._step_actions[near][:, None] == self._wanted_actions[..., None])

    def _weights(self, smoother: Smoother) -> FloatArray:
        """The weight [n, A or 1, k] of each near step in the estimate at each point."""
        distances, near = self.nearest(smoother.neighbours)
        weights = kernel(distances).astype(np.float32)[:, None]
        if self._left_out is not None:
            weights = weights * (near != self._left_out[:, None])[:, None]
        if smoother.other_action_weight < 1:
            reduced = weights * np.float32(smoother.other_action_weight)
            weights = np.where(self._took_wanted(near), weights, reduced)
        weights = _normalised(weights)
        if np.isinf(smoother.slope_ridge):
            return weights
        offsets = self._search.points[near] - self._points[:, None]
        radii = distances[:, -1:, None] + 1e-12
        return _with_slopes(weights, (offsets / radii).astype(np.float32), smoother.slope_ridge)


def _with_slopes(weights: FloatArray, offsets: FloatArray, ridge: float) -> FloatArray:
    """The weights [n, A, k] of a local linear fit, from those of a local mean.

    ``offsets`` [n, k, z] lead from each point to its near steps.
    """
    size = offsets.shape[2]
    centroids = weights @ offsets  # [n, A, z]
    centred = offsets[:, None] - centroids[:, :, None]  # [n, A, k, z]
    covariances = (centred * weights[..., None]).swapaxes(2, 3) @ centred
    covariances += np.eye(size, dtype=np.float32) * (ridge / size)
    tilts = (centred @ np.linalg.solve(covariances, centroids[..., None]))[..., 0]
    return _normalised(weights * (1 - tilts))


def _normalised(weights: FloatArray) -> FloatArray:
    """The weights [n, A, k], scaled to sum to one over the k steps."""
    return np.asarray(weights / (weights.sum(axis=2, keepdims=True) + np.float32(1e-30)))


class Trials:
    """Steps that are left out one at a time, to choose smoothers by.

    Args:
        search: Where all steps were taken.
        step_actions: The action of each of them.
        left_out: [n] the steps that are the trials.
    """

    def __init__(
        self,
        search: Neighbours,
        step_actions: IntArray,
        left_out: IntArray,
        settings: ModelSettings,
    ) -> None:
        self.step_actions = step_actions
        self.left_out = left_out
        self.settings = settings
        self.vicinity = Vicinity(
            search, step_actions, search.points[left_out], step_actions[left_out, None], left_out
        )


class ConditionalMean:
    """The mean of the steps' ``values`` [steps, t], given a state and an action.

    It is one mean for all, one for each action, or a local fit, whichever errs least on the trials.

    Args:
        slopes: Whether a local fit may be linear.
        by_column: Let each column choose for itself, by absolute errors, which jumps sway less.
            Otherwise all columns choose together, by squared errors.
        metric: [t, t] in which errors are squared, if not the Euclidean one.

    Attributes:
        action_means: [A, t] the estimate for each action, or 0 in a column that has a local fit.
        errors: [n] on each trial, of the estimator of the first column.
        local: Whether any column has a local fit.
    """

    def __init__(
        self,
        values: FloatArray,
        actions: int,
        trials: Trials,
        *,
        slopes: bool,
        by_column: bool = False,
        metric: FloatArray | None = None,
    ) -> None:
        mean = values.mean(axis=0)
        counts = np.bincount(trials.step_actions, minlength=actions)[:, None]
        sums = group_sums(trials.step_actions, values, actions)
        smoothers = candidate_smoothers(trials.settings, slopes=slopes)

        # The overall mean counts as one more step of each action.
        truth = values[trials.left_out]
        trial_actions = trials.step_actions[trials.left_out]
        guesses = [mean, (sums[trial_actions] - truth + mean) / counts[trial_actions]]
        guesses += [trials.vicinity.smooth(smoother, values)[:, 0] for smoother in smoothers]
        misses = np.array([guess - truth for guess in guesses])  # [estimators, n, t]

        choose: Callable[[FloatArray], int]
        if by_column:
            errors = np.abs(misses)
            choose = simplest_good
        elif metric is not None:
            errors = (misses * (misses @ metric)).sum(axis=2, keepdims=True)
            choose = simplest_good
        else:
            errors = (misses * misses).sum(axis=2, keepdims=True)
            choose = simplest_sound
        first = _FIRST_SMOOTHER if trials.settings.local else _OVERALL_MEAN
        chosen = np.array([first + choose(column[first:]) for column in errors.transpose(2, 0, 1)])
        self.errors: FloatArray = errors[chosen[0], :, 0]

        chosen = np.broadcast_to(chosen, len(mean))  # [t] the estimator of each column
        self.action_means = np.where(
            chosen == _ACTION_MEANS, (sums + mean) / (counts + 1), mean * (chosen == _OVERALL_MEAN)
        )
        self._values_by_smoother = {
            smoothers[estimator - _FIRST_SMOOTHER]: values * (chosen == estimator)
            for estimator in np.unique(chosen[chosen >= _FIRST_SMOOTHER])
        }
        self.local = bool(self._values_by_smoother)

    def at(self, vicinity: Vicinity) -> FloatArray:
        """The estimates [n or 1, A or 1, t] at the points of the vicinity."""
        if self.action_means.any():
            estimates = self.action_means[None]
        else:
            estimates = np.zeros((1, 1, self.action_means.shape[1]))
        for smoother, values in self._values_by_smoother.items():
            estimates = estimates + vicinity.smooth(smoother, values)
        return estimates

    def own_shares(self, vicinity: Vicinity) -> FloatArray:
        """How far [n or 1, A or 1, 1] an estimate rests on its own action, where actions differ.

        All columns must have chosen together.
        """
        for smoother in self._values_by_smoother:
            if smoother.other_action_weight < 1:
                return vicinity.own_shares(smoother)[..., None]
        return np.ones((1, 1, 1))
