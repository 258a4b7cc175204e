"""Planning up to a horizon, by backward induction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.candidates.arrays.mdp import KnownMDP
from lp_resolve_agent.lp import InterpolatingOptimum


@dataclass
class Backward:
    """The planner for the sum of γᵗ rₜ up to the MDP's horizon. γ may be 1."""

    mdp: KnownMDP
    gamma: float

    def optimise(self, rewards: FloatArray) -> InterpolatingOptimum:
        """The best policy at all N places, for these rewards [S, A]."""
        by_step = np.empty((self.mdp.horizon + 1, *rewards.shape))
        by_step[-1] = np.where(rewards > -np.inf, 0.0, -np.inf)
        for step in reversed(range(self.mdp.horizon)):
            by_step[step] = rewards + self.mdp.later(self.gamma * by_step[step + 1].max(axis=1))
        action_values = by_step.reshape(-1, rewards.shape[1])
        actions = action_values.argmax(axis=1)
        return InterpolatingOptimum(action_values.max(axis=1), actions, action_values)

    def values(self, chances: FloatArray) -> FloatArray:
        """The values [N] of the policy that takes actions with these chances [N, A]."""
        chances_by_step = chances.reshape(-1, *self.mdp.rewards.shape)
        values = self.mdp.paid(chances)[:, 0].reshape(len(chances_by_step), -1)
        for step in reversed(range(self.mdp.horizon)):
            later = chances_by_step[step] * self.mdp.later(values[step + 1])
            values[step] += self.gamma * later.sum(axis=1)
        return values.ravel()

    def visits(self, chances: FloatArray) -> FloatArray:
        """The occupancy [N] of the policy that takes actions with these chances [N, A]."""
        arrivals = self.mdp.successors.T
        visits = [self.mdp.mu]
        for step_chances in chances.reshape(-1, *self.mdp.rewards.shape)[:-1]:
            row_visits = (visits[-1][:, None] * step_chances).ravel()
            visits.append(self.gamma * (arrivals @ row_visits))
        return np.concatenate(visits)
