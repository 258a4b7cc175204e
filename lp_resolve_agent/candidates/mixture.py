"""The proposal under cost limits: a mixture of policies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Proposal, Solution, Task, TradeOff, is_on_states
from lp_resolve_agent.lp import Basis
from lp_resolve_agent.policies.mixed import MixedPolicy


@dataclass(frozen=True, eq=False)
class MixedProposal(Proposal):
    """A proposal whose policy draws one of the policies of its ``parts`` at each step."""

    policy: MixedPolicy
    parts: tuple[Proposal, ...]
    points: TradeOff

    def trade_off(self) -> TradeOff:
        return self.points

    def likeliest(self) -> Proposal:
        return self.parts[0]


def mixed(
    parts: Sequence[Proposal],
    shares: FloatArray,
    weights: FloatArray,
    prices: dict[str, float],
    points: TradeOff,
) -> MixedProposal:
    """The mixture that draws its parts by ``shares`` [K], and so gives them ``weights`` [K]."""
    solution = replace(_mixed_solution([part.solution for part in parts], weights), prices=prices)
    policy = MixedPolicy(tuple(part.policy for part in parts), shares, weights)
    return MixedProposal(solution, policy, parts[0].model, tuple(parts), points)


def _mixed_solution(solutions: Sequence[Solution], weights: FloatArray) -> Solution:
    """Where all parts solve one LP on states, the basis has a further row where they differ.

    Parts on learned features each have rows of their own, and the likeliest stands for all.
    """
    first = solutions[0]
    objective = float(weights @ [solution.objective for solution in solutions])
    if not all(map(is_on_states, solutions)):
        return replace(first, objective=objective)
    duals = weights @ np.array([solution.duals for solution in solutions])
    values = weights @ np.array([solution.weights for solution in solutions])
    basis = Basis(first.basis.weights, np.union1d(first.basis.rows, duals.nonzero()[0]))
    return replace(first, objective=objective, weights=values, duals=duals, basis=basis)


def excesses(task: Task, costs: FloatArray, limits: FloatArray, over: BoolArray) -> str:
    """In words, those costs [C] that are ``over`` their limits."""
    return " and ".join(
        f"{costs[cost]:.5g} for {task.costs[cost]!r} (limit {limits[cost]:.5g})"
        for cost in np.flatnonzero(over)
    )
