"""The neural model with the prices of the costs as further coordinates, which never change.

One actor then learns the best policy for all prices at once (Abels and others, 2019), and another
limit needs only other prices.
"""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.candidates.ensemble.model.neural_model import Imagined, NeuralModel
from lp_resolve_agent.networks import Singles, single

_REACH = 2.0  # the coordinate of an infinite price; that of a price of 0 is its negative
_NEAR, _SPREAD = 0.6, 0.5  # the share of states whose prices are near the last, and their spread


class PricedModel:
    """Gives each real state of a fitted model random prices, most of them near ``centre`` [C]."""

    def __init__(
        self, model: NeuralModel, centre: FloatArray | None, rng: np.random.Generator
    ) -> None:
        self._model, shape = model, (len(model.points), len(model.prices))
        self.span, self.restraint, self.starts = model.span, model.restraint, model.starts
        self.jitter, self.centring, self.period = model.jitter, model.centring, model.period
        self.size, self.reward_range = model.size + shape[1], model.reward_range
        places = rng.uniform(-1.1 * _REACH, _REACH, shape).clip(min=-_REACH)
        if centre is not None:
            near = self.coordinates(centre * rng.lognormal(0, _SPREAD, shape))
            places = np.where(rng.random((shape[0], 1)) < _NEAR, near, places)
        self.points = single(np.hstack([model.points, places]))

    def coordinates(self, prices: FloatArray) -> FloatArray:
        """Those [..., C] of prices."""
        return _REACH * (prices - self._model.prices) / (prices + self._model.prices)

    def draw_noise(self, rows: IntArray, horizon: int) -> Singles:
        return self._model.draw_noise(rows, horizon)

    def allowed(self, points: Singles) -> BoolArray | None:
        return self._model.allowed(points[:, : self._model.size])

    def step(self, points: Singles, codes: Singles, noise: Singles) -> Imagined:
        """A step whose reward is less its costs, scaled so that all prices give like sizes."""
        own, places = np.hsplit(points, [self._model.size])
        odds = np.column_stack([np.ones(len(own)), (_REACH + places) / (_REACH - places + 1e-6)])
        step = self._model.step(own, codes, noise, single(odds / odds.sum(axis=1, keepdims=True)))

        def pull(onward: Singles, later: Singles) -> tuple[Singles, Singles]:
            back, gain = step.pull(onward[:, : own.shape[1]], later)
            return np.hstack([back, 0 * places]), gain

        return step._replace(reached=np.hstack([step.reached, places]), pull=pull)
