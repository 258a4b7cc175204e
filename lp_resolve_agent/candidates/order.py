"""What steps with random actions show of a long axis: a quantity, or labels that have numbers."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Steps
from lp_resolve_agent.policies.axes import long_axes
from lp_resolve_agent.spaces import ActionSet
from lp_resolve_agent.spaces.listing import MAX_ACTIONS

_JUDGED_STEPS = 2_000  # the first ones, whose actions depend least on the state
_NEARBY = 16  # Two levels are nearby if they lie one part in so many of the steps apart.
_FEWEST_PAIRS = 5  # of steps with the same level
_SIGNIFICANCE = 1e-4  # strict, since every axis is tested on every outcome
_ROUGH = 0.5  # Nearby labels differ by at least this share of what any two differ by.


def quantities(action_set: ActionSet, steps: Steps) -> BoolArray:
    """Which axes are long, and not shown by the steps to be mere labels.

    A ``Box`` declares an order. An axis that is too long to list can only be searched as a number.
    """
    codec = action_set.codec
    is_quantity = long_axes(action_set)
    in_doubt = is_quantity & codec.counted & (codec.high - codec.low < MAX_ACTIONS)
    for axis in np.flatnonzero(in_doubt).tolist():
        is_quantity[axis] = not has_labels(steps, axis)
    return is_quantity


def has_labels(steps: Steps, axis: int) -> bool:
    """Whether an outcome is alike for the same level of an axis, but not for nearby levels.

    This compares three points of a variogram (Matheron, 1963). Of a level that was held for several
    steps only the first counts, since those steps also share much of their state.
    """
    from scipy.stats import mannwhitneyu

    steps = steps[:_JUDGED_STEPS]
    levels = steps.actions[:, axis]
    fresh = np.flatnonzero(np.diff(levels, prepend=np.nan) != 0)
    rows = fresh[np.argsort(levels[fresh], kind="stable")]
    levels = levels[rows]
    outcomes = np.column_stack([steps.next_observations, steps.rewards])[rows]
    outcomes = unexplained(outcomes, steps.observations[rows])

    lag = max(len(rows) // _NEARBY, 1)
    same = np.abs(np.diff(outcomes, axis=0))[np.diff(levels) == 0]
    nearby = np.abs(outcomes[lag:] - outcomes[:-lag])[levels[lag:] != levels[:-lag]]
    if min(len(same), len(nearby)) < _FEWEST_PAIRS:
        return False
    any_two = np.abs(outcomes - np.roll(outcomes, len(rows) // 3, axis=0))
    is_rough = nearby.mean(axis=0) > _ROUGH * any_two.mean(axis=0)
    chances = mannwhitneyu(same, nearby, alternative="less", method="asymptotic").pvalue
    return bool((is_rough & (chances < _SIGNIFICANCE)).any())


def unexplained(outcomes: FloatArray, inputs: FloatArray) -> FloatArray:
    """What a linear fit on ``inputs`` [n, ·] leaves of ``outcomes`` [n, k], but for rounding."""
    centred = inputs - inputs.mean(axis=0)
    scaled = centred / (centred.std(axis=0) + 1e-300)
    gaps = outcomes - outcomes.mean(axis=0)
    left = gaps - scaled @ np.linalg.lstsq(scaled, gaps, rcond=None)[0]
    return np.where(left.std(axis=0) > 1e-6 * gaps.std(axis=0), left, 0.0)
