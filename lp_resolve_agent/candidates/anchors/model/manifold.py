"""Where states can be: on circles, on even levels, and between walls."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.features import circles, lattice_gaps

_MOST_LEVELS = 200  # a coordinate with more is as good as continuous
_WALL_HITS = 3  # an extreme that so many steps arrive at is a wall, whatever the space declares
_CIRCLE_POINTS = 500  # about the most arrivals in which circles are looked for; bounds time


class Manifold:
    """The shape of the set of states, in the coordinates of an embedding.

    Two coordinates that keep to an ellipse, as a cosine and its sine do, move as one angle.

    Args:
        points: [n, z] all states that were seen.
        arrivals: The states among them that steps led to. Only these show circles and walls,
            since a state that the agent has set may be off them.
        low: [z] the declared lower bounds.
        high: [z] the declared upper bounds.

    Attributes:
        gaps: [z] the distance between the levels of each coordinate, or 0 if it is continuous.
    """

    def __init__(
        self, points: FloatArray, arrivals: FloatArray, low: FloatArray, high: FloatArray
    ) -> None:
        least = points.min(axis=0)
        most = points.max(axis=0)
        gaps = lattice_gaps(points)
        self.gaps = np.where(gaps * _MOST_LEVELS > most - least, gaps, 0.0)
        self._origin = least

        # A declared bound is dropped if a state has been seen beyond it.
        self.low = np.where(low <= least + 1e-6, low, -np.inf)
        self.high = np.where(high >= most - 1e-6, high, np.inf)
        # Repeats of one state count once, unless a continuous state has no other coordinate.
        repeats_count = arrivals.shape[1] <= 1 and not self.on_lattice
        counted = arrivals if repeats_count else np.unique(arrivals, axis=0)
        for bounds, extremes in ((self.low, least), (self.high, most)):
            is_wall = (counted == extremes).sum(axis=0) >= _WALL_HITS
            bounds[is_wall] = extremes[is_wall]

        self._circles = circles(arrivals[:: 1 + len(arrivals) // _CIRCLE_POINTS])
        for pair, _centre, _radii in self._circles:
            self.low[pair] = -np.inf
            self.high[pair] = np.inf
            self.gaps[pair] = 0.0

    @property
    def dimension(self) -> int:
        """The number of directions in which a state can move."""
        return len(self.gaps) - len(self._circles)

    @property
    def circle_count(self) -> int:
        """The number of pairs of coordinates that move as one angle."""
        return len(self._circles)

    @property
    def on_lattice(self) -> bool:
        """Whether every coordinate keeps to even levels."""
        return bool(self.gaps.all())

    def between(self, before: FloatArray, after: FloatArray) -> FloatArray:
        """The moves [n, z] from points to others. On a circle, a move is its arc and then 0."""
        moves = after - before
        for pair, centre, radii in self._circles:
            start = (before[:, pair] - centre) / radii @ [1, 1j]  # on the complex unit circle
            end = (after[:, pair] - centre) / radii @ [1, 1j]
            moves[:, pair] = np.angle(end * start.conj())[:, None] * [radii.mean(), 0]
        return moves

    def advance(self, points: FloatArray, moves: FloatArray) -> FloatArray:
        """Where moves [..., z] lead from points [..., z]."""
        reached = np.minimum(np.maximum(points + moves, self.low), self.high)
        for (first, second), centre, radii in self._circles:
            cosines = (points[..., first] - centre[0]) / radii[0]
            sines = (points[..., second] - centre[1]) / radii[1]
            angles = np.arctan2(sines, cosines) + moves[..., first] / radii.mean()
            reached[..., first] = centre[0] + radii[0] * np.cos(angles)
            reached[..., second] = centre[1] + radii[1] * np.sin(angles)
        return np.asarray(reached)

    def snap(self, points: FloatArray) -> FloatArray:
        """The points [n, z], with each coordinate that has levels on the nearest of them."""
        has_levels = self.gaps > 0
        levels = np.rint((points - self._origin) / np.where(has_levels, self.gaps, 1))
        return np.where(has_levels, self._origin + levels * self.gaps, points)
