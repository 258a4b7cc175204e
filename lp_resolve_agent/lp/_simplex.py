"""The simplex method, by HiGHS, on a working set of rows that grows until none is violated.

HiGHS is given the dual LP: maximise r·y subject to Aᵀy = c and y ≥ 0. Its basis matrix is d × d
however many rows there are, a new row is a new column, and the weights are its prices.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.errors import SolverError
from lp_resolve_agent.lp._basis import Basis
from lp_resolve_agent.lp._program import Optimum
from lp_resolve_agent.lp._scaling import Scaled

_TOLERANCE = 1e-9  # in scaled units, a row that is violated by less counts as met
# How many violated rows join the working set at once. More mean fewer but larger solves.
_ADDED_ROWS_PER_WEIGHT = 2
_ADDED_ROWS_BESIDES = 20
_OPTIONS = {
    "output_flag": False,
    "solver": "simplex",
    "simplex_strategy": 0,  # primal after rows are added, dual after they change
    "simplex_scale_strategy": 0,  # with a scaling on top of ours, HiGHS often ends undecided
    "presolve": "off",  # it would withhold the ray of an unbounded working set
    "parallel": "off",
    "random_seed": 0,
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": _TOLERANCE,
    "dual_feasibility_tolerance": _TOLERANCE,
}
#: Tried in turn, from scratch, if HiGHS is undecided. Interior points cross over to a vertex.
_RESCUES = ({"simplex_strategy": 4}, {"solver": "ipm"})


class UnboundedError(SolverError):
    """The rows do not hold the objective up."""

    def __init__(self) -> None:
        super().__init__(
            "The LP is unbounded: its rows leave some mix of the features free to lower the value "
            "for ever. Add rows that cover every state that μ weighs or a step can reach, take "
            "more samples of each, or use fewer features."
        )


class InfeasibleError(SolverError):
    """No weights meet every row."""

    def __init__(self) -> None:
        super().__init__(
            "The LP is infeasible: no mix of the features is at least the reward plus the "
            "discounted next value on every row. Add a constant feature (for RBF, pass "
            "normalize=True), or lower gamma."
        )


def simplex(scaled: Scaled, first: IntArray, start: Basis | None) -> Optimum:
    """Solve from the rows ``first``, which include those of ``start``, adding violated ones."""
    program = scaled.program
    waiting = np.isfinite(program.rewards)  # [K] the rows that are not yet in the working set
    batch = _ADDED_ROWS_PER_WEIGHT * len(program.objective) + _ADDED_ROWS_BESIDES
    working = _WorkingSet(scaled)
    working.add(first)
    if start is not None:
        working.start_from(start)
    while True:
        waiting[working.rows] = False
        bounded = working.solve()
        if bounded:
            shortfall = -scaled.slack(working.weights())
        else:
            ray = working.ray()
            if ray is not None:
                shortfall = -scaled.along(ray)
            else:  # Nothing tells which rows would help, so more and more of them are added.
                shortfall = np.ones(len(waiting))
                batch *= 2
        violated = np.flatnonzero(waiting & (shortfall > _TOLERANCE))
        if len(violated):
            working.add(_worst_of_each_run(violated, shortfall, batch))
        elif bounded:
            return working.optimum()
        else:
            raise UnboundedError


def _worst_of_each_run(rows: IntArray, shortfall: FloatArray, runs: int) -> IntArray:
    """The row with the largest ``shortfall`` [K] in each of up to ``runs`` runs of the rows.

    The worst rows overall tend to be near copies of each other, whereas these are spread out.
    """
    length = math.ceil(len(rows) / runs)
    table = np.pad(rows, (0, -len(rows) % length), mode="edge").reshape(-1, length)
    return table[np.arange(len(table)), shortfall[table].argmax(axis=1)]


class _WorkingSet:
    """The dual LP of some of the rows. HiGHS keeps its basis from one solve to the next."""

    def __init__(self, scaled: Scaled) -> None:
        import highspy

        self.rows: IntArray = np.empty(0, dtype=np.int64)
        self._scaled = scaled
        self._highs: Any = highspy.Highs()  # its stubs are incomplete
        self._configure(_OPTIONS)
        # The equations Aᵀy = c, which have no entries until rows are added.
        objective = scaled.objective.tolist()
        no_indices = np.empty(0, dtype=np.int32)
        self._highs.addRows(
            len(objective), objective, objective, 0, no_indices, no_indices, np.empty(0)
        )

    def add(self, rows: IntArray) -> None:
        """Add these rows of the LP, as columns of the dual."""
        block = sparse.csr_array(self._scaled.matrix(rows))
        count = len(rows)
        self._highs.addCols(
            count,
            -self._scaled.rewards(rows),
            np.zeros(count),
            np.full(count, np.inf),
            block.nnz,
            block.indptr[:-1].astype(np.int32),
            block.indices.astype(np.int32),
            block.data,
        )
        self.rows = np.concatenate([self.rows, rows])

    def start_from(self, start: Basis) -> None:
        """Make the next solve begin at this basis."""
        import highspy

        def statuses(is_basic: BoolArray) -> list[Any]:
            status = highspy.HighsBasisStatus
            return [status.kBasic if basic else status.kLower for basic in is_basic.tolist()]

        # A weight is held at zero where the slack of its equation in the dual is basic.
        held_at_zero = np.isin(np.arange(len(self._scaled.columns)), start.weights, invert=True)
        basis = highspy.HighsBasis()
        basis.col_status = statuses(np.isin(self.rows, start.rows))
        basis.row_status = statuses(held_at_zero)
        basis.alien = True  # HiGHS then mends a basis that is singular or not square
        self._highs.setBasis(basis)

    def solve(self) -> bool:
        """Run HiGHS, and return whether the working rows have a finite optimum.

        HiGHS reports on the dual, so its "infeasible" is our "unbounded", and the reverse.
        """
        from highspy import HighsModelStatus as Status

        self._highs.run()
        for options in _RESCUES:
            if self._highs.getModelStatus() in (Status.kOptimal, Status.kInfeasible):
                break
            self._highs.clearSolver()
            self._configure(options)
            self._highs.run()
            self._configure(_OPTIONS)
        status = self._highs.getModelStatus()
        if status == Status.kUnbounded:
            raise InfeasibleError
        if status not in (Status.kOptimal, Status.kInfeasible):
            raise singular(f"HiGHS ended with '{self._highs.modelStatusToString(status)}'")
        return bool(status == Status.kOptimal)

    def _configure(self, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def weights(self) -> FloatArray:
        """The scaled weights [d] of the last solve."""
        return -np.array(self._highs.getSolution().row_dual)

    def ray(self) -> FloatArray | None:
        """A direction [d] that lowers the objective and that no working row stops, if known."""
        _, has_ray, ray = self._highs.getDualRay()
        if not has_ray:
            return None
        slope = self._scaled.objective @ ray
        if slope == 0:
            return None
        return -np.sign(slope) * ray / np.abs(ray).max()

    def optimum(self) -> Optimum:
        """The vertex of the last solve, in the program's units."""
        from highspy import HighsBasisStatus

        # Each read of a status list copies it whole. Small slacks would not do: ties are common.
        basis = self._highs.getBasis()
        basic = HighsBasisStatus.kBasic
        rows = self.rows[np.flatnonzero([status == basic for status in basis.col_status])]
        free = np.array([status != basic for status in basis.row_status])
        program = self._scaled.program
        weights = self._scaled.true_weights(np.where(free, self.weights(), 0.0))
        duals = np.zeros(len(program.rewards))
        duals[self.rows] = np.maximum(self._highs.getSolution().col_value, 0.0)
        return Optimum(
            weights,
            float(program.objective @ weights),
            self._scaled.true_duals(duals),
            Basis(np.flatnonzero(free), np.sort(rows)),
        )


def singular(symptom: str) -> SolverError:
    """The error for an LP that floating point cannot solve."""
    return SolverError(
        f"The LP is too close to singular to solve ({symptom}). The usual cause is features that "
        "are almost collinear: drop some, narrow them, or scale each coordinate to [0, 1] first."
    )
