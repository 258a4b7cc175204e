"""The neural model with bonuses that lead to a far reward: for novelty, and for nearness to a goal.

Novelty is minus the log of the density of real states, so the best policy spreads its visits
evenly (Hazan and others, 2019). It plans its way to the frontier, which noise reaches by luck.
"""

from __future__ import annotations

import math

import numpy as np

from lp_resolve_agent.candidates.ensemble.model.neural_model import Imagined, NeuralModel
from lp_resolve_agent.candidates.ensemble.settings import (
    ModelSettings,
)
from lp_resolve_agent.networks import Singles, single


class CuriousModel:
    """While the model is ``searching``, novelty is the only reward.

    Beside a goal it counts only while ``exploring``, and fades as the goal is reached more often.
    """

    def __init__(
        self,
        model: NeuralModel,
        settings: ModelSettings,
        rng: np.random.Generator,
        exploring: bool = True,
    ) -> None:
        self._model, self.points, self.starts = model, model.points, model.starts
        self.span, self.size, self.period = model.span, model.size, 0.0
        self.restraint, self.jitter, self.centring = model.restraint, model.jitter, model.centring
        self.draw_noise, self.allowed = model.draw_noise, model.allowed
        self._seen = model.points[rng.permutation(len(model.points))[: settings.remembered]]
        self._width = settings.bandwidth**2 * model.size
        low, high, self._bonuses = 0.0, 0.0, [(self.novelty, 1.0)]
        if (goal := model.goal) is not None:
            low, high = model.reward_range
            novelty = settings.novelty * exploring * (1 - goal.share / settings.seldom)
            sizes = (self.novelty, novelty), (goal.nearness, settings.attraction)
            self._bonuses = [(bonus, size * (high - low)) for bonus, size in sizes if size > 0]
        self.reward_range = low, high + sum(size for _, size in self._bonuses)

    def novelty(self, points: Singles) -> tuple[Singles, Singles]:
        """From 0, where all real steps are, to 1 [n] at points [n, z], and its gradient. The
        kernel's long tail gives a slope even far from real states."""
        seen = self._seen
        squares = np.square(points).sum(axis=1)[:, None] - 2 * points @ seen.T
        near = 1 / (1 + (squares + np.square(seen).sum(axis=1)) / self._width)
        kernel = near * near * near
        counts, pulls = 1 + kernel.sum(axis=1), kernel * near
        slopes = (pulls.sum(axis=1)[:, None] * points - pulls @ seen) * (6 / self._width)
        most = math.log1p(len(seen))
        return 1 - np.log(counts) / most, slopes / (most * counts[:, None])

    def step(self, points: Singles, codes: Singles, noise: Singles) -> Imagined:
        """A step with the bonuses of the state that it reaches, unless it ends the episode."""
        shares = single(np.zeros((len(points), 1))) if self._model.goal is None else None
        step = self._model.step(points, codes, noise, shares)
        paid, slopes = 0 * step.going, 0 * points
        for bonus, size in self._bonuses:
            more, slope = bonus(step.reached)
            paid, slopes = paid + size * more, slopes + size * slope

        def pull(onward: Singles, later: Singles) -> tuple[Singles, Singles]:
            return step.pull(onward + step.going[:, None] * slopes, later + paid)

        return step._replace(rewards=step.rewards + step.going * paid, pull=pull)
