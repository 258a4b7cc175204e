"""Whether a log tries every action everywhere, so that there is no habit to keep to."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, group_sums
from lp_resolve_agent.base import Steps, Task
from lp_resolve_agent.candidates.log.partition import partition
from lp_resolve_agent.candidates.log.states import LoggedStates

# These thresholds are a judgement. Looser ones leave more logs to a model, which may guess.
_MIN_STEPS_PER_ACTION = 10  # in the whole log
_REGION_STEPS_PER_ACTION = 24  # in a region, within which the actions are counted
_CONTROL_BINS = 4  # A continuous axis counts as so many actions.
_MIN_EVEN_SHARE = 0.25  # An action covers a region if it has this share of its even count there.
_MIN_COVERED = 0.99  # of the even counts of all actions in all regions
_MAX_PREDICTABILITY = 0.15  # by which the steps nearby may predict an action better than chance


def is_broad(task: Task, steps: Steps, states: LoggedStates) -> bool:
    """Whether each action is tried about evenly everywhere, and the state does not predict it."""
    if _is_designed(task, steps):
        return True
    allowed: FloatArray | BoolArray  # [n, labels]
    if task.actions.continuous:  # Each axis is judged by itself.
        label_count = min(_CONTROL_BINS, *(task.actions.levels or (_CONTROL_BINS,)))
        controls = task.actions.to_controls(steps.actions)
        bins = ((controls.T + 1) * label_count / 2).clip(0, label_count - 1)
        labellings = list(bins.astype(np.intp))
        allowed = np.ones((len(steps), label_count))
    else:
        label_count = len(task.actions)
        labellings = [steps.indices.astype(np.intp)]
        allowed = states.allowed[states.here]

    regions = partition(task, steps, states, _REGION_STEPS_PER_ACTION * label_count)[states.here]
    even_shares = allowed / allowed.sum(axis=1, keepdims=True)  # of an operator who acts at random
    even_counts = group_sums(regions, even_shares, int(regions.max()) + 1).ravel()
    chance = np.mean(1 / allowed.sum(axis=1))
    for labels in labellings:
        counts = np.bincount(regions * label_count + labels, minlength=len(even_counts))
        covered = even_counts @ (counts >= _MIN_EVEN_SHARE * even_counts) / len(steps)
        if covered < _MIN_COVERED:
            return False
        if states.vote(labels, label_count).agreement > chance + _MAX_PREDICTABILITY:
            return False
    return len(steps) >= _MIN_STEPS_PER_ACTION * label_count


def _is_designed(task: Task, steps: Steps) -> bool:
    """Whether each state has every action equally often.

    Such a log is a designed experiment. However small it is, it has no operator to keep to.
    """
    states = np.unique(steps.observations, axis=0, return_inverse=True)[1].ravel()
    tries = np.unique(states * len(task.actions) + steps.indices, return_counts=True)[1]
    if len(tries) != (states.max() + 1) * len(task.actions):
        return False
    return not np.ptp(tries.reshape(-1, len(task.actions)), axis=1).any()
