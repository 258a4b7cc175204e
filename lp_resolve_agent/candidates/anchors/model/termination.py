"""The termination model: how likely a step is to end the episode, and with what reward.

The chance is a logistic regression with automatic relevance determination (Tipping, 2001), since
most episodes end at a threshold on one or two terms.
"""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, parts
from lp_resolve_agent.candidates.anchors.model.regression import Regression, regression_sample
from lp_resolve_agent.candidates.anchors.model.residuals import (
    EmbeddedSteps,
    Trials,
    Vicinity,
    smoothers,
)
from lp_resolve_agent.candidates.anchors.settings import (
    ModelSettings,
)
from lp_resolve_agent.features import Neighbours, sigmoid, sparse_logistic


def kinds_of_ending(rewards: FloatArray, ended: BoolArray) -> list[BoolArray]:
    """The steps [n] that end well and those that end badly, if a wide gap parts their rewards.

    The two often lie side by side, as a landing and a crash do, and yet have different causes.
    """
    if not ended.any():
        return []
    levels = np.unique(rewards[ended])
    gaps = np.diff(levels, append=levels[-1])
    if gaps.max() <= 0.5 * max(np.abs(levels).max(), np.ptp(levels)):
        return [ended]
    good = rewards > levels[gaps.argmax()]
    return [ended & good, ended & ~good]


class Termination:
    """One kind of ending, as a function of the action and of the successor that is foreseen.

    Args:
        steps: All steps.
        reached: [n, z] their foreseen successors.
        search: Where they were taken.
        ended: Those that ended in this way.
        codes: [A, m] every action's code.
    """

    def __init__(
        self,
        steps: EmbeddedSteps,
        reached: FloatArray,
        search: Neighbours,
        ended: BoolArray,
        codes: FloatArray,
        settings: ModelSettings,
        rng: np.random.Generator,
    ) -> None:
        self._search, self._taken, self._codes = search, steps.actions, codes
        self._negligible, most = settings.negligible, settings.ending_steps
        last, others = rng.permutation(np.flatnonzero(ended)), np.flatnonzero(~ended)
        # Steps that came close to ending say most about where the boundary is.
        close = search.nearest(steps.points[last[: settings.trials]], 8)[1].ravel()
        chosen = np.unique(np.r_[last[:most], close, rng.permutation(others)[:most]])
        design = np.hstack([polynomial(reached[chosen]), steps.codes[chosen]])
        # A step that was drawn at random stands for those that were not.
        counts = np.where(ended[chosen] | np.isin(chosen, close), 1, max(1, len(others) / most))
        weights = sparse_logistic(design, ended[chosen], counts, settings.ending_ridge)
        self._state, self._action = np.split(weights, [-codes.shape[1]])
        chances = [self.chance(reached[p], steps.codes[p]) for p in parts(len(ended), 4096)]
        self._residuals = (ended - np.concatenate(chances))[:, None]

        tried = rng.permutation(np.unique(np.r_[last[: settings.trials], close]))[: settings.trials]
        around, truth = Trials(search, self._taken, tried, settings).around, self._residuals[tried]
        fits = [] if settings.local is False else smoothers(settings, slopes=False)
        errors = [((around.smooth(fit, self._residuals)[:, 0] - truth) ** 2)[:, 0] for fit in fits]
        self._fit = [None, *fits][int(np.argmin(np.sum([truth[:, 0] ** 2, *errors], axis=1)))]

        self._final = final = steps[ended]
        self._finals = Neighbours(final.points)
        sample = regression_sample(final.points, settings, rng)
        trials = Trials(self._finals, final.actions, sample[: settings.trials], settings)
        paid = final.rewards[:, None]
        self._rewards = Regression(final, paid, codes, sample, None, False, settings)
        self._rewards.correct(trials)

    def chance(self, reached: FloatArray, codes: FloatArray) -> FloatArray:
        """The chance [n] by the logistic regression alone."""
        return sigmoid(polynomial(reached) @ self._state + codes @ self._action)

    def across(
        self, points: FloatArray, reached: FloatArray, radius: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Chances and rewards [n, A], for successors [n, A, z]; ``radius`` [n] is what is near."""
        count, actions, size = reached.shape
        chances = self.chance(reached.reshape(-1, size), np.tile(self._codes, (count, 1)))
        chances, rewards = chances.reshape(count, actions), np.zeros((count, actions))
        seen = self._finals.nearest(points, 1)[0][:, 0] <= radius
        if (possible := seen | (chances.max(axis=1) > self._negligible)).any():
            points, every = points[possible], np.arange(actions)[None]
            if self._fit is not None:
                around = Vicinity(self._search, self._taken, points, every)
                chances[possible] += around.smooth(self._fit, self._residuals)[..., 0]
            around = Vicinity(self._finals, self._final.actions, points, every)
            rewards[possible] = self._rewards.across(points, around)[0][..., 0]
        rewards = rewards.clip(self._final.rewards.min(), self._final.rewards.max())
        return np.where(chances > self._negligible, np.minimum(chances, 1), 0.0), rewards


def polynomial(points: FloatArray, most: int = 70) -> FloatArray:
    """1, the coordinates and their products [n, p]; the last two as far as ``most`` allows."""
    size = points.shape[1]
    terms: list[FloatArray] = [np.ones((len(points), 1))]
    if size < most:
        terms.append(points)
    if (size + 1) * (size + 2) <= 2 * most:
        terms += [points[:, axis:] * (points[:, axis, None] / 2) for axis in range(size)]
    elif 2 * size < most:
        terms.append(points**2 / 2)
    return np.hstack(terms)
