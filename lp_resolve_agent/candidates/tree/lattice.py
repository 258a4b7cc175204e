"""The even levels that observations keep to, and a number for each of their combinations."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Steps, Task
from lp_resolve_agent.candidates.tree.settings import TreeSettings
from lp_resolve_agent.features import lattice_gaps

#: Stands in place of a state's number for what is not among the lattice's points.
OUTSIDE = -1

_MAX_LEVELS = 100_000  # on one coordinate
_MAX_POINTS = 2**50  # so that a state's number fits an integer
_UNIT_GAP_SPAN = 100  # whole numbers that span less than this have a gap of 1; a judgement


@dataclass(frozen=True)
class StateLattice:
    """The even levels that observations keep to, as far again as they were seen to reach.

    A state's *ranks* say which level it has on each coordinate, counted from 0.
    """

    low: FloatArray  # [o] the lowest level
    gaps: FloatArray  # [o] between two levels
    sizes: IntArray  # [o] the number of levels
    wall_below: BoolArray  # [o] whether the lowest level is a declared bound
    wall_above: BoolArray  # [o] whether the highest level is a declared bound

    @staticmethod
    def of(task: Task, steps: Steps, settings: TreeSettings) -> StateLattice | None:
        """The lattice of the steps, or None if a coordinate has no levels or it is too large."""
        seen = np.vstack([steps.observations, steps.next_observations[~steps.terminated]])
        lowest = seen.min(axis=0)
        highest = seen.max(axis=0)
        span = highest - lowest
        if np.count_nonzero(span > 0) > settings.max_coordinates:
            return None

        counts_by_one = (seen == np.rint(seen)).all(axis=0) & (span < _UNIT_GAP_SPAN)
        has_unit_gap = counts_by_one | (span == 0)
        gaps = np.ones(len(span))
        gaps[~has_unit_gap] = lattice_gaps(seen[:, ~has_unit_gap])
        if not gaps.all():
            return None

        # Extend the levels on each side by the span that was seen, but not past a declared bound.
        levels_spanned = np.rint(span / gaps)
        room_below = np.floor((lowest - task.low) / gaps + 0.5).clip(0)
        room_above = np.floor((task.high - highest) / gaps + 0.5).clip(0)
        low = lowest - np.minimum(room_below, levels_spanned) * gaps
        high = highest + np.minimum(room_above, levels_spanned) * gaps
        sizes = np.rint((high - low) / gaps) + 1
        if sizes.max() > _MAX_LEVELS or math.prod(sizes.tolist()) > _MAX_POINTS:
            return None
        return StateLattice(
            low=low,
            gaps=gaps,
            sizes=sizes.astype(np.int64),
            wall_below=low - gaps / 2 < task.low,
            wall_above=high + gaps / 2 > task.high,
        )

    def ranks(self, observations: FloatArray) -> IntArray:
        """The ranks [n, o] of observations, which may lie beyond the lattice."""
        levels = (observations - self.low) / self.gaps
        return np.rint(levels.clip(-2, 2**40)).astype(np.int64)  # Clipping guards the conversion.

    def numbers(self, ranks: IntArray) -> IntArray:
        """The number [n] of the state that has each of these ranks [n, o].

        A rank past a wall stops at the wall. Any other rank past the levels gives ``OUTSIDE``.
        """
        numbers = np.zeros(len(ranks), dtype=np.int64)
        inside = np.ones(len(ranks), dtype=bool)
        for axis, size in enumerate(self.sizes):
            column = ranks[:, axis]
            if not self.wall_below[axis]:
                inside &= column >= 0
            if not self.wall_above[axis]:
                inside &= column < size
            numbers = numbers * size + column.clip(0, size - 1)
        return np.where(inside, numbers, OUTSIDE)

    def states_of(self, observations: FloatArray) -> IntArray:
        """The number [n] of the state at each observation, or ``OUTSIDE``."""
        return self.numbers(self.ranks(observations))

    def ranks_of(self, states: IntArray) -> IntArray:
        """The ranks [n, o] of the states that have these numbers [n]."""
        return np.column_stack(np.unravel_index(states, self.sizes.tolist()))

    def observations(self, states: IntArray) -> FloatArray:
        """The observations [n, o] of the states that have these numbers [n]."""
        return self.low + self.gaps * self.ranks_of(states)


def places_among(states: IntArray, wanted: IntArray) -> tuple[IntArray, BoolArray]:
    """The place [n] of each ``wanted`` state among sorted ``states``, and whether it is there."""
    places = np.searchsorted(states, wanted).clip(max=len(states) - 1)
    return places, states[places] == wanted
