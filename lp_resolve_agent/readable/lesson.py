"""What a tree is fitted to: the states that a policy visits, and what each action loses there."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Acting, Policy, Visits
from lp_resolve_agent.readable.tree import distance_by_axes
from lp_resolve_agent.spaces import Actions, ActionSet, best_allowed, nearest_allowed_on_axis

_MOST_LEVELS = 65  # at which the loss on a continuous or a long axis is tabled


@dataclass(frozen=True)
class Lesson:
    """A loss for each level of each axis, with the other axes as the policy has them.

    If ``joint``, actions are chosen whole: the one axis numbers the action set. A level that a
    mask forbids loses as much as the nearest allowed one, which the rules would take.
    """

    observations: FloatArray  # [n, o]
    weights: FloatArray  # [n] the share of the visits
    masks: BoolArray | None
    actions: Actions  # [n, m] the policy's
    levels: list[FloatArray]  # [V] for each axis, rising
    losses: list[FloatArray]  # [n, V] for each axis: the weight times the slack
    joint: bool
    thrift: float = 1.0  # the factor on the prices of a tree's parts
    totals: int = 0  # how many of the last coordinates may only be tested, and each by itself

    @staticmethod
    def of(policy: Acting, visits: Visits, actions: ActionSet, joint: bool) -> Lesson:
        """What a policy teaches at distinct states whose weights sum to one."""
        taken = actions.rounded(policy.act(visits.states, visits.masks))
        # The user's rule only acts, and has no slacks to ask for.
        learned = cast(Policy, policy) if hasattr(policy, "slacks") else None
        slacks = _slacks_in_the_set(learned, visits, actions, taken, joint)
        if slacks is None:
            slacks = _slacks_along_axes(learned, visits, actions, taken)
        return Lesson(
            observations=visits.states,
            weights=visits.weights,
            masks=visits.masks,
            actions=taken,
            levels=slacks.levels,
            losses=[visits.weights[:, None] * of_axis for of_axis in slacks.by_axis],
            joint=joint,
        )

    @property
    def visits(self) -> Visits:
        return Visits(self.observations, self.weights, self.masks)

    def stricter(self, strictness: float, actions: ActionSet) -> Lesson:
        """The lesson in which this share of the loss counts all states alike, whatever is at stake.

        The policy's action values may call a choice slight although it matters.
        """
        losses = []
        for axis, loss in enumerate(self.losses):
            worst = loss.max(axis=1, keepdims=True)
            relative = loss / np.where(worst, worst, 1)
            if self.joint or actions.codec.integer[axis]:  # Even a tie may go round in circles.
                relative += loss > 0
            relative *= self.weights[:, None]
            scale = loss.sum() / (relative.sum() or 1)
            losses.append((1 - strictness) * loss + strictness * scale * relative)
        return replace(self, losses=losses)

    def loss(self, axis: int, values: FloatArray) -> FloatArray:
        """The loss [n] of these values [n] on an axis, by interpolation between its levels."""
        return interpolated(self.losses[axis], self.levels[axis], values)

    @cached_property
    def random_loss(self) -> float:
        """The loss of levels that are drawn evenly, or 1 if no action loses anything."""
        return float(sum(loss.mean(axis=1).sum() for loss in self.losses)) or 1.0

    @property
    def unit(self) -> float:
        """The loss of which the price of each part of a tree is a share."""
        return self.thrift * self.random_loss


def interpolated(table: FloatArray, levels: FloatArray, values: FloatArray) -> FloatArray:
    """[n] each row of a table [n, V] over rising levels [V], read at its own value [n]."""
    positions = np.interp(values, levels, np.arange(len(levels)))
    lower = positions.astype(int)
    fractions = positions - lower
    upper = np.where(fractions > 0, lower + 1, lower)
    rows = np.arange(len(values))
    return np.asarray((1 - fractions) * table[rows, lower] + fractions * table[rows, upper])


def tabled_levels(actions: ActionSet, axis: int, taken: FloatArray | None = None) -> FloatArray:
    """[V] all levels of an axis, or if they are many, some that are evenly spaced.

    If the values [n] that are ``taken`` keep to a narrow band, the levels lie in and around it.
    """
    codec = actions.codec
    low = codec.low[axis]
    high = codec.high[axis]
    is_long = not codec.integer[axis] or high - low >= _MOST_LEVELS
    if taken is not None and is_long and np.ptp(taken):
        margin = max(np.ptp(taken), _MOST_LEVELS / 2 if codec.integer[axis] else 0)
        low = max(low, taken.min() - margin)
        high = min(high, taken.max() + margin)
    levels = np.linspace(low, high, _MOST_LEVELS)
    return np.unique(np.rint(levels) if codec.integer[axis] else levels)


class _Slacks(NamedTuple):
    """What each level of each axis loses at each state."""

    levels: list[FloatArray]  # [V] for each axis
    by_axis: list[FloatArray]  # [n, V] for each axis


def _slacks_in_the_set(
    policy: Policy | None, visits: Visits, actions: ActionSet, taken: Actions, joint: bool
) -> _Slacks | None:
    """The slacks of the listed actions, or None if those do not tell what each level loses."""
    table = actions.table
    levels = [np.unique(column) for column in table.T]
    is_grid = math.prod(map(len, levels)) == len(table)
    slacks = None
    if policy is not None and not actions.factored and (joint or is_grid):
        slacks = policy.slacks(visits.states, visits.masks)
    # The values of a single Discrete axis need not be in any order, so distances mean nothing.
    is_unordered = bool(actions.levels) and not actions.factored and len(levels) == 1
    if slacks is None and not (joint or is_unordered):
        return None

    indices = actions.nearest_indices(taken)
    if slacks is None:
        slacks = (indices[:, None] != np.arange(len(table))).astype(float)
    if visits.masks is not None:
        slacks = np.take_along_axis(slacks, _nearest_allowed(actions, visits.masks), axis=1)
    if joint:
        return _Slacks([np.arange(len(table), dtype=float)], [slacks])
    return _Slacks(levels, _split_by_axis(slacks, table, indices))


def _nearest_allowed(actions: ActionSet, masks: BoolArray) -> IntArray:
    """[n, A] the index of the action that rules would take in place of each listed one."""
    if not actions.levels or len(actions.levels) > 1:
        all_distances = distance_by_axes(actions, actions.table)
        return np.column_stack([best_allowed(-each[None], masks) for each in all_distances])
    return nearest_places(masks)


def nearest_places(masks: BoolArray) -> IntArray:
    """[n, V] the place of the nearest flag that is set in each row, and the lower in a tie."""
    # One axis may have thousands of levels, so it is searched in one sweep each way.
    indices = np.arange(masks.shape[1])
    lower = np.maximum.accumulate(np.where(masks, indices, -np.inf), axis=1)
    upper = np.minimum.accumulate(np.where(masks, indices, np.inf)[:, ::-1], axis=1)[:, ::-1]
    return np.where(indices - lower <= upper - indices, lower, upper).astype(np.intp)


def _split_by_axis(slacks: FloatArray, table: FloatArray, taken: IntArray) -> list[FloatArray]:
    """The slacks [n, V] along each axis of a grid of actions, through the actions ``taken`` [n]."""
    picks = np.array([np.unique(column, return_inverse=True)[1] for column in table.T])  # [m, A]
    sizes = picks.max(axis=1) + 1
    grid_order = np.lexsort(picks[::-1])  # The last axis varies fastest.
    taken_in_grid = grid_order.argsort()[taken]
    by_axis = []
    for axis, size in enumerate(sizes):
        stride = sizes[axis + 1 :].prod()
        shifts = (np.arange(size) - picks[axis, taken, None]) * stride
        rivals = grid_order[taken_in_grid[:, None] + shifts]
        by_axis.append(np.take_along_axis(slacks, rivals, axis=1))
    return by_axis


def _slacks_along_axes(
    policy: Policy | None, visits: Visits, actions: ActionSet, taken: Actions
) -> _Slacks:
    """The slacks of evenly spaced levels, around the flat actions ``taken`` [n, m].

    Unless the policy scores factored actions, a slack is a distance, squared on a continuous axis.
    """
    codec = actions.codec
    levels_by_axis = []
    slacks_by_axis = []
    for axis in range(codec.dimension):
        levels = tabled_levels(actions, axis, taken[:, axis])
        reached = _reached_levels(actions, axis, levels, visits.masks)

        slacks = None
        if policy is not None and actions.factored:
            picks = (taken - codec.low).astype(int)
            rival_picks = (reached - codec.low[axis]).astype(int)
            slacks = policy.slacks_on_axis(visits.states, picks, axis, rival_picks)
        if slacks is None:
            distances = np.abs(reached - taken[:, [axis]]) / (np.ptp(levels) or 1)
            slacks = distances if codec.integer[axis] else distances**2
        levels_by_axis.append(levels)
        slacks_by_axis.append(slacks)
    return _Slacks(levels_by_axis, slacks_by_axis)


def _reached_levels(
    actions: ActionSet, axis: int, levels: FloatArray, masks: BoolArray | None
) -> FloatArray:
    """[n or 1, V] the level that rules would take in place of each of an axis's levels [V]."""
    if masks is None or not actions.factored:
        return levels[None]
    return np.column_stack(
        [nearest_allowed_on_axis(actions, axis, level[None], masks) for level in levels]
    )
