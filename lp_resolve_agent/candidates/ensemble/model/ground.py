"""The ground that real steps have covered, to which imagined states are held."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.features import Embedding, circles
from lp_resolve_agent.networks import Singles, single

_MARGIN = 0.5  # of half their range, by which imagined states may pass those seen
_FAR = 100  # in standard deviations: a guard against overflow
_CIRCLE_POINTS = 500  # in which circles are looked for; bounds time


class Ground:
    """The box of the encoded observations ``seen`` [n, z], and the circles that pairs keep to.

    A *position* is 0 at the middle of the box and ±1 on its sides. On a circle, its two
    coordinates are the cosine and the sine.
    """

    def __init__(self, embedding: Embedding, seen: FloatArray) -> None:
        low = seen.min(axis=0)
        high = seen.max(axis=0)
        #: [z] half the range of each coordinate, which is the unit of a move.
        self.half_ranges = np.where(high > low, (high - low) / 2, 1.0)
        middle = (low + high) / 2
        radii = self.half_ranges.copy()
        pairs = []
        for pair, centre, circle_radii in circles(seen[:: 1 + len(seen) // _CIRCLE_POINTS]):
            middle[pair] = centre
            radii[pair] = circle_radii
            pairs.append(pair)
        self._cosine_axes, self._sine_axes = np.array(pairs, dtype=np.intp).reshape(-1, 2).T

        self._point_to_position = single(embedding.inverse / radii)
        self._origin = single((embedding.centre - middle) / radii)  # the position of the point 0
        self._position_to_point = single(radii[:, None] * embedding.matrix)
        self._move_to_position = single(self.half_ranges / radii)
        self._low = single((low - _MARGIN * self.half_ranges - middle) / radii)
        self._high = single((high + _MARGIN * self.half_ranges - middle) / radii)

    def advance(
        self, points: Singles, moves: Singles
    ) -> tuple[Singles, Callable[[Singles], tuple[Singles, Singles]]]:
        """The points [n, z] to which ``moves`` [n, z], in half ranges, lead from ``points``.

        Also gives a function from the gradient there to the gradients in the points and the moves.
        """
        cosine_axes = self._cosine_axes
        sine_axes = self._sine_axes
        start = points @ self._point_to_position + self._origin
        end = start + moves * self._move_to_position
        if len(cosine_axes):  # Each pair goes back onto its circle.
            cosines = end[:, cosine_axes]
            sines = end[:, sine_axes]
            lengths = np.hypot(cosines, sines) + 1e-6
            cosines = cosines / lengths
            sines = sines / lengths
            end[:, cosine_axes] = cosines
            end[:, sine_axes] = sines
        boxed = np.minimum(np.maximum(end, self._low), self._high)
        reached = points + (boxed - start) @ self._position_to_point
        reached = np.minimum(np.maximum(reached, -_FAR), _FAR)

        def backward(grad_reached: Singles) -> tuple[Singles, Singles]:
            grad_boxed = grad_reached @ self._position_to_point.T
            grad_end = grad_boxed * (boxed == end)
            if len(cosine_axes):  # Only a move along the circle counts.
                along = grad_end[:, sine_axes] * cosines - grad_end[:, cosine_axes] * sines
                along = along / lengths
                grad_end[:, cosine_axes] = -along * sines
                grad_end[:, sine_axes] = along * cosines
            grad_points = grad_reached + (grad_end - grad_boxed) @ self._point_to_position.T
            return grad_points, grad_end * self._move_to_position

        return reached, backward
