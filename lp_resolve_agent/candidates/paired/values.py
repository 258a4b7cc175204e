"""What the paired policy is worth: the equations of its basic rows, on the network's features."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import distance

from lp_resolve_agent._arrays import IntArray
from lp_resolve_agent.base import Result, Solution
from lp_resolve_agent.candidates.paired.fit import Sample
from lp_resolve_agent.lp import Basis
from lp_resolve_agent.policies.q_network import QPolicy

_ROWS, _SHOWN = 8_000, 256  # the most rows that are solved on, and that the solution lists
_RIDGE = 1e-3  # draws the weights to those of the fit, where the rows say little


def settled(policy: QPolicy, before: QPolicy, sample: Sample, basis: IntArray) -> Result:
    """The policy with the values of the reward alone, by LSTD-Q (Lagoudakis and Parr, 2003).

    ``basis`` [n, m] has its actions at the next states. The support is the share of its actions
    that the last fit, which began with the policy ``before``, left as they were.
    """
    axes, task, steps = policy.axes, policy.axes.task, sample.steps[sample.recent][-_ROWS:]
    picks, starts = sample.picks[-len(steps) :], sample.starts[-_SHOWN:]
    here = policy.features(steps.observations, picks)
    there = policy.features(steps.next_observations, basis[-len(steps) :])
    start = policy.features(starts, policy.search(starts)).mean(axis=0)
    there[steps.terminated] = start if task.average else 0.0
    matrix = here - (1.0 if task.average else task.gamma) * there
    if task.average:
        matrix[:, -1] = 1.0  # the constant's weight is the gain
    tests = here - np.append(here.mean(axis=0)[:-1], 0)
    prior = np.append(policy.network.layers[-1][0, :-1, 0], 0) * policy.unit
    ridge = np.diag(np.append(np.full(len(prior) - 1, _RIDGE * len(steps)), 0))
    misses = tests.T @ (steps.rewards - matrix @ prior)
    weights = prior + np.linalg.lstsq(tests.T @ matrix + ridge, misses, rcond=None)[0]
    objective = float(weights[-1] if task.average else start @ weights)
    if task.average:
        weights[-1] -= start @ weights

    leads = np.flatnonzero(~sample.joined[-len(steps) :])
    shown = steps[leads[:: 1 + len(leads) // _SHOWN] if len(leads) else [0]]
    best, old = (each.search(shown.observations, shown.masks) for each in (policy, before))
    actions = np.asarray(axes.choices(best))
    if task.factored:
        actions = distance.cdist(actions, np.asarray(task.controls)).argmin(axis=1)
    visits = 1.0 if task.average else 1 / (1 - task.gamma * (1 - steps.terminated.mean()))
    solution = Solution(
        weights=weights,
        basis=Basis(np.arange(len(weights)), np.arange(len(shown))),
        objective=objective,
        duals=np.full(len(shown), visits / len(shown)),
        support=float((best == old).all(axis=1).mean()),
        row_observations=shown.observations,
        row_actions=np.asarray(actions, dtype=np.intp),
    )
    return Result(solution, replace(policy, weights=weights), "paired")
