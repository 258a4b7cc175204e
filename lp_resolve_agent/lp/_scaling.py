"""Units in which an LP is fit for a solver.

HiGHS drops small entries and has absolute tolerances, while features such as 1, s, s², s³ differ
by fourteen orders of magnitude. No one scaling suits every LP, so several are offered in turn, and
``error`` judges an answer in a way that does not depend on units.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.lp._program import Matrix, Optimum, Program, blocks, dense

_LARGEST_REWARD = 1e15  # HiGHS takes 1e20 for infinity
_ERROR_FLOOR = 1e-3  # of the largest term: added to sums so small that rounding may be all of them


@dataclass(frozen=True, eq=False)
class Scaled:
    """A program seen in other units. Only the rows that are asked for are copied."""

    program: Program
    columns: FloatArray  # [d] what each column is divided by
    rows: FloatArray  # [K] what each row is then divided by
    reward: float  # what the rewards are divided by besides

    @property
    def objective(self) -> FloatArray:
        """The scaled objective [d], whose largest entry has size 1."""
        return self.program.objective / self.columns / self._objective_size

    def matrix(self, rows: IntArray) -> Matrix:
        """These rows [k, d] of the scaled matrix."""
        return self.program.matrix[rows] * (1 / self.columns) * (1 / self.rows[rows, None])

    def rewards(self, rows: IntArray) -> FloatArray:
        """The scaled rewards [k] of these rows."""
        rewards = self.program.rewards[rows] / self.rows[rows] / self.reward
        return np.clip(rewards, -_LARGEST_REWARD, _LARGEST_REWARD)

    def along(self, direction: FloatArray) -> FloatArray:
        """The scaled matrix times a vector, for all rows [K]."""
        return np.asarray(self.program.matrix @ (direction / self.columns) / self.rows)

    def slack(self, weights: FloatArray) -> FloatArray:
        """The scaled slack of all rows [K] at scaled weights."""
        return self.program.slack(self.true_weights(weights)) / self.rows / self.reward

    def true_weights(self, weights: FloatArray) -> FloatArray:
        """Scaled weights [d] in the program's units."""
        return weights * self.reward / self.columns

    def true_duals(self, duals: FloatArray) -> FloatArray:
        """Scaled duals [K] in the program's units."""
        return duals * self._objective_size / self.rows

    @property
    def _objective_size(self) -> float:
        return float(np.abs(self.program.objective / self.columns).max()) or 1.0


def scalings(program: Program) -> Iterator[Scaled]:
    """Ways to scale a program, the most often right first."""
    by_matrix = _column_sizes(program.matrix)
    # The objective shows how large the features are where the value matters.
    by_objective = np.where(program.objective == 0, by_matrix, np.abs(program.objective))
    yield _scaled(program, by_matrix, typical=np.max)
    yield _scaled(program, by_objective, typical=np.max)
    yield _scaled(program, by_matrix, typical=np.median)


def error(program: Program, optimum: Optimum) -> float:
    """How far primal and dual feasibility fail, as a share of the terms that are summed."""
    slack = program.slack(optimum.weights)
    rows = np.union1d(np.flatnonzero(slack < 0), optimum.basis.rows)  # none should have slack
    if not len(rows):  # With no binding row, only an objective of zero has an optimum.
        return 1.0 if program.objective.any() else 0.0
    matrix = program.matrix[rows]

    row_terms = abs(matrix) @ np.abs(optimum.weights) + np.abs(program.rewards[rows])
    largest_reward = np.abs(program.rewards[np.isfinite(program.rewards)]).max()
    primal_errors = np.abs(slack[rows]) / _or_one(row_terms + _ERROR_FLOOR * largest_reward)

    duals = optimum.duals[rows]
    column_terms = abs(matrix).T @ duals + np.abs(program.objective)
    column_terms[program.objective == 0] += _ERROR_FLOOR * column_terms.max()
    dual_errors = np.abs(matrix.T @ duals - program.objective) / _or_one(column_terms)
    return float(max(primal_errors.max(), dual_errors.max()))


def _scaled(program: Program, columns: FloatArray, typical: Callable[[FloatArray], Any]) -> Scaled:
    """The program with these column sizes [d], rows of size 1, and a ``typical`` reward of 1."""
    rows = _row_sizes(program.matrix, columns)
    rewards = np.abs(program.rewards / rows)
    rewards = rewards[np.isfinite(rewards) & (rewards > 0)]
    return Scaled(program, columns, rows, float(typical(rewards)) if len(rewards) else 1.0)


def _column_sizes(matrix: Matrix) -> FloatArray:
    """The largest entry [d] of each column, once every row has an ℓ₁ norm of 1."""
    largest = np.zeros(matrix.shape[1])
    for block in blocks(matrix):
        levelled = abs(block) * (1 / _row_sizes(block, np.ones(len(largest))))[:, None]
        largest = np.maximum(largest, dense(levelled.max(axis=0)).ravel())
    return _or_one(largest)


def _row_sizes(matrix: Matrix, columns: FloatArray) -> FloatArray:
    """The ℓ₁ norm [K] of each row, once the columns are divided by ``columns`` [d]."""
    sizes = [abs(block) @ (1 / columns) for block in blocks(matrix)]
    return _or_one(np.concatenate(sizes))


def _or_one(sizes: FloatArray) -> FloatArray:
    """The sizes, with 1 in place of any that is too small to divide by."""
    return np.where(sizes > 1e-150, sizes, 1.0)
