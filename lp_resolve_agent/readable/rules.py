"""Readable rules: their actions, their text and their source."""

from __future__ import annotations

import builtins
import keyword
import re
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Acting, Learner
from lp_resolve_agent.errors import InvalidValueError, LimitError
from lp_resolve_agent.policies.mixed import MixedPolicy
from lp_resolve_agent.readable.fitting import fit
from lp_resolve_agent.readable.lesson import Lesson
from lp_resolve_agent.readable.tree import (
    Formula,
    Leaf,
    Split,
    indented,
    lines,
    nearest_action,
    nearest_level,
    nodes,
    number,
)
from lp_resolve_agent.spaces import MASK_KEY, Names, ObservationCodec, map_leaves

#: The most leaves that may be asked for.
MAX_LEAVES = 64
_ROUGH = 0.1  # of the loss of random actions; past it, the text warns
_TAKEN = {*keyword.kwlist, *dir(builtins), "act", "action", "observation", "mask", "allowed", "row"}


def explain(learner: Learner, policy: Acting | None, names: Names, leaves: int) -> Rules:
    """Rules for whichever acts: the user's baseline, or else the learned policy."""
    if leaves > MAX_LEAVES:
        raise LimitError(f"Rules have at most {MAX_LEAVES} leaves; leaves={leaves} is too many.")
    if policy is None:
        raise InvalidValueError("The agent has no policy to explain yet; call learn() or update().")
    policy, actions = learner.baseline or policy, names.action_set
    joint = actions.narrowed or bool(names.actions)
    lesson = Lesson.of(learner, policy, names.codec.integer, actions, joint)
    return Rules(fit(lesson, actions, leaves), lesson, names, isinstance(policy, MixedPolicy))


class Rules:
    """A small decision tree that acts much as a policy does. ``str()`` gives it as if/else.

    Attributes:
        leaves: How many it has.
    """

    def __init__(self, tree: Split | Leaf, lesson: Lesson, names: Names, limited: bool) -> None:
        self._tree, self._names, self._limited = tree, names, limited
        self._codec, self._actions = names.codec, names.action_set
        self._masked = lesson.masks is not None
        seen, weights, codec = lesson.observations, lesson.weights, self._actions.codec
        ends = [node for node, _ in nodes(tree, seen[:0]) if not isinstance(node, Split)]
        self.leaves = len(ends)
        self._computed = {axis for leaf in ends for axis, x in enumerate(leaf) if x.terms}
        #: [·, o] a sample of the visits.
        self._visited = seen[weights.cumsum().searchsorted((np.arange(500) + 0.5) / 500)]
        taken = self._act(seen, lesson.masks)
        near = np.abs(taken - lesson.actions) <= self._actions.radius / 10 * ~codec.integer
        #: The share of the visits, and of the axes, on which it does as the policy does.
        self._agreement = float(weights @ near.mean(axis=1))
        if lesson.joint:
            taken = nearest_action(self._actions, taken, True)[:, None].astype(float)
        lost = sum(lesson.loss(axis, values).sum() for axis, values in enumerate(taken.T))
        self._rough = bool(lost > _ROUGH * lesson.random_loss)
        #: The share of the policy's advantage over random actions that it keeps, by the slacks.
        self._kept = 1 - lost / lesson.random_loss if lesson.valued else None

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
        masks = self._actions.shown(observation, action_masks, len(vectors), "action_masks", True)
        taken, codec = self._act(vectors, masks), self._actions.codec
        return codec.decode_batch(taken) if batched else codec.decode(taken[0]), None

    def to_python(self) -> str:
        """The source of a function ``act(observation)`` that needs no package.

        It returns numbers and lists. If the agent has met action masks, it also takes a flat
        ``mask``, and obeys one inside the observation.
        """
        codec, actions = self._codec, self._actions
        if not isinstance(codec, ObservationCodec):
            raise InvalidValueError(
                "These rules read your feature function's results, and to_python() cannot write "
                "that function. Use the rules' predict(), or copy them from str()."
            )
        names, body = [""] * codec.dimension, []
        places = ["observation" + "".join(f"[{_key(x)}]" for x in path) for path in codec.places]
        for column in sorted(self._columns(*range(actions.codec.dimension))):
            given = self._names.observations[column]
            name = re.sub(r"\W+", "_", given, flags=re.ASCII).strip("_")
            name = name if name.isidentifier() else f"x{column}"
            while name in _TAKEN or name in names:
                name += "_"
            names[column] = name
            body.append(f"{name} = float({places[column]})" + f"  # {given!a}" * (name != given))

        def leaf(formulas: Leaf) -> list[str]:
            label = self._label(formulas)
            parts = ", ".join(self._source(axis, x, names) for axis, x in enumerate(formulas))
            return [f"action = [{parts}]" + f"  # {label!a}" * bool(label)]

        body += lines(self._tree, lambda measure: measure.spelled(names), leaf)
        inside = [places[at] for at, path in enumerate(codec.places) if path[:1] == (MASK_KEY,)]
        if masked := self._masked or bool(inside):
            body += self._mask_source(inside)
        axes = iter(range(actions.codec.dimension))

        def part(_: Any, space: Any) -> Any:
            items = [f"action[{next(axes)}]" for _ in np.ndindex(space.shape)]
            return np.reshape(items, space.shape).tolist()

        body.append(f"return {_literal(map_leaves(actions.space, part))}")
        return "\n".join([f"def act(observation{', mask=None' * masked}):", *indented(body), ""])

    def __repr__(self) -> str:
        names, codec = self._names, self._actions.codec
        text = lines(self._tree, lambda measure: measure.spelled(names.observations), self._said)
        ranges: dict[str, list[str]] = {}
        for axis in sorted(self._computed):
            ends = f"between {codec.low[axis]:.7g} and {codec.high[axis]:.7g}"
            how = f"rounded and kept {ends}" if codec.integer[axis] else f"kept {ends}"
            ranges.setdefault(how, []).append(names.axes[axis])
        notes = [
            f"{', '.join(axes) if len(axes) < 4 else 'Each formula'}: {how}"
            for how, axes in ranges.items()
        ]
        text += ["# " + "; ".join(notes)] * bool(notes)
        text += ["# If an action is not allowed, the nearest allowed one is taken."] * self._masked
        text += ["# These rules never randomise, so they may break a cost limit."] * self._limited
        text += ["# These rules are far from the policy; measure them before use."] * self._rough
        return "\n".join(text)

    def _act(self, observations: FloatArray, masks: BoolArray | None) -> FloatArray:
        """Flat actions [n, m]."""
        actions, codec = self._actions, self._actions.codec
        taken = np.empty((len(observations), codec.dimension))
        for node, reached in nodes(self._tree, observations):
            if not isinstance(node, Split) and reached.any():
                taken[reached] = np.column_stack([x(observations[reached]) for x in node])
        taken = np.where(codec.integer, np.rint(taken), taken).clip(codec.low, codec.high)
        if masks is not None and actions.factored:
            allowed = [nearest_level(actions, axis, x, masks) for axis, x in enumerate(taken.T)]
            return np.column_stack(allowed)
        if masks is not None:
            bound = ~masks.all(axis=1)
            taken[bound] = actions.table[nearest_action(actions, taken[bound], masks[bound])]
        return taken

    def _columns(self, *axes: int) -> list[int]:
        """The coordinates that decide these axes, those that are read most often first."""
        uses = np.zeros(self._codec.dimension)
        for node, reached in nodes(self._tree, self._visited):
            for formula in [node.measure] if isinstance(node, Split) else [node[x] for x in axes]:
                for column, _ in formula.terms:
                    uses[column] += (1 + reached.sum()) / len(formula.terms)
        return np.argsort(-uses, kind="stable")[: np.count_nonzero(uses)].tolist()

    def _label(self, leaf: Leaf) -> str | None:
        return self._names.label(np.array([formula.constant for formula in leaf]))

    def _said(self, leaf: Leaf) -> list[str]:
        if label := self._label(leaf):
            return [label]
        parts, names = [], self._names
        for axis, low, formula in zip(names.axes, self._actions.codec.low, leaf, strict=True):
            value = f"{formula.constant:.7g}"
            if formula.terms:
                value = formula.spelled(names.observations)
            if low >= 0 and {weight for _, weight in formula.terms} == {-1}:
                value += f"  (order up to {number(formula.constant)})"
            parts.append(f"{axis} = {value}")
        if len(leaf) > 2 and set(leaf) == {Formula(leaf[0].constant)}:
            return [f"every axis = {leaf[0].constant:.7g}"]
        return [", ".join(parts)] if len(leaf) < 3 or len("".join(parts)) < 60 else parts

    def _source(self, axis: int, formula: Formula, names: list[str]) -> str:
        codec = self._actions.codec
        plain = int if codec.integer[axis] else float
        if not formula.terms:
            return repr(plain(formula.constant))
        value = formula.spelled(names)
        if codec.integer[axis]:
            value = f"round({value})"
        if np.isfinite(codec.low[axis]):
            value = f"max({value}, {plain(codec.low[axis])})"
        if np.isfinite(codec.high[axis]):
            value = f"min({value}, {plain(codec.high[axis])})"
        return value

    def _mask_source(self, inside: list[str]) -> list[str]:
        """What ``_act`` does with a mask: by axis where it can, or else over the action set."""
        actions, codec = self._actions, self._actions.codec
        by_axis = actions.is_by_axis(width := len(inside) or int(actions.mask_sizes.sum()))
        width = width if by_axis else len(actions)
        text = [
            f"mask = [True] * {width} if mask is None else list(mask)",
            f"if len(mask) != {width}:",
            f"    raise ValueError('The mask must be flat, with {width} entries.')",
        ]
        if inside:
            text.append(f"mask = [a and b for a, b in zip(mask, [{', '.join(inside)}])]")
        if actions.levels and (by_axis or len(actions.levels) == 1):
            for axis, end in enumerate(np.cumsum(actions.levels)):
                start = end - actions.levels[axis]
                values = f"enumerate(mask[{start}:{end}], {int(codec.low[axis])})"
                text += [
                    f"allowed = [value for value, flag in {values} if flag] or [action[{axis}]]",
                    f"action[{axis}] = min(allowed, key=lambda row: abs(row - action[{axis}]))",
                ]
            return text
        needs = actions.mask_columns if by_axis else np.arange(width)[:, None]
        rows = [
            [int(x) if whole else x for x, whole in zip(row, codec.integer, strict=True)]
            for row in actions.table.tolist()
        ]
        gaps = (f"abs(row[{j}] - action[{j}]) / {x}" for j, x in enumerate(actions.radius.tolist()))
        return [
            *text,
            f"allowed = {list(zip(rows, needs.tolist(), strict=True))}",
            "allowed = [row for row, needs in allowed if all(mask[i] for i in needs)]",
            f"if 0 < len(allowed) < {len(actions)}:",
            f"    action = min(allowed, key=lambda row: {' + '.join(gaps)})",
        ]


def _key(key: Any) -> str:
    return ascii(key.item() if isinstance(key, np.generic) else key)


def _literal(value: Any) -> str:
    """Nested dictionaries, tuples and lists, whose innermost items are pieces of source."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_key(key)}: {_literal(x)}" for key, x in value.items()) + "}"
    if isinstance(value, tuple):
        return "(" + "".join(f"{_literal(x)}, " for x in value).strip() + ")"
    return value if isinstance(value, str) else f"[{', '.join(map(_literal, value))}]"
