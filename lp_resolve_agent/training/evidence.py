"""Whether a table predicts fresh steps as well as a model does."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Result, Solution, Steps, Task
from lp_resolve_agent.base.counts import Counts
from lp_resolve_agent.candidates.anchors.rows import AnchorRows, modelled_returns
from lp_resolve_agent.candidates.hyperparameters import Hyperparameters
from lp_resolve_agent.candidates.table.rows import TableRows, table_rows
from lp_resolve_agent.features import Neighbours, keys_of, simplest_good


class Evidence(NamedTuple):
    """What steps that no candidate has seen say of a model that generalises."""

    concentration: float  # what the model is worth, in samples of a row; 0 if a table beats it
    gain: float  # the share of its squared error that a row's own samples take away


def weigh_model(
    task: Task, last: Result, earlier: Steps, fresh: Steps, settings: Hyperparameters
) -> Evidence:
    """The evidence on the model of ``last``.

    Each candidate knows the ``earlier`` steps, and predicts r + γ V(s′) of the ``fresh`` ones.
    Those were taken along the basis and its rivals, so errors count as the duals weigh them.
    """
    assert isinstance(last.rows, AnchorRows) and last.vertex is not None
    fresh, rows, gamma = fresh[-settings.recipe.judged_steps :], last.rows, task.gamma
    judged = len(fresh)
    repeated = set(keys_of(earlier.observations))
    fresh = fresh[np.array([key in repeated for key in keys_of(fresh.observations)], dtype=bool)]
    if len(fresh) < max(20, settings.recipe.thin * judged):
        return Evidence(np.inf, 0.0)
    counts = Counts(task.dimension, task.actions)
    counts.add(earlier)
    table = table_rows(counts, gamma, settings.table)
    if table is None:
        return Evidence(np.inf, 0.0)
    values, unit, seen = last.policy.value(counts.observations), counts.unit, table.outcomes
    row = counts.states_of(fresh.observations) * task.actions + fresh.actions
    truth = fresh.rewards + gamma * last.policy.value(fresh.next_observations) * ~fresh.terminated

    points, each = np.unique(rows.model.embedding(fresh.observations), axis=0, return_inverse=True)
    ahead = modelled_returns(rows, points, last.solution.weights, gamma, settings.anchors.rows)
    prior = ahead[each.ravel(), fresh.actions]
    returns = seen.rewards * unit + gamma * (1 - seen.ends) * values[seen.successors]
    sums, tries = (
        np.bincount(seen.rows, seen.counts * returns, table.tries.size),
        table.tries.ravel(),
    )
    options: dict[float, FloatArray] = {}
    if _covered(table, last.solution) > settings.recipe.covered:
        counted = table.mean_rewards.ravel() * unit + gamma * (table.all_successors @ values)
        options[0.0] = np.where(tries[row] > 0, counted[row], prior)
    options[np.inf] = prior
    for worth in settings.recipe.concentrations:
        options[worth] = (sums[row] + worth * prior) / (tries[row] + worth)
    errors = {worth: (guess - truth) ** 2 for worth, guess in options.items()}
    best = list(errors)[simplest_good(list(errors.values()))]
    return Evidence(best, 1 - errors[best].mean() / (errors[np.inf].mean() + 1e-300))


def _covered(table: TableRows, solution: Solution) -> float:
    """The share of a solution's occupancy at whose states the table has tried every action."""
    rows = solution.basis.rows
    busy = rows[np.argsort(-solution.duals[rows])[:2000]]
    seen = solution.row_observations[busy]
    scale = np.ptp(table.observations, axis=0) + 1e-300
    distances, states = Neighbours(table.observations / scale).nearest(seen / scale, 1)
    tried = (table.sampled == table.allowed).all(axis=1) & table.known
    known = tried[states[:, 0]] & (distances[:, 0] < 1e-4)
    return float(solution.duals[busy] @ known / solution.duals.sum())
