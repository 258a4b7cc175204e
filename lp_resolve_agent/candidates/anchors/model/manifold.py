"""Where states can be: on circles, on even levels, and between walls."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.features import circles, lattice_gaps

_MOST_LEVELS = 200  # a coordinate with more is as good as continuous
_WALL_HITS = 3


class Manifold:
    """Found from the points [n, z] that were seen, within declared bounds ``low`` and ``high`` [z].

    Two coordinates that keep to an ellipse, as a cosine and its sine do, move as one angle. That
    shows in the ``arrivals`` [m, z], which the environment gave: a set state may be off it.
    """

    def __init__(
        self, points: FloatArray, arrivals: FloatArray, low: FloatArray, high: FloatArray
    ) -> None:
        least, most = points.min(axis=0), points.max(axis=0)
        gaps = lattice_gaps(points)
        self._origin, self.gaps = least, np.where(gaps * _MOST_LEVELS > most - least, gaps, 0.0)
        # An extreme that comes up again and again is a wall, whatever the space declares.
        self.low = np.where(low <= least + 1e-6, low, -np.inf)
        self.high = np.where(high >= most - 1e-6, high, np.inf)
        distinct = np.unique(arrivals, axis=0)
        distinct = distinct if distinct.shape[1] > 1 or self.gaps.all() else arrivals
        for wall, extreme in ((self.low, least), (self.high, most)):
            hit = (distinct == extreme).sum(axis=0) >= _WALL_HITS
            wall[hit] = extreme[hit]
        self._circles = circles(arrivals[:: 1 + len(arrivals) // 500])
        for pair, *_ in self._circles:
            self.low[pair], self.high[pair], self.gaps[pair] = -np.inf, np.inf, 0.0

    def between(self, before: FloatArray, after: FloatArray) -> FloatArray:
        """Moves [n, z]. On a circle, the first coordinate holds the arc and the second 0."""
        moves = after - before
        for pair, centre, radii in self._circles:
            start, end = ((side[:, pair] - centre) / radii @ [1, 1j] for side in (before, after))
            moves[:, pair] = np.angle(end * start.conj())[:, None] * [radii.mean(), 0]
        return moves

    def advance(self, points: FloatArray, moves: FloatArray) -> FloatArray:
        """Where moves [..., z] lead from points [..., z]."""
        reached = np.minimum(np.maximum(points + moves, self.low), self.high)
        for (first, second), centre, radii in self._circles:
            x, y = points[..., first] - centre[0], points[..., second] - centre[1]
            angles = np.arctan2(y / radii[1], x / radii[0]) + moves[..., first] / radii.mean()
            reached[..., first] = centre[0] + radii[0] * np.cos(angles)
            reached[..., second] = centre[1] + radii[1] * np.sin(angles)
        return np.asarray(reached)

    def snap(self, points: FloatArray) -> FloatArray:
        """Points [n, z] with each coordinate that has levels on the nearest of them."""
        levels = np.rint((points - self._origin) / np.where(self.gaps > 0, self.gaps, 1))
        return np.where(self.gaps > 0, self._origin + levels * self.gaps, points)

    @property
    def dimension(self) -> int:
        """The number of directions in which a state can move."""
        return len(self.gaps) - len(self._circles)
