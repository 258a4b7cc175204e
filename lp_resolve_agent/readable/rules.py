"""The public ``Rules``, and how an agent's policy becomes them."""

from __future__ import annotations

from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Learner, Policy
from lp_resolve_agent.errors import InvalidValueError, LimitError
from lp_resolve_agent.readable.fitting import fit
from lp_resolve_agent.readable.lesson import Lesson
from lp_resolve_agent.readable.source import python_source
from lp_resolve_agent.readable.text import range_note, tree_lines
from lp_resolve_agent.readable.tree import (
    Leaf,
    Split,
    distance_by_axes,
    leaves_of,
    nodes,
)
from lp_resolve_agent.spaces import Actions, ActionSet, Names, nearest_allowed, read_users_masks

#: The most leaves that may be asked for.
MAX_LEAVES = 64
_ROUGH_LOSS = 0.1  # of the loss of random actions; past it, the text warns. A judgement.
_VISITS_TO_KEEP = 500  # They set the range of a report's maps, and stay in a pickle.
_NEAR_PARTS = 10  # Continuous actions agree within one such part of the radius: 5% of the range.


def explain(learner: Learner, policy: Policy | None, names: Names, leaves: int) -> Rules:
    """Rules for whichever acts: the user's baseline, or else the learned policy."""
    if leaves > MAX_LEAVES:
        raise LimitError(f"Rules have at most {MAX_LEAVES} leaves; leaves={leaves} is too many.")
    if policy is None:
        raise InvalidValueError("The agent has no policy to explain yet; call learn() or update().")
    acting = learner.baseline or policy
    actions = names.action_set
    joint = actions.narrowed or bool(names.actions)  # A leaf must then hold a listed action.
    lesson = Lesson.of(learner, acting, names.codec.integer, actions, joint)
    tree = fit(lesson, actions, leaves)
    # Only cost limits make a policy out of others, even if the mixture has a single part.
    is_mixture = learner.baseline is None and policy.deterministic_parts[0] is not policy
    return Rules(tree, lesson, names, limited=is_mixture)


class Rules:
    """A small decision tree that acts much as a policy does. ``str()`` gives it as if/else.

    Attributes:
        leaves: How many it has.
    """

    def __init__(self, tree: Split | Leaf, lesson: Lesson, names: Names, limited: bool) -> None:
        # Users' pickles name these attributes.
        self._tree = tree
        self._names = names
        self._codec = names.codec
        self._actions = names.action_set
        #: Whether the policy is a mixture that keeps to cost limits.
        self._limited = limited
        #: Whether the agent has met a mask that forbids something.
        self._masked = lesson.masks is not None
        leaves = leaves_of(tree)
        self.leaves = len(leaves)
        #: The axes of the action on which some leaf has more than a constant.
        self._computed = {
            axis for leaf in leaves for axis, formula in enumerate(leaf) if formula.terms
        }
        #: [·, o] a sample of the visits.
        self._visited = _sample_of_visits(lesson)

        taken = self._act(lesson.observations, lesson.masks)
        #: The share of the visits, and of the axes, on which it does as the policy does.
        self._agreement = _agreement(taken, lesson, self._actions)
        loss = _loss(taken, lesson, self._actions)
        #: Whether it loses so much that its text warns.
        self._rough = bool(loss > _ROUGH_LOSS * lesson.random_loss)
        #: The share of the policy's advantage over random actions that it keeps, by the slacks.
        self._kept = 1 - loss / lesson.random_loss if lesson.valued else None

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, None]:
        """As ``Agent.predict``, but never random. A forbidden action gives way to the nearest."""
        vectors, batched = self._codec.read(observation, "predict()")
        masks = read_users_masks(
            self._actions, observation, action_masks, len(vectors), "action_masks", acting=True
        )
        taken = self._act(vectors, masks)
        codec = self._actions.codec
        action = codec.decode_batch(taken) if batched else codec.decode(taken[0])
        return action, None

    def to_python(self) -> str:
        """The source of a function ``act(observation)`` that needs no package.

        It returns numbers and lists. If the agent has met action masks, it also takes a flat
        ``mask``, and obeys one inside the observation.
        """
        columns = self._columns(*range(self._actions.codec.dimension))
        return python_source(self._tree, self._names, columns, takes_mask=self._masked)

    def __repr__(self) -> str:
        text = tree_lines(self._tree, self._names)
        if self._computed:
            text.append(range_note(self._computed, self._names))
        if self._masked:
            text.append("# If an action is not allowed, the nearest allowed one is taken.")
        if self._limited:
            text.append("# These rules never randomise, so they may break a cost limit.")
        if self._rough:
            text.append("# These rules are far from the policy; measure them before use.")
        return "\n".join(text)

    def _act(self, observations: FloatArray, masks: BoolArray | None) -> Actions:
        """The flat actions [n, m] for flat observations [n, o]."""
        actions = self._actions
        codec = actions.codec
        taken = np.empty((len(observations), codec.dimension))
        for node, reached in nodes(self._tree, observations):
            if not isinstance(node, Split) and reached.any():
                values = [formula(observations[reached]) for formula in node]
                taken[reached] = np.column_stack(values)
        taken = np.where(codec.integer, np.rint(taken), taken).clip(codec.low, codec.high)
        if masks is None:
            return taken
        restricted = ~masks.all(axis=1)
        taken[restricted] = nearest_allowed(
            actions, taken[restricted], masks[restricted], distance_by_axes
        )
        return taken

    def _columns(self, *axes: int) -> list[int]:
        """The coordinates that decide these axes, those that are read most often first."""
        uses = np.zeros(self._codec.dimension)
        for node, reached in nodes(self._tree, self._visited):
            formulas = [node.measure] if isinstance(node, Split) else [node[axis] for axis in axes]
            visits = 1 + reached.sum()  # A node that the sample misses still reads its columns.
            for formula in formulas:
                for column, _ in formula.terms:
                    uses[column] += visits / len(formula.terms)
        return np.argsort(-uses, kind="stable")[: np.count_nonzero(uses)].tolist()


def _sample_of_visits(lesson: Lesson) -> FloatArray:
    """States [·, o] drawn in proportion to their weights, by systematic resampling."""
    quantiles = (np.arange(_VISITS_TO_KEEP) + 0.5) / _VISITS_TO_KEEP
    return lesson.observations[lesson.weights.cumsum().searchsorted(quantiles)]


def _agreement(taken: Actions, lesson: Lesson, actions: ActionSet) -> float:
    """The share of the visits and the axes on which the actions [n, m] are near the policy's."""
    tolerance = np.where(actions.codec.integer, 0.0, actions.radius / _NEAR_PARTS)
    is_near = np.abs(taken - lesson.actions) <= tolerance
    return float(lesson.weights @ is_near.mean(axis=1))


def _loss(taken: Actions, lesson: Lesson, actions: ActionSet) -> float:
    """What these flat actions [n, m] lose against the policy's, over all the visits."""
    if lesson.joint:  # The lesson's one axis then numbers the action set.
        taken = distance_by_axes(actions, taken).argmin(axis=1)[:, None].astype(float)
    return sum(lesson.loss(axis, values).sum() for axis, values in enumerate(taken.T))
