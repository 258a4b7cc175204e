"""Groups of similar states, found by halving the log again and again."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray, group_sums
from lp_resolve_agent.base import Steps, Task
from lp_resolve_agent.candidates.log.moves import MoveSpace
from lp_resolve_agent.candidates.log.states import LoggedStates

_MAX_TARGET_COORDINATES = 32  # of the next observation, which a split tries to explain; bounds time


def partition(task: Task, steps: Steps, states: LoggedStates, max_steps: float) -> IntArray:
    """The region [S] of each state. A region has at most ``max_steps`` steps, or one state.

    Regions are halved on the coordinate that best tells what is paid, done and reached.
    """
    space = MoveSpace(task.actions)
    reached = steps.next_observations[:, :_MAX_TARGET_COORDINATES]
    targets = np.column_stack([steps.signals, space.moves(steps.actions), reached])
    targets = (targets - targets.mean(axis=0)) / (targets.std(axis=0) + 1e-300)
    target_sums = group_sums(states.here, targets, len(states))

    labels = np.zeros_like(states.visits)
    finished = 0
    waiting = [np.arange(len(states.visits))]
    while waiting:
        region = waiting.pop()
        visits = states.visits[region]
        if visits.sum() <= max_steps or len(region) == 1:
            labels[region] = finished
            finished += 1
        else:
            is_lower = _lower_half(states.observations[region], visits, target_sums[region])
            waiting += [region[is_lower], region[~is_lower]]
    return labels


def _lower_half(points: FloatArray, visits: IntArray, target_sums: FloatArray) -> BoolArray:
    """Which of some states [s] lie below the median of the coordinate that is best to split on.

    The best split explains the most variance of the targets, whose sums [s, ·] each state has.
    """
    total = visits.sum()
    medians = np.sort(points.repeat(visits, axis=0), axis=0)[total // 2]
    is_lower = (points < medians) | (points == points.min(axis=0))  # [s, o]; never empty
    lower_shares = visits @ is_lower / total
    excesses = is_lower.T @ target_sums - lower_shares[:, None] * target_sums.sum(axis=0)
    gains = np.square(excesses).sum(axis=1) / (lower_shares * (1 - lower_shares) + 1e-12)
    splits = lower_shares < 1
    return np.asarray(is_lower[:, np.where(splits, gains, -1).argmax()])
