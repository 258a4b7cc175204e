"""Whether a policy can gain by ending its episodes on purpose."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Steps, Task

# All are judgements, checked on the control tasks whose episodes end at a trip.
_EARNING_QUANTILE = 0.9  # if this quantile of the rewards is positive, going on also earns
_PENALTY_QUANTILE = 0.05  # an ending that pays less than this quantile of the steps is penalised
_SHORT_EPISODE = 0.25  # of the discount's horizon
_ALIKE_PENALTIES = 0.1  # their deviation, as a share of their mean
_PENALISED_SHARE = 0.8  # of all endings


def cost_of_lasting(task: Task, steps: Steps) -> float:
    """What going on for ever would cost at the recent rate, if a penalised ending is cheaper.

    A poor policy then gains by ending its episodes, and never gets the steps to improve on. Where
    steps also earn, or no ending is penalised, it is 0.
    """
    rewards = steps.rewards[~steps.terminated]
    if task.average or not len(rewards) or np.quantile(rewards, _EARNING_QUANTILE) > 0:
        return 0.0
    penalties = _penalties(steps)
    return_of_lasting = rewards[len(rewards) // 2 :].mean() / (1 - task.gamma)
    if len(penalties) and return_of_lasting < penalties.mean():
        return -float(return_of_lasting)
    return 0.0


def gives_up(task: Task, steps: Steps, length: float) -> bool:
    """Whether a policy that ends its episodes after ``length`` steps seems to do so to save costs.

    Nearly every ending must have much the same penalty, unlike a price that has to be paid.
    """
    if length * (1 - task.gamma) > _SHORT_EPISODE or not cost_of_lasting(task, steps):
        return False
    penalties = _penalties(steps)
    alike = penalties.std() < _ALIKE_PENALTIES * -penalties.mean()
    return bool(alike and len(penalties) > _PENALISED_SHARE * steps.terminated.sum())


def _penalties(steps: Steps) -> FloatArray:
    """The rewards of the endings that pay less than nearly all other steps do."""
    endings = steps.rewards[steps.terminated]
    return endings[endings < np.quantile(steps.rewards[~steps.terminated], _PENALTY_QUANTILE)]
