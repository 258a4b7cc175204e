"""The criss-cross queueing network."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.spaces import MultiDiscrete

from lp_resolve_envs._base import FiniteEnv
from lp_resolve_envs._checks import point, real, whole
from lp_resolve_envs._drawing import Queue, Server, draw_queues

SHARED_RATE = 2.0  # of server A, for either class
MAX_CAPACITY = 1_000_000

#: [event, action, class] The change in each class's jobs.
MOVES = np.array(
    [
        [[1, 0, 0]] * 3,  # class 1 arrives
        [[0, 0, 1]] * 3,  # class 3 arrives
        [[0, 0, 0], [-1, 1, 0], [0, 0, -1]],  # server A finishes
        [[0, -1, 0]] * 3,  # server B finishes
    ]
)


class CrissCrossEnv(FiniteEnv):
    """Three classes of jobs and two servers, one of which must choose whom to serve.

    Classes 1 and 3 arrive from outside and share server A, which serves either at rate 2. A job of
    class 3 then leaves. One of class 1 becomes class 2 and waits for server B, which never idles.

    Actions: ``Discrete(3)``. Server A idles (0), serves class 1 (1) or serves class 3 (2).

    Observations: ``MultiDiscrete``, the jobs of classes 1, 2 and 3. The state is their index in
    row-major order.

    Dynamics: uniformised. A step is one of four events, with chances in proportion to their rates:
    an arrival of class 1, one of class 3, a service by A, a service by B. An event that would take
    a job from an empty queue, or add one to a full queue, changes nothing.

    Rewards: minus the number of jobs before the step. The usual measure is their long-run average.

    Start: empty.

    End: never terminates. The registered id truncates after 1,000 steps.

    Args:
        arrival_rate: λ, for each of classes 1 and 3. The network can be stable if λ < min(1, μ₂).
        second_rate: μ₂, the rate of server B.
        capacity: the most jobs of each class.
        render_mode: None or "rgb_array".
    """

    def __init__(
        self,
        arrival_rate: float = 0.6,
        second_rate: float = 1.0,
        capacity: int = 100,
        render_mode: str | None = None,
    ) -> None:
        self.arrival_rate = real("arrival_rate", arrival_rate, 0)
        self.second_rate = real("second_rate", second_rate, 0)
        self.capacity = whole("capacity", capacity, 1, MAX_CAPACITY)
        size = self.capacity + 1
        super().__init__(
            states=size**3, actions=MOVES.shape[1], outcomes=len(MOVES), render_mode=render_mode
        )
        self.observation_space = MultiDiscrete([size] * 3)
        self._strides = np.array([size**2, size, 1])
        rates = np.array([self.arrival_rate, self.arrival_rate, SHARED_RATE, self.second_rate])
        self._chances = rates / rates.sum()
        self._event_edges = np.cumsum(self._chances)[:-1]

    def state_at(self, observation: Any) -> int:
        jobs = np.clip(np.rint(point(observation, (3,))), 0, self.capacity)
        return int(jobs.astype(np.int64) @ self._strides)

    def _draw_start(self) -> int:
        return 0

    def _start_distribution(self) -> np.ndarray:
        return np.eye(1, self._states)[0]

    def _after(self, jobs: np.ndarray, actions: Any, events: Any) -> np.ndarray:
        """The states that events lead to."""
        moved = jobs + MOVES[events, actions]
        allowed = ((moved >= 0) & (moved <= self.capacity)).all(axis=-1, keepdims=True)
        return np.where(allowed, moved, jobs) @ self._strides

    def _advance(self, states: Any, actions: Any, rng: np.random.Generator) -> tuple[Any, Any, Any]:
        jobs = self._observe(states)
        batch = np.shape(states)
        events = self._event_edges.searchsorted(rng.random(batch), side="right")
        return self._after(jobs, actions, events), _reward(jobs), np.zeros(batch, bool)

    def _outcomes(
        self, states: np.ndarray, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        jobs = self._observe(states)
        by_event = [self._after(jobs, actions, event) for event in range(len(MOVES))]
        successors = np.stack(by_event, axis=1)
        return _reward(jobs), successors, np.broadcast_to(self._chances, successors.shape)

    def _observe(self, states: Any) -> np.ndarray:
        return np.asarray(states)[..., None] // self._strides % (self.capacity + 1)

    def _draw(self, observation: np.ndarray) -> np.ndarray:
        first, second, third = map(int, observation)
        queues = [
            Queue(lane=0, stage=0, jobs=first),
            Queue(lane=0, stage=1, jobs=second),
            Queue(lane=1, stage=0, jobs=third),
        ]
        server_a = Server(first_lane=0, last_lane=1, stage=0)
        server_b = Server(first_lane=0, last_lane=0, stage=1)
        return draw_queues(queues, [server_a, server_b])


def _reward(jobs: np.ndarray) -> Any:
    return 0.0 - jobs.sum(axis=-1)
