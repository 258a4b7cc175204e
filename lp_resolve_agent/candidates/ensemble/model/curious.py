"""The neural model with bonuses that lead to a far reward: for novelty, and for nearness to a goal.

Novelty is minus the log of the density of real states, so the best policy spreads its visits
evenly (Hazan and others, 2019). It plans its way to the frontier, which noise reaches by luck.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import BoolArray, IntArray
from lp_resolve_agent.candidates.ensemble.model.goal import Goal
from lp_resolve_agent.candidates.ensemble.model.neural_model import NeuralModel
from lp_resolve_agent.candidates.ensemble.model.world import Imagined
from lp_resolve_agent.candidates.ensemble.settings import ModelSettings
from lp_resolve_agent.networks import Singles

_REMEMBERED = 384  # real states behind the density; bounds time
_BANDWIDTH = 0.4  # of its kernel, in deviations for each coordinate
#: The share of steps at the goal by which the bonus for novelty has faded away; tuned on open
#: mazes and finger-spin.
_OFTEN_PAID = 0.1


class _Bonus(NamedTuple):
    """A reward for reaching certain states."""

    #: From points [n, z] to scores [n] between 0 and 1, and their gradients [n, z].
    score: Callable[[Singles], tuple[Singles, Singles]]
    size: float  # what a score of 1 pays


class CuriousModel:
    """A ``World`` with bonuses. While the model has no goal, novelty is the only reward.

    Beside a goal, novelty counts only while ``exploring``, and fades as the goal is reached more.
    """

    def __init__(
        self,
        model: NeuralModel,
        settings: ModelSettings,
        rng: np.random.Generator,
        exploring: bool = True,
    ) -> None:
        self._model = model
        self.points = model.points
        self.codes = model.codes
        self.starts = model.starts
        self.size = model.size
        self.span = model.span
        self.period = 0.0
        self.restraint = model.restraint
        self.jitter = model.jitter
        self.centring = model.centring
        self._seen = model.points[rng.permutation(len(model.points))[:_REMEMBERED]]
        self._squared_width = _BANDWIDTH**2 * model.size
        if model.goal is None:
            self._bonuses = [_Bonus(self.novelty, 1.0)]
            self.reward_range = (0.0, 1.0)
        else:
            self._bonuses = self._bonuses_beside(model.goal, settings, exploring)
            low, high = model.reward_range
            self.reward_range = (low, high + sum(bonus.size for bonus in self._bonuses))

    def novelty(self, points: Singles) -> tuple[Singles, Singles]:
        """How new [n] points [n, z] are, and the gradient [n, z] of that.

        Novelty runs from 0, where all real steps are, to 1. The kernel is the cube of a Cauchy
        kernel, whose long tail gives a slope even far from real states.
        """
        seen = self._seen
        squared_distances = np.square(points).sum(axis=1)[:, None] - 2 * points @ seen.T
        squared_distances = squared_distances + np.square(seen).sum(axis=1)
        cauchy = 1 / (1 + squared_distances / self._squared_width)
        kernel = cauchy * cauchy * cauchy
        counts = 1 + kernel.sum(axis=1)
        max_log_count = math.log1p(len(seen))
        novelty = 1 - np.log(counts) / max_log_count

        repulsion = kernel * cauchy
        away_from_seen = repulsion.sum(axis=1)[:, None] * points - repulsion @ seen
        count_descent = away_from_seen * (6 / self._squared_width)  # minus the counts' gradient
        return novelty, count_descent / (max_log_count * counts[:, None])

    def draw_noise(self, rows: IntArray, horizon: int) -> Singles:
        """The model's noise for rollouts from these rows."""
        return self._model.draw_noise(rows, horizon)

    def allowed(self, points: Singles) -> BoolArray | None:
        """The actions [n, A] that the model expects to be allowed."""
        return self._model.allowed(points)

    def step(self, points: Singles, codes: Singles, noise: Singles) -> Imagined:
        """A step with the bonuses of the state that it reaches, unless it ends the episode."""
        if self._model.goal is None:
            no_real_reward = np.zeros((len(points), 1), dtype=np.float32)
            step = self._model.step(points, codes, noise, shares=no_real_reward)
        else:
            step = self._model.step(points, codes, noise)
        bonuses = np.zeros_like(step.survival)
        bonus_slopes = np.zeros_like(points)
        for bonus in self._bonuses:
            scores, slopes = bonus.score(step.reached)
            bonuses = bonuses + bonus.size * scores
            bonus_slopes = bonus_slopes + bonus.size * slopes

        def backward(grad_reached: Singles, grad_survival: Singles) -> tuple[Singles, Singles]:
            grad_reached = grad_reached + step.survival[:, None] * bonus_slopes
            return step.backward(grad_reached, grad_survival + bonuses)

        return step._replace(rewards=step.rewards + step.survival * bonuses, backward=backward)

    def _bonuses_beside(self, goal: Goal, settings: ModelSettings, exploring: bool) -> list[_Bonus]:
        """The bonuses for novelty and for nearness to the goal, as far as they apply."""
        low, high = self._model.reward_range
        bonuses = []
        novelty = settings.novelty * (1 - goal.paid_share / _OFTEN_PAID)
        if exploring and novelty > 0:
            bonuses.append(_Bonus(self.novelty, novelty * (high - low)))
        if settings.attraction > 0:
            bonuses.append(_Bonus(goal.nearness, settings.attraction * (high - low)))
        return bonuses
