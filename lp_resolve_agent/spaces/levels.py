"""Actions as one level on each axis, so that their combinations need no list."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.spaces.actions import Actions, ActionSet
from lp_resolve_agent.spaces.choosing import nearest_allowed
from lp_resolve_agent.spaces.listing import MAX_LEVELS


class Levels:
    """Converts actions to and from *picks* [..., m], which count the levels of each axis from 0.

    A set of actions that is no product of axes is one axis, whose levels are its indices. With
    ``fine``, a continuous ``Box`` keeps its axes instead. Their levels are then the whole numbers,
    or lie so close together that they stand for any real one.
    """

    def __init__(self, action_set: ActionSet, fine: bool = False) -> None:
        self.action_set = action_set
        #: Whether there are levels between the listed actions, although masks speak only of those.
        self.fine = fine and action_set.continuous and not action_set.factored
        #: Whether picks stand for any action within the bounds, and not only for the listed ones.
        self.unlisted = self.fine or action_set.factored

        codec = action_set.codec
        spans = codec.high - codec.low
        sizes = action_set.levels or (len(action_set),)
        if self.fine:
            steps = np.where(codec.integer | (spans == 0), spans.clip(max=MAX_LEVELS), MAX_LEVELS)
            sizes = tuple(map(int, steps + 1))
        #: [m] the number of levels of each axis.
        self.sizes: IntArray = np.array(sizes)
        #: [m] where each axis begins in a mask by axis.
        self.offsets: IntArray = self.sizes.cumsum() - self.sizes
        #: [m] the distance between two levels, if the picks are ``unlisted``.
        self.gaps: FloatArray = np.ones(len(sizes))
        if self.fine:
            self.gaps = np.where(spans > 0, spans / np.maximum(self.sizes - 1, 1), 1)

    @cached_property
    def listed_picks(self) -> IntArray:
        """[A, m] the picks of the listed actions."""
        if self.unlisted:
            return self.picks_of(self.action_set.table)
        indices = np.arange(len(self.action_set))
        return np.stack(np.unravel_index(indices, tuple(self.sizes)), axis=-1)

    def picks_of(self, actions: Actions) -> IntArray:
        """The picks [n, m] that are nearest to the actions."""
        if self.unlisted:
            return np.rint((actions - self.action_set.codec.low) / self.gaps).astype(np.intp)
        return self.listed_picks[self.action_set.nearest_indices(actions)]

    def actions_of(self, picks: IntArray) -> Actions:
        """The actions of picks [n, m]."""
        if self.unlisted:
            codec = self.action_set.codec
            actions = np.minimum(codec.low + self.gaps * picks, codec.high)
            return np.where(codec.integer, np.rint(actions), actions)
        return self.action_set.at(self.indices_of(picks))

    def indices_of(self, picks: IntArray) -> IntArray:
        """The indices [...] of picks [..., m], unless those are ``unlisted``."""
        return np.asarray(np.ravel_multi_index(tuple(np.moveaxis(picks, -1, 0)), self.sizes))

    def allows(self, masks: BoolArray, picks: IntArray) -> BoolArray:
        """[n, k] whether masks [n, ·] allow picks [n or 1, k, m]."""
        rows = np.arange(len(masks))[:, None]
        if self.action_set.factored:
            return np.asarray(masks[rows[..., None], picks + self.offsets].all(axis=2))
        if self.fine:
            is_listed_action = (picks[:, :, None] == self.listed_picks).all(axis=3)
            return np.asarray((is_listed_action & masks[:, None]).any(axis=2))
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
