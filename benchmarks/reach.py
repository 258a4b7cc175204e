"""Continuous actions and many coordinates: the default agent beside SAC and CrossQ.

It needs the extra "reach". Runs that have a record are skipped.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from benchmarks.harness import command
from benchmarks.harness.evaluation import EPISODE_SEEDS, greedy, play
from benchmarks.harness.records import RESULTS, Record, Records
from benchmarks.harness.runs import Runs
from benchmarks.reports import reach_tables as tables
from benchmarks.reports.report import publish
from benchmarks.speed.tools import best_times, isolated, peak_memory
from benchmarks.tasks.problems import Problem
from benchmarks.tasks.reach import (
    ABLATED,
    BOTH_ACCESSES,
    INVENTORY,
    PEERS,
    REACH,
    VARIANTS,
)
from benchmarks.tasks.rules import base_stock, tuned_base_stock
from lp_resolve_agent import Agent

SEEDS = {"online": 5, "generative": 5, "sac": 3, "crossq-256": 3, "ablation": 3, "costs": 1}


def ablated(problem: Problem, variant: str, seed: int, budget: int) -> Record:
    """The mean return of 10 episodes, with one part of the ensemble changed."""
    agent = VARIANTS[variant].learn_quietly(
        problem.make, budget, access="online", model="ensemble", seed=seed
    )
    return {"score": play(problem.make, greedy(agent), EPISODE_SEEDS[:10]).summary()["return"]}


def costs(name: str = "HalfCheetah-v5", budget: int = 5_000) -> Record:
    """The peak memory of a run, and the time of ``predict`` as a share of SAC's."""
    env = REACH[name].make()
    agent = Agent(env, seed=0).learn(budget)
    record = {"task": name, "budget": budget, "peak": peak_memory()}
    from stable_baselines3 import SAC  # after the peak is read, since PyTorch takes much memory

    def call(model: Any, inputs: list[Any]) -> None:
        for one in inputs:
            model.predict(one, deterministic=True)

    seen, models = [env.reset(seed=seed)[0] for seed in range(200)], (agent, SAC("MlpPolicy", env))
    for what, inputs in (("one", seen), ("batch", [np.tile(seen, (5, 1))] * 10)):
        ours, theirs = best_times(*(partial(call, model, inputs) for model in models), repeats=5)
        record[what] = ours / theirs
    return record


def _rule() -> Record:
    levels = tuned_base_stock()
    return {"levels": levels} | play(INVENTORY.make, base_stock(levels)).summary()


def _continuous(problem: Problem) -> bool:
    with problem.make() as env:
        space = env.action_space
    return isinstance(space, Box)


def _run(runs: Runs, extras: Records, problem: Problem, side: str, seed: int) -> None:
    if side == "online" or (side == "generative" and problem in BOTH_ACCESSES):
        runs.run_reference(problem)
        if problem is INVENTORY:
            extras.share(_rule, kind="rule")
        runs.run_agent(problem, side, [seed], sparse=_continuous(problem))
    elif side in PEERS and _continuous(problem):
        runs.run_actor_critic(problem, side, seed)
    elif side == "ablation" and problem.name in ABLATED:
        budget, variants = ABLATED[problem.name]
        for variant in variants:
            job = partial(ablated, problem, variant, seed, budget)
            extras.share(job, kind=side, env=problem.name, variant=variant, seed=seed)
    elif side == "costs":
        extras.share(partial(isolated, costs), kind=side)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = command.parser(__doc__, tuple(SEEDS))
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.env or () if name not in REACH]:
        parser.error(f"--env does not know {unknown}; choose from {list(REACH)}")
    runs, extras = Runs(options.out), Records((options.out or RESULTS) / "reach.jsonl")
    work = list(product(options.side, [REACH[name] for name in options.env or REACH]))
    for side, problem in work if options.fresh else ():
        runs.discard_agent(problem, side)
        extras.discard(kind=side, **({"env": problem.name} if side == "ablation" else {}))
    for seed, (side, problem) in product(range(options.seeds or max(SEEDS.values())), work):
        if seed < (options.seeds or SEEDS[side]) and not options.draw:
            _run(runs, extras, problem, side, seed)
    publish(tables.parts(runs, extras), "benchmarks/pages/reach.md", options.out)


if __name__ == "__main__":
    main()
