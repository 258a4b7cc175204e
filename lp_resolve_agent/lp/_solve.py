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

_ACCURATE_ERROR = 1e-5  # an answer with no more relative error ends the search for a scaling
_USABLE_ERROR = 1e-2  # if no scaling does that well, the best answer is accepted up to this error
# The size of the first working set. More rows mean fewer but larger solves.
_FIRST_ROWS_PER_WEIGHT = 6
_FIRST_ROWS_BESIDES = 20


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
    count = _FIRST_ROWS_PER_WEIGHT * len(program.objective) + _FIRST_ROWS_BESIDES
    if direct:
        count = len(present)
    first: IntArray = present
    if count < len(present):
        first = present[_spread(count, len(present))]
    if start is not None:
        first = np.union1d(first, np.intersect1d(start.rows, present))

    inaccurate: list[tuple[float, Optimum]] = []  # each answer after its error
    failures: list[SolverError] = []
    for scaled in scalings(program):
        try:
            if solver is not None:
                first = _tight_rows(scaled, present, solver, count)
            optimum = simplex(scaled, first, start)
        except SolverError as failure:
            failures.append(failure)
            continue
        relative_error = error(program, optimum)
        if relative_error <= _ACCURATE_ERROR:
            return optimum
        inaccurate.append((relative_error, optimum))

    if inaccurate:
        least_error, optimum = min(inaccurate, key=lambda answer: answer[0])
        if least_error <= _USABLE_ERROR:
            return optimum
        failures.append(singular(f"the best answer is off by {least_error:.0%}"))
    raise failures[0]


def check_solver(solver: str) -> None:
    """Raise unless cvxpy is installed and has this solver."""
    try:
        import cvxpy
    except ImportError:
        raise InvalidValueError(
            f"solver={solver!r} needs cvxpy. Run 'pip install cvxpy', or leave solver=None."
        ) from None
    installed = cvxpy.installed_solvers()
    if str(solver).upper() not in installed:
        raise InvalidValueError(
            f"cvxpy has no solver {solver!r} installed. Choose one of {', '.join(installed)}, "
            "or leave solver=None."
        )


def _spread(count: int, total: int) -> IntArray:
    """Up to ``count`` indices below ``total``, spread out by the golden ratio.

    A fixed stride could pick the same action of every state.
    """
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
    tightest_first = np.argsort(scaled.slack(weights.value), kind="stable")
    return np.sort(tightest_first[: min(count, len(rows))])
