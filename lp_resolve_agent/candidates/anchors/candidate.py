"""The candidate with a model that generalises: the LP on anchors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Policy, Result, Sampler, Steps
from lp_resolve_agent.candidates.anchors.exploration import AnchorCollector
from lp_resolve_agent.candidates.anchors.fitting import fit_rows
from lp_resolve_agent.candidates.anchors.rows import AnchorRows
from lp_resolve_agent.candidates.anchors.solving import AnchorSolver
from lp_resolve_agent.candidates.candidate import Candidate, Column, Planner, Shared

_PRACTICE_SHARE = 0.4  # of a round is played by the newest policy as it is; tuned


class Anchors(Candidate):
    """Solves the LP on anchors, with the rows of a smooth or a local model."""

    name = "anchors"

    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        #: If set, the model is a prior that is worth so many of each row's own real steps.
        self.concentration: float | None = None
        self._collector = AnchorCollector(
            self.task, shared.rollouts, self.settings.anchors.exploration, shared.rng
        )

    def explore(self, sampler: Sampler, left: int) -> Iterator[Steps]:
        """One round of at most ``left`` steps, where the last solve leads."""
        episode_length = self.length(sampler)
        steps = self.shared.round(left, self.settings.recipe.growth)
        return self._collector.collect(sampler, self.shared.latest, steps, episode_length)

    def practice(self) -> int:
        """The steps of the next round that the newest policy plays as it is."""
        return int(_PRACTICE_SHARE * self.settings.recipe.growth * self.shared.known)

    def length(self, sampler: Sampler) -> float:
        """What an episode should last: as recent ones did, or as the duals say if that is more."""
        rollouts = self.shared.rollouts
        length = max(rollouts.length, self._implied_length()) or np.inf
        return min(length, rollouts.longest(sampler), rollouts.horizon)

    def propose(self, final: bool) -> Result:
        """The best policy for all steps so far.

        The ``final`` solve of a run has the task's solver, and as many anchors as steps are worth.
        """
        bags = self._fit_rows(bagged=final)
        solver = self._solver(final, self.shared.rollouts.horizon)
        return solver.solve(bags, self._previous_policy())

    def on_first(self, count: int) -> Result:
        """A plain solve on the first ``count`` steps, so that the others can judge its model."""
        shared = self.shared
        settings = self.settings.anchors
        bags = fit_rows(self.task, shared.all()[:count], shared.starts(), settings, shared.rng)
        return AnchorSolver(self.task, settings).solve(bags, previous_policy=None)

    def plan(self, final: bool, prices: FloatArray | None, horizon: float) -> Planner:
        """The way to plan under cost limits. One model and one set of anchors serve all prices."""
        steps = self.shared.all()
        rows = next(self._fit_rows(bagged=False))
        columns = _Columns(rows, self._solver(final, horizon), self._previous_policy())
        return Planner(columns.best, rows.model, steps.usual_prices, len(steps))

    def _fit_rows(self, bagged: bool) -> Iterator[AnchorRows]:
        """The rows of a new model of all steps, on one set of anchors or on several."""
        shared = self.shared
        return fit_rows(
            self.task,
            shared.all(),
            shared.starts(),
            self.settings.anchors,
            shared.rng,
            last=shared.latest,
            concentration=self.concentration,
            bagged=bagged,
        )

    def _solver(self, final: bool, horizon: float) -> AnchorSolver:
        """The solver of those rows, for episodes that are cut after ``horizon`` steps."""
        return AnchorSolver(
            self.task,
            self.settings.anchors,
            horizon,
            has_own_steps=self.concentration is not None,
            lp_solver=self.task.solver if final else None,
        )

    def _previous_policy(self) -> Policy | None:
        """The policy of the last solve by any candidate, if there was one."""
        last = self.shared.latest
        return None if last is None else last.policy


class _Columns:
    """The best policies on one set of rows at any prices. Each solve starts from the one before."""

    def __init__(
        self, rows: AnchorRows, solver: AnchorSolver, previous_policy: Policy | None
    ) -> None:
        self._rows = rows
        self._solver = solver
        self._previous_policy = previous_policy

    def best(self, prices: FloatArray) -> Column:
        """The best policy for the reward less the costs at these ``prices`` [C]."""
        rows = self._rows
        priced_rows = replace(rows, rewards=rows.rewards - rows.costs @ prices)
        priced = self._solver.solve([priced_rows], self._previous_policy)
        self._previous_policy = priced.policy
        return Column(priced.policy, priced, settle=lambda: self._solver.revalued(priced, rows))
