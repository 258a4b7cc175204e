"""The six-class re-entrant queueing network, as in Dai and Gluzman (2022)."""

from __future__ import annotations

from typing import Any

import numpy as np

from lp_resolve_envs._base import CountsEnv
from lp_resolve_envs._checks import real, whole

RATES = np.array([1 / 8, 1 / 2, 1 / 4, 1 / 6, 1 / 7, 1])  # of service, for each class
WORK = 14.0  # the time that either station spends on one job of each route

STATIONS = 2
START = 2  # jobs of each class

# The code numbers the classes from 0, and the docstring from 1.
NEXT_CLASS = {0: 3, 1: 4, 2: 5, 3: 1}  # A job of any other class leaves after its service.
ARRIVING_CLASSES = (0, 2)

# The moves are the service of each class, then the two arrivals, and then nothing.
FIRST_ARRIVAL = 6
NOTHING = 8


def _moves() -> np.ndarray:
    """The change [move, class] in each class's jobs."""
    moves = np.zeros((NOTHING + 1, len(RATES)), np.int64)
    for served in range(len(RATES)):
        moves[served, served] = -1
    for served, following in NEXT_CLASS.items():
        moves[served, following] = 1
    for move, arriving in enumerate(ARRIVING_CLASSES, start=FIRST_ARRIVAL):
        moves[move, arriving] = 1
    return moves


def _served(waiting: int, action: int) -> int:
    """Which of its three classes a station serves. ``waiting`` has a bit for each with a job."""
    for choice in (action, 0, 1, 2):
        if (waiting >> choice) & 1:
            return choice
    return action


MOVES = _moves()
#: [which of its classes wait, as bits; action] The class that a station serves.
SERVED = np.array([[_served(waiting, action) for action in range(3)] for waiting in range(8)])
_BITS = np.kron(np.eye(2, dtype=np.int64), [[1], [2], [4]])  # [class, station]
_FIRST = np.array([0, 3])  # class of each station


class ReentrantNetworkEnv(CountsEnv):
    """Two stations with three classes of jobs each. One route visits both stations twice.

    Station A serves classes 1, 2 and 3 at rates 1/8, 1/2 and 1/4, and station B classes 4, 5 and 6
    at rates 1/6, 1/7 and 1. Jobs arrive at the same rate for the routes 1, 4, 2, 5 and 3, 6.

    Actions: ``MultiDiscrete([3, 3])``, which of its classes each station serves. If that class has
    no job, the station serves the first of its classes that has one.

    Observations: ``MultiDiscrete``, the jobs of each class. The state is the same.

    Dynamics: uniformised. A step is an arrival, a service or nothing, with chances in proportion
    to their rates. A job that finds ``capacity`` jobs in its next class is lost.

    Rewards: minus the number of jobs before the step. The usual measure is their long-run average.

    Start: two jobs of each class, which is near a good policy's average.

    End: never terminates. The registered id truncates after 1,000 steps. At a load of 0.9 the
    network takes longer than that to forget its start.

    Args:
        load: the share of the time that each station must work. Either route has arrivals at the
            rate ``load / 14``.
        capacity: the most jobs of each class, at least 2.
        render_mode: None or "rgb_array".
    """

    def __init__(
        self, load: float = 0.9, capacity: int = 100, render_mode: str | None = None
    ) -> None:
        self.load = real("load", load, 0)
        self.capacity = whole("capacity", capacity, 2, 1_000_000)
        super().__init__(
            start=[START] * len(RATES),
            least=0,
            most=self.capacity,
            actions=[3] * STATIONS,
            render_mode=render_mode,
        )
        # Each station has a stretch of the clock as long as its fastest rate. Arrivals follow.
        lengths = [RATES[:3].max(), RATES[3:].max(), self.load / WORK, self.load / WORK]
        self._edges = np.cumsum([0, *lengths])

    def _noise(self, rng: np.random.Generator, batch: tuple[int, ...]) -> Any:
        return self._edges[-1] * rng.random(batch)

    def _after(self, states: np.ndarray, actions: Any, noise: Any) -> tuple[np.ndarray, Any]:
        # The noise is a point on the clock, and its stretch says which station or route it is for.
        waiting = (states > 0) @ _BITS  # [..., station]
        served = SERVED[waiting, actions] + _FIRST
        done = (waiting > 0) & (noise[..., None] - self._edges[:STATIONS] < RATES[served])
        services = np.where(done, served, NOTHING)
        stretch = self._edges[1:-1].searchsorted(noise, side="right")
        service = np.where(stretch == 0, services[..., 0], services[..., 1])
        arrival = stretch + (FIRST_ARRIVAL - STATIONS)
        move = np.where(stretch < STATIONS, service, arrival)
        return np.minimum(states + MOVES[move], self.capacity), 0.0 - states.sum(axis=-1)
