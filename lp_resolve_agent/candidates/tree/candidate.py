"""The candidate whose model shares the moves of a lattice among the states of a region."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Policy, Result, Sampler, Steps, Vertex
from lp_resolve_agent.candidates.candidate import Candidate, Planner, Shared
from lp_resolve_agent.candidates.exact import plan_exactly, solve_exactly
from lp_resolve_agent.candidates.traits import dense
from lp_resolve_agent.candidates.tree.envelope import envelope_rows, envelope_size, exit_charge
from lp_resolve_agent.candidates.tree.exploration import TreeCollector
from lp_resolve_agent.candidates.tree.lattice import StateLattice
from lp_resolve_agent.candidates.tree.model import TreeModel
from lp_resolve_agent.candidates.tree.rows import TreeRows

#: A round, as a multiple of all steps before it. The model learns from any step, so few solves do.
_ROUND_GROWTH = 2.0


class _Solved(NamedTuple):
    """An envelope and its solution."""

    rows: TreeRows  # with no prices on the costs
    result: Result  # at the prices that were asked for


class Tree(Candidate):
    """Solves exactly on an envelope: the states that its policy is likely to visit."""

    name = "tree"

    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        self._collector = TreeCollector(shared.rollouts, shared.rng)
        self._model: TreeModel | None = None

    def fit(self) -> TreeModel | None:
        """The model of all steps, or None if they do not keep to a lattice."""
        steps = self.shared.all()
        if self._model is None or self._model.steps is not steps:
            lattice = StateLattice.of(self.task, steps, self.settings.tree)
            self._model = None if lattice is None else TreeModel(self.task, lattice, steps)
        return self._model

    def suits(self) -> bool:
        """Whether the task is like a store or a queue, in which every step counts a little.

        On the way to a goal, a rare misfit decides all, and the test of the model misses rare ones.
        """
        if self.task.average:
            return True
        if self.task.total or self.task.dimension <= 1:
            return False
        return dense(self.shared.all(), self.settings.paired.sparse)

    @property
    def exits(self) -> float:
        """The share of the steps of the last policy that leave its envelope."""
        rows, vertex, _ = self._last_solve()
        return float(np.average(rows.exits_at(vertex), weights=vertex.duals))

    def explore(self, sampler: Sampler, steps_left: int) -> Iterator[Steps]:
        """Take one round of steps around the last solve."""
        rows, vertex, policy = self._last_solve()
        steps = self.shared.round(steps_left, _ROUND_GROWTH)
        return self._collector.collect(sampler, rows, vertex, policy, steps)

    def propose(self, final: bool) -> Result | None:
        """The optimum on an envelope, or None if the steps do not keep to a lattice."""
        model = self.fit()
        if model is None:
            return None
        rows, result = self._solve_envelope(model, final, prices=None)
        if final and self.task.solver:
            return solve_exactly(self.task, rows, result, self.task.solver, self.settings)
        return result

    def plan(self, final: bool, prices: FloatArray | None, horizon: float) -> Planner | None:
        """A planner on the envelope for the last ``prices`` [C], or None with no lattice."""
        model = self.fit()
        if model is None:
            return None
        rows, result = self._solve_envelope(model, final, prices)
        solver = self.task.solver if final else None
        return plan_exactly(self.task, rows, result, horizon, solver, self.settings)

    def _last_solve(self) -> tuple[TreeRows, Vertex, Policy]:
        """The rows, the vertex and the policy of the last solve, which must be this candidate's."""
        latest = self.shared.latest
        assert latest is not None and latest.vertex is not None
        assert isinstance(latest.rows, TreeRows)
        return latest.rows, latest.vertex, latest.policy

    def _solve_envelope(self, model: TreeModel, final: bool, prices: FloatArray | None) -> _Solved:
        """An envelope around the last solution and around a hopeful one, and its solution.

        A policy that is charged for leaving never finds what is better outside. So a solve with
        free exits shows where to look, and what the slope of the values is.
        """
        task = self.task
        latest = self.shared.latest
        starts = self.shared.starts()
        size = envelope_size(model, final, self.settings.tree)

        def solve(guides: list[Result], charge: float) -> _Solved:
            rows = envelope_rows(model, starts, size, guides, charge, self.settings.tree)
            priced = rows if prices is None else rows.priced(prices, task.gamma, task.average)
            start = guides[0] if guides else None
            return _Solved(rows, solve_exactly(task, priced, start, None, self.settings))

        guides = [latest] if latest is not None and isinstance(latest.rows, TreeRows) else []
        passes = 1
        if final:
            passes += 1
        if not guides:
            passes += 1
        for _ in range(passes):
            hopeful = solve(guides, charge=0.0)
            if not hopeful.rows.exits[hopeful.rows.allowed].any():
                return hopeful  # No step leaves the envelope, so a charge would change nothing.
            cautious = solve([*guides, hopeful.result], exit_charge(model, hopeful.result))
            guides = [cautious.result]
        return cautious
