"""An MDP that is given as arrays, and what a planner for it must do.

With a horizon H, the N = (H + 1)·S *places* are the states after 0 to H steps, in that order.
Without one they are the S states.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Rows
from lp_resolve_agent.lp import InterpolatingOptimum

TOLERANCE = 1e-10  # of discounted values, as a share of the largest


@dataclass(frozen=True)
class KnownMDP(Rows):
    """Rows whose successors sum to 1, and whose μ is the start distribution."""

    horizon: int = 0  # 0 for none

    @staticmethod
    def of(
        moves: sparse.csr_array,
        rewards: FloatArray,
        costs: FloatArray,
        mu: FloatArray,
        horizon: int,
    ) -> KnownMDP:
        """The MDP whose states are numbered from 0."""
        states = np.arange(len(mu), dtype=float)[:, None]
        durations = np.ones(len(mu))
        return KnownMDP(states, moves, rewards, durations, mu, horizon, costs=costs)

    @property
    def place_shape(self) -> tuple[int, ...]:
        """The number of states, and with a horizon the number of readings of the clock."""
        return (len(self.mu), self.horizon + 1) if self.horizon else (len(self.mu),)

    def features(self, observations: FloatArray) -> sparse.csr_array:
        """The one-hot features [n, S] of the states in observations [n, o]."""
        return sparse.eye_array(len(self.mu), format="csr")[observations[:, 0].astype(np.intp)]

    def later(self, values: FloatArray) -> FloatArray:
        """The mean [S, A] of the values [S] after each action."""
        return np.asarray(self.successors @ values).reshape(self.rewards.shape)

    def paid(self, chances: FloatArray) -> FloatArray:
        """The reward and the costs [N, 1 + C] of a step that takes actions with chances [N, A]."""
        signals = np.dstack([np.where(self.rewards > -np.inf, self.rewards, 0.0), self.costs])
        paid = np.einsum("tsa,sac->tsc", chances.reshape(-1, *self.rewards.shape), signals)
        if self.horizon:
            paid[self.horizon] = 0.0  # No step is taken at the horizon.
        return paid.reshape(len(chances), -1)


class Planner(Protocol):
    """Solves and evaluates policies of one MDP under one criterion."""

    def optimise(self, rewards: FloatArray) -> InterpolatingOptimum:
        """The best policy at all N places, for these rewards [S, A] instead of the MDP's own."""

    def values(self, chances: FloatArray) -> FloatArray:
        """The values [N] of the policy that takes actions with these chances [N, A]."""

    def visits(self, chances: FloatArray) -> FloatArray:
        """The occupancy [N] of the policy that takes actions with these chances [N, A]."""
