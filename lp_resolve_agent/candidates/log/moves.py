"""Actions as points, so that one action can be subtracted from another."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Choices, Steps, Task


class MoveSpace:
    """A *move* [m] is an action as the level of each axis, or as continuous controls."""

    def __init__(self, task: Task) -> None:
        self._task = task
        #: Whether moves are levels. Otherwise they are controls, which lie in [-1, 1].
        self.on_levels = task.factored or not task.continuous
        self._levels = np.array(task.levels or (task.actions,))

    def taken(self, steps: Steps) -> Choices:
        """What logged steps chose: controls [n, m] if the task takes those, or else indices [n]."""
        return np.asarray(steps.controls if self._task.continuous else steps.actions)

    def moves(self, choices: Choices) -> FloatArray:
        """The moves [n, m] for indices [n] or for controls [n, m]."""
        if self._task.continuous and choices.ndim == 1:
            choices = np.asarray(self._task.controls)[np.asarray(choices, dtype=np.intp)]
        if not self.on_levels:
            return np.asarray(choices, dtype=float)
        if choices.ndim == 1:
            levels = np.unravel_index(np.asarray(choices, dtype=np.intp), tuple(self._levels))
            return np.column_stack(levels).astype(float)
        return np.asarray(np.rint((choices + 1) * (self._levels - 1) / 2))

    def choices(self, moves: FloatArray) -> Choices:
        """The indices [n] or controls [n, m] by which a policy would make the moves [n, m]."""
        if not self.on_levels:
            return moves.clip(-1.0, 1.0)
        if self._task.factored:
            return np.asarray((2 * moves - self._levels + 1) / (self._levels - 1).clip(1))
        return np.asarray(np.ravel_multi_index(tuple(moves.T.astype(int)), tuple(self._levels)))

    def allows(self, masks: BoolArray, moves: FloatArray) -> BoolArray:
        """Which of the moves [n, k, m] lie within the levels, and are allowed by masks [n, ·]."""
        if not self.on_levels:
            return np.ones(moves.shape[:2], dtype=bool)
        clipped = moves.clip(0, self._levels - 1).astype(np.intp)
        if self._task.factored:  # A mask then has an entry for each level of each axis.
            entries = clipped + self._levels.cumsum() - self._levels
        else:
            entries = np.ravel_multi_index(tuple(clipped.T), tuple(self._levels)).T[..., None]
        unmasked = masks[np.arange(len(masks))[:, None, None], entries]
        return np.asarray(((clipped == moves) & unmasked).all(axis=2))
