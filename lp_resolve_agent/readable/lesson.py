"""What a tree is fitted to: the states that a policy visits, and what each action loses there."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Acting, Learner, Policy, Solution, Visits
from lp_resolve_agent.readable.tree import distance_by_axes
from lp_resolve_agent.spaces import Actions, ActionSet, best_allowed, nearest_allowed_on_axis

_MOST_STATES = 4000  # in a lesson; bounds the time of a fit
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
    valued: bool  # False if the policy has no action values, so that something else stands in

    @staticmethod
    def of(
        learner: Learner, policy: Acting, whole: BoolArray, actions: ActionSet, joint: bool
    ) -> Lesson:
        """The lesson at the states that the learner knows. ``whole`` [o] marks the integers."""
        visits = _visits(learner, whole)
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
            valued=slacks.from_policy and learned is not None and learned.slacks_are_values,
        )

    def loss(self, axis: int, values: FloatArray) -> FloatArray:
        """The loss [n] of these values [n] on an axis, by interpolation between its levels."""
        levels = self.levels[axis]
        losses = self.losses[axis]
        positions = np.interp(values, levels, np.arange(len(levels)))
        lower = positions.astype(int)
        fractions = positions % 1
        upper = np.where(fractions > 0, lower + 1, lower)
        rows = np.arange(len(values))
        return np.asarray((1 - fractions) * losses[rows, lower] + fractions * losses[rows, upper])

    @cached_property
    def random_loss(self) -> float:
        """The loss of levels that are drawn evenly, or 1 if no action loses anything."""
        return float(sum(loss.mean(axis=1).sum() for loss in self.losses)) or 1.0


# The states.


def _visits(learner: Learner, whole: BoolArray) -> Visits:
    """Distinct states, with weights that sum to one, and with masks if any forbids something.

    Half of the weight goes by the duals, which say where the policy goes. The other half goes to
    the stored steps, the newest first: they stray from the policy, as a tree will.
    """
    stored = _stored_visits(learner)
    if stored is None:
        return _merged([_dual_visits(learner)], whole)
    if learner.baseline is None and cast(Policy, learner.policy).duals_show_visits:
        return _merged([stored, _dual_visits(learner)], whole)
    return _merged([stored], whole)


def _stored_visits(learner: Learner) -> Visits | None:
    """The states of the learner's steps, or else of the policy's table."""
    visits = learner.visits()
    if visits is not None:
        return visits
    table = cast(Policy, learner.policy).state_table
    if table is not None:
        return Visits(table.states, np.ones(len(table.states)), table.allowed)
    return None


def _dual_visits(learner: Learner) -> Visits:
    """The states of the solution's rows, weighted by their duals, or evenly if those are all 0."""
    solution = cast(Solution, learner.solution)
    duals = np.abs(solution.duals)
    if not duals.any():
        duals = np.ones_like(duals)
    return Visits(solution.row_observations[duals > 0], duals[duals > 0])


def _merged(sources: list[Visits], whole: BoolArray) -> Visits:
    """The distinct states of sources that count equally. Only the first source may have masks."""
    states = np.vstack([np.where(whole, np.rint(each.states), each.states) for each in sources])
    shares = np.concatenate([each.weights / each.weights.sum() for each in sources])
    _, first_rows, groups = np.unique(states, axis=0, return_index=True, return_inverse=True)
    weights: Any = np.bincount(groups.ravel(), shares)

    masks = sources[0].masks
    if masks is not None and masks.all():
        masks = None
    if masks is not None:
        weights[first_rows >= len(masks)] = 0  # The mask of such a state is not known.
    weights /= weights.sum()
    if np.count_nonzero(weights) > _MOST_STATES:  # systematic resampling
        draws_so_far = np.floor(weights.cumsum() * _MOST_STATES + 0.5)
        weights = np.diff(draws_so_far, prepend=0) / _MOST_STATES

    rows = first_rows[weights > 0]
    return Visits(states[rows], weights[weights > 0], None if masks is None else masks[rows])


# What the actions lose.


class _Slacks(NamedTuple):
    """What each level of each axis loses at each state."""

    levels: list[FloatArray]  # [V] for each axis
    by_axis: list[FloatArray]  # [n, V] for each axis
    from_policy: bool  # False if the distance from the policy's action stands in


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
    from_policy = slacks is not None
    # The values of a single Discrete axis need not be in any order, so distances mean nothing.
    is_unordered = bool(actions.levels) and not actions.factored and len(levels) == 1
    if not (from_policy or joint or is_unordered):
        return None

    indices = actions.nearest_indices(taken)
    if slacks is None:
        slacks = (indices[:, None] != np.arange(len(table))).astype(float)
    if visits.masks is not None:
        rows = np.arange(len(indices))
        for index, distances in enumerate(distance_by_axes(actions, table)):
            slacks[:, index] = slacks[rows, best_allowed(-distances[None], visits.masks)]
    if joint:
        return _Slacks([np.arange(len(table), dtype=float)], [slacks], from_policy)
    return _Slacks(levels, _split_by_axis(slacks, table, indices), from_policy)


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
    from_policy = True
    for axis in range(codec.dimension):
        levels = np.linspace(codec.low[axis], codec.high[axis], _MOST_LEVELS)
        levels = np.unique(np.rint(levels) if codec.integer[axis] else levels)
        reached = _reached_levels(actions, axis, levels, visits.masks)

        slacks = None
        if policy is not None and actions.factored:
            picks = (taken - codec.low).astype(int)
            rival_picks = (reached - codec.low[axis]).astype(int)
            slacks = policy.slacks_on_axis(visits.states, picks, axis, rival_picks)
        if slacks is None:
            from_policy = False
            distances = np.abs(reached - taken[:, [axis]]) / (
                codec.high[axis] - codec.low[axis] or 1
            )
            slacks = distances if codec.integer[axis] else distances**2
        levels_by_axis.append(levels)
        slacks_by_axis.append(slacks)
    return _Slacks(levels_by_axis, slacks_by_axis, from_policy)


def _reached_levels(
    actions: ActionSet, axis: int, levels: FloatArray, masks: BoolArray | None
) -> FloatArray:
    """[n or 1, V] the level that rules would take in place of each of an axis's levels [V]."""
    if masks is None or not actions.factored:
        return levels[None]
    return np.column_stack(
        [nearest_allowed_on_axis(actions, axis, level[None], masks) for level in levels]
    )
