"""The exact LP, with one weight for each state: of a table, or of a tree model."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Result, Solution, Task, Vertex, solution_on_states, usual_prices
from lp_resolve_agent.candidates.candidate import Column, Planner
from lp_resolve_agent.candidates.hyperparameters import Hyperparameters
from lp_resolve_agent.candidates.table.rows import TableRows, table_support
from lp_resolve_agent.candidates.tree.rows import TreeRows, tree_support
from lp_resolve_agent.planning.average import Average, Criterion, criterion_of
from lp_resolve_agent.planning.discounted import Discounted, planning_discount
from lp_resolve_agent.policies.table import TabularPolicy

ExactRows: TypeAlias = TableRows | TreeRows


def solve_exactly(
    task: Task,
    rows: ExactRows,
    last: Result | None,
    solver: str | None,
    settings: Hyperparameters,
    criterion: Criterion | None = None,
) -> Result:
    """Identify a basis, starting from the last."""
    start: FloatArray = np.zeros(len(rows.mu))
    before = last and last.rows
    if last is not None and last.vertex is not None:
        if isinstance(before, TableRows) and isinstance(rows, TableRows):
            start[: len(last.vertex.values)] = last.vertex.values
        elif isinstance(before, TreeRows) and isinstance(rows, TreeRows):
            start = last.policy.value(rows.observations)
    criterion = criterion or _criterion(task, rows, settings)
    return result_of(task, rows, criterion.solve(rows, start, solver), settings)


def plan_exactly(
    task: Task,
    rows: ExactRows,
    last: Result | None,
    horizon: float,
    solver: str | None,
    settings: Hyperparameters,
) -> Planner:
    """Columns for episodes of ``horizon`` steps, each solved from the one before."""
    planning = criterion = _criterion(task, rows, settings)
    if isinstance(criterion, Discounted):
        discount = planning_discount(task.gamma, horizon)
        planning = replace(criterion, discount=discount)

    def best(prices: FloatArray) -> Column:
        nonlocal last
        priced = rows.priced(prices, task.gamma, task.average)
        last = found = solve_exactly(task, priced, last, solver, settings, planning)

        def settle() -> Result:
            assert found.vertex is not None and isinstance(found.policy, TabularPolicy)
            vertex = criterion.hold(rows, found.vertex.actions, found.vertex.values)
            values = vertex.values[rows.known] * rows.unit
            solution = _solution(task, rows, vertex, values, found.solution.support)
            solution = replace(solution, objective=criterion.objective(rows, vertex) * rows.unit)
            return Result(solution, found.policy.with_values(values), found.model)

        return Column(found.policy, found, settle)

    if isinstance(rows, TreeRows):
        return Planner(best, rows, rows.model.steps.usual_prices, len(rows.model.steps))
    seen = rows.outcomes
    signals = np.column_stack([seen.rewards * rows.unit, seen.costs])
    return Planner(best, rows, usual_prices(signals, seen.counts), rows.counts.steps)


def _criterion(task: Task, rows: ExactRows, settings: Hyperparameters) -> Criterion:
    large = isinstance(rows, TreeRows) or (task.average and len(rows.mu) > 1_000)
    return criterion_of(task, settings.recipe.tree_tolerance) if large else criterion_of(task)


def result_of(task: Task, rows: ExactRows, vertex: Vertex, settings: Hyperparameters) -> Result:
    """A vertex of the rows, as a solution and a policy."""
    if isinstance(rows, TableRows):
        kind, edge = "table", rows.edge
        support = table_support(rows, vertex, task.gamma)
    else:
        edge = rows.exits[np.arange(len(rows.mu)), vertex.actions] > settings.tree.leak
        kind, support = "tree", tree_support(rows, vertex)
    known = rows.known
    states, table = rows.observations[known], vertex.action_values[known] * rows.unit
    values = table.max(axis=1)
    policy = TabularPolicy(states, values, table, rows.allowed[known], edge[known])
    solution = _solution(task, rows, vertex, values, support)
    if task.average:
        solution = replace(solution, objective=Average().objective(rows, vertex) * rows.unit)
    return Result(solution, policy, kind, rows, vertex)


def _solution(
    task: Task, rows: ExactRows, vertex: Vertex, values: FloatArray, support: float
) -> Solution:
    """That of the known states, which have these ``values``."""
    known = rows.known
    basis = vertex.actions[known], values, vertex.duals[known], rows.mu[known]
    return solution_on_states(rows.observations[known], task.actions, *basis, support)
