"""What the steps so far show of the kind of task."""

from __future__ import annotations

from collections import Counter

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Steps
from lp_resolve_agent.candidates.hyperparameters import RecipeSettings
from lp_resolve_agent.features import keys_of, lattice_gaps


def table_size(steps: Steps, actions: int, settings: RecipeSettings) -> tuple[float, bool]:
    """The rows that a table would have, and whether any has given two different results.

    Its states are those of the lattice that the observations keep to, or as many as the rate of
    repeats suggests (Chao, 1984), whichever is fewer.
    """
    seen = np.vstack([steps.observations, steps.next_observations[~steps.terminated]])
    levels = np.array([_levels(column, steps.first) for column in steps.observations.T])
    gaps = lattice_gaps(seen)
    levels[gaps > 0] = np.ptp(seen, axis=0)[gaps > 0] / gaps[gaps > 0] + 1
    keys = keys_of(steps.observations)
    visits = np.array(list(Counter(keys).values()))
    once, twice = np.count_nonzero(visits == 1), np.count_nonzero(visits == 2)
    states = float(len(visits) + once * (once - 1) / (2 * twice + 2))
    if once > settings.thin * len(steps) or np.isinf(levels).any():
        states = np.inf
    if np.isfinite(levels).all():
        states = min(states, np.exp(np.log(levels).sum().clip(max=100)).round())
    rows = list(zip(keys, steps.actions.tolist(), strict=True))
    outcomes = zip(rows, keys_of(steps.next_observations), steps.rewards.tolist(), strict=True)
    allowed = actions if steps.masks is None else steps.masks.sum(axis=1).mean()
    return float(states * allowed), len(set(outcomes)) > len(set(rows))


def _levels(values: FloatArray, first: BoolArray) -> float:
    """How many values a coordinate takes: infinitely many, if steps or resets bring new ones."""
    drawn = np.unique(values[first], return_counts=True)[1]
    if np.count_nonzero(drawn == 1) > max(1, drawn.sum() / 2):
        return np.inf
    counts = np.unique(values, return_counts=True)[1]
    return len(counts) if np.count_nonzero(counts == 1) <= len(values) // 100 else np.inf


def dense(steps: Steps, share: float) -> bool:
    """Whether no one reward is paid on more than this share of the steps."""
    return bool(np.unique(steps.rewards, return_counts=True)[1].max() <= share * len(steps))
