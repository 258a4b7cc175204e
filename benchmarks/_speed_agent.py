"""The speed of the agent as a whole."""

from __future__ import annotations

import math
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from statistics import median
from typing import Any

import gymnasium
import numpy as np
from scipy.optimize import linprog

from benchmarks._problems import VERSUS
from benchmarks._records import ROOT, Record
from benchmarks._runs import ACCESS, Runs
from benchmarks._speed_sampling import SLOW_STEP
from benchmarks._speed_tools import GIGABYTE, best_times, compare, isolated, peak_memory, timed
from benchmarks._summaries import first_passes
from lp_resolve_agent import Agent, Grid
from lp_resolve_agent.features import RBF

ZOO_TASKS = ("CartPole-v1", "MountainCar-v0", "Acrobot-v1")
BUDGETS = (10_000, 100_000, 1_000_000)


def published() -> Iterator[Record]:
    """The published run against one cold solve of its LP, estimated from 10 samples a row."""
    env, features, gamma = "lp_resolve/NoisyMountainCar-v0", RBF(centers=5, width=0.2), 0.95
    car: Any = gymnasium.make(env).unwrapped
    cells = car.kernel().observations.astype(float)
    phi = features.fit(cells.min(axis=0), cells.max(axis=0))(cells)
    states, actions = np.divmod(np.arange(5 * len(cells)).repeat(10), 5)
    following, _, rewards, ended = car.step_batch(states, actions, np.random.default_rng(0))
    matrix = (phi[states] - gamma * ~ended[:, None] * phi[following]).reshape(-1, 10, 25).mean(1)
    cold = partial(linprog, phi.mean(axis=0), -matrix, -rewards[::10], bounds=(None, None))

    def learn(method: str) -> None:
        settings = {"features": features, "constraints": Grid(points=(40, 60)), "gamma": gamma}
        Agent(env, method=method, seed=0, **settings).learn(240_000)

    works = (cold, partial(learn, "resolve"), partial(learn, "adaptive"))
    theirs, resolving, adaptive = best_times(*works, repeats=2)
    yield compare("the published run", resolving, "a cold `linprog`", theirs, at_most=5)
    yield compare("the same, adaptive", adaptive, "a cold `linprog`", theirs, at_most=10)


def to_threshold() -> Iterator[Record]:
    """CPU time until the median seed first passes, from the records of ``versus_dqn``."""
    runs = Runs()
    for name in ZOO_TASKS:
        for access in ACCESS:
            sides = (runs.agent(name, access), runs.dqn(name))
            ours, theirs = (first_passes(VERSUS[name], side, "cpu_seconds") for side in sides)
            if not ours or not theirs:
                continue
            never = math.isinf(median(theirs))
            whole = max(run["final"]["cpu_seconds"] for run in sides[1])
            what, dqn = f"reaching the threshold, {name}, {access}", min(median(theirs), whole)
            yield compare(what, median(ours), "Zoo DQN", dqn, faster=30, bound=never)


def predict() -> Iterator[Record]:
    """``predict`` against that of DQN with the Zoo's network, on observations of the policy."""
    for name in ZOO_TASKS:
        yield from _predict(name)


def _predict(name: str) -> Iterator[Record]:
    from benchmarks._dqn import build_dqn

    agent = Agent(name, seed=0).learn(VERSUS[name].budgets[0])
    env, seen = gymnasium.make(name), []
    observation, _ = env.reset(seed=0)
    for _ in range(1000):
        seen.append(observation)
        observation, _, *ended, _ = env.step(agent.predict(observation, deterministic=True)[0])
        observation = env.reset()[0] if any(ended) else observation
    models = (agent, build_dqn(env, "zoo-acrobot", 0))

    def call(model: Any, inputs: list[Any]) -> None:
        for one in inputs:
            model.predict(one, deterministic=True)

    cases = (("one observation", seen[::2], 1), ("batch of 1,000", [np.array(seen)] * 10, 2))
    for what, inputs, limit in cases:
        times = best_times(*(partial(call, model, inputs) for model in models))
        ours, theirs = (seconds / len(inputs) for seconds in times)
        yield compare(f"`predict`, {name}, {what}", ours, "DQN's", theirs, at_most=limit)


def scaling(access: str) -> Iterator[Record]:
    """Time and memory on MountainCar as the budget grows, and what is spent outside steps."""
    runs = [(budget, *isolated(_learn, access, budget)) for budget in BUDGETS]
    for (before, time, memory, _), (budget, seconds, grown, _) in pairwise(runs):
        what, against = f"{budget:,} transitions, {access}", f"{before:,} transitions"
        yield compare(what, seconds, against, time, at_most=12)
        yield compare(f"{what}, memory added", grown, against, memory, at_most=10, unit="B")
    what = f"{BUDGETS[-1]:,} transitions, {access}, peak memory"
    yield compare(what, runs[-1][-1], "the limit", 2 * GIGABYTE, at_most=1, unit="B")
    if access == "generative":
        # At as many workers as this ratio, the steps take no longer than the central process.
        for budget, seconds, _, _ in runs:
            what = f"central cost of a transition, at {budget:,}"
            yield compare(what, seconds / budget, "a slow step", SLOW_STEP)


def _learn(access: str, budget: int) -> tuple[float, float, float]:
    """CPU seconds, the bytes that learning adds to the peak, and the peak."""
    agent = Agent("MountainCar-v0", access=access, seed=0)
    before = peak_memory()
    seconds, _ = timed(lambda: agent.learn(budget))
    return seconds, peak_memory() - before, peak_memory()


def imports() -> Iterator[Record]:
    """The import of the package against that of what it cannot do without."""

    def seconds(modules: str) -> float:
        code = f"from time import process_time as t; a = t(); import {modules}; print(t() - a)"
        return float(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT))

    rounds = [(seconds("lp_resolve_agent"), seconds("gymnasium, scipy.sparse")) for _ in range(5)]
    ours, theirs = map(min, zip(*rounds, strict=True))
    against = "`import gymnasium, scipy.sparse`"
    yield compare("`import lp_resolve_agent`", ours, against, theirs, at_most=2)
