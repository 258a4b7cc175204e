"""What fresh episodes make of a basis: corrected weights, and a check of what they promised."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Policy, Result, Steps, Task
from lp_resolve_agent.candidates.ensemble.candidate import EnsembleResult
from lp_resolve_agent.candidates.ensemble.model.windows import followers
from lp_resolve_agent.candidates.ensemble.smoothed import traced_correction
from lp_resolve_agent.planning.correction import correction
from lp_resolve_agent.planning.discounted import Discounted
from lp_resolve_agent.planning.settings import ResolvingSettings
from lp_resolve_agent.policies.anchors import AnchorPolicy
from lp_resolve_agent.policies.network import NetworkPolicy
from lp_resolve_agent.policies.table import TabularPolicy


def resolved(result: Result, steps: Steps, task: Task, settings: ResolvingSettings) -> Result:
    """The same actions, with the values that fresh ``steps`` of them give."""
    rows, vertex, policy, solution = result.rows, result.vertex, result.policy, result.solution
    if task.average or not len(steps):
        return result
    if isinstance(result, EnsembleResult) and isinstance(policy, NetworkPolicy):
        there = task.gamma * policy.features(steps.next_observations) * ~steps.terminated[:, None]
        features, imagined = (policy.features(steps.observations), there), result.imagined
        fresh = features, _residuals(policy, steps, task.gamma), followers(steps)
        change = traced_correction(imagined, solution.duals, *fresh, result.decay, settings)
        weights = solution.weights + np.pad(change, (0, len(solution.weights) - len(change)))
        gain = (imagined.matrix[:, 0] @ change / imagined.matrix[:, 0, 0]).mean()
        policy = policy.with_values(weights[: len(change)])
    elif rows and vertex and isinstance(policy, AnchorPolicy | TabularPolicy):
        residuals = _residuals(policy, steps, task.gamma)
        residuals[np.abs(residuals) < 1e-8 * np.abs(policy.values).max()] = 0.0  # the solver's own
        criterion = Discounted(task.gamma, settings.tolerance)
        change = correction(criterion, rows, vertex, steps, residuals, settings)
        weights = policy.values + change[np.isfinite(rows.rewards).any(axis=1)]
        policy, gain = policy.with_values(weights), rows.mu @ change
    else:
        return result
    solution = replace(solution, weights=weights, objective=solution.objective + float(gain))
    return replace(result, solution=solution, policy=policy)


def refuted(
    result: Result,
    episodes: Sequence[Steps],
    scores: FloatArray,
    task: Task,
    settings: ResolvingSettings,
) -> bool:
    """Whether whole episodes, with their ``scores`` [n], earned clearly and far less than promised.

    An episode's discounted Bellman residuals sum to its return less the value of its start.
    """
    if len(scores) < 2:
        return False
    if task.average:
        shortfalls = result.solution.objective - scores
        stakes = np.mean([np.abs(each.rewards).mean() for each in episodes])
    else:
        discounts = [task.gamma ** np.arange(len(each)) for each in episodes]
        steps, weights = Steps.joined(episodes), np.concatenate(discounts)
        begins = np.cumsum([0, *map(len, episodes)])[:-1]
        residuals = _residuals(result.policy, steps, task.gamma)
        shortfalls = -np.add.reduceat(weights * residuals, begins)
        stakes = weights @ np.abs(steps.rewards) / len(episodes)
    noise = settings.refuted_errors * shortfalls.std(ddof=1) / np.sqrt(len(shortfalls))
    return bool(shortfalls.mean() > noise + settings.refuted_share * stakes)


def _residuals(policy: Policy, steps: Steps, gamma: float) -> FloatArray:
    later = gamma * policy.value(steps.next_observations) * ~steps.terminated
    return steps.rewards + later - policy.value(steps.observations)
