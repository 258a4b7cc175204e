"""The candidate with a model that generalises: the LP on anchors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Policy, Proposal, Steps, Task
from lp_resolve_agent.candidates.anchors.exploration import AnchorCollector
from lp_resolve_agent.candidates.anchors.fitting import fit_rows
from lp_resolve_agent.candidates.anchors.optimist import Optimist, OptimistExplorer
from lp_resolve_agent.candidates.anchors.rows import AnchorRows
from lp_resolve_agent.candidates.anchors.settings import AnchorSettings
from lp_resolve_agent.candidates.anchors.solving import AnchorSolver
from lp_resolve_agent.candidates.candidate import (
    Candidate,
    Decided,
    Explorer,
    Plan,
    PricedPlan,
    implied_length,
)
from lp_resolve_agent.candidates.judges import Judge, SimulationJudge, Trials
from lp_resolve_agent.candidates.on_states import StateProposal, guide_on
from lp_resolve_agent.candidates.view import USUAL_GROWTH, View
from lp_resolve_agent.play.player import Player

_PRACTICE_SHARE = 0.4  # of a round is played by the newest policy as it is; tuned


class Anchors(Candidate):
    """Solves the LP on anchors, with the rows of a smooth or a local model."""

    name = "anchors"
    most_refits = 2

    def __init__(self, task: Task, rng: np.random.Generator, settings: AnchorSettings) -> None:
        super().__init__(task, rng)
        self._settings = settings
        #: If the roster sets it, the model is a prior that is worth so many of a row's own steps.
        self.prior_weight: float | None = None

    def explore(self, view: View, player: Player, most: int) -> Iterator[Steps]:
        """One round of steps, where the last solve leads."""
        collector = AnchorCollector(self.task, player, self._settings.exploration, self.rng)
        guide = guide_on(AnchorRows, view.guide)
        return collector.collect(guide, view.round_size(most), self.episode_length(view))

    def explorer(self, view: View) -> Explorer | None:
        guide = guide_on(AnchorRows, view.guide)
        if guide is None:
            return None
        optimist = Optimist(guide.rows, guide.vertex, guide.policy, self._settings.exploration)
        return OptimistExplorer(self.task.actions, optimist, self.rng)

    def fit(self, view: View) -> Plan:
        """Fit a new model to all steps, and solve on anchors that follow the last policy.

        The final fit of a run pools the policies of as many sets of anchors as the steps are worth.
        Under cost limits, one set serves all prices.
        """
        limited = bool(self.task.costs)
        steps = view.data.steps
        bags = fit_rows(
            self.task,
            steps,
            view.data.starts,
            self._settings,
            self.rng,
            last=view.guide,
            concentration=self.prior_weight,
            bagged=view.final and not limited,
        )
        solver = AnchorSolver(
            self.task,
            self._settings,
            horizon=view.limits.horizon if limited else view.episodes.steps_per_truncation,
            has_own_steps=self.prior_weight is not None,
            lp_solver=view.solver,
        )
        previous_policy = None if view.guide is None else view.guide.policy
        if limited:
            return _AnchorPlan(next(bags), steps, solver, previous_policy, self.rng)
        return Decided(solver.solve(bags, previous_policy))

    def solve_on_first(self, view: View, count: int) -> StateProposal[AnchorRows]:
        """A plain solve on the first ``count`` steps, so that the others can judge its model."""
        steps = view.data.steps[:count]
        bags = fit_rows(self.task, steps, view.data.starts, self._settings, self.rng)
        return AnchorSolver(self.task, self._settings).solve(bags, previous_policy=None)

    def episode_length(self, view: View) -> float:
        """As recent episodes lasted, or as the duals say if that is more."""
        guesses = [length for length in (view.episodes.recent, implied_length(view)) if length]
        return view.episodes.bounded(max(guesses, default=None))

    def has_settled(self, view: View) -> bool:
        return view.data.known > self._settings.model.fitted_steps

    def practice_steps(self, view: View) -> int:
        return int(_PRACTICE_SHARE * USUAL_GROWTH * (view.data.known - view.budget.steps_of_tuning))


class _AnchorPlan(PricedPlan):
    """The best policies on one set of rows at any prices. Each solve starts from the one before."""

    def __init__(
        self,
        rows: AnchorRows,
        steps: Steps,
        solver: AnchorSolver,
        previous_policy: Policy | None,
        rng: np.random.Generator,
    ) -> None:
        self._rows = rows
        self._steps = steps
        self._solver = solver
        self._previous_policy = previous_policy
        self._rng = rng

    @property
    def usual_prices(self) -> FloatArray:
        return self._steps.usual_prices

    def best(self, prices: FloatArray) -> Proposal:
        rows = self._rows
        priced_rows = replace(rows, rewards=rows.rewards - rows.costs @ prices)
        proposal = self._solver.solve([priced_rows], self._previous_policy)
        self._previous_policy = proposal.policy
        return proposal

    def unpriced(self, proposal: Proposal) -> Proposal:
        assert isinstance(proposal, StateProposal)
        return self._solver.revalued(proposal, self._rows)

    def judge(self, trials: Trials) -> Judge:
        task = self._solver.task
        return SimulationJudge(task, self._rows.model, len(self._steps), trials, self._rng)
