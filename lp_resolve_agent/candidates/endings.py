"""Whether a policy can gain by ending its episodes on purpose."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Steps, Task


def cost_of_lasting(task: Task, steps: Steps) -> float:
    """What going on for ever would cost at the recent rate, if a penalised ending is cheaper.

    A poor policy then gains by ending its episodes, and never gets the steps to improve on. Where
    steps also earn, or no ending is penalised, it is 0.
    """
    usual = steps.rewards[~steps.terminated]
    if task.average or not len(usual) or np.quantile(usual, 0.9) > 0:
        return 0.0
    penalties, lasting = _penalties(steps), usual[len(usual) // 2 :].mean() / (1 - task.gamma)
    return -float(lasting) if len(penalties) and lasting < penalties.mean() else 0.0


def gives_up(task: Task, steps: Steps, length: float) -> bool:
    """Whether a policy that ends its episodes after ``length`` steps seems to do so to save costs.

    Nearly every ending must have much the same penalty, unlike a price that has to be paid.
    """
    if length * (1 - task.gamma) > 0.25 or not cost_of_lasting(task, steps):
        return False
    penalties = _penalties(steps)
    alike = penalties.std() < 0.1 * -penalties.mean()
    return bool(alike and len(penalties) > 0.8 * steps.terminated.sum())


def _penalties(steps: Steps) -> FloatArray:
    """The rewards of the endings that pay less than 19 in 20 other steps do."""
    endings = steps.rewards[steps.terminated]
    return endings[endings < np.quantile(steps.rewards[~steps.terminated], 0.05)]
