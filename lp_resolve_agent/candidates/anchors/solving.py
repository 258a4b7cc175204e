"""From the rows of the LP to a policy, and to the solution that the user sees."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from lp_resolve_agent.base import (
    Policy,
    Proposal,
    Solution,
    Task,
    Vertex,
    solution_on_states,
)
from lp_resolve_agent.candidates.anchors.pessimism import (
    interpolation_gains,
    with_doubted_rewards,
    with_hazard,
    within_episodes,
)
from lp_resolve_agent.candidates.anchors.rows import AnchorRows, anchor_support
from lp_resolve_agent.candidates.anchors.settings import AnchorSettings
from lp_resolve_agent.candidates.anchors.smoothing import fit_scores
from lp_resolve_agent.candidates.on_states import StateProposal
from lp_resolve_agent.lp import InterpolatingOptimum
from lp_resolve_agent.planning.average import criterion_of
from lp_resolve_agent.policies.anchors import AnchorPolicy, LocalLinear
from lp_resolve_agent.spaces import best_allowed

_TOLERANCE = 1e-3  # of the values, far below the error of interpolation
_ROUGH_TOLERANCE = 30 * _TOLERANCE  # of a first solve, which only has to find the worst value


@dataclass(frozen=True)
class AnchorSolver:
    """Solves rows on anchors with pessimism."""

    task: Task
    settings: AnchorSettings
    horizon: float = np.inf  # the steps after which episodes are cut
    has_own_steps: bool = False  # whether rows hold the real steps at their anchors
    lp_solver: str | None = None  # a cvxpy solver's name, if the built-in one is not to be used

    def solve(
        self, bags: Iterable[AnchorRows], previous_policy: Policy | None
    ) -> StateProposal[AnchorRows]:
        """The policy that pools those of all the bags of rows, with the last bag's solution.

        Each solve starts from the values of ``previous_policy``.
        """
        fits = []
        for bag in bags:
            rows, optimum = self._optimise(bag, previous_policy)
            fits.append(self._scores(rows, optimum))
        scores = LocalLinear.pooled(fits)

        # The basis that is reported is that of the smoothed policy.
        actions = best_allowed(scores(rows.anchors.points), np.isfinite(rows.rewards))
        vertex = criterion_of(self.task, _TOLERANCE).hold(rows, actions, optimum.values)
        solution = self._solution(rows, vertex, anchor_support(rows, vertex))
        policy = AnchorPolicy(
            self.task.actions, rows.model.embedding, rows.anchors, solution.weights, scores
        )
        return StateProposal(solution, policy, self._model_name(rows), rows, vertex)

    def revalued(self, proposal: StateProposal[AnchorRows], rows: AnchorRows) -> Proposal:
        """The basis and the policy of ``proposal``, valued on other rows at the same anchors."""
        criterion = criterion_of(self.task, _TOLERANCE)
        vertex = criterion.hold(rows, proposal.vertex.actions, proposal.vertex.values)
        solution = self._solution(rows, vertex, proposal.solution.support)
        return Proposal(solution, proposal.policy.with_values(solution.weights), proposal.model)

    def _optimise(
        self, rows: AnchorRows, previous_policy: Policy | None
    ) -> tuple[AnchorRows, InterpolatingOptimum]:
        """The rows with their pessimism, and their optimum under the planning discount.

        Each kind of pessimism depends on the values, so a solve comes before it.
        """
        task = self.task
        settings = self.settings.rows
        criterion = criterion_of(task, _TOLERANCE)
        values = rows.potential.copy()
        if previous_policy is not None:
            values += previous_policy.value(rows.observations)
        rows = with_doubted_rewards(rows)
        if any(settings.hazards):
            values = criterion_of(task, _ROUGH_TOLERANCE).optimise(rows, values).values
            rows = with_hazard(rows, values, settings)
        planning_rows = rows
        if settings.shorter_horizon and not task.average:
            planning_rows = within_episodes(rows, self.horizon)
        if settings.interpolation_penalty:
            values = criterion.optimise(planning_rows, values).values
            gains = interpolation_gains(planning_rows, values)
            rows = replace(rows, rewards=rows.rewards - gains)
            planning_rows = replace(planning_rows, rewards=planning_rows.rewards - gains)
        return rows, criterion.optimise(planning_rows, values, self.lp_solver)

    def _scores(self, rows: AnchorRows, optimum: InterpolatingOptimum) -> LocalLinear:
        """The scores of the actions at any state. Those of a table are not smoothed."""
        is_table = self.has_own_steps and rows.model.manifold.on_lattice
        duration = 0.0 if is_table else rows.durations.mean()
        return fit_scores(rows.anchors, optimum.action_values, duration, self.settings.policy)

    def _solution(self, rows: AnchorRows, vertex: Vertex, support: float) -> Solution:
        """The vertex as the user sees it, with the potential taken out of its weights."""
        weights = vertex.values - rows.potential
        solution = solution_on_states(
            rows.observations,
            len(self.task.actions),
            vertex.actions,
            weights,
            vertex.duals,
            rows.mu,
            support,
        )
        if self.task.average:
            return replace(solution, objective=criterion_of(self.task).objective(rows, vertex))
        return solution

    def _model_name(self, rows: AnchorRows) -> str:
        """What ``Agent.model`` says of these rows."""
        if self.has_own_steps:
            return "smooth-table"
        return "local" if rows.model.local else "smooth"
