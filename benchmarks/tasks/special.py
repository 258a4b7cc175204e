"""Small tasks of a special kind: two that pay for progress, and one with short episodes."""

from __future__ import annotations

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete

from benchmarks.tasks.everyday import DEVELOPMENT


def climbing_car() -> gymnasium.Env:
    """MountainCar, which is also paid for the height that it gains."""
    return _PaidForHeight(gymnasium.make("MountainCar-v0"))


def approaching_courier() -> gymnasium.Env:
    """The everyday task Courier, paid for the distance that it gains on its address."""
    return _PaidForDistance(DEVELOPMENT["Courier"].make())


def set_point() -> gymnasium.Env:
    """A walk to a set point, in episodes of 15 steps."""
    return gymnasium.wrappers.TimeLimit(_SetPointWalk(), 15)


class _PaidForHeight(gymnasium.Wrapper):
    """Adds 100 times the rise of sin(3 · position), which is the shape of MountainCar's hills."""

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        car: Any = self.env.unwrapped
        height_before = np.sin(3 * car.state[0])
        observation, reward, terminated, truncated, info = self.env.step(action)
        rise = np.sin(3 * observation[0]) - height_before
        return observation, float(reward + 100 * rise), terminated, truncated, info


class _PaidForDistance(gymnasium.Wrapper):
    """Replaces Courier's reward by the distance gained, less 0.1 a step, and 2 on arrival."""

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._distance = _distance_to_address(observation)
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        observation, _, arrived, truncated, info = self.env.step(action)
        distance = _distance_to_address(observation)
        reward = self._distance - distance - 0.1
        if arrived:
            reward += 2
        self._distance = distance
        return observation, reward, arrived, truncated, info


def _distance_to_address(observation: np.ndarray) -> float:
    position, address = observation.reshape(2, 2)
    return float(np.hypot(*(position - address)))


class _SetPointWalk(gymnasium.Env):
    """Bring a number between 0 and 1,000 close to 400.

    Actions: move down by 60, stay, or move up by 60. Observations: the number. Rewards: minus its
    distance from 400. Start: anywhere. End: never.

    Steps from the upper wall land exactly on 400. A detour to that wall pays under the discount
    alone, but not within a short episode.
    """

    observation_space = Box(0, 1000, (1,), np.float64)
    action_space = Discrete(3)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self.position = self.np_random.uniform(0, 1000)
        return np.array([self.position]), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict]:
        moved = self.position + 60 * (int(action) - 1)
        self.position = min(max(moved, 0.0), 1000.0)
        return np.array([self.position]), -abs(self.position - 400), False, False, {}
