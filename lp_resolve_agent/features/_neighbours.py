"""Scattered points: a search tree, two scalings for it, and weights over neighbours.

``Neighbours.interpolate`` gives local maximum-entropy weights (Arroyo and Ortiz, 2006).
"""

from __future__ import annotations

import copy
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.features._sparse import sparse_rows

_Search = TypeVar("_Search", "Nearest", "QuantileNeighbours")
_TINY = 1e-12
_TIE_BREAK = 1e-8  # the largest shift by which an exact search parts equally distant points

# The weights of ``Neighbours.interpolate``. Saved policies act by these numbers.
_EXTRA_NEIGHBOURS = 5  # beyond the number of coordinates; more are smoother and slower
# Before tilting, a weight falls by e to this power at the neighbours' usual distance.
_SHARPNESS = 3
_TILTS = 2  # Newton steps towards weights whose mean is the query
_DAMPING = 0.05  # keeps a tilt finite where the query lies outside its neighbours
_LARGEST_TILT = 4  # the most by which one step changes the difference of two logits
_SAME_POINT = 1e-9  # the distance within which a query is one of the points
_NEGLIGIBLE_LOGIT = -60  # leaves a neighbour no weight, whatever the tilts

# The weights of ``Nearest``.
ON_ANCHOR = 1e-5  # the distance within which a point is its anchor
_MOST_NEIGHBOURS = 8  # bounds the entries in a row of features

# The search of ``QuantileNeighbours``.
_MOST_COORDINATES = 8  # with more, a tree is no faster than a full scan, so points are projected
_PROJECTION_SAMPLE = 500  # about so many observations choose that projection
_MOST_EXACT_COORDINATES = 4  # with more, the search gives up exactness for speed


class Neighbours:
    """A search tree over points [n, z].

    A neighbour that it returns may be further than the true one by the share ``slack``. The
    tree's shape breaks ties, so each saved policy keeps the ``leaf`` and ``balanced`` that it had.
    """

    def __init__(
        self, points: FloatArray, slack: float = 0.25, leaf: int = 24, balanced: bool = False
    ) -> None:
        from scipy.spatial import cKDTree  # slow to import, and not every agent needs it

        self.points = points
        self._slack = slack
        self._tree = cKDTree(points, leafsize=leaf, balanced_tree=balanced)

    def nearest(
        self, queries: FloatArray, count: int, within: float = np.inf
    ) -> tuple[FloatArray, IntArray]:
        """Distances and indices [m, k] of up to ``count`` points, nearest first.

        A distance of more than ``within`` is given as infinity, which is quick to find.
        """
        count = min(count, len(self.points))
        distances, indices = self._tree.query(
            queries, count, eps=self._slack, distance_upper_bound=within
        )
        return distances.reshape(-1, count), indices.reshape(-1, count)

    def exact(self) -> Neighbours:
        """The search that any program can repeat: with no slack, and points shifted out of ties."""
        shifts = np.random.default_rng(0).uniform(-_TIE_BREAK, _TIE_BREAK, self.points.shape)
        return Neighbours(self.points + shifts, slack=0.0)

    def interpolate(self, queries: FloatArray, count: int = 0) -> tuple[FloatArray, IntArray]:
        """Weights and indices [m, k] of points whose mean sits on each query, if it can.

        Plain kernel weights pull a point towards where the points are dense, which swamps a
        small step. Tilting them exponentially moves their mean back, and keeps them positive
        (local maximum entropy). There are ``count`` points, or by default a few more than z.
        """
        dimension = self.points.shape[1]
        distances, indices = self.nearest(queries, count or dimension + _EXTRA_NEIGHBOURS)
        # The queries run along the last axis from here on, which is several times faster.
        squares = np.ascontiguousarray(distances.T) ** 2  # [k, m]
        radius = np.sqrt(squares.mean(axis=0)) + _TINY
        offsets = self._columns.take(indices.T, axis=1) - queries.T[:, None]  # [z, k, m]
        offsets = (offsets / radius).astype(np.float32, order="C")
        logits = (squares * (-_SHARPNESS / radius**2)).astype(np.float32)
        logits[1:, distances[:, 0] < _SAME_POINT] = _NEGLIGIBLE_LOGIT  # A point stands for itself.
        for _ in range(_TILTS):
            logits -= _tilt(offsets, _softmax(logits))
        return _softmax(logits.astype(float)).T, indices

    @cached_property
    def _columns(self) -> FloatArray:
        """The points as [z, n]."""
        return np.ascontiguousarray(self.points.T)


def _tilt(offsets: FloatArray, weights: FloatArray) -> FloatArray:
    """What to take from the logits [k, m], so that the mean of offsets [z, k, m] moves to zero.

    This is one damped Newton step from the present ``weights`` [k, m].
    """
    dimension = len(offsets)
    mean = np.einsum("ckn,kn->cn", offsets, weights)
    centred = offsets - mean[:, None]
    covariance = np.einsum("akn,bkn->abn", centred * weights, centred)
    covariance[range(dimension), range(dimension)] += _DAMPING / dimension
    tilt = np.einsum("ckn,cn->kn", offsets, _solve_each(covariance, mean))
    return np.asarray(tilt * (_LARGEST_TILT / np.maximum(np.ptp(tilt, axis=0), _LARGEST_TILT)))


def _solve_each(matrices: FloatArray, targets: FloatArray) -> FloatArray:
    """Solve positive definite systems [z, z, n] for [z, n], in place, by Gaussian elimination."""
    for row in range(len(targets) - 1):
        factors = matrices[row + 1 :, row] / matrices[row, row]
        matrices[row + 1 :, row + 1 :] -= factors[:, None] * matrices[row, row + 1 :]
        targets[row + 1 :] -= factors * targets[row]
    for row in reversed(range(len(targets))):
        targets[row] /= matrices[row, row]
        targets[:row] -= matrices[:row, row] * targets[row]
    return targets


def kernel(distances: FloatArray) -> FloatArray:
    """Gaussian weights [m, k] that fall from 1 at the nearest to e⁻² or more at the furthest."""
    squares = distances * distances
    return np.exp((squares[:, :1] - squares) * (2 / (squares[:, -1:] + _TINY)))


def _softmax(logits: FloatArray) -> FloatArray:
    """Weights [k, m] that sum to one over the first axis."""
    weights = np.exp(logits - logits.max(axis=0))
    return np.asarray(weights / weights.sum(axis=0))


class Nearest:
    """Interpolating features by inverse squared distance, in standardised coordinates."""

    def __init__(self, anchors: FloatArray) -> None:
        self.size = len(anchors)  # the number of features
        self.count = min(anchors.shape[1] + 2, _MOST_NEIGHBOURS)  # how many are active at a point
        self._anchors = anchors
        spread = anchors.std(axis=0)
        #: [o] what each coordinate is divided by. Infinity leaves a constant coordinate out.
        self.scale = np.where(spread > 1e-12 * np.abs(anchors).max(axis=0), spread, np.inf)

    def __call__(self, observations: FloatArray) -> sparse.csr_array:
        """The weights [m, size] that observations [m, o] give the anchors."""
        distances, anchors = self.search(observations, self.count)
        weights = np.maximum(distances, ON_ANCHOR) ** -2
        on_anchor = distances[:, 0] <= ON_ANCHOR
        weights[on_anchor] = np.eye(1, weights.shape[1])  # The nearest gets all the weight.
        return sparse_rows(anchors, weights / weights.sum(axis=1, keepdims=True), self.size)

    def search(self, observations: FloatArray, count: int) -> tuple[FloatArray, IntArray]:
        """Distances to, and indices of, up to ``count`` anchors [m, count], nearest first."""
        points = (observations / self.scale).clip(-1e100, 1e100)  # distances must not overflow
        return self.tree.nearest(points, count)

    @cached_property
    def tree(self) -> Neighbours:
        """The search tree over the standardised anchors."""
        return Neighbours(self._anchors / self.scale, slack=0.0, leaf=16, balanced=True)


def keys_of(observations: FloatArray) -> list[bytes]:
    """A dictionary key for each of the observations [n, o]."""
    flat = np.ascontiguousarray(observations, dtype=float) + 0.0  # -0.0 becomes 0.0
    return flat.view(f"V{8 * flat.shape[1]}").ravel().tolist()


class QuantileScale(NamedTuple):
    """How one coordinate is turned into quantiles."""

    axis: int
    values: FloatArray  # its distinct values, in rising order
    quantiles: FloatArray  # the middle quantile of each value, less one half


class QuantileNeighbours:
    """Nearest states, with each coordinate measured in quantiles.

    So an empty queue is far from a short one, and a state beyond the range of one coordinate is
    still matched on the others.
    """

    def __init__(self, observations: FloatArray) -> None:
        varying = np.flatnonzero(np.ptp(observations, axis=0)).tolist()
        self.scales: list[QuantileScale] = []
        for axis in varying or [0]:
            values, counts = np.unique(observations[:, axis], return_counts=True)
            quantiles = (counts.cumsum() - counts / 2) / counts.sum() - 0.5
            self.scales.append(QuantileScale(axis, values, quantiles))

        #: [scales, z] the principal directions on which points are projected, if there are many.
        self.axes: FloatArray | None = None
        if len(self.scales) > _MOST_COORDINATES:
            sample = self._points(observations[:: 1 + len(observations) // _PROJECTION_SAMPLE])
            _, _, directions = np.linalg.svd(sample, full_matrices=False)
            self.axes = directions[:_MOST_COORDINATES].T

        points = self._points(observations)
        slack = 1.0 if points.shape[1] > _MOST_EXACT_COORDINATES else 0.0
        self.tree = Neighbours(points, slack, leaf=10, balanced=True)

    def nearest(self, observations: FloatArray, count: int) -> IntArray:
        """Up to ``count`` states [n, count] for each observation, nearest first."""
        _, states = self.tree.nearest(self._points(observations), count)
        return states

    def _points(self, observations: FloatArray) -> FloatArray:
        """Observations [n, o] in the coordinates [n, z] of the search."""
        columns = [
            np.interp(observations[:, scale.axis], scale.values, scale.quantiles)
            for scale in self.scales
        ]
        points = np.column_stack(columns)
        return points if self.axes is None else points @ self.axes


def made_exact(search: _Search) -> _Search:
    """A copy of a search whose answers any program can repeat; see ``Neighbours.exact``."""
    search = copy.copy(search)
    search.tree = search.tree.exact()
    return search
