"""An ensemble that predicts the mean and the spread of some numbers (Chua and others, 2018)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lp_resolve_agent._arrays import IntArray
from lp_resolve_agent.candidates.ensemble.model.batches import Batch
from lp_resolve_agent.candidates.ensemble.settings import ModelSettings
from lp_resolve_agent.features import least_squares
from lp_resolve_agent.networks import Network, Singles, Soap, Tape, single

# The loss; tuned for the least error in a given time.
_SPREAD_FLOOR = 0.05  # bounds the weight of a step that is easy to predict
_SPREAD_WEIGHT = 0.1  # of the loss on the spreads, beside that on the means

_MAX_GRADIENT = 10  # of one output at one step, against outliers
_EXACT = 3e-3  # no spread is pushed below this, which would never end
_MIN_UNIT = 1e-4  # of a target's spread, for a target that the linear map fits exactly
# Bounds on the logarithm of a spread. The loss has a looser upper one than predictions have.
_MIN_LOG_SPREAD = -7
_MAX_LOG_SPREAD = 2
_MAX_LOG_SPREAD_IN_LOSS = 15

_POOL = 2_048  # steps whose residuals are kept for resampling
_MAX_RESIDUAL = 4.0  # in spreads: the largest residual that is resampled


class GaussianEnsemble:
    """A linear map, plus networks for what that map misses and for the spread of the rest.

    So a task that is almost linear, as any is over a short time step, is fitted to the precision
    of its small curved part.
    """

    def __init__(
        self, inputs: int, outputs: int, settings: ModelSettings, rng: np.random.Generator
    ) -> None:
        self._size = outputs
        sizes = [inputs, *settings.hidden, 2 * outputs]  # the means, and then the spreads
        self._network = Network.random(settings.members, sizes, rng)
        self._network.layers[-1][:, -1, outputs:] = 1  # so that each spread starts at one unit
        self._optimiser = Soap(self._network, settings.weight_decay)
        self._linear = np.zeros((inputs + 1, outputs), dtype=np.float32)
        self._units = np.zeros(outputs, dtype=np.float32)  # of the networks' outputs
        #: [k, outputs] real residuals, each in its own predicted spread.
        self.residuals = np.zeros((1, outputs), dtype=np.float32)

    def fit(
        self,
        inputs: Singles,
        targets: Singles,
        batches: Iterator[Batch],
        surveyed: IntArray,
        weights: Singles,
    ) -> None:
        """Go on from the last fit.

        The ``surveyed`` rows set the linear map and the scales, and ``weights`` say how much each
        output counts.
        """
        self._linear = single(least_squares(inputs[surveyed], targets[surveyed]))
        remainders = targets - self._linear_part(inputs)
        target_spreads = targets[surveyed].std(axis=0)
        self._units = remainders[surveyed].std(axis=0) + _MIN_UNIT * target_spreads + 1e-9
        remainders /= self._units
        for rows, rate in batches:
            outputs, tape = self._network.forward(inputs[rows])
            gradient = self._loss_gradient(outputs, remainders[rows], weights)
            self._optimiser.step(tape, gradient / rows.shape[1], rate)
        pooled = surveyed[:_POOL]
        self.residuals = self._standard_residuals(inputs[pooled], remainders[pooled])

    def __call__(self, inputs: Singles) -> tuple[Singles, Singles]:
        """Each member's mean and spread [E, n, outputs] at inputs [n, ·] that they share."""
        return self._means_and_spreads(inputs, self._network(inputs))

    def forward(self, inputs: Singles) -> tuple[Singles, Singles, Tape]:
        """Each member's mean and spread [E, n, outputs] at inputs [n, ·], and the pass's tape."""
        outputs, tape = self._network.forward(inputs[None])
        means, spreads = self._means_and_spreads(inputs, outputs)
        return means, spreads, tape

    def backward(self, tape: Tape, grad_means: Singles) -> Singles:
        """The gradient in the inputs [n, ·], given that in the members' means [E, n, outputs]."""
        grad_outputs = np.concatenate([grad_means * self._units, np.zeros_like(grad_means)], axis=2)
        through_networks = self._network.backward(tape, grad_outputs)
        through_linear_map = grad_means @ self._linear[:-1].T
        return single((through_networks + through_linear_map).sum(axis=0))

    def _loss_gradient(self, outputs: Singles, targets: Singles, weights: Singles) -> Singles:
        """The gradient of the negative log-likelihood in the networks' outputs [E, n, ·].

        It is weighted by the spread, so that hard places are not given up as noise (Seitzer and
        others, 2022).
        """
        errors = outputs[..., : self._size] - targets
        spreads = _spreads(outputs[..., self._size :], _MAX_LOG_SPREAD_IN_LOSS)
        grad_means = np.clip(errors / (spreads + _SPREAD_FLOOR), -_MAX_GRADIENT, _MAX_GRADIENT)
        variance_ratios = (np.square(errors) + _EXACT**2) / np.square(spreads)
        grad_spreads = np.maximum(1 - variance_ratios, -_MAX_GRADIENT)
        return np.concatenate([grad_means * weights, grad_spreads * _SPREAD_WEIGHT], axis=2)

    def _standard_residuals(self, inputs: Singles, targets: Singles) -> Singles:
        """The first member's errors [n, outputs] in its own spreads, clipped and centred."""
        outputs = self._network(inputs)[0]
        residuals = (targets - outputs[:, : self._size]) / _spreads(outputs[:, self._size :])
        residuals = residuals.clip(-_MAX_RESIDUAL, _MAX_RESIDUAL)
        return single(residuals - residuals.mean(axis=0))

    def _means_and_spreads(self, inputs: Singles, outputs: Singles) -> tuple[Singles, Singles]:
        means = self._linear_part(inputs) + self._units * outputs[..., : self._size]
        return means, self._units * _spreads(outputs[..., self._size :])

    def _linear_part(self, inputs: Singles) -> Singles:
        return single(inputs @ self._linear[:-1] + self._linear[-1])


def _spreads(outputs: Singles, max_log: float = _MAX_LOG_SPREAD) -> Singles:
    """The spreads for which these outputs stand. An output is 1 plus the logarithm of a spread."""
    return np.exp(np.minimum(np.maximum(outputs - 1, _MIN_LOG_SPREAD), max_log))
