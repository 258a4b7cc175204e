"""How soon a change is noticed, how often one is imagined, and how well the agent then learns."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from benchmarks.harness import command
from benchmarks.harness.records import RESULTS, Record, Records
from benchmarks.reports.report import measured_on, publish, table
from lp_resolve_agent import Agent, compare

RISE = 1.3
BUDGET = 10_000
SEEDS = 3
RUNS = 7  # of production for each seed, with a change and without one
QUIET_STEPS = 20_000
DEADLINE = 1_000  # steps, within which a change should be noticed

_EPISODE = 100
_MOST_BEFORE_CHANGE = 20  # episodes of production
_LEARNING_CALLS = 4  # of a quarter of the budget each, in an unchanged environment
_SCORED_EPISODES = 200


def _bundled(name: str, **settings: Any) -> gymnasium.Env:
    return gymnasium.make(f"lp_resolve/{name}-v0", max_episode_steps=_EPISODE, **settings)


def _dearer(name: str, factor: float) -> gymnasium.Env:
    return gymnasium.wrappers.TransformReward(_bundled(name), lambda paid: factor * float(paid))


class Task(NamedTuple):
    make: Callable[[float], gymnasium.Env]  # with demand or costs at so many times the usual
    capacity: int | None = None

    def agent(self, factor: float, seed: int) -> Agent:
        return Agent(self.make(factor), criterion="average", capacity=self.capacity, seed=seed)


TASKS = {
    "lost sales: demand": Task(lambda factor: _bundled("LostSales", mean_demand=5 * factor)),
    "perishables: demand": Task(lambda factor: _bundled("PerishableStock", mean_demand=4 * factor)),
    "30 products: demand": Task(
        lambda factor: _bundled("JointOrders", mean_demands=[2 * factor] * 30)
    ),
    "dual sourcing: costs": Task(partial(_dearer, "DualSourcing")),
    "24 trucks: costs": Task(partial(_dearer, "Fleet"), capacity=3),
    "criss-cross: costs": Task(partial(_dearer, "CrissCross")),
    "criss-cross: arrivals": Task(lambda factor: _bundled("CrissCross", arrival_rate=0.6 * factor)),
}


def production(agent: Agent, make: Callable[[], gymnasium.Env], count: int, seed: int) -> Iterator:
    """So many episodes of the agent's policy, each as the arguments of ``observe``."""
    envs = [make() for _ in range(count)]
    seen = np.array([env.reset(seed=seed + place)[0] for place, env in enumerate(envs)])
    steps = []
    for _ in range(_EPISODE):
        actions, _ = agent.predict(seen, deterministic=True)
        results = [env.step(action)[:4] for env, action in zip(envs, actions, strict=True)]
        reached, rewards, terminated, truncated = map(np.array, zip(*results, strict=True))
        steps.append((seen, actions, rewards, reached, terminated, truncated))
        seen = reached
    fields = [np.stack(field, axis=1) for field in zip(*steps, strict=True)]  # [episode, age, ...]
    return zip(*fields, strict=True)


def steps_until_drift(agent: Agent, episodes: Iterator) -> int | None:
    """How many steps of these episodes the agent has observed when it notices a drift."""
    for count, episode in enumerate(episodes, start=1):
        agent.observe(*episode)
        if agent.drift is not None:
            return count * _EPISODE
    return None


def run(task: str, seed: int) -> Record:
    """Learn once, and then go on from that agent in each way."""
    warnings.simplefilter("ignore")
    chosen = TASKS[task]
    usual = partial(chosen.make, 1.0)
    risen = partial(chosen.make, RISE)
    trained = chosen.agent(1.0, seed).learn(BUDGET)
    file = io.BytesIO()
    trained.save(file)

    def loaded(env: gymnasium.Env | None = None) -> Agent:
        return Agent.load(io.BytesIO(file.getvalue()), env)

    rng = np.random.default_rng(seed)
    delays = []
    false_alarms = 0
    for _ in range(RUNS):
        quiet_key, risen_key = rng.integers(2**31, size=2).tolist()
        quiet = list(production(trained, usual, QUIET_STEPS // _EPISODE, quiet_key))
        false_alarms += steps_until_drift(loaded(), iter(quiet)) is not None
        agent = loaded()
        before = quiet[: rng.integers(_MOST_BEFORE_CHANGE + 1)]
        is_early = steps_until_drift(agent, iter(before)) is not None
        after = production(trained, risen, 2 * DEADLINE // _EPISODE, risen_key)
        delays.append(None if is_early else steps_until_drift(agent, after))

    unchanged = loaded(usual())
    for _ in range(_LEARNING_CALLS):
        unchanged.learn(BUDGET // 4)
    renewed = loaded(risen()).learn(BUDGET)
    new = chosen.agent(RISE, seed).learn(BUDGET)
    result = compare(renewed, new, risen(), episodes=_SCORED_EPISODES)
    return {
        "delays": delays,
        "false_alarms": false_alarms,
        "false_alarm_in_learning": unchanged.drift is not None,
        "noticed_in_learning": renewed.drift is not None,
        "excess": round(result.first.mean / result.second.mean - 1, 4),
    }


def report(records: Records) -> str:
    rows = []
    for task in TASKS:
        found = records.select(task=task)
        if not found:
            continue
        delays = [delay or np.inf for record in found for delay in record["delays"]]
        alarms = sum(record["false_alarms"] + record["false_alarm_in_learning"] for record in found)
        excesses = [record["excess"] for record in found]
        rows.append(
            [
                task,
                f"{sum(delay <= DEADLINE for delay in delays)} of {len(delays)}",
                "over 2,000" if np.isinf(np.median(delays)) else f"{np.median(delays):,.0f}",
                f"{alarms} of {len(delays) + len(found)}",
                f"{sum(record['noticed_in_learning'] for record in found)} of {len(found)}",
                f"{np.median(excesses):+.1%} ({max(excesses):+.1%})",
            ]
        )
    headings = [
        "30% more",
        f"noticed within {DEADLINE:,} steps",
        "median steps",
        "false alarms",
        "noticed by `learn`",
        "cost above a new agent (worst)",
    ]
    return f"{table(headings, rows)}\n\n{measured_on(records.select())}"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = command.records_parser(__doc__)
    parser.add_argument("--task", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--seeds", type=command.positive, default=SEEDS, help="how many")
    parser.add_argument("--first-seed", type=int, default=0, help="100 or more for tuning")
    options = parser.parse_args(arguments)
    records = Records((options.out or RESULTS) / "drift.jsonl")
    if options.fresh:
        records.discard()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    for seed, task in () if options.draw else product(seeds, options.task):
        records.share(partial(run, task, seed), task=task, seed=seed)
    publish({"drift": report(records)}, "docs/drift.md", options.out)


if __name__ == "__main__":
    main()
