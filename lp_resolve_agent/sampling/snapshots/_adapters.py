"""Finding the adapter for an environment: its own methods, the user's, or a built-in one."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from lp_resolve_agent.errors import InvalidTypeError
from lp_resolve_agent.sampling._values import package_and_name
from lp_resolve_agent.sampling.snapshots._known import KNOWN, Adapter

_REGISTERED: dict[type, Adapter] = {}


def register_adapter(
    env_class: type,
    get_state: Callable[[Any], Any],
    set_state: Callable[[Any, Any], None],
    *,
    state_at: Callable[[Any, Any], Any] | None = None,
    redraw_hidden: Callable[[Any], None] | None = None,
) -> None:
    """Say how to hold the state of a class of environments that you cannot edit.

    Each function takes the unwrapped environment first, and is the method of the same name in
    the environment protocol. The adapter serves subclasses too, and replaces any earlier one.

    Args:
        env_class: The class of ``env.unwrapped``.
        get_state: Returns all that decides what happens next.
        set_state: Puts the environment in a state that ``get_state`` returned.
        state_at: Returns the state that an observation settles.
        redraw_hidden: Draws afresh, from ``env.np_random``, what the agent cannot see.
    """
    if not isinstance(env_class, type):
        raise InvalidTypeError(
            f"register_adapter() got {env_class!r}; pass a class, such as type(env.unwrapped)."
        )
    optional = [function for function in (state_at, redraw_hidden) if function is not None]
    if not all(map(callable, [get_state, set_state, *optional])):
        raise InvalidTypeError(
            "register_adapter() needs functions: get_state(env), set_state(env, state) and, if "
            "given, state_at(env, observation) and redraw_hidden(env)."
        )
    _REGISTERED[env_class] = _from_functions(get_state, set_state, state_at, redraw_hidden)


def _place(set_state: Any, state_at: Any, env: Any, observation: Any) -> None:
    set_state(env, state_at(env, observation))


def _from_functions(get_state: Any, set_state: Any, state_at: Any, redraw_hidden: Any) -> Adapter:
    place = None if state_at is None else partial(_place, set_state, state_at)
    return Adapter(get=get_state, set=set_state, place=place, redraw=redraw_hidden)


def own_adapter(layer: Any) -> Adapter | None:
    """The adapter made of a layer's own methods, if it follows the environment protocol."""
    kind = type(layer)
    get_state = getattr(kind, "get_state", None)
    set_state = getattr(kind, "set_state", None)
    if not (callable(get_state) and callable(set_state)):
        return None
    state_at = getattr(kind, "state_at", None)
    return _from_functions(get_state, set_state, state_at, getattr(kind, "redraw_hidden", None))


def adapter_for(core: Any) -> Adapter | None:
    """The adapter of the nearest class in the core's ancestry that has one."""
    for kind in type(core).__mro__:
        adapter = _REGISTERED.get(kind) or KNOWN.get(package_and_name(kind))
        if adapter is not None:
            return adapter
    return None
