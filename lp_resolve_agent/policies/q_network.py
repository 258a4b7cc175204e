"""A policy that takes the best action of a network Q(s, a), which it finds by coordinate ascent.

The *sums* of the network's first layer are a part that depends on the observation, plus the
*effect* of each axis's level. So trying another action needs no new pass through that layer.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray, parts
from lp_resolve_agent.base import Policy, Saved
from lp_resolve_agent.base.saved import Sizes, checked, saved, saved_as
from lp_resolve_agent.networks import Network, Singles, single
from lp_resolve_agent.policies.axes import Axes, Zoom, long_axes
from lp_resolve_agent.policies.forms import NetworkForm
from lp_resolve_agent.policies.graph import ChosenTensors, SeenTensors, Tensor
from lp_resolve_agent.policies.graph_capacity import (
    graph_cut,
    graph_listed_within,
    graph_most_use,
    graph_use,
)
from lp_resolve_agent.policies.graph_parts import network_outputs
from lp_resolve_agent.policies.permits import Permits
from lp_resolve_agent.spaces import Actions, ActionSet
from lp_resolve_agent.spaces.cutting import capacity_of

SWEEPS = 6  # of the ascent, at most; it usually stops after three
_CHUNK = 1024  # pairs of a state and an action evaluated at once, so that they fit a cache
_FAR = 1e6  # in spreads; an observation is clipped there, so that float32 cannot overflow
_FORBIDDEN = np.float32(-np.inf)  # the output of an action that a mask rules out


class _AxesForm:
    """Saves only any zoom, since the task gives the axes. It settles m, and c, a code's length."""

    def write(self, value: Axes) -> Saved:
        return {"zoom": np.array(value.zoom)} if value.is_quantity.any() else {}

    def read(self, saved: Saved, sizes: Sizes) -> Axes:
        zoom = None
        if "zoom" in saved:
            is_long = long_axes(sizes.task.actions)
            zoom = Zoom(*checked(saved, "zoom", float, 2, len(is_long)))
            spread = zoom.spread
            if not spread.any() or spread[~is_long].any() or ((spread != 0) & (spread < 1)).any():
                raise ValueError("a stored Q network has a zoom that does not fit its axes")
        axes = Axes(sizes.task, zoom)
        sizes.learn("m", len(axes.sizes))
        sizes.learn("c", axes.width)
        return axes


class Ascent(NamedTuple):
    """Where a coordinate ascent ended."""

    picks: IntArray  # [n, m]
    outputs: Singles  # [n] of those picks
    move_outputs: Singles  # [n, M] after each of the last moves that were tried


@dataclass(frozen=True)
class QPolicy(Policy):
    """Listed actions are all compared. Quantities and others are searched from ``landmarks[0]``.

    The end of that ascent then meets the other landmarks. These are whole actions that are often
    best, and that no ascent would reach: "order nothing" is many axes away from a good order.
    """

    axes: Axes = saved_as(_AxesForm())
    centre: FloatArray = saved("centre", "o")
    spread: FloatArray = saved("spread", "o")
    #: Its inputs are the scaled observation and the action's code.
    network: Network = saved_as(NetworkForm("network", inputs="o+c", outputs="1"))
    unit: float = saved("unit")  # the reward that an output of 1 stands for
    landmarks: IntArray = saved("landmarks", "L m", int)
    weights: FloatArray = saved("weights", "d")  # of the value, on the features

    @property
    def action_set(self) -> ActionSet:
        return self.axes.action_set

    def check_restored(self) -> None:
        """Raise ValueError unless the landmarks are actions, and the scales and weights fit."""
        on_axes = ((self.landmarks >= 0) & (self.landmarks < self.axes.sizes)).all()
        if not (len(self.landmarks) > 1 and on_axes and (self.spread > 0).all() and self.unit > 0):
            raise ValueError("a stored Q network has actions or scales that are out of range")
        layers = self.network.layers
        if len(layers) < 2 or layers[-1].shape != (1, len(self.weights), 1):
            raise ValueError("a stored Q network does not fit its weights")

    def act(
        self,
        observations: FloatArray,
        masks: BoolArray | None,
        rng: np.random.Generator | None = None,
    ) -> Actions:
        actions = self.axes.actions_of(self.best(observations, masks))
        if self.axes.fine and masks is not None:  # Its levels only come close to the listed ones.
            return self.action_set.at(self.action_set.nearest_indices(actions))
        return actions

    def preferences(self, observations: FloatArray) -> FloatArray:
        """Q [n, A] of the action set, up to a constant."""
        sums = self.observation_sums(observations)
        return self.unit * self.outputs_of_common_picks(sums, self.axes.listed_picks).astype(float)

    def value(self, observations: FloatArray) -> FloatArray:
        values = []
        for chunk in parts(len(observations), _CHUNK):
            picks = self.search(observations[chunk])
            values.append(self.features(observations[chunk], picks) @ self.weights)
        return np.concatenate(values)

    def features(self, observations: FloatArray, picks: IntArray) -> FloatArray:
        """The features [n, d] of Q for picks [n, m]: the last hidden layer, and a constant."""
        inputs = np.hstack([self.scaled(observations), self.axes.encode(picks)])
        return np.column_stack([self.network.hidden(inputs)[0], np.ones(len(inputs))])

    def graph(self, seen: SeenTensors) -> ChosenTensors:
        (first_layer,) = self.network.layers[0]
        scaled = ((seen.observations - self.centre) / self.spread).clip(-_FAR, _FAR)
        sums = scaled.cast(np.float32) @ first_layer[: len(self.centre)] + first_layer[-1]
        sums = sums.expand_dims(1)  # [n, 1, h]
        action_set = seen.action_set
        if action_set.factored:
            return ChosenTensors(_UnrolledSearch(self, seen, sums).actions())
        if action_set.continuous and action_set.capacity is not None:
            fitting = graph_listed_within(action_set, seen.observations, seen.masks)
            seen = replace(seen, masks=fitting)
        effects = self.effects(self.axes.listed_picks)
        listed = seen.best_allowed(_graph_outputs(self.network, sums + effects), _FORBIDDEN)
        if not self.axes.is_climbed:
            return listed
        searched = _UnrolledSearch(self, seen, sums).actions()
        return ChosenTensors(seen.has_mask.choose(listed.actions, searched))

    def slacks(self, observations: FloatArray, masks: BoolArray | None) -> FloatArray | None:
        return None if self.axes.fine else super().slacks(observations, masks)

    def slacks_on_axis(
        self, observations: FloatArray, picks: IntArray, axis: int, levels: IntArray
    ) -> FloatArray:
        trials = picks[:, None].repeat(1 + levels.shape[1], axis=1)  # The picks, then each rival.
        trials[:, 1:, axis] = levels
        sums = self.observation_sums(observations)
        outputs = self.outputs_of_own_picks(sums, trials).astype(float)
        return np.maximum(outputs[:, :1] - outputs[:, 1:], 0)

    # Finding the best action.

    def best(self, observations: FloatArray, masks: BoolArray | None) -> IntArray:
        """The picks [n, m] that the policy takes."""
        has_listed_masks = masks is not None and not self.action_set.factored
        return self.search(observations, masks, listed=has_listed_masks or not self.axes.is_climbed)

    def search(
        self, observations: FloatArray, masks: BoolArray | None = None, listed: bool = False
    ) -> IntArray:
        """The best picks [n, m], by ascent wherever that is quicker.

        With ``listed``, every listed action is compared in any case.
        """
        picks = []
        for chunk in parts(len(observations), _CHUNK):
            sums = self.observation_sums(observations[chunk])
            chunk_masks = None if masks is None else masks[chunk]
            permits = Permits.at(self.axes, observations[chunk], chunk_masks)
            if listed or self.compares_all(masks):
                all_picks = self.axes.listed_picks
                outputs = self.outputs_of_common_picks(sums, all_picks, permits)
                picks.append(all_picks[outputs.argmax(axis=1)])
            else:
                ascent = self.climb(sums, permits)
                picks.append(self.or_landmarks(sums, permits, ascent.picks, ascent.outputs))
        return np.vstack(picks)

    def compares_all(self, masks: BoolArray | None) -> bool:
        """Whether it never climbs. The masks of a ``Box`` allow only listed actions."""
        return self.axes.compares_all or (self.axes.fine and masks is not None)

    def or_landmarks(
        self, sums: Singles, permits: Permits, picks: IntArray, outputs: Singles
    ) -> IntArray:
        """The picks [n, m], or the best landmark where that beats their ``outputs`` [n]."""
        rivals = self.landmarks[1:]
        rival_outputs = self.outputs_of_common_picks(sums, rivals, permits)
        beaten = rival_outputs.max(axis=1, keepdims=True) > outputs[:, None]
        return np.where(beaten, rivals[rival_outputs.argmax(axis=1)], picks)

    def climb(self, sums: Singles, permits: Permits) -> Ascent:
        """The coordinate ascent from the first landmark, at observations with these sums [n, h].

        A sweep finds each axis's best move. It then makes the best 1, 2, 4, … of them at once,
        whichever number is best, so that the sweeps do not grow with the axes. Moves may pass a
        capacity, and the cut then takes from the axes with least at stake, which makes a swap.
        """
        picks = permits.nearest(np.tile(self.landmarks[0], (len(sums), 1)))
        outputs = self.outputs(sums + self.effects(picks))
        move_outputs = np.empty((len(sums), len(self.axes.steps)), dtype=np.float32)
        climbing = np.arange(len(sums))
        for _ in range(SWEEPS):
            tried = self._after_moves(sums[climbing], permits[climbing].masks, picks[climbing])
            move_outputs[climbing] = tried
            improves = tried.max(axis=1, initial=-np.inf) > outputs[climbing]
            climbing = climbing[improves]
            if not len(climbing):
                break
            permitted = permits[climbing]
            trials = self._trials(picks[climbing], outputs[climbing], tried[improves], permitted)
            trial_outputs = self.outputs_of_own_picks(sums[climbing], trials, permitted)
            picks[climbing] = trials[np.arange(len(climbing)), trial_outputs.argmax(axis=1)]
            outputs[climbing] = trial_outputs.max(axis=1)
            if permits.room is not None:  # If staying has won, it would win again.
                climbing = climbing[trial_outputs.argmax(axis=1) > 0]
                if not len(climbing):
                    break
        return Ascent(picks, outputs, move_outputs)

    def _trials(
        self, picks: IntArray, outputs: Singles, move_outputs: Singles, permits: Permits
    ) -> IntArray:
        """[n, T, m] the picks after the best moves of the 1, 2, 4, … most promising axes.

        Under a capacity they are cut down and may then be worse, so the picks come first.
        """
        axes = self.axes
        outputs_by_axis = np.column_stack([move_outputs, outputs])[:, self.moves_by_axis]
        best_moves = self.moves_by_axis[np.arange(len(axes.sizes)), outputs_by_axis.argmax(axis=2)]
        best_levels = axes.stepped(picks, np.append(axes.steps, 0)[best_moves], slice(None))
        ranks = np.argsort(-outputs_by_axis.max(axis=2), axis=1, kind="stable").argsort(axis=1)
        is_moved = ranks[:, None] < self.axes_per_trial
        trials = np.where(is_moved, best_levels[:, None], picks[:, None])
        if permits.room is None:
            return trials
        stakes = np.abs((outputs_by_axis + self.without_staying).max(axis=2) - outputs[:, None])
        return np.hstack(
            [picks[:, None], permits.cut(trials, (stakes / self.stake_units)[:, None])]
        )

    def _after_moves(self, sums: Singles, masks: BoolArray | None, picks: IntArray) -> Singles:
        """The outputs [n, M] after each move, at a cost that is linear in the axes."""
        axes = self.axes
        whole_sums = sums + self.effects(picks)
        levels = axes.stepped(picks[:, axes.moved], axes.steps, axes.moved)
        outputs = np.empty(levels.shape, dtype=np.float32)
        for chunk in _chunks(*levels.shape):
            effects = self._effects_by_column(picks[chunk], np.arange(len(axes.sizes)))
            moved_sums = (whole_sums[chunk, None] - effects)[:, axes.moved]
            moved_sums += self._effects_by_column(levels[chunk], axes.moved)
            outputs[chunk] = self.outputs(moved_sums)
        if masks is not None and self.action_set.factored:
            rows = levels + axes.offsets[axes.moved]
            outputs[~np.take_along_axis(masks, rows, axis=1)] = _FORBIDDEN
        elif masks is not None:
            is_moved = axes.moved[:, None] == np.arange(len(axes.sizes))
            moved_picks = np.where(is_moved, levels[..., None], picks[:, None])
            outputs[~axes.allows(masks, moved_picks)] = _FORBIDDEN
        return outputs

    @cached_property
    def stake_units(self) -> FloatArray:
        """[m] the use of one level of each axis, by which what is at stake there is divided."""
        usage = np.abs(capacity_of(self.action_set).usage)
        return np.where(usage > 0, usage, 1.0)

    @cached_property
    def axes_per_trial(self) -> IntArray:
        """[T, 1] how many axes each trial of a sweep moves."""
        return 2 ** np.arange((len(self.axes.sizes) - 1).bit_length() + 1)[:, None]

    @cached_property
    def moves_by_axis(self) -> IntArray:
        """[m, ·] the moves of each axis. M stands for staying, and comes first to win a tie."""
        moved = self.axes.moved
        staying = len(moved)
        most_moves = np.bincount(moved, minlength=1).max()
        table = np.full((len(self.axes.sizes), 1 + most_moves), staying)
        moves = np.arange(len(moved))
        first_of_axis = moved.searchsorted(moved)
        table[moved, 1 + moves - first_of_axis] = moves
        return table

    @cached_property
    def without_staying(self) -> Singles:
        """[m, ·] added to the outputs of ``moves_by_axis``, this rules out all but real moves."""
        return single(np.where(self.moves_by_axis == len(self.axes.moved), -np.inf, 0))

    # Evaluating the network.

    @cached_property
    def code_weights(self) -> list[Singles]:
        """For each axis [·, h], the first layer's weights of its code."""
        weights = self.network.layers[0][0, len(self.centre) : -1]
        return np.split(weights, self.axes.code_offsets[1:])

    @cached_property
    def level_effects(self) -> Singles:
        """[·, h] the effect of each level of each axis. A quantity has one row, of zeros."""
        codes = self.axes.codes
        blocks = [
            codes[axis] @ weights if axis in codes else 0 * weights[:1]
            for axis, weights in enumerate(self.code_weights)
        ]
        return np.vstack(blocks)

    @cached_property
    def first_rows(self) -> IntArray:
        """[m] where each axis begins in ``level_effects``."""
        rows = np.where(self.axes.is_quantity, 1, self.axes.sizes)
        return np.asarray(rows.cumsum() - rows)

    def axis_effects(self, axis: int, levels: IntArray) -> Singles:
        """What levels [...] of one axis add [..., h] to the first layer's sums."""
        if axis in self.axes.codes:
            return self.level_effects[levels + self.first_rows[axis]]
        weights = self.code_weights[axis]
        effects = self.axes.encode_axis(axis, levels.ravel()) @ weights
        return effects.reshape(*levels.shape, weights.shape[1])

    def _effects_by_column(self, levels: IntArray, axes: IntArray) -> Singles:
        """The effects [n, k, h] of levels [n, k], whose columns are on the sorted ``axes`` [k]."""
        is_quantity = self.axes.is_quantity
        effects = self.level_effects[np.where(is_quantity[axes], 0, levels) + self.first_rows[axes]]
        for axis in np.flatnonzero(is_quantity).tolist():
            columns = slice(*axes.searchsorted([axis, axis + 1]))
            effects[:, columns] = self.axis_effects(axis, levels[:, columns])
        return effects

    def scaled(self, observations: FloatArray) -> Singles:
        """The observations [n, o] as the network takes them."""
        return single(((observations - self.centre) / self.spread).clip(-_FAR, _FAR))

    def observation_sums(self, observations: FloatArray) -> Singles:
        """The observations' part [n, h] of the first layer's sums."""
        first_layer = self.network.layers[0][0]
        return single(self.scaled(observations) @ first_layer[: len(self.centre)] + first_layer[-1])

    def effects(self, picks: IntArray) -> Singles:
        """What picks [..., m] add [..., h] to the first layer's sums."""
        total = self.axis_effects(0, picks[..., 0])
        for axis in range(1, picks.shape[-1]):
            total += self.axis_effects(axis, picks[..., axis])
        return total

    def outputs(self, sums: Singles) -> Singles:
        """The network's outputs [...] for whole sums [..., h], which are overwritten."""
        flat = sums.reshape(1, sums[..., 0].size, sums.shape[-1])
        return self.network.from_sums(flat).reshape(sums.shape[:-1])

    def outputs_of_own_picks(
        self, sums: Singles, picks: IntArray, permits: Permits | None = None
    ) -> Singles:
        """The outputs [n, k] for each state's own picks [n, k, m], and -inf where not allowed."""
        outputs = np.empty(picks.shape[:2], dtype=np.float32)
        for chunk in _chunks(*picks.shape[:2]):
            outputs[chunk] = self.outputs(sums[chunk, None] + self.effects(picks[chunk]))
        if permits is not None:
            np.copyto(outputs, _FORBIDDEN, where=permits.forbids(picks))
        return outputs

    def outputs_of_common_picks(
        self, sums: Singles, picks: IntArray, permits: Permits | None = None
    ) -> Singles:
        """The outputs [n, k] for picks [k, m] that all states share, and -inf where not allowed."""
        effects = self.effects(picks)
        outputs = np.empty((len(sums), len(picks)), np.float32)
        for chunk in _chunks(len(sums), len(picks)):
            outputs[chunk] = self.outputs(sums[chunk, None] + effects)
        if permits is not None:
            np.copyto(outputs, _FORBIDDEN, where=permits.forbids(picks[None]))
        return outputs


def _chunks(states: int, actions: int) -> list[slice]:
    """Slices of the states, each with about ``_CHUNK`` pairs of a state and an action."""
    return parts(states, max(1, _CHUNK // max(actions, 1)))


# The search in ONNX.


class _UnrolledSearch:
    """``QPolicy.search`` among unlisted actions. A sweep with no better move changes nothing."""

    def __init__(self, policy: QPolicy, seen: SeenTensors, sums: Tensor) -> None:
        self._policy = policy
        self._seen = seen
        self._sums = sums  # [n, 1, h]
        self._effects = sums.graph.constant(policy.level_effects)

    def actions(self) -> Tensor:
        """The actions [n, m] that the search ends with. It obeys only masks that go by axis."""
        axes = self._policy.axes
        codec = axes.action_set.codec
        zeros = self._seen.zeros
        landmarks = self._policy.landmarks
        start = zeros.graph.constant(landmarks[:1].astype(float))
        if axes.action_set.factored:
            start = self._seen.nearest_allowed_levels(start)
        picks = self._cut((zeros + start).cast(np.int64))
        for _ in range(SWEEPS):
            picks = self._best_allowed(self._trials(picks))
        rivals = zeros.cast(np.int64).expand_dims(2) + landmarks[1:]
        picks = self._best_allowed(picks.expand_dims(1)("Concat", rivals, axis=1))
        actions = (picks.cast(float) * axes.gaps + codec.low)("Min", codec.high)
        return actions.graph.apply("Where", codec.integer, actions("Round"), actions)

    def _after_moves(self, picks: Tensor) -> Tensor:
        """The outputs [n, M + 1] after each move, and last after staying."""
        axes = self._policy.axes
        network = self._policy.network
        effects = self._effects_of(picks, np.arange(len(axes.sizes)))  # [n, m, h]
        whole_sums = self._sums + effects.sum(1, keepdims=True)
        levels = self._stepped(picks.columns(axes.moved), axes.steps, axes.moved)
        without_axis = (whole_sums - effects).columns(axes.moved)
        outputs = _graph_outputs(network, without_axis + self._effects_of(levels, axes.moved))
        outputs = self._allows(levels + axes.offsets[axes.moved]).choose(outputs, _FORBIDDEN)
        return outputs("Concat", _graph_outputs(network, whole_sums), axis=1)

    def _trials(self, picks: Tensor) -> Tensor:
        """[n, T, m] the picks after the best moves of the 1, 2, 4, … most promising axes."""
        policy = self._policy
        outputs_by_axis = self._after_moves(picks).columns(policy.moves_by_axis)  # [n, m, ·]
        steps_by_axis = np.append(policy.axes.steps, 0)[policy.moves_by_axis]  # [m, ·]
        row_starts = np.arange(0, steps_by_axis.size, steps_by_axis.shape[1])
        best_steps = (outputs_by_axis.argmax() + row_starts).rows_of(steps_by_axis.ravel())
        best_levels = self._stepped(picks, best_steps, slice(None))

        # An axis's rank counts the axes that are better, or as good and earlier.
        best_outputs = outputs_by_axis("ReduceMax", axes=[2], keepdims=0)
        of_axis = best_outputs.expand_dims(2)
        of_others = best_outputs.expand_dims(1)
        is_earlier = np.tri(len(steps_by_axis), k=-1, dtype=bool)
        wins_tie = of_others("Equal", of_axis)("And", is_earlier)
        ranks = of_others("Greater", of_axis)("Or", wins_tie).cast(np.int64).sum(2)
        is_moved = ranks.expand_dims(1)("Less", policy.axes_per_trial)
        trials = is_moved.choose(best_levels.expand_dims(1), picks.expand_dims(1))
        if policy.action_set.capacity is None:
            return trials

        after_moves = outputs_by_axis + policy.without_staying
        staying = outputs_by_axis("Gather", 0, axis=2)
        stakes = (after_moves("ReduceMax", axes=[2], keepdims=0) - staying)("Abs").cast(float)
        priorities = stakes / policy.stake_units
        places = range(len(policy.axes_per_trial))
        cut = [self._cut(trials.columns(place), priorities).expand_dims(1) for place in places]
        return picks.expand_dims(1)("Concat", *cut, axis=1)

    def _cut(self, picks: Tensor, priorities: Tensor | None = None) -> Tensor:
        """The picks [n, m], cut down to any capacity."""
        low = self._policy.action_set.codec.low
        return (graph_cut(picks.cast(float) + low, self._seen, priorities) - low).cast(np.int64)

    def _best_allowed(self, trials: Tensor) -> Tensor:
        """The picks [n, m] of the best allowed of ``trials`` [n, k, m], and the first of equals."""
        rows = trials + self._policy.axes.offsets
        every_axis = np.arange(len(self._policy.axes.sizes))
        whole_sums = self._sums + self._effects_of(trials, every_axis).sum(2)
        outputs = _graph_outputs(self._policy.network, whole_sums)
        allowed_levels = self._allows(rows("Flatten"))("Reshape", rows("Shape")).cast(np.float32)
        allowed = allowed_levels("ReduceMin", axes=[2], keepdims=0)("Greater", np.float32(0))
        action_set = self._policy.action_set
        if action_set.capacity is not None:
            uses = graph_use(trials.cast(float) + action_set.codec.low, action_set.capacity).sum(2)
            most = graph_most_use(action_set, self._seen.observations)
            allowed = allowed("And", uses("LessOrEqual", most))
        best = allowed.choose(outputs, _FORBIDDEN).argmax()
        return trials("GatherND", best.expand_dims(1), batch_dims=1)

    def _allows(self, entries: Tensor) -> Tensor:
        """Whether these entries [n, k] of the masks are true."""
        if not self._policy.action_set.factored:
            return entries("GreaterOrEqual", 0)
        # One row of masks may hold for the whole batch, and be too wide to repeat for each state.
        masks = self._seen.masks
        rows = (self._seen.zeros + 1.0)("CumSum", 0, exclusive=1).cast(np.int64)
        rows = rows("Min", masks("Shape", end=1) - 1)
        return (rows * self._policy.action_set.mask_width + entries).rows_of(masks("Reshape", [-1]))

    def _stepped(self, levels: Tensor, steps: Tensor | IntArray, axes: IntArray | slice) -> Tensor:
        """The levels [n, k] as ``Axes.stepped`` leaves them."""
        least, most = self._policy.axes.reach[:, axes]
        reached = (levels + steps).clip(levels("Min", least), levels("Max", most))
        return reached("Mod", self._policy.axes.sizes[axes])

    def _effects_of(self, levels: Tensor, columns: IntArray) -> Tensor:
        """The effects [..., k, h] of levels [..., k], which are on the axes ``columns`` [k]."""
        policy = self._policy
        axes = policy.axes
        is_quantity = axes.is_quantity[columns]
        rows = levels * (~is_quantity).astype(int) + policy.first_rows[columns]
        effects = rows.rows_of(self._effects)
        if not is_quantity.any():
            return effects
        spread = np.where(is_quantity, axes.zoom.spread[columns], 1)
        codes = [(levels.cast(float) - axes.zoom.centre[columns]) / spread]
        codes += [levels("Equal", rest[columns]) for rest in axes.rests]
        for place, code in enumerate(codes):
            weights = np.array(
                [
                    each[place] if axes.is_quantity[axis] else 0 * each[0]
                    for axis, each in enumerate(policy.code_weights)
                ]
            )
            of_columns = levels.graph.constant(columns).rows_of(weights)
            effects = effects + code.cast(np.float32).expand_dims(-1) * of_columns
        return effects


def _graph_outputs(network: Network, sums: Tensor) -> Tensor:
    """The outputs [n, k] for whole sums [n, k, h], in ONNX."""
    return network_outputs(network, sums).sum(2)
