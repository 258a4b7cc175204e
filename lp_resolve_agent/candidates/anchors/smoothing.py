"""From the action values at the anchors to scores at any state."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray, parts
from lp_resolve_agent.candidates.anchors.settings import PolicySettings
from lp_resolve_agent.features import Neighbours, kernel
from lp_resolve_agent.policies.anchors import LocalLinear


def fit_scores(
    anchors: Neighbours, action_values: FloatArray, duration: float, settings: PolicySettings
) -> LocalLinear:
    """Local linear fits to the advantages [S, A] of the actions at the anchors.

    One anchor's advantages carry the error of its interpolation. So a fit takes more anchors
    the more coordinates there are, and the more steps (``duration``) it takes to get from one
    anchor to the next. Advantages are compressed first, or one anchor at a cliff would
    decide for all around it. A duration of 0 says that there is no such error.
    """
    count, size = anchors.points.shape
    present = np.isfinite(action_values)
    lowest = np.where(present, action_values, np.inf).min(axis=1, keepdims=True)
    action_values = np.where(present, action_values, lowest)
    advantages = action_values - action_values.mean(axis=1, keepdims=True)
    stakes = np.abs(advantages).max(axis=1, keepdims=True)
    advantages = advantages / (stakes + np.median(stakes) + 1e-300)
    # From four coordinates on, the errors outweigh small advantages, and a policy drifts.
    wanted = settings.smoothing * duration * min(size, 8) ** 2 * (2 if size > 3 else 1)
    width = min(size + int(wanted), 1 + count // 20)
    if not duration:
        slopes = np.zeros((count, size, advantages.shape[1]))
        return LocalLinear(anchors.points, np.hstack([advantages[:, None], slopes]), 1)
    centres = anchors.points[:: max(1, width // 25)]
    ridge = np.diag([1e-9] + [settings.slope_ridge] * size)
    planes = []
    for part in parts(len(centres), 1 + 400_000 // (width * (size + advantages.shape[1]))):
        distances, near = anchors.nearest(centres[part], width)
        radius = distances[:, -1:, None] + 1e-12
        offsets = (anchors.points[near] - centres[part, None]) / radius
        design = np.concatenate([np.ones((*near.shape, 1)), offsets], axis=2)
        weighted = (design * kernel(distances)[..., None]).swapaxes(1, 2)
        fits = np.linalg.solve(weighted @ design + ridge, weighted @ advantages[near])
        fits[:, 1:] /= radius
        fits[:, :1] -= centres[part, None] @ fits[:, 1:]
        planes.append(fits)
    # Among few centres, the three nearest would be much the same ones everywhere.
    return LocalLinear(centres, np.concatenate(planes), min(3, 1 + count // 20))
