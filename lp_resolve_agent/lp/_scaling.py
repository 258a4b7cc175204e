"""Units in which an LP is fit for a solver.

HiGHS drops small entries and has absolute tolerances, while features such as 1, s, s², s³ differ
by fourteen orders of magnitude. No one scaling suits every LP, so several are offered in turn, and
``error`` judges an answer in a way that does not depend on units.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.lp._program import Matrix, Optimum, Program, blocks, dense

_LARGEST_REWARD = 1e15  # HiGHS takes 1e20 for infinity


@dataclass(frozen=True, eq=False)
class Scaled:
    """A program seen in other units. Only the rows that are asked for are copied."""

    program: Program
    columns: FloatArray  # [d] what each column is divided by
    rows: FloatArray  # [K] what each row is then divided by
    reward: float  # and what the rewards are then divided by

    @property
    def objective(self) -> FloatArray:
        return self.program.objective / self.columns / self._objective_size

    def matrix(self, rows: IntArray) -> Matrix:
        return self.program.matrix[rows] * (1 / self.columns) * (1 / self.rows[rows, None])

    def rewards(self, rows: IntArray) -> FloatArray:
        rewards = self.program.rewards[rows] / self.rows[rows] / self.reward
        return np.clip(rewards, -_LARGEST_REWARD, _LARGEST_REWARD)

    def along(self, direction: FloatArray) -> FloatArray:
        """The scaled matrix times a vector, for all rows [K]."""
        return np.asarray(self.program.matrix @ (direction / self.columns) / self.rows)

    def slack(self, weights: FloatArray) -> FloatArray:
        """The scaled slack of all rows [K] at scaled weights."""
        return self.program.slack(self.true_weights(weights)) / self.rows / self.reward

    def true_weights(self, weights: FloatArray) -> FloatArray:
        return weights * self.reward / self.columns

    def true_duals(self, duals: FloatArray) -> FloatArray:
        return duals * self._objective_size / self.rows

    @property
    def _objective_size(self) -> float:
        return float(np.abs(self.program.objective / self.columns).max()) or 1.0


def scalings(program: Program) -> Iterator[Scaled]:
    """Ways to scale a program, the most often right first."""
    largest = np.zeros(len(program.objective))
    for block in blocks(program.matrix):
        levelled = abs(block) * (1 / _row_sizes(block, np.ones(len(largest))))[:, None]
        largest = np.maximum(largest, dense(levelled.max(axis=0)).ravel())
    by_matrix = _or_one(largest)
    # The objective shows how large the features are where the value matters.
    by_objective = np.where(program.objective == 0, by_matrix, np.abs(program.objective))
    for columns, typical in ((by_matrix, np.max), (by_objective, np.max), (by_matrix, np.median)):
        rows = _row_sizes(program.matrix, columns)
        rewards = np.abs(program.rewards / rows)
        rewards = rewards[np.isfinite(rewards) & (rewards > 0)]
        yield Scaled(program, columns, rows, float(typical(rewards)) if len(rewards) else 1.0)


def error(program: Program, optimum: Optimum) -> float:
    """How far primal and dual feasibility fail, as a share of the terms that are summed."""
    slack = program.slack(optimum.weights)
    rows = np.union1d(np.flatnonzero(slack < 0), optimum.basis.rows)
    if not len(rows):
        return float(program.objective.any())
    matrix, duals = program.matrix[rows], optimum.duals[rows]
    terms = abs(matrix) @ np.abs(optimum.weights) + np.abs(program.rewards[rows])
    usual = np.abs(program.rewards[np.isfinite(program.rewards)]).max()
    primal = np.abs(slack[rows]) / _or_one(terms + 1e-3 * usual)
    terms = abs(matrix).T @ duals + np.abs(program.objective)
    unused = program.objective == 0  # rounding alone may be all there is in such a column
    terms[unused] += 1e-3 * terms.max()
    dual = np.abs(matrix.T @ duals - program.objective) / _or_one(terms)
    return float(max(primal.max(), dual.max()))


def _row_sizes(matrix: Matrix, columns: FloatArray) -> FloatArray:
    sizes = [abs(block) @ (1 / columns) for block in blocks(matrix)]
    return _or_one(np.concatenate(sizes))


def _or_one(sizes: FloatArray) -> FloatArray:
    return np.where(sizes > 1e-150, sizes, 1.0)
