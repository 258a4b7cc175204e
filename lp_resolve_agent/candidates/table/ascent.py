"""The best policy that acts alike at all times, for a deadline that the observation does not show.

No LP gives that policy, so it is searched for by ascent. An action's value is its mean over the
times at which its state is met, which gives the policy gradient.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base import Vertex
from lp_resolve_agent.candidates.table.rows import TableRows
from lp_resolve_agent.planning.discounted import basic_successors

_MAX_TRIALS = 60  # policies that are evaluated after the first; bounds time
_STRAY_STARTS = 1e-9  # the mass that starts anywhere, so that every state has action values
_RIVAL_MARGIN = 1e-9  # relative; by this much at least the chosen action leads each of its rivals


class _Evaluation(NamedTuple):
    """A policy, and how it does up to the deadline."""

    actions: IntArray  # [S]
    total: float  # the expected sum of the rewards
    gradient: FloatArray  # [S, A] the sum over time of visits × action value; -inf if no row
    visits: FloatArray  # [S] the expected visits at all times together


def ascend(rows: TableRows, vertex: Vertex, horizon: int) -> Vertex:
    """A local optimum of the sum of rewards over ``horizon`` steps, found from ``vertex``.

    The states that gain most switch their action, and fewer do if the sum would fall.
    """
    best = _evaluate(rows, vertex.actions, horizon)
    switching_share = 1.0
    for _ in range(_MAX_TRIALS):
        switching = _states_to_switch(rows, best, switching_share)
        actions = best.actions.copy()
        actions[switching] = best.gradient[switching].argmax(axis=1)
        trial = _evaluate(rows, actions, horizon)
        if trial.total > best.total:
            best = trial
        elif len(switching) > 1:
            switching_share /= 2
        else:
            break
    action_values = _action_values(best)
    values = np.where(rows.known, action_values.max(axis=1), 0.0)
    return replace(vertex, actions=best.actions, values=values, action_values=action_values)


def _evaluate(rows: TableRows, actions: IntArray, horizon: int) -> _Evaluation:
    """Follow the policy ``actions`` [S] forwards for its visits, and backwards for its values."""
    states = np.arange(len(actions))
    arrivals = basic_successors(rows, actions).T
    visits_by_time = [rows.mu + _STRAY_STARTS / len(states)]
    for _ in range(horizon - 1):
        visits_by_time.append(arrivals @ visits_by_time[-1])

    rewards = np.where(rows.sampled, rows.mean_rewards, 0.0)
    values = np.zeros(len(states))
    gradient = np.zeros(rewards.shape)
    for visits in reversed(visits_by_time):
        action_values = rewards + (rows.successors @ values).reshape(rewards.shape)
        values = action_values[states, actions]
        gradient += visits[:, None] * action_values
    gradient[~rows.sampled] = -np.inf
    return _Evaluation(actions, float(rows.mu @ values), gradient, np.sum(visits_by_time, axis=0))


def _states_to_switch(rows: TableRows, policy: _Evaluation, share: float) -> IntArray:
    """Of the states that would gain by another action, the ``share`` that would gain most."""
    gradient = np.where(rows.known[:, None], policy.gradient, 0.0)
    gains = gradient.max(axis=1) - gradient[np.arange(len(gradient)), policy.actions]
    count = int(np.ceil(share * np.count_nonzero(gains > 0)))
    return np.argsort(-gains)[:count]


def _action_values(policy: _Evaluation) -> FloatArray:
    """The mean action values [S, A], with rivals lowered so that the policy is greedy in them."""
    means = policy.gradient / policy.visits[:, None]
    chosen = means[np.arange(len(means)), policy.actions][:, None]
    margin = _RIVAL_MARGIN * (1 + np.abs(np.nan_to_num(chosen, neginf=0)))
    is_chosen = np.arange(means.shape[1]) == policy.actions[:, None]
    return np.where(is_chosen, chosen, np.minimum(means, chosen - margin))
