"""The sparse linear equations of a Markov chain.

Iterating suits a chain that mixes fast, and a chain that does not has sparse factors. So Krylov
methods are tried first, and a factorisation takes over if they fail.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.errors import SolverError


class _Attempt(NamedTuple):
    """One run of a Krylov method."""

    method: str  # its name in scipy.sparse.linalg
    iterations: int  # the most; one of GCROT's takes about 40 products


_ALWAYS_DIRECT = 300  # states: up to here a factorisation is cheap, however much it fills in
_ATTEMPTS = (
    _Attempt("bicgstab", 150),
    _Attempt("bicgstab", 150),
    _Attempt("gcrotmk", 8),
    _Attempt("gcrotmk", 8),
)
_REDUCTION = 1e-8  # of the residual, which each attempt aims for
_ROUNDING = 1e-13  # of the solution and the right-hand side: a smaller residual is rounding
_LARGEST_GROWTH = 1e11  # of the solution over the right-hand side; past it, rounding decides


class ExactEquations:
    """Solves B x = b and Bᵀ x = b for a sparse B [S, S], as closely as floats allow."""

    def __init__(self, matrix: sparse.csr_array, direct: bool) -> None:
        #: Whether to factorise: that is cheap, or iterating has failed on a chain like this one.
        self.direct = direct or matrix.shape[0] <= _ALWAYS_DIRECT
        self._matrix = matrix
        self._factors: Any = None

    def solve(self, target: FloatArray) -> FloatArray:
        """The x [S] with B x = target."""
        return self._solve(self._matrix, target, side="N")

    def solve_transposed(self, target: FloatArray) -> FloatArray:
        """The x [S] with Bᵀ x = target."""
        return self._solve(self._matrix.T, target, side="T")

    def _solve(self, matrix: Any, target: FloatArray, side: str) -> FloatArray:
        solution = None if self.direct else _iterated(matrix, target)
        if solution is None:
            self.direct = True
            solution = self._factorised(matrix, target, side)
        if not np.abs(solution).max() <= _LARGEST_GROWTH * np.abs(target).max():
            raise SolverError(
                "Some states take so many steps to leave that rounding would decide their values. "
                "Pass a discount such as gamma=0.9999, or horizon=."
            )
        return solution

    def _factorised(self, matrix: Any, target: FloatArray, side: str) -> FloatArray:
        """The solution by LU factors and one refinement, or infinities if B is singular."""
        from scipy.sparse import linalg

        try:
            if self._factors is None:
                self._factors = linalg.splu(self._matrix.tocsc())
            solution: FloatArray = self._factors.solve(target, side)
            solution += self._factors.solve(target - matrix @ solution, side)
        except RuntimeError:
            return np.full(len(target), np.inf)
        return solution


def _iterated(matrix: Any, target: FloatArray) -> FloatArray | None:
    """The solution by Krylov methods, or None if they do not reach it."""
    from scipy.sparse import linalg

    def is_solved(solution: FloatArray, error: float) -> bool:
        return bool(error <= _ROUNDING * (np.abs(target).max() + np.abs(solution).max()))

    solution = np.full(len(target), np.abs(target).mean())  # From 0, a sparse target breaks down.
    for attempt in _ATTEMPTS:
        residual = target - matrix @ solution
        error = np.abs(residual).max()
        if is_solved(solution, error):
            return solution
        with np.errstate(all="ignore"):  # A breakdown gives NaN, which is then rejected.
            method = getattr(linalg, attempt.method)
            step, _ = method(matrix, residual / error, rtol=_REDUCTION, maxiter=attempt.iterations)
            change = error * step
            if np.abs(residual - matrix @ change).max() < error:
                solution = solution + change
    return solution if is_solved(solution, np.abs(target - matrix @ solution).max()) else None
