"""Weights over the nearest of a fixed set of states."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.features._sparse import sparse_rows

_MOST_NEIGHBOURS = 8


class Nearest:
    """Interpolating features by inverse squared distance, in standardised coordinates."""

    def __init__(self, anchors: FloatArray) -> None:
        self.size = len(anchors)
        self._anchors = anchors
        spread = anchors.std(axis=0)
        self._scale = np.where(spread > 1e-12 * np.abs(anchors).max(axis=0), spread, np.inf)

    def __call__(self, observations: FloatArray) -> sparse.csr_array:
        count = min(observations.shape[1] + 2, _MOST_NEIGHBOURS)
        distances, anchors = self.search(observations, count)
        weights = np.where(distances[:, :1] > 1e-5, np.maximum(distances, 1e-5) ** -2, 0.0)
        weights[distances[:, 0] <= 1e-5, 0] = 1.0
        return sparse_rows(anchors, weights / weights.sum(axis=1, keepdims=True), self.size)

    def search(self, observations: FloatArray, count: int) -> tuple[FloatArray, IntArray]:
        """Distances to, and indices of, up to ``count`` anchors [m, count], nearest first."""
        points = (observations / self._scale).clip(-1e100, 1e100)  # distances must not overflow
        return self._tree.query(points, np.arange(min(count, self.size)) + 1)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree(self._anchors / self._scale)
