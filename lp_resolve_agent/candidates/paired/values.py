"""What the paired policy is worth: the equations of its basic rows, on the network's features."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Proposal, Solution, Steps
from lp_resolve_agent.candidates.paired.sample import Sample
from lp_resolve_agent.lp import Basis
from lp_resolve_agent.policies.q_network import QPolicy

_MAX_SOLVED_ROWS = 8_000  # bounds time
_MAX_STARTS = 256  # whose mean value is the objective; bounds time
_MAX_LISTED_ROWS = 256  # in the solution
_RIDGE = 1e-3  # draws the weights to those of the fit, where the rows say little


class _Values(NamedTuple):
    """A solution of the basic rows' equations."""

    weights: FloatArray  # [h + 1] on the network's last hidden layer, and on a constant
    objective: float  # the mean value of a start, or the gain under the average criterion


def settled(policy: QPolicy, previous: QPolicy, sample: Sample, basis: IntArray) -> Proposal:
    """The policy with the values of the reward alone, and the solution that describes it.

    ``basis`` [n, m] has the policy's actions at the rows' next states. The solution's support is
    the share of its actions that the last fit, which began with ``previous``, left as they were.
    """
    task = policy.axes.task
    steps = sample.steps[sample.recent][-_MAX_SOLVED_ROWS:]
    solved = slice(-len(steps), None)
    values = _lstd(policy, steps, sample.picks[solved], basis[solved], sample.starts[-_MAX_STARTS:])

    listed = _rows_to_list(steps, sample.is_branch[solved])
    picks = policy.search(listed.observations, listed.masks)
    previous_picks = previous.search(listed.observations, listed.masks)
    occupancy = 1.0 if task.average else 1 / (1 - task.gamma * (1 - steps.terminated.mean()))
    solution = Solution(
        weights=values.weights,
        basis=Basis(np.arange(len(values.weights)), np.arange(len(listed))),
        objective=values.objective,
        duals=np.full(len(listed), occupancy / len(listed)),
        support=float((picks == previous_picks).all(axis=1).mean()),
        row_observations=listed.observations,
        row_actions=task.actions.nearest_indices(policy.axes.actions_of(picks)),
    )
    return Proposal(solution, replace(policy, weights=values.weights), "paired")


def _lstd(
    policy: QPolicy, steps: Steps, picks: IntArray, next_picks: IntArray, starts: FloatArray
) -> _Values:
    """The policy's values by LSTD-Q (Lagoudakis and Parr, 2003).

    The ``steps`` took the ``picks`` [n, m], and the policy goes on with ``next_picks`` [n, m].
    """
    task = policy.axes.task
    features = policy.features(steps.observations, picks)
    next_features = policy.features(steps.next_observations, next_picks)
    start_features = policy.features(starts, policy.search(starts)).mean(axis=0)
    if task.average:
        next_features[steps.terminated] = start_features
        matrix = features - next_features
        matrix[:, -1] = 1.0  # The constant's weight is the gain.
    else:
        next_features[steps.terminated] = 0.0
        matrix = features - task.gamma * next_features

    # The last feature is the constant, which is neither centred nor drawn to the fit.
    instruments = features - np.append(features.mean(axis=0)[:-1], 0)
    fitted = np.append(policy.network.layers[-1][0, :-1, 0], 0) * policy.unit
    ridge = np.diag(np.append(np.full(len(fitted) - 1, _RIDGE * len(steps)), 0))
    residuals = instruments.T @ (steps.rewards - matrix @ fitted)
    weights = fitted + np.linalg.lstsq(instruments.T @ matrix + ridge, residuals, rcond=None)[0]

    if not task.average:
        return _Values(weights, float(start_features @ weights))
    gain = float(weights[-1])
    weights[-1] -= start_features @ weights  # Values are then relative to that of a start.
    return _Values(weights, gain)


def _rows_to_list(steps: Steps, is_branch: BoolArray) -> Steps:
    """An even selection of the leads' steps, or the first step if no lead took any."""
    leads = np.flatnonzero(~is_branch)
    if not len(leads):
        return steps[[0]]
    return steps[leads[:: 1 + len(leads) // _MAX_LISTED_ROWS]]
