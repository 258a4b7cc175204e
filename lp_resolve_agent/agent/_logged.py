"""Steps taken elsewhere: the user's own loop, Minari datasets and SB3 replay buffers."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box, Discrete

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Steps, Task
from lp_resolve_agent.errors import InvalidTypeError, InvalidValueError, warn
from lp_resolve_agent.sampling import DurationKey, info_of
from lp_resolve_agent.spaces import MASK_KEY, ActionSet, Codec, leaves, map_leaves, numeric, pick

_TELLTALE_ENDS = 8  # this many episodes in a row that open as an automatic reset does
_TELLTALE_STAYS = 4  # fewer steps may all stay where they are by chance


@dataclass(frozen=True)
class LoggedSteps:
    """One step or a batch of them, as the user holds it."""

    observation: Any
    action: Any
    reward: Any
    next_observation: Any
    terminated: Any
    truncated: Any = False
    action_masks: Any = None
    next_action_masks: Any = None
    episode_start: Any = None
    costs: Any = None


class StepReader:
    """Checks and flattens logged steps, and works out which of them open an episode.

    A step's duration is read like one more cost, under a ``DurationKey``.
    """

    def __init__(self, codec: Codec, actions: ActionSet, costs: tuple[str, ...] = ()) -> None:
        self._codec, self._actions, self._costs = codec, actions, costs
        self._ended = np.zeros(0, dtype=bool)  # of the last batch
        self._reached: FloatArray = np.zeros((0, codec.dimension))  # likewise
        self._resets = 0  # episodes in a row whose first step looked like a reset
        self._lent: Any = None  # the last next_observation, as the user holds it
        self._shown: tuple[Any, FloatArray] | None = None  # to predict() since, and its values then
        self._warned = False
        self._kinds: dict[str, set[str]] = {}  # of the arrays that each cost has come in

    def show(self, observation: Any, vectors: FloatArray) -> None:
        """Note what ``predict`` was given, which the environment may yet change in place."""
        self._shown = observation, vectors

    def _as_it_was(self, steps: LoggedSteps, now: FloatArray, terminated: BoolArray) -> FloatArray:
        """The values that the observation had before the step, if the step overwrote them."""
        before, space = steps.observation, self._codec.space
        shared = _aliases(before, steps.next_observation, space)
        if not any(shared):
            return now
        earlier = [] if self._shown is None else [self._shown]
        earlier += [] if self._ended.any() else [(self._lent, self._reached)]
        known = [
            vectors
            for held, vectors in earlier
            if vectors.shape == now.shape and any(_aliases(before, held, space))
        ]
        if not known and all(shared) and not (self._warned or terminated.all()):
            self._warned = True
            warn(
                "observe() got one and the same array as observation and as next_observation. If "
                "the environment changes it in place, the step is lost: copy the observation "
                "before the step, with copy.deepcopy(observation)."
            )
        return next((vectors for vectors in known if (vectors != now).any()), now)

    def _watch_copies(self, before: FloatArray, after: FloatArray, caller: str) -> None:
        """Warn of a batch that never moves, as one does that was stacked from a reused array."""
        codec, watched = self._codec, self._shown is not None or self._warned
        movable = (codec.low < codec.high).any() and not isinstance(codec.space, Discrete)
        if movable and not watched and len(before) >= _TELLTALE_STAYS and (before == after).all():
            self._warned = True
            warn(
                f"In all steps that {caller} got, the next observation equals the observation. If "
                "the environment changes one array in place, these steps are lost: copy each "
                "observation as it is logged, with copy.deepcopy(observation)."
            )

    def read(self, steps: LoggedSteps, caller: str) -> Steps:
        """Raises before anything is kept if any part is wrong."""
        observations, _ = self._codec.read(steps.observation, caller)
        successors, _ = self._codec.read(steps.next_observation, caller)
        indices, controls = self._actions.read(steps.action, caller)
        count = len(observations)
        if not count == len(successors) == len(indices):
            raise InvalidValueError(
                f"{caller} got {count} observation(s), {len(indices)} action(s) and "
                f"{len(successors)} next observation(s); pass as many of each."
            )
        rewards = _column(steps.reward, count, "reward", caller)
        terminated = _flags(steps.terminated, count, "terminated", caller)
        ended = terminated | _flags(steps.truncated, count, "truncated", caller)
        costs = self._read_costs(steps.costs, count, caller) if self._costs else None
        observations = self._as_it_was(steps, observations, terminated)
        self._watch_copies(observations[~terminated], successors[~terminated], caller)
        masks, next_masks = (
            self._actions.shown(seen, given, count, f"{name} in {caller}")
            for name, seen, given in (
                ("action_masks", steps.observation, steps.action_masks),
                ("next_action_masks", steps.next_observation, steps.next_action_masks),
            )
        )
        if steps.episode_start is None:
            first, before = self._openings(observations, successors, ended)
            if first.any():
                stayed = (observations == before).all(axis=1)
                self._watch_resets((stayed & (rewards == 0) & ~ended)[first])
        else:
            first = _flags(steps.episode_start, count, "episode_start", caller)
        self._ended, self._reached = ended, successors
        self._lent, self._shown = steps.next_observation, None
        return Steps(
            observations, indices, rewards, successors, terminated, first, controls, masks,
            next_masks, ended & ~terminated, costs,
        )  # fmt: skip

    def _read_costs(self, given: Any, count: int, caller: str) -> FloatArray:
        """[n, C] from a mapping by key, a list of such mappings, or one cost's numbers."""
        keys = self._costs
        if isinstance(given, Mapping) and any(f"_{key}" in given for key in (*keys, "final_info")):
            given = self._unjoined(given, caller)
        elif isinstance(given, Mapping) and isinstance(given.get("final_info"), Mapping):
            given = [given]
        if isinstance(given, list | tuple) and given and all(isinstance(x, Mapping) for x in given):
            given = [x.get("final_info") or x for x in given]  # the rest is the next episode's
            given = {key: [x[key] for x in given] for key in keys if all(key in x for x in given)}
        elif len(keys) == 1 and given is not None and not _is_keyed(given):
            given = {keys[0]: given}
        return np.column_stack([_cost(given, key, count, caller) for key in keys])

    def _unjoined(self, infos: Mapping[Any, Any], caller: str) -> list[dict[Any, Any]]:
        """Each environment's costs in the info of a Gymnasium vector environment."""
        keys = *self._costs, "final_info"
        flags = {f"_{key}": infos[f"_{key}"] for key in keys if f"_{key}" in infos}
        infos = {key: infos[key] for key in keys if key in infos} | flags
        for key, joined in itertools.product(self._costs, (infos, infos.get("final_info"))):
            if isinstance(joined, Mapping) and isinstance(joined.get(key), np.ndarray):
                kinds = self._kinds.setdefault(key, set())
                new = joined[key].dtype.kind not in kinds
                kinds.add(joined[key].dtype.kind)
                if new and len(kinds) == 2:
                    warn(
                        f"{caller} got info[{key!r}] in arrays of changing type. A vector "
                        "environment takes the type from its first environment, so 0.5 after 0 "
                        "is cut to 0, and the limit may be broken. Make step() always give a "
                        "float, as in 0.0, and collect the steps again."
                    )
        return [info_of(infos, at) for at in range(len(next(iter(flags.values()))))]

    def _openings(
        self, before: FloatArray, after: FloatArray, ended: BoolArray
    ) -> tuple[BoolArray, FloatArray]:
        """Steps after the end of an episode, and where the step before each of them led.

        A batch may be one environment's steps in the order of time, or one step of each
        environment of a vector, as the last batch was.
        """
        count = len(ended)
        if count == len(self._ended) and ((before == self._reached).all(1) | self._ended).all():
            return self._ended, self._reached
        follows = (before[1:] == after[:-1]).all(axis=1)
        if (follows | ended[:-1]).all() and (follows.any() or count == 1):
            last = self._reached[-1:] if len(self._reached) else after[:1]
            first = np.concatenate([[self._ended[-1:].any()], ended[:-1]])
            return first, np.concatenate([last, after[:-1]])
        return np.zeros(count, dtype=bool), before

    def _watch_resets(self, telltale: BoolArray) -> None:
        """Warn of first steps that pay nothing and start where the last episode ended."""
        for sign in telltale:
            self._resets = self._resets + 1 if sign else 0
            if self._resets == _TELLTALE_ENDS:
                warn(
                    "Each episode starts where the last one ended, so an automatic reset seems to "
                    "be logged as a step, which spoils the values. With a Gymnasium vector "
                    "environment, leave out the step after an episode's end; with an SB3 VecEnv, "
                    'pass info["terminal_observation"] as the last next_observation.'
                )


def with_durations(costs: Any, durations: Any, task: Task) -> Any:
    """The ``costs`` of ``observe``, with its ``durations`` under their key."""
    key, first = task.duration, costs[0] if isinstance(costs, list | tuple) and costs else costs
    if key is None and durations is not None:
        raise InvalidValueError(
            'durations= needs an agent made with duration=, as in duration="hours".'
        )
    if key is None or (durations is None and isinstance(first, Mapping) and key in first):
        return costs
    if durations is None:
        raise InvalidValueError(f"The agent has duration={key!r}, so observe() needs durations=.")
    if first is not costs and isinstance(first, Mapping):
        costs = {name: [each.get(name) for each in costs] for name in task.costs}
    if costs is not None and not isinstance(costs, Mapping):
        costs = dict.fromkeys(task.costs[:1], costs)
    return {**(costs or {}), key: durations}


def _aliases(first: Any, second: Any, space: Space[Any]) -> list[bool]:
    """For each part of two observations or batches, whether it is the same changeable memory."""

    def aliased(one: Any, other: Any) -> bool:
        if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
            return one.size > 0 and one.__array_interface__ == other.__array_interface__
        if isinstance(one, list) and isinstance(other, list) and one is not other:
            return len(one) > 0 and all(map(aliased, one, other))
        return one is other and isinstance(one, list | dict)

    if aliased(first, second):
        return [True]
    try:
        return [aliased(pick(first, path), pick(second, path)) for path, _ in leaves(space)]
    except (LookupError, TypeError):
        return [False]


def _rescaled(stored: FloatArray, space: Box) -> bool:
    """Whether a buffer's actions [n, m] are scaled to [-1, 1], as in SAC, TD3 and DDPG."""
    low, high, slack = space.low.ravel(), space.high.ravel(), 1e-6
    least, most = stored.min(axis=0), stored.max(axis=0)
    unit = (low == -1).all() and (high == 1).all()
    if unit or not space.is_bounded() or np.abs(stored).max() > 1 + slack:
        return False
    if (least < low - slack).any() or (most > high + slack).any():
        return True
    rescaled = bool(np.prod(high - low) > 2.0 ** len(low))  # the smaller range fits the better
    warn(
        f"The stored actions fit both [-1, 1], as SAC, TD3 and DDPG store them, and {space}. "
        f"They are {'scaled back from [-1, 1]' if rescaled else 'read as they are'}. If that is "
        "wrong, pass the buffer's arrays to observe(), with the actions that were taken."
    )
    return rescaled


def _column(value: Any, count: int, name: str, caller: str) -> FloatArray:
    try:
        given = numeric(value)
    except ValueError:
        given = np.asarray(None)
    if given.dtype.kind not in "biuf" or not (given.ndim == 0 or given.size == len(given) == count):
        raise InvalidValueError(f"{caller} needs one number as `{name}` for each of {count} steps.")
    if not np.isfinite(given).all():
        raise InvalidValueError(f"{caller} got NaN or infinity as `{name}`; leave such steps out.")
    return np.broadcast_to(given.reshape(-1), count).astype(np.float64)


def _is_keyed(costs: Any) -> bool:
    """Whether costs come by key. A pandas column has keys too, but they are its rows."""
    return hasattr(costs, "keys") and getattr(costs, "ndim", 2) != 1


def _cost(given: Any, key: str, count: int, caller: str) -> FloatArray:
    """[n] one cost, or the durations."""
    timed = isinstance(key, DurationKey)
    name = "durations" if timed else f"costs[{key!r}]"
    if not hasattr(given, "keys") or key not in given:
        has = f"duration={key!r}" if timed else f"a limit on {key!r}"
        call = "durations=..." if timed else f"costs={{{key!r}: ...}}"
        raise InvalidValueError(
            f"The agent has {has}, and {caller} got no such {'time' if timed else 'cost'}. Pass "
            f"observe(..., {call}); a step's info will do as costs=. A dataset needs the key in "
            "its infos, and an SB3 replay buffer has none. With a vector environment, leave out a "
            "step that was an automatic reset."
        )
    column = _column(given[key], count, name, caller)
    if timed and (column < 0).any():
        raise InvalidValueError(
            f"Step {column.argmin()} of these has the duration {column.min():g}. Give each step a "
            f"{key!r} of 0 or more; none of them was kept."
        )
    return column


def _flags(value: Any, count: int, name: str, caller: str) -> BoolArray:
    column = _column(value, count, name, caller)
    if ((column != 0) & (column != 1)).any():
        raise InvalidValueError(
            f"{caller} needs true or false as `{name}`. The order of arguments is observation, "
            "action, reward, next_observation, terminated, truncated."
        )
    return column == 1


def dataset_steps(
    data: Any, observations: Space[Any], actions: Space[Any]
) -> Iterator[LoggedSteps]:
    """The steps of an SB3 replay buffer, a Minari dataset or some of its episodes."""
    if hasattr(data, "optimize_memory_usage"):
        yield from _buffer_steps(data, observations, actions)
        return
    for episode in data if isinstance(data, Iterable) else [data]:
        if not hasattr(episode, "terminations"):
            raise InvalidTypeError(
                "observe_dataset() takes a Minari dataset, a list of its episodes or an SB3 "
                f"replay buffer, not {type(data).__name__}. Pass arrays to observe() instead."
            )
        if len(episode.rewards):
            yield _episode_steps(episode, observations)


def _episode_steps(episode: Any, space: Space[Any]) -> LoggedSteps:
    def window(part: slice) -> Any:
        return map_leaves(space, lambda path, _: pick(episode.observations, path)[part])

    count = len(episode.rewards)
    infos = episode.infos if isinstance(episode.infos, Mapping) else {}
    costs = {
        key: x[-count:]
        for key, x in infos.items()
        if isinstance(x, np.ndarray) and x.ndim and not str(key).startswith("_")
    }
    masks, before, after = infos.get(MASK_KEY), slice(None, -1), slice(1, None)
    return LoggedSteps(
        window(before),
        episode.actions,
        episode.rewards,
        window(after),
        episode.terminations,
        episode.truncations,
        action_masks=_masks_at(masks, count, before),
        next_action_masks=_masks_at(masks, count, after),
        episode_start=np.arange(count) == 0,
        costs=costs,
    )


def _masks_at(masks: Any, count: int, part: slice) -> Any:
    """Some of an episode's masks, of which there must be one for the reset and for each step."""
    if isinstance(masks, Mapping):
        return {key: _masks_at(each, count, part) for key, each in masks.items()}
    if isinstance(masks, tuple):
        return tuple(_masks_at(each, count, part) for each in masks)
    if masks is not None and len(masks) != count + 1:
        raise InvalidValueError(
            f"An episode of {count} steps has {len(masks)} action masks in its infos. It needs "
            f"{count + 1}, the reset's first; or pass the steps and their masks to observe()."
        )
    return None if masks is None else masks[part]


def _buffer_steps(buffer: Any, space: Space[Any], actions: Space[Any]) -> Iterator[LoggedSteps]:
    """One batch for each of the buffer's environments, oldest step first."""
    shared = buffer.optimize_memory_usage  # a step's successor sits in the next step's place
    order = np.arange(buffer.size())
    if buffer.full:
        order = np.roll(order, -buffer.pos)[int(shared) :]
    following = (order + 1) % buffer.buffer_size if shared else order
    successors = buffer.observations if shared else buffer.next_observations
    stored = buffer.actions[order].reshape(-1, buffer.actions.shape[-1])
    rescaled = isinstance(actions, Box) and len(order) > 0 and _rescaled(stored, actions)

    def members(store: Any, of: Space[Any], rows: np.ndarray, env: int) -> Any:
        return map_leaves(
            of, lambda path, leaf: pick(store, path)[rows, env].reshape(len(rows), *leaf.shape)
        )

    for env in range(buffer.n_envs if len(order) else 0):
        taken = members(buffer.actions, actions, order, env)
        if rescaled and isinstance(actions, Box):
            taken = actions.low + (taken + 1) / 2 * (actions.high - actions.low)
        done, timeout = buffer.dones[order, env] != 0, buffer.timeouts[order, env] != 0
        yield LoggedSteps(
            members(buffer.observations, space, order, env),
            taken,
            buffer.rewards[order, env],
            members(successors, space, following, env),
            done & ~timeout,
            timeout,
            episode_start=np.concatenate([[not buffer.full], done[:-1]]),
        )
