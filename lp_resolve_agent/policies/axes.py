"""What a Q network is told of each axis of an action, and how its search moves along them."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Task
from lp_resolve_agent.networks import Singles, single
from lp_resolve_agent.spaces import ActionSet, Levels

#: The most levels of a short axis, on which each level has an indicator of its own and is one move
#: from every other. On a longer axis that is no quantity, neighbouring levels share an indicator.
_SHORT_AXIS = 32
_INDICATOR_SIZE = 0.15  # small, so that ordered levels get a smooth Q; tuned
_FEW_ACTIONS = 40  # so many cost no more to compare than to search
_REACH = 12.0  # A move takes a quantity at most so many spreads from the centre of its zoom.
_FINEST_STEP = 1 / 128  # of a spread


class Zoom(NamedTuple):
    """The range that a policy uses on each axis, in levels. Only quantities have a spread."""

    centre: FloatArray  # [m]
    spread: FloatArray  # [m] 0 where the axis is no quantity


class Axes(Levels):
    """The levels of a task's actions, with their codes and their moves.

    A *quantity* is an axis of many ordered levels, such as the size of an order. Its code is its
    distance from the centre of the ``zoom``, so that nothing needs a table of its levels. It also
    has an indicator for each *rest*: a level that may mean "do nothing", and so save a fee.

    A *move* adds a step to the level of one axis. It wraps round at the end of that axis, but on a
    quantity it stops at the end of the reach of the zoom.
    """

    def __init__(self, task: Task, zoom: Zoom | None = None) -> None:
        action_set = task.actions
        super().__init__(action_set, fine=zoom is not None)
        self.task = task
        count = len(self.sizes)
        self.zoom = zoom or Zoom(centre=np.zeros(count), spread=np.zeros(count))
        #: [m] which axes are quantities.
        self.is_quantity: BoolArray = self.zoom.spread > 0
        #: [2, m] the lowest level of each axis, and then that of 0 if a quantity may be negative.
        self.rests: IntArray = np.zeros((2, count), dtype=np.intp)
        if zoom is not None:
            codec = action_set.codec
            is_signed = self.is_quantity & (codec.low < 0) & (codec.high >= 0)
            self.rests[1] = np.where(is_signed, np.rint(-codec.low / self.gaps), 0)

        #: For each axis but the quantities [levels, ·], the size of a level, and which it is.
        self.codes = {
            axis: single(_code(self._numbers(axis)))
            for axis in np.flatnonzero(~self.is_quantity).tolist()
        }
        widths = [self.encode_axis(axis, self.rests[:, axis]).shape[1] for axis in range(count)]
        #: [m] where each axis begins in a whole action's code.
        self.code_offsets: IntArray = np.cumsum(widths) - widths
        #: The length of a whole action's code.
        self.width = sum(widths)
        is_small = zoom is None and (len(action_set) <= _FEW_ACTIONS or count == 1)
        has_capacity = action_set.capacity is not None
        #: Whether a search compares all actions, since an ascent would be no quicker, or would be
        #: stuck at the masks of a capacity, where no axis can rise until another has fallen.
        self.compares_all = (is_small or has_capacity) and not self.unlisted
        #: Whether the policy itself goes by the ascent, where no mask speaks of whole actions.
        self.is_climbed = self.unlisted or (zoom is not None and not self.compares_all)
        self._set_moves()

    def _set_moves(self) -> None:
        steps_by_axis = list(map(_steps, self.sizes, self.zoom.spread))
        #: [M] the axis of each move.
        self.moved = np.repeat(np.arange(len(self.sizes)), [len(each) for each in steps_by_axis])
        #: [M] the step of each move.
        self.steps = np.concatenate(steps_by_axis)

    def zoomed(self, zoom: Zoom) -> Axes:
        """These axes, with another zoom on the same quantities."""
        axes = copy.copy(self)
        axes.zoom = zoom
        axes._set_moves()
        return axes

    def encode(self, picks: IntArray) -> Singles:
        """A network's inputs [n, width] for picks [n, m]."""
        return np.hstack([self.encode_axis(axis, levels) for axis, levels in enumerate(picks.T)])

    def encode_axis(self, axis: int, levels: IntArray) -> Singles:
        """The codes [n, ·] of some levels [n] of one axis."""
        if axis in self.codes:
            return self.codes[axis][levels]
        codes = np.empty((len(levels), 1 + len(self.rests)), dtype=np.float32)
        codes[:, 0] = (levels - self.zoom.centre[axis]) / self.zoom.spread[axis]
        codes[:, 1:] = levels[:, None] == self.rests[:, axis]
        return codes

    @property
    def reach(self) -> IntArray:
        """[2, m] the least and the most to which a move may go, before it wraps round."""
        ends = self.zoom.centre + _REACH * np.outer([-1, 1], self.zoom.spread)
        within_axis = np.rint(ends).clip(0, self.sizes - 1).astype(np.intp)
        return np.where(self.is_quantity, within_axis, np.outer([-2, 2], self.sizes))

    def stepped(self, levels: IntArray, steps: IntArray, axes: IntArray | slice) -> IntArray:
        """The levels [..., k] after these steps on these axes [k]. None is pulled into reach."""
        least, most = self.reach[:, axes]
        reached = (levels + steps).clip(np.minimum(least, levels), np.maximum(most, levels))
        return np.asarray(reached % self.sizes[axes])

    def after(self, picks: IntArray, moves: IntArray) -> IntArray:
        """The picks [n, m] after one move [n] each."""
        rows = np.arange(len(picks))
        axes = self.moved[moves]
        moved_picks = picks.copy()
        moved_picks[rows, axes] = self.stepped(picks[rows, axes], self.steps[moves], axes)
        return moved_picks

    def _numbers(self, axis: int) -> FloatArray:
        """The numbers [levels, ·] that the levels of an axis stand for."""
        if self.action_set.levels is None and not self.fine:
            return self.action_set.table
        return np.arange(self.sizes[axis], dtype=float)[:, None]


def long_axes(action_set: ActionSet) -> BoolArray:
    """Which axes of the actions have enough levels to be quantities.

    None of a list of actions has. A ``Box`` under a capacity is searched as such a list.
    """
    levels = Levels(action_set, fine=True)
    is_list = not action_set.continuous and action_set.levels is None
    if is_list or (levels.fine and action_set.capacity is not None):
        return np.zeros(action_set.codec.dimension, dtype=bool)
    return np.asarray(levels.sizes > _SHORT_AXIS)


def whole_range(action_set: ActionSet, is_quantity: BoolArray) -> Zoom | None:
    """The zoom of a policy that takes all levels alike, or None if no axis is a quantity."""
    if not is_quantity.any():
        return None
    sizes = Levels(action_set, fine=True).sizes
    return Zoom(centre=(sizes - 1) / 2, spread=np.where(is_quantity, sizes / np.sqrt(12), 0))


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


def _steps(size: int, spread: float) -> IntArray:
    """The steps of an axis: to every other level, or on a long axis the powers of 2, both ways.

    A quantity, which has a ``spread``, needs only those that are of its scale.
    """
    if size <= _SHORT_AXIS:
        return np.arange(1, size)
    powers = 2 ** np.arange(int(size - 1).bit_length())
    if spread:
        powers = powers[(powers >= _FINEST_STEP * min(spread, size)) & (powers <= _REACH * spread)]
    return np.concatenate([powers, -powers])
