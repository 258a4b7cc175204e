"""One ``reset`` and one ``step`` for single environments, Gymnasium's vectors and SB3's."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import gymnasium as gym
import numpy as np
from gymnasium.vector import utils

from lp_resolve_agent.sampling._results import vetted_step
from lp_resolve_agent.sampling._source import Source
from lp_resolve_agent.sampling._values import stacked

_NUMERIC = (int, float, np.number, np.ndarray)


class Reply(NamedTuple):
    """What one environment gave for a step, whichever convention it follows."""

    observation: Any
    reward: float
    terminated: bool
    truncated: bool
    info: dict[str, Any]
    reset: tuple[Any, dict[str, Any]] | None = None  # a reset's result, if one came with the end


class Driver(Protocol):
    """Resets and steps all the environments of one source."""

    resets_next: bool  # after an episode's end, the next step is a reset

    def reset(self, seed: int | None, ended: list[bool]) -> list[Any]:
        """Reset the environments that have ``ended``. Returns an (observation, info) for all."""

    def step(self, actions: list[Any]) -> list[Reply]:
        """Take one action in each environment, and return their replies."""


class _Single:
    """One environment, which never resets by itself."""

    resets_next = False

    def __init__(self, source: Source) -> None:
        self._env = source.env

    def reset(self, seed: int | None, ended: list[bool]) -> list[Any]:
        return [self._env.reset(seed=seed)]

    def step(self, actions: list[Any]) -> list[Reply]:
        return [Reply(*vetted_step(self._env.step(actions[0])))]


class _Many:
    """Several environments that give their observations as one batch."""

    def __init__(self, source: Source) -> None:
        self._env = source.env
        self._source = source
        self._batch_space = utils.batch_space(source.observation_space, source.num_envs)

    def _split(self, observations: Any) -> list[Any]:
        return list(utils.iterate(self._batch_space, observations))


class _Vector(_Many):
    """A Gymnasium vector environment, which resets in the next step, the same one, or never."""

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        # Vector environments may share one metadata dictionary, so the attribute comes first.
        mode = getattr(self._env.unwrapped, "autoreset_mode", None)
        mode = mode or self._env.metadata.get("autoreset_mode", gym.vector.AutoresetMode.NEXT_STEP)
        self.resets_next = gym.vector.AutoresetMode(mode) is gym.vector.AutoresetMode.NEXT_STEP

    def _joined(self, actions: list[Any]) -> Any:
        space = self._source.action_space
        empty: Any = utils.create_empty_array(space, len(actions))
        return utils.concatenate(space, actions, empty)

    def _infos(self, infos: Any) -> list[dict[str, Any]]:
        if isinstance(infos, list):
            return infos
        return [info_of(infos, lane) for lane in range(self._source.num_envs)]

    def reset(self, seed: int | None, ended: list[bool]) -> list[Any]:
        options = None if all(ended) else {"reset_mask": np.array(ended)}
        observations, infos = self._env.reset(seed=seed, options=options)
        return list(zip(self._split(observations), self._infos(infos), strict=True))

    def step(self, actions: list[Any]) -> list[Reply]:
        with _exact_infos(self._env.unwrapped):
            observations, *columns, infos = self._env.step(self._joined(actions))
        replies = []
        for row in zip(self._split(observations), *columns, self._infos(infos), strict=True):
            observation, reward, terminated, truncated, info = vetted_step(row)
            if "final_obs" in info:  # It has reset already, and the step's result is in the info.
                final = (info["final_obs"], reward, terminated, truncated, info.get("final_info"))
                replies.append(Reply(*vetted_step(final), (observation, info)))
            else:
                replies.append(Reply(observation, reward, terminated, truncated, info))
        return replies


@contextlib.contextmanager
def _exact_infos(vector: Any) -> Iterator[None]:
    """A context in which a vector environment joins its infos with no loss.

    Gymnasium gives each array the type of the first environment's value, so 0.5 after 0 is 0.
    """

    def add(infos: dict[Any, Any], info: dict[Any, Any], at: int) -> Any:
        for key, value in info.items():
            array = infos.get(key)
            if isinstance(array, np.ndarray) and isinstance(value, _NUMERIC):
                types = array.dtype, np.asarray(value).dtype
                if all(each.kind in "biuf" for each in types):
                    infos[key] = array.astype(np.promote_types(*types), copy=False)
        return type(vector)._add_info(vector, infos, info, at)

    vector._add_info = add
    try:
        yield
    finally:
        del vector._add_info


def info_of(infos: Mapping[Any, Any], at: int) -> dict[Any, Any]:
    """One environment's share of a vector environment's info."""
    flags = {f"_{key}" for key in infos}
    return {
        key: info_of(value, at) if isinstance(value, dict) else value[at]
        for key, value in infos.items()
        if key not in flags and (f"_{key}" not in infos or infos[f"_{key}"][at])
    }


class _StableBaselines(_Many):
    """A ``VecEnv``, which resets at once and leaves the last observation in ``info``."""

    resets_next = False

    def _reset_infos(self) -> Sequence[dict[str, Any]]:
        return getattr(self._env.unwrapped, "reset_infos", [{}] * self._source.num_envs)

    def reset(self, seed: int | None, ended: list[bool]) -> list[Any]:
        if seed is not None:
            self._env.seed(seed)
        return list(zip(self._split(self._env.reset()), self._reset_infos(), strict=True))

    def step(self, actions: list[Any]) -> list[Reply]:
        joined = stacked(actions, self._source.action_space)
        observations, rewards, dones, infos = self._env.step(joined)
        replies = []
        for observation, reward, done, info, reset_info in zip(
            self._split(observations), rewards, dones, infos, self._reset_infos(), strict=True
        ):
            if done:
                truncated = info.get("TimeLimit.truncated", False)
                last = info.get("terminal_observation", observation)
                result = vetted_step((last, reward, not truncated, truncated, info))
                replies.append(Reply(*result, (observation, reset_info)))
            else:
                replies.append(Reply(*vetted_step((observation, reward, False, False, info))))
        return replies


#: The driver for each ``Source.kind``.
DRIVERS: dict[str, Callable[[Source], Driver]] = {
    "single": _Single,
    "vector": _Vector,
    "sb3": _StableBaselines,
}
