"""The termination model: how likely a step is to end the episode, and with what reward.

The chance is a logistic regression with automatic relevance determination (Tipping, 2001), since
most episodes end at a threshold on one or two terms.
"""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray, parts
from lp_resolve_agent.candidates.anchors.model.embedded_steps import EmbeddedSteps
from lp_resolve_agent.candidates.anchors.model.local_regression import (
    Smoother,
    Trials,
    Vicinity,
    candidate_smoothers,
)
from lp_resolve_agent.candidates.anchors.model.regression import Regression, regression_sample
from lp_resolve_agent.candidates.anchors.settings import ModelSettings
from lp_resolve_agent.features import Neighbours, sigmoid, sparse_logistic

_WIDE_GAP = 0.5  # of the size of the final rewards: a wider gap parts two kinds; a judgement
_STEPS_PER_CLASS = 4_000  # the most endings, and other steps, in the regression; bounds time
_CLOSE_STEPS = 8  # the neighbours of an ending that count as having come close to one
_RIDGE = 1e-4  # hardly any, since most episodes end at a sharp boundary
_MOST_TERMS = 70  # of the polynomial in the regression; bounds time
_NEGLIGIBLE = 1e-3  # a chance of ending that counts as none, so that it cannot add up
_CHUNK = 4096  # steps whose chances are found at once; bounds memory


def kinds_of_ending(rewards: FloatArray, ended: BoolArray) -> list[BoolArray]:
    """A mask [n] of the steps for each kind of ending, of which there are at most two.

    Good and bad endings are two kinds if a wide gap parts their rewards. The two often lie side by
    side, as a landing and a crash do, and yet have different causes.
    """
    if not ended.any():
        return []
    levels = np.unique(rewards[ended])
    gaps = np.diff(levels, append=levels[-1])
    if gaps.max() <= _WIDE_GAP * max(np.abs(levels).max(), np.ptp(levels)):
        return [ended]
    good = rewards > levels[gaps.argmax()]
    return [ended & good, ended & ~good]


class Termination:
    """One kind of ending, as a function of the action and of the successor that is foreseen.

    Args:
        steps: All steps.
        reached: [n, z] their foreseen successors.
        search: Where they were taken.
        ended: [n] whether each ended in this way.
        codes: [A, m] the code of every action.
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
        self._search = search
        self._step_actions = steps.indices
        self._codes = codes

        # Steps that came close to ending say most about where the boundary is.
        endings = rng.permutation(np.flatnonzero(ended))
        tried_endings = endings[: settings.trials]
        close = search.nearest(steps.points[tried_endings], _CLOSE_STEPS)[1].ravel()
        weights = _fit_logistic(reached, steps.codes, ended, endings, close, rng)
        self._state_weights, self._action_weights = np.split(weights, [-codes.shape[1]])

        chunks = parts(len(ended), _CHUNK)
        chances = [self.chance(reached[chunk], steps.codes[chunk]) for chunk in chunks]
        self._residuals = (ended - np.concatenate(chances))[:, None]
        tried = rng.permutation(np.unique(np.r_[tried_endings, close]))[: settings.trials]
        trials = Trials(search, steps.indices, tried, settings)
        self._smoother = _best_smoother(self._residuals, trials)

        self._final_steps = steps[ended]
        self._final_search = Neighbours(self._final_steps.points)
        self._rewards = _fit_rewards(self._final_steps, self._final_search, codes, settings, rng)

    def chance(self, reached: FloatArray, codes: FloatArray) -> FloatArray:
        """The chance [n] of ending, by the logistic regression alone."""
        return sigmoid(_polynomial(reached) @ self._state_weights + codes @ self._action_weights)

    def across(
        self, points: FloatArray, reached: FloatArray, radius: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The chance [n, A] of ending with each action at each point, and its reward [n, A].

        ``reached`` [n, A, z] are the foreseen successors. A real ending within ``radius`` [n] of a
        point makes an ending possible there, whatever the logistic regression says.
        """
        count, actions, size = reached.shape
        chances = self.chance(reached.reshape(-1, size), np.tile(self._codes, (count, 1)))
        chances = chances.reshape(count, actions)
        rewards = np.zeros((count, actions))
        near_an_ending = self._final_search.nearest(points, 1)[0][:, 0] <= radius
        possible = near_an_ending | (chances.max(axis=1) > _NEGLIGIBLE)
        if possible.any():
            points = points[possible]
            every_action = np.arange(actions)[None]
            if self._smoother is not None:
                vicinity = Vicinity(self._search, self._step_actions, points, every_action)
                chances[possible] += vicinity.smooth(self._smoother, self._residuals)[..., 0]
            vicinity = Vicinity(self._final_search, self._final_steps.indices, points, every_action)
            rewards[possible] = self._rewards.across(points, vicinity).corrected[..., 0]
        seen_rewards = self._final_steps.rewards
        chances = np.where(chances > _NEGLIGIBLE, np.minimum(chances, 1), 0.0)
        return chances, rewards.clip(seen_rewards.min(), seen_rewards.max())


def _fit_logistic(
    reached: FloatArray,
    codes: FloatArray,
    ended: BoolArray,
    endings: IntArray,
    close: IntArray,
    rng: np.random.Generator,
) -> FloatArray:
    """The weights on the polynomial of the successor, and then on the action's code.

    They are fitted to the first ``endings``, the steps ``close`` to them, and random others.
    """
    others = rng.permutation(np.flatnonzero(~ended))
    chosen = np.unique(np.r_[endings[:_STEPS_PER_CLASS], close, others[:_STEPS_PER_CLASS]])
    design = np.hstack([_polynomial(reached[chosen]), codes[chosen]])
    # A step that was drawn at random stands for those that were not.
    stands_alone = ended[chosen] | np.isin(chosen, close)
    counts = np.where(stands_alone, 1, max(1, len(others) / _STEPS_PER_CLASS))
    return sparse_logistic(design, ended[chosen], counts, _RIDGE)


def _best_smoother(residuals: FloatArray, trials: Trials) -> Smoother | None:
    """The local mean that best predicts the ``residuals`` [n, 1], or None if 0 does as well."""
    truth = residuals[trials.left_out]
    smoothers = candidate_smoothers(trials.settings, slopes=False)
    errors = [truth[:, 0] ** 2]
    for smoother in smoothers:
        guesses = trials.vicinity.smooth(smoother, residuals)[:, 0]
        errors.append(((guesses - truth) ** 2)[:, 0])
    best = int(np.argmin(np.sum(errors, axis=1)))
    return smoothers[best - 1] if best > 0 else None


def _fit_rewards(
    steps: EmbeddedSteps,
    search: Neighbours,
    codes: FloatArray,
    settings: ModelSettings,
    rng: np.random.Generator,
) -> Regression:
    """The regression of the rewards of these final steps, whose points ``search`` holds."""
    sample = regression_sample(steps.points, settings, rng)
    rewards = Regression(steps, steps.rewards[:, None], codes, sample, None, settings, robust=False)
    rewards.choose_correction(Trials(search, steps.indices, sample[: settings.trials], settings))
    return rewards


def _polynomial(points: FloatArray) -> FloatArray:
    """The terms [n, p] of a quadratic: 1, the coordinates, and their products.

    If those are too many, squares stand in for the products, or higher degrees are left out.
    """
    size = points.shape[1]
    terms: list[FloatArray] = [np.ones((len(points), 1))]
    if size < _MOST_TERMS:
        terms.append(points)
    if (size + 1) * (size + 2) // 2 <= _MOST_TERMS:
        terms += [points[:, axis:] * (points[:, axis, None] / 2) for axis in range(size)]
    elif 2 * size < _MOST_TERMS:
        terms.append(points**2 / 2)
    return np.hstack(terms)
