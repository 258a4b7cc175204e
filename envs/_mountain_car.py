"""The Mountain Car of Jiang, Ye and Zong (arXiv 2505.12037), with and without its grid."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from lp_resolve_envs._base import FiniteEnv, SettableEnv
from lp_resolve_envs._checks import point, real, whole
from lp_resolve_envs._drawing import draw_car

# The bounds of (position, velocity).
LOW = np.array([-1.2, -0.07])
HIGH = np.array([0.6, 0.07])
FORCES = np.array([-1.0, -0.5, 0.0, 0.5, 1.0])
POWER = 0.0015
GRAVITY = 0.0025
START = (-0.6, -0.4)  # the range of the first position
GOAL = 0.5
MAX_AXIS = 1000  # grid values


def _drive(states: np.ndarray, actions: Any) -> np.ndarray:
    """The (position, velocity) pairs [..., 2] that the physics leads to."""
    position = states[..., 0]
    velocity = states[..., 1] + POWER * FORCES[actions] - GRAVITY * np.cos(3 * position)
    velocity = np.clip(velocity, LOW[1], HIGH[1])
    return np.stack([np.clip(position + velocity, LOW[0], HIGH[0]), velocity], axis=-1)


def _observation_space() -> Box:
    return Box(LOW.astype(np.float32), HIGH.astype(np.float32))


def _picture(observation: np.ndarray) -> np.ndarray:
    return draw_car(float(observation[0]), LOW[0], HIGH[0], GOAL)


class NoisyMountainCarEnv(FiniteEnv):
    """A weak car in a valley, on a grid of states, that sometimes jumps to a nearby cell.

    Actions: ``Discrete(5)``, the forces -1, -0.5, 0, 0.5 and 1.

    Observations: (position, velocity) on an even grid over [-1.2, 0.6] x [-0.07, 0.07], ends
    included. The state is the index of the cell, ``velocities * i_position + i_velocity``.

    Dynamics: v' = clip(v + 0.0015 force - 0.0025 cos 3p) and p' = clip(p + v'), and then each goes
    to its nearest grid value. With chance ``noise`` the car lands instead on an index drawn
    uniformly from those that exist within ``radius`` of that one.

    Rewards: -1 a step, but 0 for a step from a goal cell.

    Start: at rest, at a position uniform in [-0.6, -0.4], each to the nearest grid value.

    End: terminates on reaching a position of 0.5 or more, and on any step from there. The
    registered id truncates after 1,000 steps.

    Args:
        positions: grid values of the position, from 2 to 1,000.
        velocities: grid values of the velocity, from 2 to 1,000.
        noise: the chance of a jump.
        radius: the longest jump, in indices.
        render_mode: None or "rgb_array".
    """

    def __init__(
        self,
        positions: int = 40,
        velocities: int = 60,
        noise: float = 0.1,
        radius: int = 40,
        render_mode: str | None = None,
    ) -> None:
        self._shape = (
            whole("positions", positions, 2, MAX_AXIS),
            whole("velocities", velocities, 2, MAX_AXIS),
        )
        self.noise = real("noise", noise, 0, 1)
        self.radius = whole("radius", radius, 0, MAX_AXIS**2)
        count = self._shape[0] * self._shape[1]
        self._window = min(2 * self.radius + 1, count)  # the most cells that a jump can reach
        super().__init__(
            states=count, actions=len(FORCES), outcomes=1 + self._window, render_mode=render_mode
        )
        self.observation_space = _observation_space()

        axes = [np.linspace(*axis) for axis in zip(LOW, HIGH, self._shape, strict=True)]
        cells = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
        self._observations = cells.astype(np.float32)  # [S, 2]
        self._goal = self._observations[:, 0] >= GOAL  # [S]
        self._rewards = np.where(self._goal, 0.0, -1.0)  # [S]
        targets = [self._nearest(_drive(cells, action)) for action in range(len(FORCES))]
        self._intended = np.stack(targets, axis=1)  # [S, A]

    def state_at(self, observation: Any) -> int:
        return int(self._nearest(np.clip(point(observation, (2,)), LOW, HIGH)))

    def _nearest(self, points: np.ndarray) -> np.ndarray:
        """The index of the cell nearest to each (position, velocity) pair [..., 2]."""
        steps = (points - LOW) / (HIGH - LOW) * (np.array(self._shape) - 1)
        return np.rint(steps).astype(np.int64) @ np.array([self._shape[1], 1])

    def _draw_start(self) -> int:
        return self.state_at([self.np_random.uniform(*START), 0.0])

    def _start_distribution(self) -> np.ndarray:
        positions, spacing = np.linspace(LOW[0], HIGH[0], self._shape[0], retstep=True)
        shares = np.clip(positions + spacing / 2, *START) - np.clip(positions - spacing / 2, *START)
        start = np.zeros(self._states)
        start[self._nearest(np.stack([positions, np.zeros_like(positions)], axis=1))] = shares
        return start / start.sum()

    def _jump_range(self, intended: Any) -> tuple[Any, Any]:
        """The first index that a jump can reach, and how many it can."""
        first = np.maximum(intended - self.radius, 0)
        return first, np.minimum(intended + self.radius + 1, self._states) - first

    def _advance(self, states: Any, actions: Any, rng: np.random.Generator) -> tuple[Any, Any, Any]:
        intended = self._intended[states, actions]
        first, count = self._jump_range(intended)
        chance, place = rng.random((2, *intended.shape))
        jumped = first + np.int64(place * count)
        following = np.where(chance < self.noise, jumped, intended)[()]
        return following, self._rewards[states], self._goal[states] | self._goal[following]

    def _outcomes(
        self, states: np.ndarray, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        intended = self._intended[states, actions][:, None]
        first, count = self._jump_range(intended)
        offsets = np.arange(self._window)
        successors = np.hstack([intended, first + np.minimum(offsets, count - 1)])
        stay = np.full(intended.shape, 1 - self.noise)
        chances = np.hstack([stay, (offsets < count) * self.noise / count])
        chances[self._goal[successors] | self._goal[states, None]] = 0
        return self._rewards[states], successors, chances

    def _observe(self, states: Any) -> np.ndarray:
        return self._observations.take(states, axis=0)

    def _draw(self, observation: np.ndarray) -> np.ndarray:
        return _picture(observation)


class GridlessMountainCarEnv(SettableEnv):
    """The car of :class:`NoisyMountainCarEnv` with no grid and no jumps.

    Actions, rewards, start and end are the same, so a policy learned on the grid can be tried on
    the physics that the grid approximates. The state is (position, velocity) in float64, and the
    observation is the same in float32.

    Args:
        render_mode: None or "rgb_array".
    """

    def __init__(self, render_mode: str | None = None) -> None:
        super().__init__(len(FORCES), render_mode)
        self.observation_space = _observation_space()

    def state_at(self, observation: Any) -> np.ndarray:
        return np.clip(point(observation, (2,)), LOW, HIGH)

    def _checked(self, states: Any, batch: tuple[int, ...]) -> np.ndarray:
        array = np.asarray(states, dtype=np.float64)
        if array.shape != (*batch, 2) or not ((array >= LOW) & (array <= HIGH)).all():
            raise ValueError(
                f"A state is a (position, velocity) pair from {LOW} to {HIGH}; "
                "state_at() gives that of an observation."
            )
        return array

    def _draw_start(self) -> np.ndarray:
        return np.array([self.np_random.uniform(*START), 0.0])

    def _advance(self, states: Any, actions: Any, rng: np.random.Generator) -> tuple[Any, Any, Any]:
        following = _drive(states, actions)
        arrived = states[..., 0] >= GOAL
        return following, np.where(arrived, 0.0, -1.0), arrived | (following[..., 0] >= GOAL)

    def _observe(self, states: Any) -> np.ndarray:
        return states.astype(np.float32)

    def _draw(self, observation: np.ndarray) -> np.ndarray:
        return _picture(observation)
