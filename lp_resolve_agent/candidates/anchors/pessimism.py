"""Pessimism: rows are charged for what they do not know, so the solver cannot exploit its errors.

No charge falls on a step that stays among the anchors and whose successor is valued rightly, so
none makes standing still look best.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.candidates.anchors.interpolation import anchor_spacing
from lp_resolve_agent.candidates.anchors.rows import AnchorRows
from lp_resolve_agent.candidates.anchors.settings import RowSettings
from lp_resolve_agent.features import Neighbours
from lp_resolve_agent.planning.discounted import planning_discount

_DOUBT = 2.0  # the posterior deviations that are taken off an unsure reward; tuned on a dam
_OUTSIDE_BIAS = 0.2  # over the anchors' spacing: with more, a row is outside the anchors; tuned
_FAR_DISTANCE = 1.4  # from real steps, at which a row has half of the far hazard; tuned
# The slope of the values at an anchor is a ridge regression. Both numbers trade bias for noise.
_SPARE_SLOPE_ANCHORS = 4  # that it is fitted to, besides two for each coordinate
_SLOPE_RIDGE = 0.1  # times the squared distance to the farthest of them


def with_hazard(rows: AnchorRows, values: FloatArray, settings: RowSettings) -> AnchorRows:
    """Rows that may end, far from real steps, with the worst of the ``values`` [S].

    This is the unknown-state model of Kidambi and others (2020).
    """
    chances = _hazard_chances(rows, settings)
    mass = (rows.successors @ np.ones(len(values))).reshape(chances.shape)
    worst = (values - rows.potential).min() + rows.potential[:, None]
    successors = rows.successors.copy()
    successors.data *= np.repeat(1 - chances.ravel(), np.diff(successors.indptr))
    rewards = rows.rewards + rows.model.gamma * chances * mass * worst
    return replace(rows, successors=successors, rewards=rewards)


def _hazard_chances(rows: AnchorRows, settings: RowSettings) -> FloatArray:
    """The chance [S, A] that each row ends in the unknown state. Among real steps it is near 0.

    It is small but for a row that leaves the anchors behind, where interpolation would catch the
    successor as a wall does.
    """
    outside_hazard, far_hazard = settings.hazards
    spacing = anchor_spacing(rows.anchors, rows.anchors.points)[:, None] + 1e-12
    squared_distance = rows.distance[:, None] ** 2
    outside = (rows.bias / spacing - _OUTSIDE_BIAS).clip(0, 1) ** 2 * ~rows.noisy
    outside = outside * squared_distance / (squared_distance + settings.usual_reach**2)
    discounting = (1 - rows.model.gamma) * rows.durations[:, None]
    far = discounting * squared_distance / (squared_distance + _FAR_DISTANCE**2)
    return np.asarray(np.minimum(outside_hazard * outside + far_hazard * far, 1))


def with_doubted_rewards(rows: AnchorRows) -> AnchorRows:
    """Rows whose rewards are lower where the model is unsure of them. This pessimism comes first.

    Where an action was never tried, the model gives it about the mean reward, however poor it is.
    Only the doubt beyond that of an anchor's best known action counts, so no state is shunned.
    """
    unsure = rows.model.reward_deviations(rows.anchors.points)
    unsure -= unsure.min(axis=1, keepdims=True)
    going_on = rows.successors.sum(axis=1).reshape(unsure.shape)  # Endings have their own model.
    doubts = _DOUBT * unsure * going_on * rows.durations[:, None]
    return replace(rows, rewards=rows.rewards - doubts, unpenalised=rows, doubts=doubts)


def interpolation_gains(rows: AnchorRows, values: FloatArray) -> FloatArray:
    """What interpolation adds [S, A] to the ``values`` [S] of each row's successors.

    The estimate is right to second order, from the slopes of the values at the anchors. Where
    interpolation understates them, nothing is given back: the LP would go round such rows for ever.
    """
    points = rows.anchors.points
    size = points.shape[1]
    slopes = _value_slopes(rows.anchors, values)
    # With g for a slope and x for an anchor, each row sums 1, g·x, g and x over its successors.
    terms = np.column_stack([np.ones(len(points)), (slopes * points).sum(axis=1), slopes, points])
    mass, product_sum, slope_sum, point_sum = np.hsplit(rows.successors @ terms, [1, 2, 2 + size])
    shifts = point_sum / (mass + 1e-300) - 2 * rows.reached.reshape(-1, size)
    gains = (product_sum[:, 0] + (shifts * slope_sum).sum(axis=1)) / 2
    return np.asarray(np.maximum(gains.reshape(rows.rewards.shape), 0) * ~rows.noisy)


def _value_slopes(anchors: Neighbours, values: FloatArray) -> FloatArray:
    """The gradient [S, z] of the ``values`` [S] at each anchor, from those around it."""
    points = anchors.points
    size = points.shape[1]
    distances, near = anchors.nearest(points, 2 * size + _SPARE_SLOPE_ANCHORS)
    offsets = points[near] - points[:, None]
    rises = values[near] - values[:, None]
    ridges = _SLOPE_RIDGE * (distances[:, -1, None, None] ** 2 + 1e-12) * np.eye(size)
    transposed = offsets.swapaxes(1, 2)
    return np.linalg.solve(transposed @ offsets + ridges, transposed @ rises[..., None])[..., 0]


def within_episodes(rows: AnchorRows, horizon: float) -> AnchorRows:
    """The rows, with the planning discount for episodes of ``horizon`` steps in place of γ.

    The LP still applies γ, so the rest of the discount becomes a chance of ending.
    """
    gamma = rows.model.gamma
    discount = planning_discount(gamma, horizon)
    if discount == gamma:
        return rows
    survival = np.repeat((discount / gamma) ** rows.durations, rows.rewards.shape[1])
    successors = sparse.csr_array(rows.successors * survival[:, None])
    # An ending has a true value of 0, which in the LP's weights is the potential.
    final_rewards = gamma * (1 - survival) * (rows.successors @ rows.potential)
    rewards = rows.rewards + final_rewards.reshape(rows.rewards.shape)
    return replace(rows, successors=successors, rewards=rewards)
