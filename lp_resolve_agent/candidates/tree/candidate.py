"""The candidate whose model shares the moves of a lattice among the states of a region."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Result, Sampler, Steps
from lp_resolve_agent.candidates.candidate import Candidate, Planner, Shared
from lp_resolve_agent.candidates.exact import plan_exactly, solve_exactly
from lp_resolve_agent.candidates.traits import dense
from lp_resolve_agent.candidates.tree.exploration import TreeCollector
from lp_resolve_agent.candidates.tree.model import StateLattice, TreeModel
from lp_resolve_agent.candidates.tree.rows import TreeRows, envelope_rows, value_slope


class Tree(Candidate):
    """Solves exactly on an envelope: the states that its policy is likely to visit."""

    name = "tree"

    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        self._collector = TreeCollector(shared.rollouts, self.settings.tree, shared.rng)
        self._model: TreeModel | None = None

    def fit(self) -> TreeModel | None:
        """The model of all steps, if they keep to a lattice."""
        if self._model is None or self._model.steps is not self.shared.all():
            steps, settings = self.shared.all(), self.settings.tree
            lattice = StateLattice.of(self.task, steps, settings)
            self._model = TreeModel(self.task, lattice, steps, settings) if lattice else None
        return self._model

    def suits(self) -> bool:
        """Whether the task is like a store or a queue, in which every step counts a little.

        On the way to a goal, a rare misfit decides all, and the test of the model passes those.
        """
        task, steps = self.task, self.shared.all()
        if task.average:
            return True
        return not task.total and task.dimension > 1 and dense(steps, self.settings.paired.sparse)

    @property
    def exits(self) -> float:
        """The share of the steps of its last policy that leave the envelope."""
        latest = self.shared.latest
        assert (
            latest is not None and isinstance(latest.rows, TreeRows) and latest.vertex is not None
        )
        rows, vertex = latest.rows, latest.vertex
        return float(
            np.average(rows.exits[np.arange(len(rows.mu)), vertex.actions], weights=vertex.duals)
        )

    def explore(self, sampler: Sampler, left: int) -> Iterator[Steps]:
        steps = self.shared.round(left, self.settings.recipe.tree_growth)
        return self._collector.collect(sampler, self.shared.latest, steps)

    def propose(self, final: bool) -> Result | None:
        if (model := self.fit()) is None:
            return None
        rows, found = self._envelope(model, final, None)
        if final and self.task.solver:
            return solve_exactly(self.task, rows, found, self.task.solver, self.settings)
        return found

    def plan(self, final: bool, prices: FloatArray | None, horizon: float) -> Planner | None:
        if (model := self.fit()) is None:
            return None
        solver = self.task.solver if final else None
        return plan_exactly(
            self.task, *self._envelope(model, final, prices), horizon, solver, self.settings
        )

    def _envelope(
        self, model: TreeModel, final: bool, prices: FloatArray | None
    ) -> tuple[TreeRows, Result]:
        """Rows around the last solution and around a hopeful one, and their solution.

        A policy that is charged for leaving never finds what is better outside. So a solve with
        free exits shows where to look, and what the slope of the values is.
        """
        settings, last, starts = self.settings.tree, self.shared.latest, self.shared.starts()
        most = min(
            settings.envelope_entries / (self.task.actions * model.branching),
            settings.envelope_states,
        )
        size = max(int(most * (1 if final else settings.early_envelope)), 16)

        def solve(guides: list[Result], charge: float) -> tuple[TreeRows, Result]:
            rows = envelope_rows(model, starts, size, guides, charge, settings)
            priced = rows if prices is None else rows.priced(prices)
            return rows, solve_exactly(
                self.task, priced, guides[0] if guides else None, None, self.settings
            )

        guides = [last] if last and isinstance(last.rows, TreeRows) else []
        for _ in range(1 + final + (not guides)):
            rows, found = solve(guides, 0.0)
            if not rows.exits[rows.allowed].any():
                break
            rows, found = solve([*guides, found], settings.exit_charge * value_slope(model, found))
            guides = [found]
        return rows, found
