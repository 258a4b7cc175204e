"""The numbers that stand for an action among the inputs of a model."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base.steps import Steps
from lp_resolve_agent.base.task import Task

_MOST_LABELS = 32  # actions that are told apart as labels, besides by their numbers


def action_codes(task: Task, steps: Steps | None = None) -> FloatArray:
    """Regressors [n, m] for the actions of ``steps``, or [A, m] for every action."""
    if task.controls is not None:
        return task.controls if steps is None or steps.controls is None else steps.controls
    numbers = np.arange(task.actions)[:, None] if task.parts is None else task.parts
    codes = 2 * (numbers - numbers.mean(axis=0)) / np.maximum(np.ptp(numbers, axis=0), 1e-300)
    if 2 < task.actions <= _MOST_LABELS:
        codes = np.hstack([codes, np.eye(task.actions)])
    return codes if steps is None else codes[steps.actions]
