"""The steps of Minari datasets and of SB3 replay buffers. Neither package is imported."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.agent._logged import LoggedSteps
from lp_resolve_agent.errors import InvalidTypeError, InvalidValueError, warn
from lp_resolve_agent.spaces import MASK_KEY, map_leaves, pick

# A Minari episode of n steps holds n + 1 observations and masks, the reset's first.
_BEFORE_STEPS = slice(None, -1)
_AFTER_STEPS = slice(1, None)

_BOUND_TOLERANCE = 1e-6  # for actions that were stored as float32


def dataset_steps(
    data: Any, observation_space: Space[Any], action_space: Space[Any]
) -> Iterator[LoggedSteps]:
    """The steps of an SB3 replay buffer, a Minari dataset or some of its episodes."""
    is_replay_buffer = hasattr(data, "optimize_memory_usage")
    if is_replay_buffer:
        yield from _buffer_steps(data, observation_space, action_space)
        return
    episodes = data if isinstance(data, Iterable) else [data]
    for episode in episodes:
        if not hasattr(episode, "terminations"):
            raise InvalidTypeError(
                "observe_dataset() takes a Minari dataset, a list of its episodes or an SB3 "
                f"replay buffer, not {type(data).__name__}. Pass arrays to observe() instead."
            )
        if len(episode.rewards):
            yield _episode_steps(episode, observation_space)


def _episode_steps(episode: Any, observation_space: Space[Any]) -> LoggedSteps:
    """The steps of one Minari episode. Any array in its infos may be a cost."""

    def observations(part: slice) -> Any:
        return map_leaves(observation_space, lambda path, _: pick(episode.observations, path)[part])

    count = len(episode.rewards)
    infos = episode.infos if isinstance(episode.infos, Mapping) else {}
    costs = {
        key: values[-count:]  # without the reset's entry, if there is one
        for key, values in infos.items()
        if isinstance(values, np.ndarray) and values.ndim and not str(key).startswith("_")
    }
    masks = infos.get(MASK_KEY)
    return LoggedSteps(
        observation=observations(_BEFORE_STEPS),
        action=episode.actions,
        reward=episode.rewards,
        next_observation=observations(_AFTER_STEPS),
        terminated=episode.terminations,
        truncated=episode.truncations,
        action_masks=_masks_at(masks, count, _BEFORE_STEPS),
        next_action_masks=_masks_at(masks, count, _AFTER_STEPS),
        episode_start=np.arange(count) == 0,
        costs=costs,
    )


def _masks_at(masks: Any, count: int, part: slice) -> Any:
    """A part of an episode's masks, of which there must be one for the reset and for each step."""
    if masks is None:
        return None
    if isinstance(masks, Mapping):
        return {key: _masks_at(inner, count, part) for key, inner in masks.items()}
    if isinstance(masks, tuple):
        return tuple(_masks_at(inner, count, part) for inner in masks)
    if len(masks) != count + 1:
        raise InvalidValueError(
            f"An episode of {count} steps has {len(masks)} action masks in its infos. It needs "
            f"{count + 1}, the reset's first; or pass the steps and their masks to observe()."
        )
    return masks[part]


def _buffer_steps(
    buffer: Any, observation_space: Space[Any], action_space: Space[Any]
) -> Iterator[LoggedSteps]:
    """One batch for each of the buffer's environments, oldest step first."""
    rows = _rows_in_order(buffer)
    if not len(rows):
        return
    if buffer.optimize_memory_usage:  # A step's successor then sits in the next step's place.
        successors = buffer.observations
        successor_rows = (rows + 1) % buffer.buffer_size
    else:
        successors = buffer.next_observations
        successor_rows = rows
    stored_actions = buffer.actions[rows].reshape(-1, buffer.actions.shape[-1])
    box = action_space if isinstance(action_space, Box) else None
    is_scaled = box is not None and _is_scaled(stored_actions, box)

    for env in range(buffer.n_envs):
        actions = _members(buffer.actions, action_space, rows, env)
        if box is not None and is_scaled:
            actions = box.low + (actions + 1) / 2 * (box.high - box.low)
        done = buffer.dones[rows, env] != 0
        timed_out = buffer.timeouts[rows, env] != 0
        yield LoggedSteps(
            observation=_members(buffer.observations, observation_space, rows, env),
            action=actions,
            reward=buffer.rewards[rows, env],
            next_observation=_members(successors, observation_space, successor_rows, env),
            terminated=done & ~timed_out,
            truncated=timed_out,
            episode_start=np.concatenate([[not buffer.full], done[:-1]]),
        )


def _rows_in_order(buffer: Any) -> IntArray:
    """The rows of a circular buffer that hold whole steps, the oldest first."""
    rows = np.arange(buffer.size())
    if not buffer.full:
        return rows
    rows = np.roll(rows, -buffer.pos)
    if buffer.optimize_memory_usage:  # The newest successor has overwritten the oldest step.
        return rows[1:]
    return rows


def _members(stored: Any, space: Space[Any], rows: IntArray, env: int) -> Any:
    """A batch of members of the space, from one environment's rows of a buffer's arrays."""

    def part(path: Any, leaf: Any) -> Any:
        return pick(stored, path)[rows, env].reshape(len(rows), *leaf.shape)

    return map_leaves(space, part)


def _is_scaled(stored: FloatArray, space: Box) -> bool:
    """Whether a buffer's actions [n, m] are scaled to [-1, 1], as in SAC, TD3 and DDPG."""
    low = space.low.ravel()
    high = space.high.ravel()
    is_unit_box = (low == -1).all() and (high == 1).all()
    if is_unit_box or not space.is_bounded() or np.abs(stored).max() > 1 + _BOUND_TOLERANCE:
        return False
    too_low = stored.min(axis=0) < low - _BOUND_TOLERANCE
    too_high = stored.max(axis=0) > high + _BOUND_TOLERANCE
    if too_low.any() or too_high.any():
        return True
    # The actions fit both boxes, and the one with the smaller volume fits them better.
    is_scaled = bool(np.prod(high - low) > 2.0 ** len(low))
    warn(
        f"The stored actions fit both [-1, 1], as SAC, TD3 and DDPG store them, and {space}. "
        f"They are {'scaled back from [-1, 1]' if is_scaled else 'read as they are'}. If that is "
        "wrong, pass the buffer's arrays to observe(), with the actions that were taken."
    )
    return is_scaled
