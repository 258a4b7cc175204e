"""Actions as one level on each axis, so that their combinations need no list."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.spaces.actions import Actions, ActionSet
from lp_resolve_agent.spaces.choosing import nearest_allowed


class Levels:
    """Converts actions to and from *picks* [..., m], which count the levels of each axis from 0.

    A set of actions that is no product of axes is one axis, whose levels are its indices.
    """

    def __init__(self, action_set: ActionSet) -> None:
        self.action_set = action_set
        #: [m] the number of levels of each axis.
        self.sizes: IntArray = np.array(action_set.levels or (len(action_set),))
        #: [m] where each axis begins in a mask, or in any table with a row for each level.
        self.offsets: IntArray = self.sizes.cumsum() - self.sizes

    @cached_property
    def listed_picks(self) -> IntArray:
        """[A, m] the picks of the listed actions."""
        if self.action_set.factored:
            return self.picks_of(self.action_set.table)
        indices = np.arange(len(self.action_set))
        return np.stack(np.unravel_index(indices, tuple(self.sizes)), axis=-1)

    def picks_of(self, actions: Actions) -> IntArray:
        """The picks [n, m] that are nearest to the actions."""
        if self.action_set.factored:
            return np.rint(actions - self.action_set.codec.low).astype(np.intp)
        return self.listed_picks[self.action_set.nearest_indices(actions)]

    def actions_of(self, picks: IntArray) -> Actions:
        """The actions of picks [n, m]."""
        if self.action_set.factored:
            return np.asarray(self.action_set.codec.low + picks)
        return self.action_set.at(self.indices_of(picks))

    def indices_of(self, picks: IntArray) -> IntArray:
        """The indices [...] of picks [..., m], if the actions are not factored."""
        return np.asarray(np.ravel_multi_index(tuple(np.moveaxis(picks, -1, 0)), self.sizes))

    def allows(self, masks: BoolArray, picks: IntArray) -> BoolArray:
        """[n, k] whether masks [n, ·] allow picks [n or 1, k, m]."""
        rows = np.arange(len(masks))[:, None]
        if self.action_set.factored:
            return np.asarray(masks[rows[..., None], picks + self.offsets].all(axis=2))
        return masks[rows, self.indices_of(picks)]

    def allowed_picks(self, picks: IntArray, masks: BoolArray | None) -> IntArray:
        """The picks [n, m], each moved by as few levels as its mask needs."""
        if masks is None:
            return picks
        actions = self.actions_of(picks)
        return self.picks_of(nearest_allowed(self.action_set, actions, masks, self._distance))

    def _distance(self, _: ActionSet, actions: Actions) -> FloatArray:
        """The squared Euclidean ``Distance`` between picks, less a constant in each row."""
        listed = self.listed_picks
        return np.asarray(np.square(listed).sum(axis=1) - 2.0 * self.picks_of(actions) @ listed.T)
