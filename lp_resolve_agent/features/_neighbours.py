"""Nearest neighbours among scattered points, and weights over them."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray

_TINY = 1e-12
_TILTS = 2
SHARP = 3.0
DAMP = 0.05


class Neighbours:
    """A search tree over points [n, d]."""

    def __init__(self, points: FloatArray) -> None:
        from scipy.spatial import cKDTree  # slow to import, and not every agent needs it

        self.points = points
        self._tree = cKDTree(points, leafsize=24, balanced_tree=False)

    def nearest(self, queries: FloatArray, count: int) -> tuple[FloatArray, IntArray]:
        """Distances and indices [m, k] of up to ``count`` points, nearest first."""
        count = min(count, len(self.points))
        distances, indices = self._tree.query(queries, count, eps=0.25)
        return distances.reshape(-1, count), indices.reshape(-1, count)

    def interpolate(self, queries: FloatArray) -> tuple[FloatArray, IntArray, FloatArray]:
        """Weights and indices [m, k] whose mean sits on each query, and the nearest's distance.

        Plain kernel weights pull a point towards where the points are dense, which swamps a
        small step. Tilting them exponentially moves their mean back, and keeps them positive
        (local maximum entropy).
        """
        dimension = self.points.shape[1]
        distances, indices = self.nearest(queries, dimension + 5)
        radius = np.sqrt(np.mean(distances**2, axis=1, keepdims=True)) + _TINY
        offsets = ((self.points[indices] - queries[:, None]) / radius[..., None]).astype(np.float32)
        logits = (-SHARP * (distances / radius) ** 2).astype(np.float32)
        damping = np.eye(dimension, dtype=np.float32) * (DAMP / dimension)
        for _ in range(_TILTS):
            weights = _softmax(logits)[:, None]
            mean = weights @ offsets
            centred = offsets - mean
            spread = (centred.transpose(0, 2, 1) * weights) @ centred
            tilt = (offsets @ np.linalg.solve(spread + damping, mean.transpose(0, 2, 1)))[..., 0]
            logits -= tilt * (4 / np.maximum(np.ptp(tilt, axis=1, keepdims=True), 4))
        return _softmax(logits.astype(float)), indices, distances[:, 0]


def kernel(distances: FloatArray, sharpness: float) -> FloatArray:
    """Gaussian weights [m, k] that fall from 1 to about exp(−sharpness) at the last neighbour."""
    squares = distances * distances
    return np.exp((squares[:, :1] - squares) * (sharpness / (squares[:, -1:] + _TINY)))


def _softmax(logits: FloatArray) -> FloatArray:
    weights = np.exp(logits - logits.max(axis=1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
