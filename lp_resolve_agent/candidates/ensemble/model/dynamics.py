"""An ensemble that predicts the mean and the spread of some numbers (Chua and others, 2018)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lp_resolve_agent._arrays import IntArray
from lp_resolve_agent.candidates.ensemble.settings import (
    ModelSettings,
)
from lp_resolve_agent.features import least_squares
from lp_resolve_agent.networks import Network, Singles, Soap, Tape, single

_POOL = 2_048  # steps behind each survey of the residuals
_EXACT = 3e-3  # no spread is pushed below this, which would never end


class GaussianEnsemble:
    """A linear map, plus networks for what it misses and for the spread of the rest.

    So a task that is almost linear, as any is over a short time step, is fitted to the precision
    of its small curved part.
    """

    def __init__(
        self, inputs: int, outputs: int, settings: ModelSettings, rng: np.random.Generator
    ) -> None:
        self._settings, self._size = settings, outputs
        self.network = Network.random(
            settings.members, [inputs, *settings.hidden, 2 * outputs], rng
        )
        self.network.layers[-1][:, -1, outputs:] = 1
        self._optimiser = Soap(self.network, settings.decay)
        self.linear = np.zeros((inputs + 1, outputs), dtype=np.float32)
        self.units = np.zeros(outputs, dtype=np.float32)  # of the networks' outputs
        #: [D, outputs] real residuals, each in its own predicted spread.
        self.residuals = np.zeros((1, outputs), dtype=np.float32)

    def fit(
        self,
        inputs: Singles,
        targets: Singles,
        draws: Iterator[tuple[IntArray, float]],
        survey: IntArray,
        weights: Singles,
    ) -> None:
        """Go on from the last fit, with a step for each draw of rows [E, n] and its rate.

        The rows in ``survey`` set the scales, and ``weights`` say how much each output counts.
        """
        size, settings, (some, wanted) = (
            self._size,
            self._settings,
            (inputs[survey], targets[survey]),
        )
        self.linear = single(least_squares(some, wanted))
        targets = targets - self._line(inputs)
        self.units = targets[survey].std(axis=0) + 1e-4 * wanted.std(axis=0) + 1e-9
        targets /= self.units
        for rows, rate in draws:
            outputs, tape = self.network.forward(inputs[rows])
            errors, spreads = outputs[..., :size] - targets[rows], _spread(outputs[..., size:], 15)
            # The likelihood, weighted by the spread so that hard places are not given up as noise
            # (Seitzer and others, 2022).
            towards = np.clip(errors / (spreads + settings.least_spread), -10, 10) * weights
            ratios = (np.square(errors) + _EXACT**2) / np.square(spreads)
            wider = np.maximum(1 - ratios, -10) * settings.spread_weight
            gradient = np.concatenate([towards, wider], axis=2)
            self._optimiser.step(tape, gradient / rows.shape[1], rate)
        outputs = self.network(some[:_POOL])[0]
        residuals = (targets[survey[:_POOL]] - outputs[:, :size]) / _spread(outputs[:, size:])
        residuals = residuals.clip(-settings.widest, settings.widest)
        self.residuals = residuals - residuals.mean(axis=0)

    def __call__(self, inputs: Singles) -> tuple[Singles, Singles]:
        """Each member's mean and spread [E, n, outputs] at inputs [n, ·] that they share."""
        return self._read(inputs, self.network(inputs))

    def forward(self, inputs: Singles) -> tuple[Singles, Singles, Tape]:
        """The same, with the tape of the pass."""
        outputs, tape = self.network.forward(inputs[None])
        return *self._read(inputs, outputs), tape

    def backward(self, tape: Tape, gradient: Singles) -> Singles:
        """The gradient in the inputs, given that in the means."""
        inner = np.concatenate([gradient * self.units, np.zeros_like(gradient)], axis=2)
        return single(
            (self.network.backward(tape, inner) + gradient @ self.linear[:-1].T).sum(axis=0)
        )

    def _read(self, inputs: Singles, outputs: Singles) -> tuple[Singles, Singles]:
        means = self._line(inputs) + self.units * outputs[..., : self._size]
        return means, self.units * _spread(outputs[..., self._size :])

    def _line(self, inputs: Singles) -> Singles:
        return single(inputs @ self.linear[:-1] + self.linear[-1])


def _spread(outputs: Singles, most: float = 2) -> Singles:
    return np.exp(np.minimum(np.maximum(outputs - 1, -7), most))
