"""What a step starts from and what comes of it, as the test for drift reads them."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Steps, Task
from lp_resolve_agent.base.drift import Outcome, OutcomeKind
from lp_resolve_agent.spaces import Units

_RARE = 0.05  # The reward is also tested without so much of each tail, which can hide a shift.
_FEWEST_POOLED = 6  # units; fewer may be shapes that match by chance, and are few enough apart


def inputs_of(task: Task, steps: Steps) -> FloatArray:
    """[n, N, d] the standardised observation and action of each of N units, or of the whole."""
    units = _pooled_units(task)
    observations = steps.observations.astype(np.float32)
    actions = steps.actions.astype(np.float32)
    if units is None:
        inputs = np.hstack([observations, actions])[:, None]
    else:
        shared = observations[:, None, units.shared].repeat(len(units), axis=1)
        own = [observations[:, units.columns], actions[:, units.axes]]
        inputs = np.concatenate([*own, shared], axis=2)
    inputs -= inputs.mean(axis=(0, 1), dtype=float).astype(np.float32)
    deviations = inputs.std(axis=(0, 1), dtype=float)
    return np.asarray(inputs / np.where(deviations > 0, deviations, 1).astype(np.float32))


def outcomes_of(task: Task, steps: Steps) -> FloatArray:
    """[n, K] the ``listed_outcomes`` of each step."""
    moves = np.asarray(steps.next_observations - steps.observations, dtype=float)
    moves[steps.terminated] = 0  # A log need not show where an episode ended.
    units = _pooled_units(task)
    if units is not None:
        moves = np.hstack([moves[:, units.columns].mean(axis=1), moves[:, units.shared]])
    durations = [] if steps.durations is None else [steps.durations]
    usual_rewards = steps.rewards.clip(*np.quantile(steps.rewards, [_RARE, 1 - _RARE]))
    return np.column_stack([steps.signals, *durations, steps.terminated, moves, usual_rewards])


def listed_outcomes(task: Task) -> list[Outcome]:
    """What each column of ``outcomes_of`` stands for."""
    outcomes = [Outcome(OutcomeKind.REWARD)]
    outcomes += [Outcome(OutcomeKind.COST, place) for place in range(len(task.costs))]
    if task.duration is not None:
        outcomes.append(Outcome(OutcomeKind.DURATION))
    outcomes.append(Outcome(OutcomeKind.ENDING))
    units = _pooled_units(task)
    if units is None:
        outcomes += [Outcome(OutcomeKind.COORDINATE, place) for place in range(task.dimension)]
    else:
        outcomes += [Outcome(OutcomeKind.COLUMN, place) for place in range(units.columns.shape[1])]
        outcomes += [Outcome(OutcomeKind.COORDINATE, place) for place in units.shared.tolist()]
    return [*outcomes, Outcome(OutcomeKind.USUAL_REWARD)]


def _pooled_units(task: Task) -> Units | None:
    is_many = task.units is not None and len(task.units) >= _FEWEST_POOLED
    return task.units if is_many else None
