"""What a tree is fitted to: the states that a policy visits, and what each action loses there."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Acting, Learner
from lp_resolve_agent.policies.anchors import AnchorPolicy
from lp_resolve_agent.policies.mixed import MixedPolicy
from lp_resolve_agent.policies.network import NetworkPolicy
from lp_resolve_agent.policies.q_network import QPolicy
from lp_resolve_agent.policies.table import TabularPolicy
from lp_resolve_agent.readable.tree import nearest_action, nearest_level
from lp_resolve_agent.spaces import ActionSet

_STATES = 4000  # at most
_LEVELS = 65  # at which the loss on a continuous or a long axis is tabled


@dataclass(frozen=True)
class Lesson:
    """A loss for each level of each axis, with the other axes as the policy has them.

    If ``joint``, actions are chosen whole: the one axis numbers the action set. A level that a
    mask forbids loses as much as the nearest allowed one, which the rules would take.
    """

    observations: FloatArray  # [n, o]
    weights: FloatArray  # [n] the share of the visits
    masks: BoolArray | None
    actions: FloatArray  # [n, m] the policy's, flat
    levels: list[FloatArray]  # [V] for each axis, rising
    losses: list[FloatArray]  # [n, V] for each axis: the weight times the slack
    joint: bool
    valued: bool  # False if the policy has no action values, so that something else stands in

    @staticmethod
    def of(
        learner: Learner, policy: Acting, whole: BoolArray, actions: ActionSet, joint: bool
    ) -> Lesson:
        """From what the learner has stored. ``whole`` [o] marks the coordinates that count."""
        states, weights, masks = _visits(learner, whole)
        chosen, table = policy.act(states, masks), actions.table
        flat = actions.flat(chosen)
        slack = None if actions.factored else _slack(policy, states, masks)
        levels = [np.unique(column) for column in table.T]
        valued = slack is not None and (joint or math.prod(map(len, levels)) == len(table))
        if valued or joint or (actions.levels and not actions.factored and len(levels) == 1):
            own = actions.taken(chosen)[0]
            if slack is None:  # the values of one Discrete axis need not be in any order
                slack = 1.0 * (own[:, None] != np.arange(len(table)))
            if masks is not None:
                every = np.arange(len(own))
                for action, column in zip(table, slack.T, strict=True):
                    column[:] = slack[every, nearest_action(actions, action[None], masks)]
            levels = [np.arange(len(table), dtype=float)] if joint else levels
            losses = [slack] if joint else _by_axis(slack, table, own)
        else:
            valued = actions.factored and isinstance(policy, QPolicy)
            levels, losses = _along_axes(policy if valued else None, states, masks, actions, flat)
        valued &= not isinstance(getattr(policy, "parts", [policy])[0], NetworkPolicy)
        losses = [weights[:, None] * loss for loss in losses]
        return Lesson(states, weights, masks, flat, levels, losses, joint, valued)

    def loss(self, axis: int, values: FloatArray) -> FloatArray:
        """[n] of these values [n] on an axis, by interpolation between its levels."""
        levels, losses, every = self.levels[axis], self.losses[axis], np.arange(len(values))
        place = np.interp(values, levels, np.arange(len(levels)))
        low, share = place.astype(int), place % 1
        below, above = losses[every, low], losses[every, low + (share > 0)]
        return np.asarray((1 - share) * below + share * above)

    @cached_property
    def random_loss(self) -> float:
        """That of levels drawn evenly; 1 if no action loses anything."""
        return float(sum(loss.mean(axis=1).sum() for loss in self.losses)) or 1.0


def _visits(learner: Any, whole: BoolArray) -> tuple[FloatArray, FloatArray, BoolArray | None]:
    """States [n, o], their weights [n], and their masks if any forbids something.

    Half of the weight goes by the duals, which say where the policy goes. The other half goes to
    the stored steps, the newest first: they stray from the policy, as a tree will.
    """
    shared, solution, masks = getattr(learner, "shared", None), learner.solution, None
    sources: list[tuple[FloatArray, FloatArray]] = []
    if shared is not None and shared.steps:
        steps = shared.all()
        sources, masks = [(steps.observations, 1.0 + np.arange(len(steps)))], steps.masks
    elif shared is not None and (counts := shared.counts) is not None and counts.tries.any():
        live = counts.live
        sources = [(counts.observations[live], counts.tries[live].sum(axis=1))]
        masks = counts.allowed()[live]
    elif (allowed := getattr(learner.policy, "allowed", None)) is not None:
        sources, masks = [(learner.policy.states, np.ones(len(allowed)))], allowed
    if not sources or (learner.baseline is None and not isinstance(learner.policy, NetworkPolicy)):
        duals = np.abs(solution.duals) + (not solution.duals.any())
        sources.append((solution.row_observations[duals > 0], duals[duals > 0]))
    seen = np.vstack([np.where(whole, np.rint(states), states) for states, _ in sources])
    _, first, same = np.unique(seen, axis=0, return_index=True, return_inverse=True)
    weights: Any = np.bincount(same.ravel(), np.concatenate([x / x.sum() for _, x in sources]))
    if (masks := None if masks is None or masks.all() else masks) is not None:
        weights[first >= len(masks)] = 0  # the mask of such a state is not known
    weights /= weights.sum()
    if np.count_nonzero(weights) > _STATES:  # systematic resampling
        weights = np.diff(np.floor(weights.cumsum() * _STATES + 0.5), prepend=0) / _STATES
    first, weights = first[weights > 0], weights[weights > 0]
    return seen[first], weights, None if masks is None else masks[first]


def _slack(policy: Any, states: FloatArray, masks: BoolArray | None) -> FloatArray | None:
    """[n, A] how far each action is behind the best allowed one, if the policy scores them."""
    if isinstance(policy, MixedPolicy):
        parts: list[Any] = [_slack(part, states, masks) for part in policy.parts]
        if parts[0] is None:
            return None
        # At the limits' prices its parts tie, so lean to the likeliest.
        slack = np.tensordot(policy.shares, parts, 1)
        others = policy.act(states, masks)[:, None] != np.arange(slack.shape[1])
        return np.asarray(slack + others * (slack.mean() or 1) / 20)
    continuous = isinstance(policy, NetworkPolicy) and policy.task.continuous
    if continuous or not hasattr(policy, "preferences"):
        return None
    scores = policy.preferences(states)
    # These two give each state about the same stakes, so that it has an equal vote. Undo that.
    if isinstance(policy, TabularPolicy):
        known = np.where(np.isfinite(policy.action_values), policy.action_values, np.nan)
        stakes = policy.with_values(np.nanmax(known, 1) - np.nanmin(known, 1)).value(states)
        scores = scores * (stakes + (stakes.mean() or 1) / 100)[:, None]
    elif isinstance(policy, AnchorPolicy):
        scores = scores / policy.scores.neighbours
        scores = scores / (1 - np.abs(scores).max(axis=1, keepdims=True).clip(0, 0.9))
    best = np.where(True if masks is None else masks, scores, -np.inf).max(axis=1, keepdims=True)
    slack = np.maximum(best - scores, 0)
    if isinstance(policy, NetworkPolicy):  # an actor's scores rank actions, but are not values
        slack = (slack > 0) + slack / (slack.max(axis=1, keepdims=True) + 1e-300)
    return np.asarray(slack)


def _by_axis(slack: FloatArray, table: FloatArray, own: np.ndarray) -> list[FloatArray]:
    """The slacks [n, V] along each axis of a grid of actions, through the policy's own [n]."""
    places = np.array([np.unique(column, return_inverse=True)[1] for column in table.T])
    sizes, order, losses = places.max(axis=1) + 1, np.lexsort(places[::-1]), []
    ranks = order.argsort()[own]
    for axis, size in enumerate(sizes):
        moves = (np.arange(size) - places[axis, own, None]) * sizes[axis + 1 :].prod()
        losses.append(np.take_along_axis(slack, order[ranks[:, None] + moves], axis=1))
    return losses


def _along_axes(
    network: Any, states: FloatArray, masks: BoolArray | None, actions: ActionSet, taken: FloatArray
) -> tuple[list[FloatArray], list[FloatArray]]:
    """Levels, and their slacks by a Q network; or else distances, squared on a continuous axis."""
    codec, levels, losses = actions.codec, [], []
    for axis in range(codec.dimension):
        low, high, whole = codec.low[axis], codec.high[axis], codec.integer[axis]
        grid = np.linspace(low, high, _LEVELS)
        levels.append(reached := np.unique(np.rint(grid) if whole else grid))
        if masks is not None and actions.factored:
            allowed = [nearest_level(actions, axis, x[None], masks) for x in reached]
            reached = np.column_stack(allowed)
        if network is None:
            losses.append((np.abs(reached - taken[:, [axis]]) / (high - low or 1)) ** (2 - whole))
            continue
        tried = taken[:, None].repeat(1 + len(levels[-1]), axis=1)
        tried[:, 1:, axis] = reached
        scores = network.scores(network.sums(states), (tried - codec.low).astype(int)).astype(float)
        losses.append(np.maximum(scores[:, :1] - scores[:, 1:], 0))
    return levels, losses
