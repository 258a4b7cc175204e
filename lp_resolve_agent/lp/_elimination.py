"""Basis identification by elimination, which needs only the optimal values of LPs."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent.errors import InvalidValueError, LimitError
from lp_resolve_agent.lp._basis import Basis
from lp_resolve_agent.lp._program import Optimum, Program
from lp_resolve_agent.lp._simplex import InfeasibleError, UnboundedError
from lp_resolve_agent.lp._solve import solve

#: Elimination solves an LP for each weight, and several for each row that it keeps.
MAX_WEIGHTS = 500


def eliminate(program: Program, tolerance: float, solver: str | None = None) -> Optimum:
    """Drop each weight and then each row in turn, if the optimum stays within ``tolerance``.

    Returns the optimum of what is left, with all that is left as its basis. With a wide
    tolerance the numbers of weights and rows may differ. One weight is always kept.
    """
    if not 0 <= tolerance < np.inf:
        raise InvalidValueError(f"tolerance must be a number from 0 up, not {tolerance!r}.")
    check_weights(len(program.objective))
    current = solve(program, solver)
    target = current.objective
    allowed = tolerance + 1e-9 * float(np.abs(program.objective) @ np.abs(current.weights))

    def attempt(smaller: Program, start: Basis) -> Optimum | None:
        try:
            optimum = solve(smaller, solver, start)
        except (InfeasibleError, UnboundedError):
            return None
        return optimum if abs(optimum.objective - target) <= allowed else None

    kept, left = np.arange(len(program.objective)), program
    for weight in range(len(kept)):
        others = kept[kept != weight]
        if not len(others):
            break
        smaller = Program(program.objective[others], program.matrix[:, others], program.rewards)
        if optimum := attempt(smaller, Basis(np.arange(len(others)), current.basis.rows)):
            kept, left, current = others, smaller, optimum

    rewards = program.rewards.copy()
    for row in np.flatnonzero(np.isfinite(rewards)):
        rewards[row] = -np.inf
        if current.duals[row] > 0:  # otherwise the dual optimum stands without this row
            if optimum := attempt(Program(left.objective, left.matrix, rewards), current.basis):
                current = optimum
            else:
                rewards[row] = program.rewards[row]

    weights = np.zeros(len(program.objective))
    weights[kept] = current.weights
    basis = Basis(kept, np.flatnonzero(np.isfinite(rewards)))
    return Optimum(weights, current.objective, current.duals, basis)


def check_weights(weights: int) -> None:
    """Refuse an LP for which elimination would take hours."""
    if weights > MAX_WEIGHTS:
        raise LimitError(
            f"Elimination solves several LPs for each of the {weights:,} weights, and its limit "
            f"is {MAX_WEIGHTS}. Identify by simplex, or use fewer features."
        )
