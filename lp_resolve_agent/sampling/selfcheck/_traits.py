"""What the self-check's plain episodes show of a task, with no further step: clocks and memory."""

from __future__ import annotations

import itertools
import re
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.sampling._values import leaves, package_of, same
from lp_resolve_agent.sampling.selfcheck._episodes import PlainEpisodes
from lp_resolve_agent.sampling.selfcheck._likeness import Attribute, differing
from lp_resolve_agent.sampling.snapshots._holders import Way, fixed_names, is_plain
from lp_resolve_agent.sampling.snapshots._sandbox import Sandbox, is_patched

_STOCK = re.compile(r"gymnasium\.envs\.(classic_control|toy_text|box2d|mujoco)\.|lp_resolve_envs\.")
#: Attributes that episodes of the stock environments set, but a brief check may not see change.
_STOCK_EPISODIC = frozenset({"lastaction", "last_u", "game_over", "prev_shaping"})
_TICK_TOLERANCE = 1e-3  # relative; two moves of a clock may differ by this much


def is_stock(sandbox: Sandbox) -> bool:
    """Whether the core is one of Gymnasium's or of ours, as it was written."""
    return bool(_STOCK.match(type(sandbox.core).__module__)) and not is_patched(sandbox.core)


def episodic_attributes(episodes: PlainEpisodes, way: Way) -> frozenset[Attribute]:
    """The attributes that playing is known to change: by the adapter's word, or as was seen."""
    adapter = way.adapter
    names = {*adapter.fields, *(adapter.covers or ()), adapter.forget or ""} - {"model"}
    if is_stock(episodes.sandbox):
        names |= _STOCK_EPISODIC
    episodic = {(way.layer, name) for name in names}
    for moment in episodes.moments:
        episodic |= differing(episodes.given, moment.plain)
    return frozenset(episodic)


def is_clocked(episodes: PlainEpisodes) -> bool:
    """Whether an episode was cut, or some number moved by the same amount at every step."""
    moments = episodes.moments
    if any(moment.result.truncated for moment in moments):
        return True
    if _ticks([(moment.observation, moment.result.observation) for moment in moments]):
        return True
    first, second, third = moments[:3]
    moving = differing(first.plain, second.plain) | differing(second.plain, third.plain)
    steps = [(old.plain, new.plain) for old, new in itertools.pairwise(moments) if not new.first]
    for attribute in moving:
        position, _ = attribute
        if position == 0 and is_stock(episodes.sandbox):
            continue
        if _ticks([(old.get(attribute), new.get(attribute)) for old, new in steps]):
            return True
    return False


def is_endless(sandbox: Sandbox, way: Way, settled: bool, episodic: frozenset[Attribute]) -> bool:
    """Whether the core is known to go on for ever, and no wrapper may keep a clock.

    A user's core is trusted only if ``state_at`` or ``step_batch`` has shown its state ``settled``.
    """
    stack = sandbox.stack
    if stack.limits or not (is_stock(sandbox) or (settled and way.runs_user_code)):
        return False
    for position, wrapper in enumerate(stack.layers[1:], start=1):
        if package_of(type(wrapper)) == "gymnasium" and not is_patched(wrapper):
            continue
        for name in vars(wrapper).keys() - fixed_names(stack, position):
            if (position, name) in episodic or not is_plain(vars(wrapper)[name]):
                return False
    return True


def has_memory(episodes: PlainEpisodes, way: Way) -> bool:
    """Whether anything changes, step counts aside, that ``state_at`` would not set."""
    if any("stateful" in type(layer).__module__ for layer in episodes.sandbox.layers):
        return True
    sets_whole_layer = way.adapter.get is not None or way.name == "adapter"
    fields = (*way.adapter.fields, way.adapter.forget)
    for before, after in itertools.pairwise(episodes.moments):
        for (position, name), new in after.plain.items():
            if position == way.layer and (sets_whole_layer or name in fields):
                continue
            old = before.plain.get((position, name))
            counts_steps = type(new) is type(old) is int and (after.first or new - 1 == old)
            if not (counts_steps or name == "_elapsed_steps" or same(old, new)):
                return True
    return False


def _ticks(pairs: list[tuple[Any, Any]]) -> bool:
    """Whether some number differs by the same amount, not zero, within each of the pairs."""
    try:
        with np.errstate(invalid="ignore"):
            moves = np.array([numbers(after) - numbers(before) for before, after in pairs])
        steady = np.isclose(moves, moves[0], rtol=_TICK_TOLERANCE, atol=0).all(axis=0)
        return bool((steady & (moves[0] != 0)).any())
    except (TypeError, ValueError, IndexError):
        return False


def numbers(value: Any) -> FloatArray:
    """All the numbers in a nested value, as one vector."""
    return np.hstack([np.ravel(leaf) for leaf in leaves(value) if leaf is not None]).astype(float)
