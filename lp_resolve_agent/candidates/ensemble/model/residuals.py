"""The noise of imagined rollouts: the model's residuals on real steps."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import IntArray
from lp_resolve_agent.candidates.ensemble.model.windows import NO_STEP
from lp_resolve_agent.networks import Singles

# The two parts of one step's noise [2, n, z].
RESIDUAL = 0  # in spreads
MAX_SPREAD = 1  # the most that the residual is multiplied by; infinite if it was resampled

_SURER = 3.0  # a real residual shrinks where the spread is this many times smaller


class ResidualReplay:
    """Gives a rollout the residuals of the real episode that it starts on.

    So what the policy cannot affect, such as demand or a jump, comes as it really did (Fröhlich and
    others, 2022). A residual shrinks where the model is far surer than at the real step. Past the
    end of the real episode, residuals are resampled from the ``pool`` [k, z].
    """

    def __init__(self, following: IntArray, pool: Singles, rng: np.random.Generator) -> None:
        self._pool = pool
        self._rng = rng
        # Both arrays have a last row for NO_STEP, which leads to itself and has no residual.
        self._following = np.append(following, NO_STEP)
        self._noise = np.full((len(following) + 1, 2, pool.shape[1]), np.nan, dtype=np.float32)

    def record(self, rows: IntArray, errors: Singles, spreads: Singles) -> None:
        """Keep the model's errors [n, z] at these real steps, and the spreads that it predicted."""
        max_spreads = spreads / _SURER
        self._noise[rows, RESIDUAL] = errors / max_spreads
        self._noise[rows, MAX_SPREAD] = max_spreads

    def draw(self, rows: IntArray, horizon: int) -> Singles:
        """The noise [H, 2, n, z] for rollouts of ``horizon`` steps from these real steps."""
        pool = self._pool
        resampled = np.full((horizon, 2, len(rows), pool.shape[1]), np.inf, np.float32)
        resampled[:, RESIDUAL] = pool[self._rng.integers(len(pool), size=(horizon, len(rows)))]
        path = [rows]
        for _ in range(horizon - 1):
            path.append(self._following[path[-1]])
        replayed = self._noise[np.array(path)].swapaxes(1, 2)
        return np.where(np.isnan(replayed), resampled, replayed)
