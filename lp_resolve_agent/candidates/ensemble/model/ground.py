"""The ground that real steps have covered, to which imagined states are held."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.features import Embedding, circles
from lp_resolve_agent.networks import Singles, single

_FAR = 100  # in standard deviations: a guard against overflow


class Ground:
    """The box of the encoded observations ``seen`` [n, z], and the circles that pairs keep to.

    Its own coordinates are 0 at the middle of the box and ±1 on its sides. On a circle, they are
    the cosine and the sine.
    """

    def __init__(self, embedding: Embedding, seen: FloatArray, margin: float) -> None:
        low, high = seen.min(axis=0), seen.max(axis=0)
        middle, radii = (low + high) / 2, np.where(high > low, (high - low) / 2, 1.0)
        self.halves, pairs = radii.copy(), []
        for pair, centre, sizes in circles(seen[:: 1 + len(seen) // 500]):
            middle[pair], radii[pair] = centre, sizes
            pairs.append(pair)
        self._first, self._second = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        self._out = single(embedding.inverse / radii), single((embedding.centre - middle) / radii)
        self._in = single(radii[:, None] * embedding.matrix)
        self._stretch = single(self.halves / radii)
        self._low = single((low - margin * self.halves - middle) / radii)
        self._high = single((high + margin * self.halves - middle) / radii)

    def advance(
        self, points: Singles, moves: Singles
    ) -> tuple[Singles, Callable[[Singles], tuple[Singles, Singles]]]:
        """Where ``moves`` [n, z], in halves of the box, lead from points of the embedding [n, z].

        Also gives a function from the gradient there to the gradients in the points and the moves.
        """
        start = points @ self._out[0] + self._out[1]
        free, first, second = start + moves * self._stretch, self._first, self._second
        if len(first):
            cosines, sines = free[:, first], free[:, second]
            lengths = np.hypot(cosines, sines) + 1e-6
            cosines, sines = cosines / lengths, sines / lengths
            free[:, first], free[:, second] = cosines, sines
        held = np.minimum(np.maximum(free, self._low), self._high)
        reached = np.minimum(np.maximum(points + (held - start) @ self._in, -_FAR), _FAR)

        def pull(onward: Singles) -> tuple[Singles, Singles]:
            whole = onward @ self._in.T
            each = whole * (held == free)
            if len(first):
                along = (each[:, second] * cosines - each[:, first] * sines) / lengths
                each[:, first], each[:, second] = -along * sines, along * cosines
            return onward + (each - whole) @ self._out[0].T, each * self._stretch

        return reached, pull
