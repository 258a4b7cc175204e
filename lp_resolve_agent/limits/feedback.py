"""Resolving on the limits: real costs correct their right-hand sides (Jiang and Ye, 2024).

Each real episode is set against what the model expected of the same policy from the same start.
The mean difference is the model's bias, as far as the noise of both allows it to be told.
"""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.candidates.judges import Estimate
from lp_resolve_agent.planning.settings import LimitSettings


class Feedback:
    """The bias of one model, starting from that of the one before [C]."""

    def __init__(self, prior: FloatArray, misfit: float, settings: LimitSettings) -> None:
        self._prior, self._misfit, self._settings = prior, misfit, settings
        self._differences, self._steps = np.zeros((0, len(prior))), 0

    def __len__(self) -> int:
        return len(self._differences)

    def note(self, differences: FloatArray, steps: int = 0) -> None:
        """Real less expected sums [n, 1 + C] of episodes, or means over ``steps`` steps in all."""
        self._differences = np.vstack([self._differences, differences[:, 1:]])
        self._steps += steps

    def bias(self, estimate: Estimate) -> tuple[FloatArray, FloatArray]:
        """The posterior mean [C] of the costs' bias, and its standard deviation."""
        from scipy.special import stdtrit

        doubt = estimate.error + (self._misfit * estimate.mean[1:]) ** 2
        if len(self) < 2:
            return self._prior, np.sqrt(doubt)
        news, noise = self._differences.mean(axis=0) - self._prior, self._noise(estimate)
        errors = stdtrit(len(self) - 1, self._settings.surprise)
        doubt = doubt + np.maximum(news**2 - errors**2 * (doubt + noise), 0)
        trust = doubt / (doubt + noise + 1e-300)
        return self._prior + trust * news, np.sqrt(trust * noise)

    def _noise(self, estimate: Estimate) -> FloatArray:
        """The variance [C] of the mean difference. A rare cost may not have shown its own."""
        modelled = estimate.noise / (self._steps or len(self))
        return np.asarray(np.maximum(self._differences.var(axis=0, ddof=1) / len(self), modelled))
