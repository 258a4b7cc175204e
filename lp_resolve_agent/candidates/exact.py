"""The exact LP, which the table and the tree model share."""

from __future__ import annotations

from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Proposal, Solution, Task, Vertex, solution_on_states
from lp_resolve_agent.candidates.candidate import PricedPlan
from lp_resolve_agent.candidates.exact_rows import ExactRows
from lp_resolve_agent.candidates.judges import ChainJudge, Judge, Trials
from lp_resolve_agent.candidates.on_states import StateProposal
from lp_resolve_agent.planning.average import Average, Criterion
from lp_resolve_agent.planning.discounted import Discounted, planning_discount
from lp_resolve_agent.policies.table import TabularPolicy

ExactRowsT = TypeVar("ExactRowsT", bound=ExactRows)


def solve_exactly(
    task: Task,
    rows: ExactRowsT,
    previous: StateProposal[ExactRowsT] | None,
    solver: str | None,
    criterion: Criterion | None = None,
) -> StateProposal[ExactRowsT]:
    """Identify the optimal basis, starting from the values of a previous solve."""
    criterion = criterion or rows.criterion(task)
    start = np.zeros(len(rows.mu)) if previous is None else rows.start_from(previous)
    return proposal_at(task, rows, criterion.solve(rows, start, solver))


def proposal_at(task: Task, rows: ExactRowsT, vertex: Vertex) -> StateProposal[ExactRowsT]:
    """A vertex of the rows, as a solution and a policy."""
    known = rows.known
    action_values = vertex.action_values[known] * rows.unit
    values = action_values.max(axis=1)
    edge = rows.edge_at(vertex)[known]
    policy = TabularPolicy(
        task.actions, rows.observations[known], values, action_values, rows.allowed[known], edge
    )
    solution = _solution(task, rows, vertex, values, rows.support(vertex, task.gamma))
    if task.average:
        solution = replace(solution, objective=Average().objective(rows, vertex) * rows.unit)
    return StateProposal(solution, policy, rows.model_name, rows, vertex)


class ExactPlan(PricedPlan, Generic[ExactRowsT]):
    """Policies for episodes of ``horizon`` steps, each solved from the one before."""

    def __init__(
        self,
        task: Task,
        rows: ExactRowsT,
        previous: StateProposal[ExactRowsT] | None,
        horizon: float,
        solver: str | None,
    ) -> None:
        self._task = task
        self._rows = rows
        self._previous = previous
        self._solver = solver
        self._criterion = rows.criterion(task)
        self._planning = self._criterion
        if isinstance(self._criterion, Discounted):
            discount = planning_discount(task.gamma, horizon)
            self._planning = replace(self._criterion, discount=discount)

    @property
    def usual_prices(self) -> FloatArray:
        return self._rows.usual_prices

    def best(self, prices: FloatArray) -> Proposal:
        task = self._task
        priced = self._rows.priced(prices, task.gamma, task.average)
        self._previous = solve_exactly(task, priced, self._previous, self._solver, self._planning)
        return self._previous

    def unpriced(self, proposal: Proposal) -> Proposal:
        assert isinstance(proposal, StateProposal)
        rows = self._rows
        vertex = self._criterion.hold(rows, proposal.vertex.actions, proposal.vertex.values)
        values = vertex.values[rows.known] * rows.unit
        solution = _solution(self._task, rows, vertex, values, proposal.solution.support)
        solution = replace(solution, objective=self._criterion.objective(rows, vertex) * rows.unit)
        return Proposal(solution, proposal.policy.with_values(values), proposal.model)

    def judge(self, trials: Trials) -> Judge:
        return ChainJudge(self._task, self._rows, trials)


def _solution(
    task: Task, rows: ExactRows, vertex: Vertex, values: FloatArray, support: float
) -> Solution:
    """The solution on the known states, which have these ``values``."""
    known = rows.known
    return solution_on_states(
        rows.observations[known],
        len(task.actions),
        vertex.actions[known],
        values,
        vertex.duals[known],
        rows.mu[known],
        support,
    )
