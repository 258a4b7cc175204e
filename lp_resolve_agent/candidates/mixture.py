"""What the limits leave behind: a mixture of policies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Result, Task
from lp_resolve_agent.lp import Basis
from lp_resolve_agent.policies.mixed import MixedPolicy
from lp_resolve_agent.training.roster import NETWORKS


@dataclass(frozen=True, kw_only=True)
class LimitedResult(Result):
    """A result whose policy is a mixture of those of its ``parts``."""

    parts: tuple[Result, ...]
    frontier: FloatArray  # [K, 1 + C] the return and the costs of every column that was found
    mean: FloatArray  # [1 + C] and of the mixture


def mixed(
    parts: Sequence[Result],
    shares: FloatArray,
    weights: FloatArray,
    prices: dict[str, float],
    frontier: FloatArray,
    mean: FloatArray,
) -> LimitedResult:
    """The result of a ``Mixture``. On states, its basis has a further row where it randomises."""
    solutions = [part.solution for part in parts]
    objective = float(weights @ [each.objective for each in solutions])
    solution = replace(solutions[0], prices=prices, objective=objective)
    if parts[0].model not in NETWORKS:  # whose columns have rows of their own
        duals = weights @ np.array([each.duals for each in solutions])
        basis = Basis(solution.basis.weights, np.union1d(solution.basis.rows, duals.nonzero()[0]))
        values = weights @ np.array([each.weights for each in solutions])
        solution = replace(solution, weights=values, duals=duals, basis=basis)
    policy = MixedPolicy(tuple(part.policy for part in parts), shares, weights)
    model = parts[0].model
    return LimitedResult(solution, policy, model, parts=tuple(parts), frontier=frontier, mean=mean)


def excesses(task: Task, costs: FloatArray, limits: FloatArray, over: BoolArray) -> str:
    """In words, those costs [C] that are ``over`` their limits."""
    return " and ".join(
        f"{costs[x]:.5g} for {task.costs[x]!r} (limit {limits[x]:.5g})" for x in over.nonzero()[0]
    )
