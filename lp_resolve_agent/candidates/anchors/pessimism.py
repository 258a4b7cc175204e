"""Pessimism: rows are charged for what they do not know, so the solver cannot exploit its errors.

No charge falls on a step that stays among the anchors and whose successor is valued rightly, so
none makes standing still look best.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.candidates.anchors.rows import AnchorRows
from lp_resolve_agent.candidates.anchors.settings import (
    RowSettings,
)
from lp_resolve_agent.planning.discounted import planning_discount


def with_hazard(rows: AnchorRows, values: FloatArray, settings: RowSettings) -> AnchorRows:
    """Rows that may end, far from real steps, with the worst of the ``values`` [S].

    This is the unknown-state model of Kidambi and others (2020). The chance is small but for a row
    that leaves the anchors behind, where interpolation would catch it as a wall does.
    """
    spacing = rows.anchors.nearest(rows.anchors.points, 6)[0][:, -1:] + 1e-12
    outside = (rows.bias / spacing - settings.outside).clip(0, 1) ** 2 * ~rows.noisy
    squares, gamma = rows.distance[:, None] ** 2, rows.model.gamma
    beyond = outside * squares / (squares + settings.reach[0] ** 2)
    far = (1 - gamma) * rows.durations[:, None] * squares / (squares + settings.far**2)
    chances = np.minimum(settings.hazards[0] * beyond + settings.hazards[1] * far, 1)
    mass = (rows.successors @ np.ones(len(values))).reshape(chances.shape)
    worst = (values - rows.potential).min() + rows.potential[:, None]
    successors = rows.successors.copy()
    successors.data *= np.repeat(1 - chances.ravel(), np.diff(successors.indptr))
    rewards = rows.rewards + gamma * chances * mass * worst
    return replace(rows, successors=successors, rewards=rewards, unpenalised=rows)


def interpolation_gains(rows: AnchorRows, values: FloatArray) -> FloatArray:
    """[S, A] what interpolation adds to the ``values`` [S] of each row's successors.

    The estimate is right to second order, from the slopes of the values at the anchors. Where
    interpolation understates them, nothing is given back: the LP would go round such rows for ever.
    """
    points, size = rows.anchors.points, rows.anchors.points.shape[1]
    distances, near = rows.anchors.nearest(points, 2 * size + 4)
    offsets, rises = points[near] - points[:, None], values[near] - values[:, None]
    damping = 0.1 * (distances[:, -1, None, None] ** 2 + 1e-12) * np.eye(size)
    across = offsets.swapaxes(1, 2)
    slopes = np.linalg.solve(across @ offsets + damping, across @ rises[..., None])[..., 0]
    columns = np.column_stack([np.ones(len(points)), (slopes * points).sum(axis=1), slopes, points])
    mass, own, slope, mean = np.hsplit(rows.successors @ columns, [1, 2, 2 + size])
    shift = (mean / (mass + 1e-300) - 2 * rows.reached.reshape(-1, size)) * slope
    gains = (own[:, 0] + shift.sum(axis=1)).reshape(rows.rewards.shape) / 2
    return np.asarray(np.maximum(gains, 0) * ~rows.noisy)


def within_episodes(rows: AnchorRows, horizon: float) -> AnchorRows:
    """The rows, with the planning discount in place of the model's."""
    gamma = rows.model.gamma
    if (shorter := planning_discount(gamma, horizon)) == gamma:
        return rows
    lasting = np.repeat((shorter / gamma) ** rows.durations, rows.rewards.shape[1])
    ended = gamma * (1 - lasting) * (rows.successors @ rows.potential)
    successors = sparse.csr_array(rows.successors * lasting[:, None])
    rewards = rows.rewards + ended.reshape(rows.rewards.shape)
    return replace(rows, successors=successors, rewards=rewards)
