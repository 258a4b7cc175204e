"""Readings of single coordinates past which no episode has gone on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.features import Embedding
from lp_resolve_agent.networks import Singles, single

#: The fewest endings that make a wall or a clock.
MIN_HITS = 3
_ONE_IN = 10  # a wall must explain one in so many of the endings that are still unexplained
_MAX_CROSSING = 3  # the longest step through a wall, in the longest steps that did not end


class Wall(NamedTuple):
    """``slope`` times an encoded coordinate, plus ``offset``, is positive past the wall."""

    axis: int
    slope: float
    offset: float


class Boundaries(NamedTuple):
    """k walls, as linear functions of the model's points."""

    slopes: Singles  # [z, k]
    offsets: Singles  # [k]

    @staticmethod
    def of(walls: list[Wall], embedding: Embedding) -> Boundaries:
        """The walls in the coordinates of this embedding."""
        axes = np.array([wall.axis for wall in walls], dtype=np.intp)
        slopes = np.array([wall.slope for wall in walls], dtype=float)
        offsets = np.array([wall.offset for wall in walls], dtype=float)
        return Boundaries(
            slopes=single(embedding.inverse[:, axes] * slopes),
            offsets=single(embedding.centre[axes] * slopes + offsets),
        )

    def margins(self, points: Singles) -> Singles:
        """How far [n, k] points [n, z] are past each wall; negative on the safe side."""
        return points @ self.slopes + self.offsets


def find_walls(
    before: FloatArray, after: FloatArray, ended: BoolArray
) -> tuple[list[Wall], BoolArray]:
    """The fewest walls that explain the most endings, and the endings [n] that none explains.

    ``before`` and ``after`` [n, z] are encoded observations. Each wall's function is 0 on the wall
    and -1 at a usual state.
    """
    walls: list[Wall] = []
    unexplained = ended.copy()
    if ended.all():
        return walls, unexplained
    size = before.shape[1]
    # Each coordinate comes again with a minus sign, so that a lower wall is an upper one too.
    before = np.hstack([before, -before])
    after = np.hstack([after, -after])
    highest_survived = np.maximum(before.max(axis=0), after[~ended].max(axis=0))
    # What is shown after the end may be anything, so a crossing must be a step of a usual size.
    moves = np.abs(after - before)
    crossed = (after > highest_survived) & (moves < _MAX_CROSSING * moves[~ended].max(axis=0))
    while True:
        hits = crossed[unexplained].sum(axis=0)
        if hits.max() < max(MIN_HITS, unexplained.sum() / _ONE_IN):
            return walls, unexplained
        side = int(hits.argmax())
        reading = (highest_survived[side] + after[crossed[:, side], side].min()) / 2
        slope = 1 / (reading - np.median(before[:, side]))
        walls.append(Wall(side % size, slope if side < size else -slope, -slope * reading))
        unexplained &= ~crossed[:, side]
