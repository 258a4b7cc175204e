"""The sparse linear equations of a Markov chain.

Iterating suits a chain that mixes fast, and a chain that does not has sparse factors. So Krylov
methods are tried first, and a factorisation takes over if they fail.

Known arrays need their answer to rounding, or else an error. Rows that are estimated need theirs
only to a tolerance, but many times over, from a warm start and in bounded time.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.errors import SolverError


class _Attempt(NamedTuple):
    """One run of a Krylov method."""

    method: str  # its name in scipy.sparse.linalg
    iterations: int  # the most; one of GCROT's takes about 40 products

    def run(self, system: Any, target: FloatArray, reduction: float) -> FloatArray:
        """An x [S] with system x ≈ target. A breakdown gives NaN, which the caller must reject."""
        from scipy.sparse import linalg

        method = getattr(linalg, self.method)
        solution, _ = method(system, target, rtol=reduction, maxiter=self.iterations)
        return np.asarray(solution)


# Exact solves.
_EXACT_DIRECT = 300  # states: up to here a factorisation is cheap, however much it fills in
_EXACT_ATTEMPTS = (
    _Attempt("bicgstab", 150),
    _Attempt("bicgstab", 150),
    _Attempt("gcrotmk", 8),
    _Attempt("gcrotmk", 8),
)
_REDUCTION = 1e-8  # of the residual, which each attempt aims for
_ROUNDING = 1e-13  # of the solution and the right-hand side: a smaller residual is rounding
_LARGEST_GROWTH = 1e11  # of the solution over the right-hand side; past it, rounding decides

# Solves to a tolerance.
_QUICKEST_DIRECT = 600  # states: up to here a factorisation is the quickest way
_AFFORDABLE_DIRECT = 8_000  # states: past this, the best iterate has to do
_BOUNDED_ATTEMPTS = (_Attempt("bicgstab", 2_000), _Attempt("gcrotmk", 50))  # these bound the time
_FINEST_TOLERANCE = 1e-9  # the residual that is aimed for, as a share of the right-hand side,
_COARSEST_TOLERANCE = 1e-4  # is kept between these two
_NEAR_ENOUGH = 100  # an attempt that comes within this factor of that aim is the last


class Equations(Protocol):
    """Solves B x = b and Bᵀ x = b for one matrix B [S, S]."""

    #: Whether to factorise: that is cheap, or iterating has failed on a chain like this one.
    direct: bool

    def solve(self, target: FloatArray, guess: FloatArray | None = None) -> FloatArray:
        """The x [S] with B x = target. Any iteration begins at the ``guess`` [S]."""

    def solve_transposed(self, target: FloatArray) -> FloatArray:
        """The x [S] with Bᵀ x = target."""


class ExactEquations:
    """The equations of a sparse matrix B [S, S], solved as closely as floats allow."""

    def __init__(self, matrix: sparse.csr_array, direct: bool) -> None:
        self.direct = direct or matrix.shape[0] <= _EXACT_DIRECT
        self._matrix = matrix
        self._factors: Any = None

    def solve(self, target: FloatArray, guess: FloatArray | None = None) -> FloatArray:
        return self._solve(self._matrix, target, guess, side="N")

    def solve_transposed(self, target: FloatArray) -> FloatArray:
        return self._solve(self._matrix.T, target, guess=None, side="T")

    def _solve(
        self, matrix: Any, target: FloatArray, guess: FloatArray | None, side: str
    ) -> FloatArray:
        solution = None if self.direct else _iterated_to_rounding(matrix, target, guess)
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


class BoundedEquations:
    """The equations of B = sparse part + left·rightᵀ, solved to a tolerance if time allows."""

    def __init__(
        self,
        sparse_part: sparse.csr_array,
        left: FloatArray,
        right: FloatArray,
        tolerance: float,
        direct: bool,
    ) -> None:
        self.direct = direct or len(left) <= _QUICKEST_DIRECT
        self._sparse_part = sparse_part
        self._left = left
        self._right = right
        self._tolerance = min(max(tolerance, _FINEST_TOLERANCE), _COARSEST_TOLERANCE)

    def solve(self, target: FloatArray, guess: FloatArray | None = None) -> FloatArray:
        if not self.direct:
            solution, is_solved = self._iterated(target, guess)
            if is_solved or len(target) > _AFFORDABLE_DIRECT:
                return solution
            self.direct = True
        return self._factorised(target)

    def solve_transposed(self, target: FloatArray) -> FloatArray:
        sparse_part = sparse.csr_array(self._sparse_part.T)
        transposed = BoundedEquations(
            sparse_part, self._right, self._left, self._tolerance, self.direct
        )
        solution = transposed.solve(target)
        self.direct = transposed.direct
        return solution

    def _product(self, vector: FloatArray) -> FloatArray:
        return np.asarray(self._sparse_part @ vector + self._left * (self._right @ vector))

    def _iterated(self, target: FloatArray, guess: FloatArray | None) -> tuple[FloatArray, bool]:
        """The best solution that Krylov methods find, and whether it is near enough."""
        from scipy.sparse import linalg

        system = linalg.LinearOperator(self._sparse_part.shape, self._product, dtype=float)
        aim = self._tolerance * np.linalg.norm(target) + 1e-300
        solution = _cold_start(target) if guess is None else guess
        for attempt in _BOUNDED_ATTEMPTS:
            residual = target - self._product(solution)
            error = np.linalg.norm(residual) + 1e-300
            with np.errstate(all="ignore"):
                step = attempt.run(system, residual / error, float(aim / error))
                new_error = np.linalg.norm(residual - error * self._product(step))
            if new_error < error:
                solution = solution + error * step
            if new_error <= _NEAR_ENOUGH * aim:
                return solution, True
        return solution, False

    def _factorised(self, target: FloatArray) -> FloatArray:
        """The solution by LU factors of the sparse part, and the Sherman–Morrison formula."""
        from scipy.sparse import linalg

        factors = linalg.splu(self._sparse_part.tocsc())
        for_target, for_left = factors.solve(np.column_stack([target, self._left])).T
        correction = for_left * (self._right @ for_target) / (1 + self._right @ for_left)
        return np.asarray(for_target - correction)


def _iterated_to_rounding(
    matrix: Any, target: FloatArray, guess: FloatArray | None
) -> FloatArray | None:
    """The solution by Krylov methods, or None if they do not reach it."""

    def is_solved(solution: FloatArray, error: float) -> bool:
        return bool(error <= _ROUNDING * (np.abs(target).max() + np.abs(solution).max()))

    solution = _cold_start(target) if guess is None else guess.copy()
    for attempt in _EXACT_ATTEMPTS:
        residual = target - matrix @ solution
        error = np.abs(residual).max()
        if is_solved(solution, error):
            return solution
        with np.errstate(all="ignore"):
            change = error * attempt.run(matrix, residual / error, _REDUCTION)
            if np.abs(residual - matrix @ change).max() < error:
                solution = solution + change
    return solution if is_solved(solution, np.abs(target - matrix @ solution).max()) else None


def _cold_start(target: FloatArray) -> FloatArray:
    """An even first guess [S]. From zero, Krylov methods break down on a sparse target."""
    return np.full(len(target), np.abs(target).mean())
