"""Solving an LP to a vertex, which identifies its basis."""

from __future__ import annotations

import warnings

import numpy as np

from lp_resolve_agent._arrays import IntArray
from lp_resolve_agent.errors import InvalidValueError, SolverError
from lp_resolve_agent.lp._basis import Basis
from lp_resolve_agent.lp._program import Optimum, Program
from lp_resolve_agent.lp._scaling import Scaled, error, scalings
from lp_resolve_agent.lp._simplex import InfeasibleError, UnboundedError, simplex, singular

_ACCURATE, _USABLE = 1e-5, 1e-2
_ROWS_PER_WEIGHT = 6  # in the first working set


def solve(
    program: Program, solver: str | None = None, start: Basis | None = None, direct: bool = False
) -> Optimum:
    """The optimal vertex. The same input always gives the same basis.

    Args:
        program: the LP, dense or sparse.
        solver: a cvxpy solver's name, or None for HiGHS's simplex. A cvxpy solver's answer need
            not be a vertex, so the simplex method finishes from the rows that it found tight.
        start: the basis of a similar LP, to start from.
        direct: hand HiGHS all rows at once, not a working set that grows as rows are violated.

    Raises:
        SolverError: if the LP is unbounded, infeasible or too close to singular.
    """
    present = np.flatnonzero(np.isfinite(program.rewards))
    if not len(present):
        raise UnboundedError
    count = len(present) if direct else _ROWS_PER_WEIGHT * len(program.objective) + 20
    first: IntArray = present if count >= len(present) else present[_spread(count, len(present))]
    if start is not None:
        first = np.union1d(first, np.intersect1d(start.rows, present))
    answers: list[tuple[float, Optimum]] = []
    failures: list[SolverError] = []
    for scaled in scalings(program):
        try:
            if solver is not None:
                first = _tight_rows(scaled, present, solver, count)
            optimum = simplex(scaled, first, start)
        except SolverError as failure:
            failures.append(failure)
            continue
        answers.append((error(program, optimum), optimum))
        if answers[-1][0] <= _ACCURATE:
            return optimum
    if answers:
        size, optimum = min(answers, key=lambda answer: answer[0])
        if size <= _USABLE:
            return optimum
        failures.append(singular(f"the best answer is off by {size:.0%}"))
    raise failures[0]


def check_solver(solver: str) -> None:
    """Raise unless cvxpy is installed and has this solver."""
    try:
        import cvxpy
    except ImportError:
        raise InvalidValueError(
            f"solver={solver!r} needs cvxpy. Run 'pip install cvxpy', or leave solver=None."
        ) from None
    if str(solver).upper() not in (installed := cvxpy.installed_solvers()):
        raise InvalidValueError(
            f"cvxpy has no solver {solver!r} installed. Choose one of {', '.join(installed)}, "
            "or leave solver=None."
        )


def _spread(count: int, total: int) -> IntArray:
    """Indices that follow no stride, which could pick the same action of every state."""
    golden = (np.sqrt(5) - 1) / 2
    return np.unique((np.arange(count) * golden % 1 * total).astype(np.int64))


def _tight_rows(scaled: Scaled, rows: IntArray, solver: str, count: int) -> IntArray:
    """The rows closest to binding at the optimum that a cvxpy solver finds."""
    check_solver(solver)
    import cvxpy

    weights = cvxpy.Variable(len(scaled.columns))
    constraint = scaled.matrix(rows) @ weights >= scaled.rewards(rows)
    problem = cvxpy.Problem(cvxpy.Minimize(scaled.objective @ weights), [constraint])
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # it is finished later
            problem.solve(solver=solver.upper())
    except cvxpy.SolverError as failure:
        raise SolverError(
            f"The solver {solver!r} failed ({failure}). Try another, or leave solver=None."
        ) from failure
    if problem.status in (cvxpy.UNBOUNDED, cvxpy.UNBOUNDED_INACCURATE):
        raise UnboundedError
    if problem.status in (cvxpy.INFEASIBLE, cvxpy.INFEASIBLE_INACCURATE):
        raise InfeasibleError
    if weights.value is None:
        raise singular(f"{solver} ended with '{problem.status}'")
    return np.sort(np.argsort(scaled.slack(weights.value), kind="stable")[: min(count, len(rows))])
