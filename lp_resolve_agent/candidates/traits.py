"""What the steps so far show of the kind of task."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Steps
from lp_resolve_agent.features import keys_of, lattice_gaps

#: States do not count as repeating if a larger share of the steps is at states seen only once.
MOST_UNREPEATED = 0.2
_MOST_ALIKE = 0.9  # the share of steps with one and the same reward, past which rewards are sparse
_STEPS_PER_NEW_LEVEL = 100  # a coordinate that shows new values more often has no end of them


class TableSize(NamedTuple):
    """How large a table of the task would be."""

    rows: float  # infinite if states do not repeat
    noisy: bool  # whether any row has given two different results


def table_size(steps: Steps, action_count: int) -> TableSize:
    """The size of a table, with a row for each state and each action that is allowed there."""
    keys = keys_of(steps.observations)
    levels = _levels_by_coordinate(steps)
    if np.isinf(levels).any():
        states = np.inf
    else:
        on_lattice = np.exp(np.log(levels).sum().clip(max=100)).round()
        states = min(_states_by_repeats(keys), on_lattice)
    rows = list(zip(keys, steps.indices.tolist(), strict=True))
    outcomes = zip(rows, keys_of(steps.next_observations), steps.rewards.tolist(), strict=True)
    allowed = action_count if steps.masks is None else steps.masks.sum(axis=1).mean()
    return TableSize(float(states * allowed), noisy=len(set(outcomes)) > len(set(rows)))


def has_dense_rewards(steps: Steps) -> bool:
    """Whether every step counts a little, as in a store, so that no one reward is paid on most."""
    _, counts = np.unique(steps.rewards, return_counts=True)
    return bool(counts.max() <= _MOST_ALIKE * len(steps))


def _states_by_repeats(keys: list[bytes]) -> float:
    """As many states as the rate of repeats suggests (Chao, 1984)."""
    visits = np.array(list(Counter(keys).values()))
    once = np.count_nonzero(visits == 1)
    twice = np.count_nonzero(visits == 2)
    if once > MOST_UNREPEATED * len(keys):
        return np.inf
    return float(len(visits) + once * (once - 1) / (2 * twice + 2))


def _levels_by_coordinate(steps: Steps) -> FloatArray:
    """[o] how many values each coordinate takes. Evenly spaced ones count with those between."""
    seen = np.vstack([steps.observations, steps.next_observations[~steps.terminated]])
    levels = np.array([_levels(column, steps.first) for column in steps.observations.T])
    gaps = lattice_gaps(seen)
    even = gaps > 0
    levels[even] = np.ptp(seen, axis=0)[even] / gaps[even] + 1
    return levels


def _levels(values: FloatArray, first: BoolArray) -> float:
    """How many values a coordinate takes: infinitely many, if steps or resets bring new ones."""
    _, at_resets = np.unique(values[first], return_counts=True)
    if np.count_nonzero(at_resets == 1) > max(1, at_resets.sum() / 2):
        return np.inf
    _, counts = np.unique(values, return_counts=True)
    if np.count_nonzero(counts == 1) > len(values) // _STEPS_PER_NEW_LEVEL:
        return np.inf
    return len(counts)
