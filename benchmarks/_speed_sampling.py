"""The speed of sampling, on one core and on several."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.classic_control import MountainCarEnv
from gymnasium.wrappers import TimeLimit

from benchmarks._meter import Meter
from benchmarks._records import Record
from benchmarks._speed_tools import best_times, compare, require_same
from lp_resolve_agent import Agent, GenerativeModel
from lp_resolve_agent.features import Lattice

CLASSIC_CONTROL = (
    "CartPole-v1",
    "MountainCar-v0",
    "MountainCarContinuous-v0",
    "Acrobot-v1",
    "Pendulum-v1",
)
QUERIES, COPIES = 2000, 200
SLOW_STEP, SLOW_BUDGET = 0.005, 5000


def queries() -> Iterator[Record]:
    """A query against a step of the unwrapped environment, and against a copy and a step."""
    for name in CLASSIC_CONTROL:
        yield from _queries(name)


def _queries(name: str) -> Iterator[Record]:
    env, model = gymnasium.make(name), GenerativeModel(gymnasium.make(name), seed=0)
    env.action_space.seed(0)
    # Five steps from a reset end no episode, so the bare steps need no reset between them.
    actions = [env.action_space.sample() for _ in range(QUERIES)]
    states = [model.reset() for _ in actions]
    bare = [copy.deepcopy(env.unwrapped) for _ in range(QUERIES // 5)]
    env.reset(seed=0)

    def restart() -> None:
        for one in bare:
            one.reset()

    def step() -> None:
        for one, action in zip(bare * 5, actions, strict=True):
            one.step(action)

    def one_by_one() -> None:
        for state, action in zip(states, actions, strict=True):
            model.sample(state, action)

    def by_copying() -> None:
        for action in actions[:COPIES]:
            copy.deepcopy(env).step(action)

    batch = partial(model.sample_batch, states, np.array(actions))
    _, *times, copied = best_times(restart, step, one_by_one, batch, by_copying)
    stepped, single, batched = (seconds / QUERIES for seconds in times)
    for call, ours in (("sample", single), ("sample_batch", batched)):
        what = f"`{call}`, {name}"
        yield compare(what, ours, "a bare step", stepped, at_most=2)
        yield compare(what, ours, "`deepcopy` and step", copied / COPIES, faster=10)


class SlowCar(MountainCarEnv):
    """MountainCar whose step takes 5 ms of CPU."""

    def step(self, action: Any) -> Any:
        done = time.thread_time() + SLOW_STEP
        while time.thread_time() < done:
            pass
        return super().step(action)


@contextmanager
def _dask() -> Iterator[None]:
    import joblib
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **local) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        yield


def workers(**settings: Any) -> Iterator[Record]:
    """Wall time with two workers, their start included, against one process. Needs idle cores."""
    learner = "fixed rows" if settings else "default settings"
    probes = np.random.default_rng(0).uniform([-1.2, -0.07], [0.6, 0.07], (1000, 2))

    def learn(n_jobs: int) -> tuple[float, Any, int]:
        env = TimeLimit(SlowCar(), 200)
        with Meter(env) as meter:
            began = time.perf_counter()
            agent = Agent(env, access="generative", seed=0, n_jobs=n_jobs, **settings)
            agent.learn(SLOW_BUDGET)
            return time.perf_counter() - began, agent.value(probes), meter.steps

    alone, values, steps = learn(1)
    backends: dict[str, Callable[[], Any]] = {"joblib": nullcontext, "Dask": _dask}
    for name, backend in backends.items():
        with backend():
            together, same, central = learn(2)
        require_same("The agents' values", same, values, 0)
        what = f"5 ms steps, {learner}, 2 {name} workers ({1 - central / steps:.0%} of the steps)"
        yield compare(what, together, "one process, wall time", alone, faster=1.7)


def workers_on_fixed_rows() -> Iterator[Record]:
    """The same for rows on a lattice, whose queries need no rollouts."""
    return workers(features=Lattice(points=20))
