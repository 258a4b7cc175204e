"""From the action values at the anchors to scores at any state."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray, parts
from lp_resolve_agent.candidates.anchors.settings import PolicySettings
from lp_resolve_agent.features import Neighbours, kernel
from lp_resolve_agent.policies.anchors import LocalLinear

_SLOPE_RIDGE = 0.1  # of a local linear fit; tuned
_MOST_COORDINATES = 8  # further ones do not widen a fit; a judgement
# From this many coordinates on, errors outweigh small advantages and a policy drifts, so a fit
# takes twice the anchors.
_MANY_COORDINATES = 4
_ANCHORS_PER_NEIGHBOUR = 20  # a fit takes at most one in so many anchors, so that it stays local
_FITS_PER_ANCHOR = 25  # wide fits get fewer centres, so each anchor is in about this many fits
_POOLED_CENTRES = 3  # the nearest centres, whose scores are added
_CHUNK_NUMBERS = 400_000  # in the fits that are made at once; bounds memory


def fit_scores(
    anchors: Neighbours, action_values: FloatArray, duration: float, settings: PolicySettings
) -> LocalLinear:
    """Local linear fits to the advantages of the actions, from their values [S, A] at the anchors.

    One anchor's advantages carry the error of its interpolation. So a fit takes more anchors
    the more coordinates there are, and the more steps (``duration``) it takes to get from one
    anchor to the next. A duration of 0 says that there is no such error, and each anchor then
    keeps its own advantages.
    """
    count, size = anchors.points.shape
    advantages = _compressed_advantages(action_values)
    actions = advantages.shape[1]
    if not duration:
        planes = np.hstack([advantages[:, None], np.zeros((count, size, actions))])
        return LocalLinear(anchors.points, planes, neighbours=1)

    extra_anchors = settings.smoothing * duration * min(size, _MOST_COORDINATES) ** 2
    if size >= _MANY_COORDINATES:
        extra_anchors *= 2
    most_neighbours = 1 + count // _ANCHORS_PER_NEIGHBOUR
    width = min(size + int(extra_anchors), most_neighbours)
    centres = anchors.points[:: max(1, width // _FITS_PER_ANCHOR)]
    chunks = parts(len(centres), 1 + _CHUNK_NUMBERS // (width * (size + actions)))
    fits = [_fit_planes(anchors, advantages, centres[chunk], width) for chunk in chunks]
    # Among few centres, the three nearest would be much the same ones everywhere.
    return LocalLinear(centres, np.concatenate(fits), min(_POOLED_CENTRES, most_neighbours))


def _compressed_advantages(action_values: FloatArray) -> FloatArray:
    """The advantages [S, A], shrunk into [-1, 1]. An action with no row counts as the worst.

    Without the shrinking, one anchor at a cliff would decide for all around it.
    """
    has_row = np.isfinite(action_values)
    lowest = np.where(has_row, action_values, np.inf).min(axis=1, keepdims=True)
    action_values = np.where(has_row, action_values, lowest)
    advantages = action_values - action_values.mean(axis=1, keepdims=True)
    stakes = np.abs(advantages).max(axis=1, keepdims=True)
    return np.asarray(advantages / (stakes + np.median(stakes) + 1e-300))


def _fit_planes(
    anchors: Neighbours, advantages: FloatArray, centres: FloatArray, width: int
) -> FloatArray:
    """Planes [P, 1 + z, A] fitted to the ``width`` anchors around each of the centres [P, z].

    A plane is its score at the origin, and then its slopes.
    """
    distances, near = anchors.nearest(centres, width)
    radius = distances[:, -1:, None] + 1e-12
    offsets = (anchors.points[near] - centres[:, None]) / radius
    design = np.concatenate([np.ones((*near.shape, 1)), offsets], axis=2)
    weighted = (design * kernel(distances)[..., None]).swapaxes(1, 2)
    ridge = np.diag([1e-9] + [_SLOPE_RIDGE] * centres.shape[1])
    planes = np.linalg.solve(weighted @ design + ridge, weighted @ advantages[near])
    planes[:, 1:] /= radius
    planes[:, :1] -= centres[:, None] @ planes[:, 1:]
    return np.asarray(planes)
