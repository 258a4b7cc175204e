"""Basis identification by elimination, which needs only the optimal values of LPs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lp_resolve_agent._arrays import IntArray
from lp_resolve_agent.errors import InvalidValueError, LimitError
from lp_resolve_agent.lp._basis import Basis
from lp_resolve_agent.lp._program import Optimum, Program
from lp_resolve_agent.lp._simplex import InfeasibleError, UnboundedError
from lp_resolve_agent.lp._solve import solve

#: Elimination solves an LP for each weight, and several for each row that it keeps.
MAX_WEIGHTS = 500
_ROUNDING = 1e-9  # of the objective's terms: a change this small passes even with no tolerance


def eliminate(program: Program, tolerance: float, solver: str | None = None) -> Optimum:
    """Drop each weight and then each row in turn, if the optimum stays within ``tolerance``.

    Returns the optimum of the remaining LP, whose basis is every remaining weight and row. With a
    wide tolerance the numbers of weights and rows may differ. One weight is always kept.
    """
    if not 0 <= tolerance < np.inf:
        raise InvalidValueError(f"tolerance must be a number from 0 up, not {tolerance!r}.")
    check_weights(len(program.objective))
    optimum = solve(program, solver)
    rounding = _ROUNDING * float(np.abs(program.objective) @ np.abs(optimum.weights))
    test = _SameOptimum(optimum.objective, tolerance + rounding, solver)

    columns, narrowed, optimum = _drop_weights(program, optimum, test)
    rows, optimum = _drop_rows(narrowed, optimum, test)

    weights = np.zeros(len(program.objective))
    weights[columns] = optimum.weights
    return Optimum(weights, optimum.objective, optimum.duals, Basis(columns, rows))


@dataclass(frozen=True)
class _SameOptimum:
    """The test of whether a smaller LP still has the optimal value of the whole LP."""

    objective: float
    tolerance: float
    solver: str | None

    def passed_by(self, smaller: Program, start: Basis) -> Optimum | None:
        """The optimum of the smaller LP, or None if that LP fails the test."""
        try:
            optimum = solve(smaller, self.solver, start)
        except (InfeasibleError, UnboundedError):
            return None
        return optimum if abs(optimum.objective - self.objective) <= self.tolerance else None


def _drop_weights(
    program: Program, optimum: Optimum, test: _SameOptimum
) -> tuple[IntArray, Program, Optimum]:
    """The columns that cannot be dropped, the LP of those columns alone, and its optimum."""
    columns = np.arange(len(program.objective))
    narrowed = program
    for column in range(len(program.objective)):
        others = columns[columns != column]
        if not len(others):
            break
        smaller = Program(program.objective[others], program.matrix[:, others], program.rewards)
        smaller_optimum = test.passed_by(smaller, Basis(np.arange(len(others)), optimum.basis.rows))
        if smaller_optimum is not None:
            columns = others
            narrowed = smaller
            optimum = smaller_optimum
    return columns, narrowed, optimum


def _drop_rows(program: Program, optimum: Optimum, test: _SameOptimum) -> tuple[IntArray, Optimum]:
    """The rows that cannot be dropped, and the optimum of the LP of those rows alone."""
    rewards = program.rewards.copy()
    for row in np.flatnonzero(np.isfinite(rewards)):
        rewards[row] = -np.inf
        if optimum.duals[row] > 0:  # Otherwise the dual optimum stands without this row.
            smaller = Program(program.objective, program.matrix, rewards)
            smaller_optimum = test.passed_by(smaller, optimum.basis)
            if smaller_optimum is None:
                rewards[row] = program.rewards[row]
            else:
                optimum = smaller_optimum
    return np.flatnonzero(np.isfinite(rewards)), optimum


def check_weights(weights: int) -> None:
    """Refuse an LP for which elimination would take hours."""
    if weights > MAX_WEIGHTS:
        raise LimitError(
            f"Elimination solves several LPs for each of the {weights:,} weights, and its limit "
            f"is {MAX_WEIGHTS}. Identify by simplex, or use fewer features."
        )
