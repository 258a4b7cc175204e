"""The neural model with the prices of the costs as further coordinates, which never change.

One actor then learns the best policy for all prices at once (Abels and others, 2019), and another
limit needs only other prices.
"""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.candidates.ensemble.model.neural_model import NeuralModel
from lp_resolve_agent.candidates.ensemble.model.world import Imagined
from lp_resolve_agent.networks import Singles, single

_INFINITE = 2.0  # the coordinate of an infinite price; that of a price of 0 is its negative
_OVERSHOOT = 1.1  # draws go so far below a price of 0 and are clipped, so that some are exactly 0
_NEAR_SHARE = 0.6  # of the states get prices near the last ones
_NEAR_SPREAD = 0.5  # of the logarithms of those prices


class PricedModel:
    """A ``World`` that gives each real state random prices, most near the ``last_prices`` [C]."""

    def __init__(
        self, model: NeuralModel, last_prices: FloatArray | None, rng: np.random.Generator
    ) -> None:
        self._model = model
        self.points = single(np.hstack([model.points, self._draw_coordinates(last_prices, rng)]))
        self.size = model.size + len(model.scales.prices)
        self.codes = model.codes
        self.starts = model.starts
        self.span = model.span
        self.period = model.period
        self.reward_range = model.reward_range
        self.restraint = model.restraint
        self.jitter = model.jitter
        self.centring = model.centring

    def coordinates(self, prices: FloatArray) -> FloatArray:
        """The coordinates [..., C] that stand for these prices. A usual price is at 0."""
        usual = self._model.scales.prices
        return _INFINITE * (prices - usual) / (prices + usual)

    def draw_noise(self, rows: IntArray, horizon: int) -> Singles:
        """The model's noise for rollouts from these rows. Prices have none."""
        return self._model.draw_noise(rows, horizon)

    def allowed(self, points: Singles) -> BoolArray | None:
        """The actions [n, A] that the model expects to be allowed, whatever the prices."""
        return self._model.allowed(points[:, : self._model.size])

    def step(self, points: Singles, codes: Singles, noise: Singles) -> Imagined:
        """A step whose reward is less its costs, scaled so that all prices give like sizes."""
        size = self._model.size
        states, price_coordinates = np.hsplit(points, [size])
        relative_prices = (_INFINITE + price_coordinates) / (_INFINITE - price_coordinates + 1e-6)
        weights = np.column_stack([np.ones(len(points)), relative_prices])
        shares = single(weights / weights.sum(axis=1, keepdims=True))
        step = self._model.step(states, codes, noise, shares)

        def backward(grad_reached: Singles, grad_survival: Singles) -> tuple[Singles, Singles]:
            grad_states, grad_codes = step.backward(grad_reached[:, :size], grad_survival)
            return np.hstack([grad_states, np.zeros_like(price_coordinates)]), grad_codes

        reached = np.hstack([step.reached, price_coordinates])
        return step._replace(reached=reached, backward=backward)

    def _draw_coordinates(
        self, last_prices: FloatArray | None, rng: np.random.Generator
    ) -> FloatArray:
        """The coordinates [n, C] of random prices, for each real state."""
        count = len(self._model.points)
        shape = (count, len(self._model.scales.prices))
        anywhere = rng.uniform(-_OVERSHOOT * _INFINITE, _INFINITE, shape).clip(min=-_INFINITE)
        if last_prices is None:
            return anywhere
        near = self.coordinates(last_prices * rng.lognormal(0, _NEAR_SPREAD, shape))
        return np.where(rng.random((count, 1)) < _NEAR_SHARE, near, anywhere)
