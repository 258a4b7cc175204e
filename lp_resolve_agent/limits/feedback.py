"""Resolving on the limits: real costs correct their right-hand sides (Jiang and Ye, 2024).

Each real episode is set against what the model expected of the same policy from the same start.
The mean difference is the model's bias, as far as the noise of both allows it to be told.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.candidates.judges import Estimate

_SURPRISE = 0.993  # the confidence with which real costs overrule the model's usual bias; tuned


class Bias(NamedTuple):
    """By how much real costs exceed those that a model expects."""

    mean: FloatArray  # [C]
    deviation: FloatArray  # [C] of that mean


class Feedback:
    """The bias of one model.

    Args:
        prior: [C] the bias of the model before it.
        misfit: The usual bias of such a model, as a share of the cost.
    """

    def __init__(self, prior: FloatArray, misfit: float) -> None:
        self._prior = prior
        self._misfit = misfit
        self._differences = np.zeros((0, len(prior)))
        self._steps = 0

    def note(self, differences: FloatArray, steps: int = 0) -> None:
        """Real less expected sums [n, 1 + C] of episodes, or means over ``steps`` steps in all."""
        self._differences = np.vstack([self._differences, differences[:, 1:]])
        self._steps += steps

    def bias(self, estimate: Estimate) -> Bias:
        """The posterior of the bias, for a policy of which the model expects this."""
        from scipy.special import stdtrit

        count = len(self._differences)
        prior_variance = estimate.error + (self._misfit * estimate.mean[1:]) ** 2
        if count < 2:
            return Bias(self._prior, np.sqrt(prior_variance))
        news = self._differences.mean(axis=0) - self._prior
        noise = self._noise(estimate)
        expected_at_most = stdtrit(count - 1, _SURPRISE) ** 2 * (prior_variance + noise)
        prior_variance = prior_variance + np.maximum(news**2 - expected_at_most, 0)
        trust = prior_variance / (prior_variance + noise + 1e-300)
        return Bias(self._prior + trust * news, np.sqrt(trust * noise))

    def _noise(self, estimate: Estimate) -> FloatArray:
        """The variance [C] of the mean difference. A rare cost may not have shown its own."""
        count = len(self._differences)
        modelled = estimate.noise / (self._steps or count)
        return np.asarray(np.maximum(self._differences.var(axis=0, ddof=1) / count, modelled))
