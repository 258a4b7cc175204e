"""The LP and its optimum.

Notation, for the whole of this subpackage: there are K rows and d weights w, and the LP is

    minimise c·w   subject to   A w ≥ r,   w free in sign

where row (s, a) of A is φ(s) − γ E[φ(s′)], r holds the expected rewards and c = Σ μ(s) φ(s).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.errors import InvalidValueError
from lp_resolve_agent.lp._basis import Basis

#: A dense array or a SciPy sparse one. NumPy's types cannot express what the two share.
Matrix: TypeAlias = Any

_BLOCK_ENTRIES = 2**18  # of a dense matrix that are copied at once: 2 MB


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ``objective @ w`` subject to ``matrix @ w >= rewards``.

    A float64 matrix is used in place, not copied.
    """

    objective: FloatArray  # [d]
    matrix: Matrix  # [K, d]
    rewards: FloatArray  # [K] -inf switches a row off

    def __post_init__(self) -> None:
        objective = np.asarray(self.objective, dtype=float)
        matrix = as_matrix(self.matrix)
        rewards = np.asarray(self.rewards, dtype=float)
        if (*rewards.shape, *objective.shape) != matrix.shape or objective.ndim != 1:
            raise InvalidValueError(
                f"An objective of shape {objective.shape} and rewards of shape {rewards.shape} do "
                f"not fit a matrix of shape {matrix.shape}; pass them as [d], [K] and [K, d]."
            )
        if 0 in matrix.shape:
            raise InvalidValueError("The LP is empty; give it at least one row and one weight.")
        if not (np.isfinite(objective).all() and is_finite(matrix) and (rewards < np.inf).all()):
            raise InvalidValueError(
                "The LP holds NaN or infinity. Check the features and the rewards; only a reward "
                "of -inf is allowed, to switch its row off."
            )
        vars(self).update(objective=objective, matrix=matrix, rewards=rewards)

    def slack(self, weights: FloatArray) -> FloatArray:
        """A w − r for each row [K]: negative where the row is violated."""
        return np.asarray(self.matrix @ weights - self.rewards)

    def violation(self, weights: FloatArray) -> float:
        """The most by which ``weights`` breaks a row, or 0."""
        return max(0.0, -float(self.slack(weights).min()))


@dataclass(frozen=True, eq=False)
class Optimum:
    """An optimal vertex."""

    weights: FloatArray  # [d] zero outside the basis
    objective: float
    duals: FloatArray  # [K] non-negative, and zero outside the basis
    basis: Basis


def as_matrix(matrix: Any) -> Matrix:
    """A float64 array, or a CSR array if ``matrix`` is sparse."""
    if sparse.issparse(matrix):
        return sparse.csr_array(matrix, dtype=float)
    return np.asarray(matrix, dtype=float)


def dense(matrix: Matrix) -> FloatArray:
    """A dense or sparse matrix as a NumPy array."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def is_finite(matrix: Matrix) -> bool:
    """Whether there is no NaN or infinity, found with no array the size of the matrix."""
    entries = matrix.data if sparse.issparse(matrix) else matrix
    return bool(np.isfinite(entries.min(initial=0)) and np.isfinite(entries.max(initial=0)))


def blocks(matrix: Matrix) -> Iterator[Matrix]:
    """The matrix in runs of rows that are small enough to copy. A sparse matrix is one run."""
    if sparse.issparse(matrix):
        yield matrix
        return
    block_rows = max(1, _BLOCK_ENTRIES // matrix.shape[1])
    for start in range(0, len(matrix), block_rows):
        yield matrix[start : start + block_rows]
