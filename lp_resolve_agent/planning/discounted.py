"""The discounted return: from rows to an LP, its basis and its duals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base import Rows, Vertex
from lp_resolve_agent.lp import (
    InterpolatingOptimum,
    interpolating_program,
    occupancy,
    solve,
    solve_interpolating,
)

_HORIZONS = 1.5  # episodes' lengths that planning looks ahead; a judgement
_SHORTEST_HORIZON = 10.0  # steps; shorter episodes are slices of a longer task
_FINEST_DUALS = 1e-8  # the tolerance of an occupancy is never below this, which saves sweeps


@dataclass(frozen=True)
class Discounted:
    """Maximises the expected sum of γᵗ rₜ. ``tolerance`` is relative, in weights and in duals."""

    discount: float
    tolerance: float = 1e-10

    def optimise(
        self, rows: Rows, start: FloatArray | None, solver: str | None = None
    ) -> InterpolatingOptimum:
        """The optimal basis, from the values ``start`` [S] or from a cvxpy solver's optimum."""
        if solver is not None:
            start = np.zeros(len(rows.mu))
            program = interpolating_program(rows.successors, rows.rewards, self.discount)
            start[np.isfinite(rows.rewards).any(axis=1)] = solve(program, solver).weights
        return solve_interpolating(
            rows.successors, rows.rewards, self.discount, start, self.tolerance
        )

    def duals(self, rows: Rows, actions: IntArray) -> FloatArray:
        """The occupancy [S] of the basis ``actions`` [S]."""
        tolerance = max(self.tolerance, _FINEST_DUALS)
        return occupancy(rows.successors, actions, self.discount, rows.mu, tolerance)

    def solve(self, rows: Rows, start: FloatArray | None, solver: str | None = None) -> Vertex:
        """The optimal basis with its duals."""
        optimum = self.optimise(rows, start, solver)
        duals = self.duals(rows, optimum.actions)
        return Vertex(optimum.actions, optimum.values, optimum.action_values, duals)

    def hold(self, rows: Rows, actions: IntArray, start: FloatArray) -> Vertex:
        """The vertex of the basis ``actions`` [S], from the values ``start`` [S]."""
        basic_rewards = rows.rewards[np.arange(len(actions)), actions]
        values = self.invert(rows, actions, basic_rewards, start)
        later = (rows.successors @ values).reshape(rows.rewards.shape)
        action_values = rows.rewards + self.discount * later
        return Vertex(actions, values, action_values, self.duals(rows, actions))

    def objective(self, rows: Rows, vertex: Vertex) -> float:
        """The mean value over μ."""
        return float(rows.mu @ vertex.values)

    def invert(
        self, rows: Rows, actions: IntArray, gains: FloatArray, start: FloatArray | None = None
    ) -> FloatArray:
        """The values [S] of the basis ``actions`` [S], if its rows paid ``gains`` [S].

        This applies the inverse of the basis matrix I − γP, from the guess ``start`` [S].
        """
        moves = basic_successors(rows, actions)
        optimum = solve_interpolating(moves, gains[:, None], self.discount, start, self.tolerance)
        return optimum.values


def basic_successors(rows: Rows, actions: IntArray) -> sparse.csr_array:
    """The successors [S, S] of one action [S] at each state."""
    return rows.successors[np.arange(len(actions)) * rows.rewards.shape[1] + actions]


def planning_discount(gamma: float, horizon: float) -> float:
    """A discount that looks little further ahead than the ``horizon`` at which episodes are cut.

    A long detour can pay under the discount and never within an episode, and the model's errors
    add up over the longer horizon (Jiang and others, 2015).
    """
    return min(gamma, 1 - 1 / max(_HORIZONS * horizon, _SHORTEST_HORIZON))
