"""The table of listed actions: a grid, an even sample of a space, or the user's own list."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from gymnasium import spaces

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.errors import InvalidTypeError, InvalidValueError, LimitError
from lp_resolve_agent.spaces.codec import ARRAY_SPACES, ObservationCodec, map_leaves, pick
from lp_resolve_agent.spaces.masks import mask_entries

#: The most actions in a set.
MAX_ACTIONS = 1024
#: The most actions in a grid that is chosen for the user: three levels on five axes.
MAX_DEFAULT_GRID = 243
#: The most levels of a discrete axis, and the steps into which a search cuts a real one.
MAX_LEVELS = 2**20
#: The most axes of continuous actions.
MAX_AXES = 20
#: The most axes of whole numbers.
MAX_WHOLE_AXES = 50

_MAX_LISTED = 32  # A whole-number ``Box`` axis with more values is treated as continuous.
# The default levels of a continuous axis. They trade precision against the number of actions.
_LEVELS_OF_ONE_AXIS = 5
_LEVELS_OF_SEVERAL_AXES = 3
_ROUNDING = 1e-6  # bounds are often float32, and the user's numbers float64


def discrete_axes(codec: ObservationCodec) -> BoolArray:
    """[m] the axes of which a grid lists every value: those of discrete spaces, and short ones."""
    is_short = codec.integer & (codec.high - codec.low < _MAX_LISTED)
    return np.asarray(codec.counted | is_short)


def is_bounded(codec: ObservationCodec) -> bool:
    """Whether every axis has both of its bounds."""
    return bool(np.isfinite(codec.high - codec.low).all())


def can_go_by_axis(codec: ObservationCodec) -> bool:
    """Whether every axis has whole numbers, and so few that a mask can name each."""
    return all(0 < entries <= MAX_LEVELS for entries in mask_entries(codec.space))


def most_axes(codec: ObservationCodec) -> int:
    """The most axes of actions that are not listed, or in a task with units, of one unit's."""
    return MAX_WHOLE_AXES if codec.integer.all() else MAX_AXES


def default_grid_fits(codec: ObservationCodec) -> bool:
    """Whether the grid that is chosen for the user is small enough to list."""
    return math.prod(_grid_shape(codec, None)) <= _grid_limit(codec, None)


def grid(codec: ObservationCodec, levels: int | None) -> FloatArray:
    """[A, m] all combinations of the discrete values and of even ``levels`` on the other axes."""
    if not is_bounded(codec):
        raise InvalidValueError(
            f"The action space {codec.space} has no bounds to spread actions between. "
            f"Pass the actions to choose from, as in actions={_example(codec)}."
        )
    if levels is not None and (levels < 2 or not _spread_axes(codec).any()):
        raise InvalidValueError(
            f"actions={levels} asks for that many levels on each continuous axis; it needs "
            "at least 2, and such an axis. Pass a list of actions, or leave it out."
        )
    shape = _grid_shape(codec, levels)
    count = math.prod(shape)
    limit = _grid_limit(codec, levels)
    if count > limit:
        size = f"{count:,}" if count < 10**15 else "more than 10^15"
        hint = f"actions={levels} is the number of levels on each axis. " if levels else ""
        raise LimitError(
            f"The {codec.dimension}-dimensional action space makes a set of {size} actions, "
            f"and the limit is {limit:,}. {hint}{_advice(codec)}"
        )
    values_by_axis = []
    for axis, size_of_axis in enumerate(shape):
        values = np.linspace(codec.low[axis], codec.high[axis], size_of_axis)
        values_by_axis.append(np.unique(np.rint(values)) if codec.integer[axis] else values)
    return np.array(list(itertools.product(*values_by_axis)))


def even_sample(codec: ObservationCodec, unit_count: int = 1) -> FloatArray:
    """[A, m] actions spread evenly over a box (Halton, 1960), the first in its middle."""
    from scipy.stats import qmc

    axes = codec.dimension // unit_count
    if axes > most_axes(codec):
        subject = "The action space" if unit_count == 1 else "Each unit's action"
        raise LimitError(
            f"{subject} has {axes:,} axes, and the limit is {most_axes(codec)}. {_advice(codec)}"
        )
    shares = (qmc.Halton(codec.dimension, scramble=False).random(MAX_DEFAULT_GRID) + 0.5) % 1
    table = codec.low + shares * (codec.high - codec.low)
    if codec.counted.any():  # the first and the last value get their whole share
        table = np.floor(table + shares)
    table = np.where(codec.integer, np.rint(table), table)
    _, first_rows = np.unique(table, axis=0, return_index=True)
    return np.asarray(table[np.sort(first_rows)])


def users_list(codec: ObservationCodec, actions: Any) -> FloatArray:
    """[A, m] the members that the user passed as ``actions=``, once they are checked."""
    try:
        members = list(itertools.islice(actions, MAX_ACTIONS + 1))
    except TypeError:
        raise InvalidTypeError(
            f"actions= takes a list of actions or a number of levels, not {actions!r}."
        ) from None
    if not 0 < len(members) <= MAX_ACTIONS:
        raise LimitError(f"actions= must list between 1 and {MAX_ACTIONS:,} actions.")
    rows = [codec.read(member, "actions=")[0] for member in members]
    if any(len(row) != 1 for row in rows):
        raise InvalidValueError(f"Each item of actions= must be one member of {codec.space}.")
    table = np.concatenate(rows)
    inside = table.clip(codec.low, codec.high)
    outside = ~np.isclose(table, inside, rtol=_ROUNDING, atol=0).all(axis=1)
    if outside.any():
        raise InvalidValueError(
            f"actions= lists {table[outside][0].tolist()}, which is outside {codec.space}. "
            "List only actions that the environment takes."
        )
    if len(np.unique(inside, axis=0)) < len(inside):
        raise InvalidValueError("actions= lists an action twice; list each once.")
    return inside


def _spread_axes(codec: ObservationCodec) -> BoolArray:
    """[m] the axes that a grid cuts into levels."""
    return np.asarray(~discrete_axes(codec) & (codec.high > codec.low))


def _grid_shape(codec: ObservationCodec, levels: int | None) -> list[int]:
    """How many values each axis has in a grid of so many levels, or in the default grid."""
    is_spread = _spread_axes(codec)
    if not levels:
        levels = _LEVELS_OF_ONE_AXIS if is_spread.sum() == 1 else _LEVELS_OF_SEVERAL_AXES
    axes = zip(codec.low, codec.high, is_spread, strict=True)
    return [levels if spread else int(high - low) + 1 for low, high, spread in axes]


def _grid_limit(codec: ObservationCodec, levels: int | None) -> int:
    """The most actions in a grid of so many levels, or in the default grid."""
    if levels is None and _spread_axes(codec).any():
        return MAX_DEFAULT_GRID
    return MAX_ACTIONS


def _advice(codec: ObservationCodec) -> str:
    """What can be done about too many actions of this space."""
    space = codec.space
    ways = [f"pass actions= a list of at most {MAX_ACTIONS:,} to choose from"]
    if codec.dimension > most_axes(codec):
        ways.append("if the axes are like units, give the observation a row for each")
        ways.append("let the agent decide a few axes at each step, in a wrapper")
    elif can_go_by_axis(codec) or not codec.counted.any():
        ways.append(
            "leave out actions=, model=, features=, constraints= and method=, since the "
            "default learner needs no list of these actions"
        )
    elif max(mask_entries(space)) > MAX_LEVELS:
        ways.append(
            f"split a long axis into several of at most {MAX_LEVELS:,} values, in a wrapper "
            "with a MultiDiscrete"
        )
    else:
        ways.append("make the whole action one Box or one MultiDiscrete, in a wrapper")
    if isinstance(space, ARRAY_SPACES) and len(space.shape or ()) < 2:
        if isinstance(space, spaces.Box) and codec.integer.all():
            ways.append("use Stable-Baselines3's PPO on a MultiDiscrete")
        else:
            ways.append("use Stable-Baselines3's PPO")
    return "Do one of these: " + "; or ".join(ways) + "."


def _example(codec: ObservationCodec) -> list[Any]:
    """A few members of an unbounded space, as a user would type them."""

    def typed(action: FloatArray) -> Any:
        member = codec.decode(action)
        return map_leaves(codec.space, lambda path, _: pick(member, path).tolist())

    middle = np.zeros(codec.dimension).clip(codec.low, codec.high)
    around_middle = (middle + np.array([[-1], [0], [1]])).clip(codec.low, codec.high)
    return [typed(action) for action in np.unique(around_middle, axis=0)]
