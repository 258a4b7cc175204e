"""Where anchors go: spread over all that was seen, and denser where it counts."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.features._chart import Chart, find_angles, find_relevant, unroll
from lp_resolve_agent.methods._base import Task, Transitions

_COARSEST, _LEVELS = 4.0, 16
_SURVEYED = 3_000  # steps from which the chart is drawn


def spread_out(
    points: FloatArray, count: int, rng: np.random.Generator, bonus: FloatArray | float = 0.0
) -> IntArray:
    """Indices of up to ``count`` distinct points that cover the others evenly.

    Grids of halving cell size each let one point stand for a cell, and a point ranks by the
    coarsest cell that it stands for. A ``bonus`` of 1 halves the spacing among those that get it.
    """
    order = np.argsort(rng.random(len(points)) - bonus)
    cells = points[order] / _COARSEST + rng.random(points.shape[1])
    hashing = rng.integers(1, 2**62, points.shape[1])
    levels = np.full(len(points), np.inf)
    reach = np.ptp(bonus) + 1
    last = float(_LEVELS)
    for level in range(_LEVELS):
        if level > last:
            break
        keys = np.floor(cells * 2.0**level).astype(np.int64) @ hashing
        standing = order[np.unique(keys, return_index=True)[1]]
        levels[standing] = np.minimum(levels[standing], level)
        if len(standing) >= count:
            last = min(last, level + reach)
    ranks = levels - bonus + rng.random(len(points))
    return np.sort(np.argsort(ranks)[: min(count, int(np.isfinite(levels).sum()))])


def draw_chart(
    task: Task, steps: Transitions, codes: FloatArray, rng: np.random.Generator
) -> Chart:
    """The chart for these steps, whose actions have the ``codes`` [n, m].

    Spreads are taken over the ground covered, not over the steps, so that they do not shrink as
    a good policy spends its time in one place.
    """
    going = ~steps.terminated
    before, after = steps.observations, steps.next_observations
    frequencies = find_angles(before[going], after[going], task.integer)
    some = rng.permutation(len(steps))[:_SURVEYED]
    before, after = unroll(before[some], frequencies), unroll(after[some], frequencies)
    outcomes = np.column_stack([steps.rewards[some], steps.terminated[some]])
    weights = find_relevant(before, after, codes[some], outcomes).astype(float)
    observations = steps.observations[some]
    # A coordinate that varies only rarely must not be taken for a constant.
    extremes = np.append(steps.observations.argmin(axis=0), steps.observations.argmax(axis=0))
    observations = np.vstack([observations, steps.observations[extremes]])
    rough = Chart.standardising(observations, frequencies, weights)
    covering = observations[spread_out(rough(observations), _SURVEYED // 6, rng)]
    return Chart.standardising(covering, frequencies, weights)
