"""Checks of a user's actions and observations, and their conversion to a space's own form."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from lp_resolve_agent.errors import InvalidValueError
from lp_resolve_agent.sampling._values import detached, finite
from lp_resolve_agent.spaces import ARRAY_SPACES

_INTEGERS = frozenset({int, np.int64, np.int32})


def vetted(value: Any, space: spaces.Space[Any], what: str) -> Any:
    """A user's action or observation in the space's own form. A Box's bounds are not enforced."""
    if type(value) is np.ndarray and type(space) is spaces.Box:
        fits = value.dtype == space.dtype and value.shape == space.shape
        if fits and finite(value):
            return value.copy()
    try:
        return _converted(value, space)
    except (TypeError, ValueError, KeyError, IndexError, OverflowError) as error:
        raise InvalidValueError(
            f"The {what} {value!r} does not fit the environment ({error}); pass an item of {space}."
        ) from None


def _converted(value: Any, space: spaces.Space[Any]) -> Any:
    """``value`` in the space's own form. The errors that it raises give only the reason."""
    if isinstance(space, spaces.Tuple):
        return tuple(_converted(*pair) for pair in zip(value, space.spaces, strict=True))
    if isinstance(space, spaces.Dict):
        return {key: _converted(value[key], part) for key, part in space.spaces.items()}
    if not isinstance(space, ARRAY_SPACES):
        return detached(value)
    given = np.asarray(value.tolist() if getattr(value, "dtype", None) == "O" else value)
    if given.dtype.kind not in "fiub":
        raise TypeError("it is not numeric")
    with np.errstate(over="ignore", invalid="ignore"):
        item = given.astype(space.dtype).reshape(space.shape or ())
    if not (finite(given) and finite(item)):
        raise ValueError("it is not finite")
    if item.dtype.kind != "f" and not np.array_equal(item.ravel(), given.ravel()):
        raise ValueError("it is not a whole number in range")
    if not isinstance(space, spaces.Box) and not space.contains(item):
        raise ValueError("it is out of range")
    return int(item) if isinstance(space, spaces.Discrete) else item


def action_vetter(space: spaces.Space[Any], copies: bool) -> Callable[[Any], Any]:
    """A function that puts one action in the space's own form, quickly if it is so already.

    Unless it ``copies``, the function may return the very array that it was given.
    """
    # Every step reads these, so they are looked up once.
    ndarray = np.ndarray
    isfinite = math.isfinite
    dtype = space.dtype
    shape = space.shape

    def vet_any(action: Any) -> Any:
        return vetted(action, space, "action")

    def vet_choice(action: Any) -> Any:
        is_choice = type(action) in _INTEGERS and int(action) in choices
        return int(action) if is_choice else vet_any(action)

    def vet_vector(action: Any) -> Any:
        fits = type(action) is ndarray and action.dtype is dtype and action.shape == shape
        if fits and isfinite(sum(action.tolist())):
            return action.copy() if copies else action
        return vet_any(action)

    if isinstance(space, spaces.Discrete):
        choices = range(space.start, space.start + space.n)
        return vet_choice
    if isinstance(space, spaces.Box) and len(space.shape) == 1:
        return vet_vector
    return vet_any


def vetted_actions(actions: Any, space: spaces.Space[Any], count: int) -> Any:
    """``count`` actions in the space's own form: one array if they came as a fitting one."""
    if not hasattr(actions, "__len__") or getattr(actions, "ndim", 1) == 0:
        raise InvalidValueError(f"Got the one action {actions!r}; pass one for each state.")
    if len(actions) != count:
        raise InvalidValueError(
            f"Got {count} states and {len(actions)} actions; pass one action for each state."
        )
    if count and isinstance(space, ARRAY_SPACES):
        array = _fitting_array(actions, space)
        if array is not None:
            return array
    return [vetted(action, space, "action") for action in actions]


def _fitting_array(actions: Any, space: Any) -> np.ndarray | None:
    """The actions as a new array [n, ...], or None if they must be vetted one by one."""
    try:
        array = np.asarray(actions)
    except ValueError:  # They differ in shape.
        return None
    if array.shape != (len(actions), *(space.shape or ())):
        return None
    if isinstance(space, spaces.Box):
        return array.copy() if array.dtype == space.dtype and finite(array) else None
    if array.dtype.kind not in "iu":
        return None
    if isinstance(space, spaces.MultiBinary):
        least = 0
        most = 1
    else:
        sizes = space.nvec if isinstance(space, spaces.MultiDiscrete) else space.n
        least = space.start
        most = space.start + (sizes - 1)
    if not ((least <= array) & (array <= most)).all():
        return None
    return array.astype(space.dtype if space.shape else np.int64)
