"""Actions as one level on each axis, so that their combinations need no list."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Choices, Steps, Task
from lp_resolve_agent.networks import Singles, single

#: The most levels of a short axis, on which each level has an indicator of its own and is one move
#: from every other. On a longer axis, neighbouring levels share an indicator.
_SHORT_AXIS = 32
_INDICATOR_SIZE = 0.15  # small, so that ordered levels get a smooth Q; tuned
_FEW_ACTIONS = 40  # so many cost no more to compare than to search


class Axes:
    """Works on *picks* [..., m], which count the levels of each axis from 0.

    A set of actions that is no product of axes is one axis, whose levels are its indices. A *move*
    adds a step to the level of one axis, and wraps round at the end of that axis.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        #: [m] the number of levels of each axis.
        self.sizes: IntArray = np.array(task.levels or (task.actions,))
        #: [m] where each axis begins in a mask, or in any table with a row for each level.
        self.offsets: IntArray = self.sizes.cumsum() - self.sizes

        if task.levels is None and task.parts is not None:
            numbers_by_axis = [np.asarray(task.parts, dtype=float)]
        else:
            numbers_by_axis = [np.arange(size, dtype=float)[:, None] for size in self.sizes]
        #: For each axis [levels, ·], what a network is told: the size of a level, and which it is.
        self.codes = [single(_code(numbers)) for numbers in numbers_by_axis]
        #: The length of a whole action's code.
        self.width = sum(code.shape[1] for code in self.codes)
        #: Whether an ascent would be no quicker than comparing all actions.
        self.few = not task.factored and (task.actions <= _FEW_ACTIONS or len(self.sizes) == 1)

        steps_by_axis = [_steps(size) for size in self.sizes]
        #: [M] the axis of each move.
        self.moved = np.repeat(np.arange(len(self.sizes)), [len(each) for each in steps_by_axis])
        #: [M] the step of each move.
        self.steps = np.concatenate(steps_by_axis)

    def encode(self, picks: IntArray) -> Singles:
        """A network's inputs [n, width] for picks [n, m]."""
        return np.hstack([code[levels] for code, levels in zip(self.codes, picks.T, strict=True)])

    def of_indices(self, indices: IntArray) -> IntArray:
        """The picks [..., m] of listed actions."""
        return np.stack(np.unravel_index(indices, tuple(self.sizes)), axis=-1)

    def picks(self, choices: Choices) -> IntArray:
        """The picks [n, m] of what a policy chose: indices [n], or controls [n, m]."""
        listed_controls = self.task.controls
        are_controls = choices.ndim > 1
        if self.task.factored and are_controls:
            radius = np.maximum(self.sizes - 1, 1) / 2
            return np.rint(choices * radius + (self.sizes - 1) / 2).astype(np.intp)
        if self.task.factored and listed_controls is not None:
            return self.picks(listed_controls[choices.astype(np.intp)])
        if are_controls and listed_controls is not None:
            distances = np.square(listed_controls).sum(axis=1) - 2 * choices @ listed_controls.T
            return self.of_indices(distances.argmin(axis=1))
        return self.of_indices(np.asarray(choices, dtype=np.intp))

    def taken(self, steps: Steps) -> IntArray:
        """The picks [n, m] of stored steps."""
        if self.task.factored and steps.controls is not None:
            return self.picks(np.asarray(steps.controls))
        return self.picks(np.asarray(steps.actions))

    def choices(self, picks: IntArray) -> Choices:
        """What a sampler takes: indices [n], or controls [n, m] if the actions are factored."""
        if self.task.factored:
            return (2 * picks - (self.sizes - 1)) / np.maximum(self.sizes - 1, 1)
        return np.asarray(np.ravel_multi_index(tuple(np.moveaxis(picks, -1, 0)), self.sizes))

    def allows(self, masks: BoolArray, picks: IntArray) -> BoolArray:
        """[n, k] whether masks [n, ·] allow picks [n, k, m]."""
        rows = np.arange(len(masks))[:, None]
        if self.task.factored:
            return np.asarray(masks[rows[..., None], picks + self.offsets].all(axis=2))
        return masks[rows, np.asarray(self.choices(picks))]

    def nearest_allowed(self, masks: BoolArray | None, picks: IntArray) -> IntArray:
        """The picks [n, m], each moved as little as its mask needs."""
        if masks is None:
            return picks
        if self.task.factored:
            return self._nearest_allowed_levels(masks, picks)
        return self._nearest_allowed_actions(masks, picks)

    def after(self, picks: IntArray, moves: IntArray) -> IntArray:
        """The picks [n, m] after one move [n] each."""
        rows = np.arange(len(picks))
        axes = self.moved[moves]
        moved_picks = picks.copy()
        moved_picks[rows, axes] = (picks[rows, axes] + self.steps[moves]) % self.sizes[axes]
        return moved_picks

    def _nearest_allowed_levels(self, masks: BoolArray, picks: IntArray) -> IntArray:
        """``nearest_allowed`` for masks that have an entry for each level of each axis."""
        masks_by_axis = np.split(masks, self.offsets[1:], axis=1)
        nearest_by_axis = []
        for allowed, levels, size in zip(masks_by_axis, picks.T, self.sizes, strict=True):
            gaps = abs(np.arange(size) - levels[:, None])
            nearest_by_axis.append(np.where(allowed, gaps, size).argmin(axis=1))
        return np.stack(nearest_by_axis, axis=1)

    def _nearest_allowed_actions(self, masks: BoolArray, picks: IntArray) -> IntArray:
        """``nearest_allowed`` for masks that have an entry for each listed action."""
        listed = self.of_indices(np.arange(self.task.actions))
        forbidden = ~self.allows(masks, picks[:, None])[:, 0]
        distances = np.square(listed).sum(axis=1) - 2.0 * picks[forbidden] @ listed.T
        nearest = picks.copy()
        nearest[forbidden] = listed[np.where(masks[forbidden], distances, np.inf).argmin(axis=1)]
        return nearest


def _code(numbers: FloatArray) -> FloatArray:
    """An axis's code [levels, ·]: the standardised numbers of each level, then its indicator."""
    levels = len(numbers)
    spread = numbers.std(axis=0)
    standardised = (numbers - numbers.mean(axis=0)) / np.where(spread > 0, spread, 1)
    if levels <= 2:  # The number alone tells two levels apart.
        return np.asarray(standardised)
    count = min(levels, _SHORT_AXIS)
    indicators = np.eye(count)[np.arange(levels) * count // levels] * _INDICATOR_SIZE
    return np.hstack([standardised, indicators])


def _steps(size: int) -> IntArray:
    """An axis's steps: to every other level, or on a long axis up and down by the powers of two."""
    if size <= _SHORT_AXIS:
        return np.arange(1, size)
    powers = 2 ** np.arange(int(size - 1).bit_length())
    return np.concatenate([powers, size - powers])
