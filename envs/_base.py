"""What the bundled environments share: states that can be set, and steps in batches."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Discrete, MultiDiscrete

from lp_resolve_envs._checks import indices, point
from lp_resolve_envs._drawing import draw_counts

#: The most outcomes that ``kernel()`` lists, so that it cannot exhaust the memory.
MAX_KERNEL_ENTRIES = 50_000_000


@dataclass(frozen=True)
class Kernel:
    """The exact dynamics of an environment with S states and A actions.

    The last three fields list the outcomes that do not terminate, so that
    ``scipy.sparse.csr_array((probabilities, (rows, successors)), shape=(S * A, S))`` is the
    transition matrix. An outcome may be listed twice, and then its probabilities add up. What a
    row lacks to 1 is its chance of terminating.
    """

    observations: np.ndarray  # [S, ...] of each state
    start: np.ndarray  # [S] chance that an episode starts there
    rewards: np.ndarray  # [S, A] expected reward of a step
    rows: np.ndarray  # [n] state * A + action
    successors: np.ndarray  # [n]
    probabilities: np.ndarray  # [n]


class SettableEnv(gymnasium.Env, ABC):
    """An environment whose dynamics are one function of one state, or of an array of them."""

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 30}  # noqa: RUF012

    def __init__(self, actions: int | list[int], render_mode: str | None) -> None:
        """``actions`` is their number, or the number on each of their axes."""
        if render_mode not in (None, "rgb_array"):
            raise ValueError(
                f"render_mode must be None or 'rgb_array', not {render_mode!r}. For a window, "
                "use gymnasium.make(..., render_mode='human')."
            )
        self.render_mode = render_mode
        self._actions: Any
        if isinstance(actions, int):
            self.action_space = Discrete(actions)
            self._actions = actions
        else:
            self.action_space = MultiDiscrete(actions)
            self._actions = np.array(actions)
        self._state: Any = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self._state = self._draw_start()
        return self._get_obs(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self.action_space.contains(action):
            raise ValueError(f"The action must be in {self.action_space}, not {action!r}.")
        action = np.asarray(action, np.int64) if self.action_space.shape else int(action)
        self._state, reward, terminated = self._advance(self._current, action, self.np_random)
        return self._observe(self._state), float(reward), bool(terminated), False, {}

    def step_batch(
        self, states: Any, actions: Any, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Next states, observations, rewards and terminations of one step from each state.

        The noise comes from ``rng``, and the environment's own episode is left as it is.
        """
        shape = (len(states), *np.shape(self._actions))
        if np.shape(actions) != shape and (len(states) or len(actions)):
            raise ValueError(f"Give one action for each state, as an array of shape {shape}.")
        actions = indices("Actions", np.reshape(actions, shape), self._actions)
        states = self._checked(states, shape[:1])
        following, rewards, terminated = self._advance(states, actions, rng)
        return following, self._observe(following), rewards, terminated

    def get_state(self) -> Any:
        """The current state, which later steps do not change."""
        state = np.array(self._current)
        return state if state.ndim else state.item()

    def set_state(self, state: Any) -> None:
        """Go to a state that ``get_state``, ``state_at`` or ``step_batch`` gave."""
        # Indexing by () turns an array with no axes into a scalar, and leaves any other as it is.
        self._state = self._checked(state, ()).copy()[()]

    def render(self) -> Any:
        return None if self.render_mode is None else self._draw(self._get_obs())

    def _get_obs(self) -> Any:
        """The current observation, under the name by which samplers look for it."""
        return self._observe(self._current)

    @property
    def _current(self) -> Any:
        if self._state is None:
            raise ResetNeeded("The environment has no state yet; call reset() or set_state().")
        return self._state

    @abstractmethod
    def state_at(self, observation: Any) -> Any:
        """The state whose observation is nearest to this one."""

    @abstractmethod
    def _checked(self, states: Any, batch: tuple[int, ...]) -> np.ndarray:
        """States with these leading axes as an array; ValueError if they are not states."""

    @abstractmethod
    def _draw_start(self) -> Any:
        """A state from the start distribution."""

    @abstractmethod
    def _advance(self, states: Any, actions: Any, rng: np.random.Generator) -> tuple[Any, Any, Any]:
        """Next states, rewards and terminations."""

    @abstractmethod
    def _observe(self, states: Any) -> Any:
        """The observation of each state, in a new array."""

    @abstractmethod
    def _draw(self, observation: Any) -> np.ndarray:
        """An RGB picture."""


class CountsEnv(SettableEnv):
    """An environment that never terminates, and whose state is its observation: some counts."""

    def __init__(
        self, start: Any, least: Any, most: Any, actions: int | list[int], render_mode: str | None
    ) -> None:
        super().__init__(actions, render_mode)
        start, least, most = np.broadcast_arrays(start, least, most)
        self._start = np.array(start)
        self._least = np.array(least)
        self._most = np.array(most)
        self.observation_space = MultiDiscrete(self._most - self._least + 1, start=self._least)

    def state_at(self, observation: Any) -> np.ndarray:
        counts = np.rint(point(observation, self._start.shape))
        return counts.clip(self._least, self._most).astype(np.int64)

    def _checked(self, states: Any, batch: tuple[int, ...]) -> np.ndarray:
        array = np.asarray(states)
        if (
            array.shape != (*batch, len(self._start))
            or array.dtype.kind not in "iu"
            or ((array < self._least) | (array > self._most)).any()
        ):
            raise ValueError(
                f"A state is an array of integers from {self._least} to {self._most}; "
                "state_at() gives that of an observation."
            )
        return array.astype(np.int64, copy=False)

    def _draw_start(self) -> np.ndarray:
        return self._start.copy()

    def _advance(self, states: Any, actions: Any, rng: np.random.Generator) -> tuple[Any, Any, Any]:
        batch = states.shape[:-1]
        noise = self._noise(rng, batch)
        following, rewards = self._after(states, actions, noise)
        return following, rewards, np.zeros(batch, bool)

    def _observe(self, states: Any) -> np.ndarray:
        return states.copy()

    def _draw(self, observation: np.ndarray) -> np.ndarray:
        return draw_counts(observation)

    @abstractmethod
    def _noise(self, rng: np.random.Generator, batch: tuple[int, ...]) -> Any:
        """What chance decides in one step of each state. It depends on no state or action."""

    @abstractmethod
    def _after(self, states: np.ndarray, actions: Any, noise: Any) -> tuple[np.ndarray, Any]:
        """The next states and the rewards."""


class FiniteEnv(SettableEnv):
    """An environment whose states are the integers from 0, and which knows its kernel."""

    def __init__(self, states: int, actions: int, outcomes: int, render_mode: str | None) -> None:
        """The numbers of states and of actions, and the most ``outcomes`` that one step has."""
        super().__init__(actions, render_mode)
        self._states = states
        self._kernel_entries = states * actions * outcomes

    def kernel(self) -> Kernel:
        """The exact dynamics, for reference values and tests."""
        if self._kernel_entries > MAX_KERNEL_ENTRIES:
            raise ValueError(
                f"The kernel would have {self._kernel_entries:,} entries, over the limit of "
                f"{MAX_KERNEL_ENTRIES:,}. Make the environment with fewer states."
            )
        rows = np.arange(self._states * self._actions)
        states, actions = np.divmod(rows, self._actions)
        rewards, successors, probabilities = self._outcomes(states, actions)
        possible = probabilities > 0
        return Kernel(
            observations=self._observe(np.arange(self._states)),
            start=self._start_distribution(),
            rewards=rewards.reshape(self._states, self._actions),
            rows=np.repeat(rows, possible.sum(axis=1)),
            successors=successors[possible],
            probabilities=probabilities[possible],
        )

    def _checked(self, states: Any, batch: tuple[int, ...]) -> np.ndarray:
        array = indices("States", states, self._states)
        if array.shape != batch:
            raise ValueError("A state is one integer; state_at() gives that of an observation.")
        return array

    @abstractmethod
    def _start_distribution(self) -> np.ndarray:
        """The chance [S] that an episode starts in each state."""

    @abstractmethod
    def _outcomes(
        self, states: np.ndarray, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rewards [n], successors [n, m], and the chances [n, m] of going on from each."""
