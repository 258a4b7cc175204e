"""A single queue whose service rate is chosen, at a price."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from lp_resolve_envs._base import FiniteEnv
from lp_resolve_envs._checks import point, real, whole
from lp_resolve_envs._drawing import Queue, Server, draw_queues

SERVICE = np.array([0.2, 0.4, 0.6, 0.8])  # for each action, the chance that a job leaves
PRICE = 60 * SERVICE**3  # of each action
START_DECAY = 0.9  # a start with one more job is this much as likely
MAX_CAPACITY = 10**9


class ControlledQueueEnv(FiniteEnv):
    """A queue in discrete time, in which fast service is dear and so are waiting jobs.

    Actions: ``Discrete(4)``, the chance q that a job leaves: 0.2, 0.4, 0.6 or 0.8.

    Observations: ``Discrete(capacity + 1)``, the number of jobs s, which is also the state.

    Dynamics: in each step one job arrives with chance ``arrival``, or one leaves with chance q, or
    nothing happens. A full queue turns arrivals away.

    Rewards: -(s + 60 q³), with s taken before the step. The usual discount is 0.98.

    Start: s with a chance proportional to 0.9^s.

    End: never terminates. The registered id truncates after 200 steps.

    Args:
        capacity: the most jobs that the queue holds.
        arrival: the chance of an arrival, at most 0.2 so that the chances add up to at most 1.
        render_mode: None or "rgb_array".
    """

    def __init__(
        self, capacity: int = 49_999, arrival: float = 0.2, render_mode: str | None = None
    ) -> None:
        self.capacity = whole("capacity", capacity, 1, MAX_CAPACITY)
        self.arrival = real("arrival", arrival, 0, 0.2)
        super().__init__(
            states=self.capacity + 1, actions=len(SERVICE), outcomes=3, render_mode=render_mode
        )
        self.observation_space = Discrete(self.capacity + 1)

    def state_at(self, observation: Any) -> int:
        return int(np.clip(np.rint(point(observation, ())), 0, self.capacity))

    def _draw_start(self) -> int:
        # A geometric law has no memory, so folding it gives the same law cut at the capacity.
        return (int(self.np_random.geometric(1 - START_DECAY)) - 1) % self._states

    def _start_distribution(self) -> np.ndarray:
        weights = START_DECAY ** np.arange(self._states)
        return weights / weights.sum()

    def _advance(self, states: Any, actions: Any, rng: np.random.Generator) -> tuple[Any, Any, Any]:
        draw = rng.random(np.shape(states))
        arrives = (draw < self.arrival) & (states < self.capacity)
        leaves = (draw >= 1 - SERVICE[actions]) & (draw >= self.arrival) & (states > 0)
        return states + arrives - leaves, _reward(states, actions), np.zeros(draw.shape, bool)

    def _outcomes(
        self, states: np.ndarray, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        successors = np.clip(states[:, None] + [1, -1, 0], 0, self.capacity)
        chances = np.array([[self.arrival, q, max(1 - self.arrival - q, 0)] for q in SERVICE])
        return _reward(states, actions), successors, chances[actions]

    def _observe(self, states: Any) -> Any:
        return np.array(states, dtype=np.int64)[()]

    def _draw(self, observation: Any) -> np.ndarray:
        queue = Queue(lane=0, stage=0, jobs=int(observation))
        return draw_queues([queue], [Server(first_lane=0, last_lane=0, stage=0)])


def _reward(states: Any, actions: Any) -> Any:
    return -(states + PRICE[actions])
