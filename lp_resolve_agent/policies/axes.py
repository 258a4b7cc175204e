"""Actions as one level on each axis, so that their combinations need no list."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Choices, Steps, Task
from lp_resolve_agent.networks import Singles, single

_FLAGS = 32  # the most indicators of one axis; past that, neighbouring levels share one
_FLAG = 0.15  # an indicator's size: small, so that ordered levels get a smooth Q; tuned
_FEW = 40  # actions that cost no more to compare than to search


class Axes:
    """Works on picks [..., m], which count the levels of each axis from 0.

    A set of actions that is no product of axes is one axis, whose levels are its indices.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        self.sizes: IntArray = np.array(task.levels or (task.actions,))
        #: [m] where each axis begins in a mask, or in any table with a row for each level.
        self.offsets: IntArray = self.sizes.cumsum() - self.sizes
        levels = [np.arange(size) for size in self.sizes]
        listed = task.levels is None and task.parts is not None
        numbers = [task.parts] if listed else [each[:, None] for each in levels]
        #: For each axis [levels, ·], what a network is told: the size of a level, and which it is.
        self.codes = [single(_code(np.asarray(each, dtype=float))) for each in numbers]
        self.width = sum(code.shape[1] for code in self.codes)
        #: Whether an ascent would be no quicker than comparing all actions.
        self.few = not task.factored and (task.actions <= _FEW or len(self.sizes) == 1)
        steps = [_steps(size) for size in self.sizes]
        #: [M] each: a move adds its step to one axis, and wraps round at the end.
        self.moved = np.repeat(np.arange(len(steps)), [len(each) for each in steps])
        self.steps = np.concatenate(steps)

    def encode(self, picks: IntArray) -> Singles:
        """A network's inputs [n, width]."""
        return np.hstack([code[level] for code, level in zip(self.codes, picks.T, strict=True)])

    def of_indices(self, indices: IntArray) -> IntArray:
        """The picks of listed actions."""
        return np.stack(np.unravel_index(indices, tuple(self.sizes)), axis=-1)

    def picks(self, choices: Choices) -> IntArray:
        """The picks of what a policy chose."""
        if choices.ndim > 1 and self.task.factored:
            radius = np.maximum(self.sizes - 1, 1) / 2
            return np.rint(choices * radius + (self.sizes - 1) / 2).astype(np.intp)
        controls = self.task.controls
        if controls is not None and (choices.ndim > 1 or self.task.factored):
            if choices.ndim == 1:
                return self.picks(controls[choices.astype(np.intp)])
            choices = (np.square(controls).sum(axis=1) - 2 * choices @ controls.T).argmin(axis=1)
        return self.of_indices(np.asarray(choices, dtype=np.intp))

    def taken(self, steps: Steps) -> IntArray:
        """The picks of stored steps."""
        exact = self.task.factored and steps.controls is not None
        return self.picks(np.asarray(steps.controls if exact else steps.actions))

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
        if not self.task.factored:
            every, picks = self.of_indices(np.arange(self.task.actions)), picks.copy()
            wrong = ~self.allows(masks, picks[:, None])[:, 0]
            distances = np.square(every).sum(axis=1) - 2.0 * picks[wrong] @ every.T
            picks[wrong] = every[np.where(masks[wrong], distances, np.inf).argmin(axis=1)]
            return picks
        found = [
            np.where(allowed, abs(np.arange(size) - level[:, None]), size).argmin(axis=1)
            for allowed, level, size in zip(
                np.split(masks, self.offsets[1:], axis=1), picks.T, self.sizes, strict=True
            )
        ]
        return np.stack(found, axis=1)

    def after(self, picks: IntArray, moves: IntArray) -> IntArray:
        """The picks [n, m] after one move [n] each."""
        picks, rows, axes = picks.copy(), np.arange(len(picks)), self.moved[moves]
        picks[rows, axes] = (picks[rows, axes] + self.steps[moves]) % self.sizes[axes]
        return picks


def _code(numbers: FloatArray) -> FloatArray:
    count, spread = len(numbers), numbers.std(axis=0)
    scaled = (numbers - numbers.mean(axis=0)) / np.where(spread > 0, spread, 1)
    flags = min(count, _FLAGS)
    marks = np.eye(flags)[np.arange(count) * flags // count] * _FLAG
    return np.hstack([scaled, marks]) if count > 2 else scaled


def _steps(size: int) -> IntArray:
    """To every other level, or on a long axis up and down by the powers of two."""
    if size <= _FLAGS:
        return np.arange(1, size)
    powers = 2 ** np.arange(int(size - 1).bit_length())
    return np.concatenate([powers, size - powers])
