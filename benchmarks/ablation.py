"""What each part of the default learner buys: the same runs with one part switched off."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.harness.command import positive, records_parser
from benchmarks.harness.curve import score_of
from benchmarks.harness.evaluation import greedy, play, play_randomly
from benchmarks.harness.records import RESULTS, Record, Records
from benchmarks.reports.report import MISSING, judged, measured_on, number, publish, table
from benchmarks.tasks.control import Drive, Errand, Maze, Motor, Tank
from benchmarks.tasks.everyday import DEVELOPMENT
from benchmarks.tasks.problems import PROBLEMS
from lp_resolve_agent import Adaptive, Agent
from lp_resolve_agent.agent import _learners as choice
from lp_resolve_agent.candidates.hyperparameters import Hyperparameters

SEEDS, EPISODES = 3, 30

#: Budgets so small that a part can still matter.
TASKS = {
    "Pendulum-v1": 200,
    "CartPole-v1": 300,
    "MountainCar-v0": 300,
    "Acrobot-v1": 500,
    "lp_resolve/NoisyMountainCar-v0": 2_000,
    "Dosing": 1_000,
    "Pump": 1_000,
}

#: Arguments of ``Agent``, or hyperparameters as "stage.name".
VARIANTS: dict[str, dict[str, Any]] = {
    "the default": {},
    "no resolving": {"method": Adaptive(resolving=False)},
    "queries not by duals": {"collection.by_duals": False},
    "online access": {"access": "online"},
    "no optimism": {"collection.optimism": 0.0},
    "no hazard": {"rows.hazards": (0.0, 0.0)},
    "no interpolation penalty": {"rows.interpolation_penalty": False},
    "no action repeat": {"rows.action_repeat": 1},
    "no shorter horizon": {"rows.horizons": np.inf},
    "little smoothing": {"policy.smoothing": 1.0},
    'model="smooth"': {"model": "smooth"},
}

#: The parts of the ensemble, each on a task that calls for it.
CONTROL: dict[str, tuple[Any, dict[str, Any]]] = {
    "no charge for giving up": (Motor, {"recipe.persistence": False}),
    "no finer noise": (Motor, {"ensemble.finest": 1.0}),
    "no search for new states": (Maze, {"recipe.curiosity": False}),
    "no narrower blur of endings": (Drive, {"ensemble.sharpest": 0.0}),
    "no bonus near a goal": (Errand, {"ensemble.attraction": 0.0}),
    "no novelty beside a goal": (Errand, {"ensemble.novelty": 0.0}),
    "no cycles": (Tank, {"ensemble.cycles": False}),
}
CONTROL_BUDGET = 3_000

#: The choice of a model: its tasks, and what is forced on them.
CHOICES: dict[str, Any] = {**DEVELOPMENT, **{task.__name__: task for task, _ in CONTROL.values()}}
MODELS = ("local", "table", "ensemble")


@contextmanager
def patched(changes: dict[str, Any]) -> Iterator[None]:
    """Give new agents other hyperparameters, each named as "stage.name", and hush their advice."""
    settings = Hyperparameters()
    for key, value in changes.items():
        stage, _, field = key.partition(".")
        settings = replace(settings, **{stage: replace(getattr(settings, stage), **{field: value})})
    with mock.patch.object(choice, "Hyperparameters", lambda: settings), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def run(name: str, variant: str, seed: int, budget: int) -> Record:
    """The mean return of one run; for an everyday task, its share of the way to optimal."""
    changes = {key: value for key, value in VARIANTS[variant].items() if "." in key}
    arguments = {key: value for key, value in VARIANTS[variant].items() if "." not in key}
    make = DEVELOPMENT[name].make if name in DEVELOPMENT else PROBLEMS[name].make
    with patched(changes):
        agent = Agent(make, **{"access": "generative", "seed": seed, **arguments})
        policy = greedy(agent.learn(budget))
    if task := DEVELOPMENT.get(name):
        return {"score": task.share(task.score(policy))}
    if scorer := PROBLEMS[name].scorer:
        return {"score": score_of(scorer.brief(policy))}
    return {"score": play(make, policy, range(1000, 1000 + EPISODES)).summary()["return"]}


def run_control(name: str, model: str, changes: dict[str, Any], seed: int) -> Record:
    """The mean return of one online run, and that of a random policy."""
    task, seeds = CHOICES[name], range(1000, 1000 + EPISODES)
    with patched(changes):
        agent = Agent(task.make, model=model, access="online", seed=seed).learn(CONTROL_BUDGET)
    if name in DEVELOPMENT:
        score, random = DEVELOPMENT[name].score(greedy(agent)), DEVELOPMENT[name].random
    else:
        played = play(task.make, greedy(agent), seeds), play_randomly(task.make, seeds)
        score, random = (float(each.returns.mean()) for each in played)
    return {"score": score, "random": random, "model": agent.model}


def control_jobs(choice: bool) -> list[tuple[str, str, str, dict[str, Any]]]:
    """A task, a variant, a model and hyperparameters. The two tables share the plain ensemble."""
    if choice:
        return [(name, model, model, {}) for name in CHOICES for model in ("auto", *MODELS)]
    return [
        (task.__name__, variant, "ensemble", changes if variant == part else {})
        for part, (task, changes) in CONTROL.items()
        for variant in ("ensemble", part)
    ]


def control_table(records: Records) -> str:
    """Each seed's return with and without each part of the ensemble."""

    def cell(task: Any, variant: str) -> str:
        found = records.select(env=task.__name__, variant=variant)
        return " / ".join(number(run["score"], 3) for run in found) or MISSING

    rows = [
        [part, x.__name__, cell(x, "ensemble"), cell(x, part)] for part, (x, _) in CONTROL.items()
    ]
    return table(["variant", "task", "the default", "the variant"], rows)


def choice_table(records: Records) -> str:
    """Median returns by ``model=``, on the seeds that all have run, and how "auto" stands."""
    rows, met = [], []
    for name in CHOICES:
        runs = [records.select(env=name, variant=model) for model in ("auto", *MODELS)]
        if seeds := set.intersection(*({run["seed"] for run in each} for each in runs)):
            ours, *forced = (np.median([x["score"] for x in r if x["seed"] in seeds]) for r in runs)
            random, chosen = runs[0][0]["random"], runs[0][0]["model"]
            share = (ours - random) / max(max(forced) - random, 1e-9)
            met.append(share >= 0.95)
            cells = (number(score, 3) for score in (random, ours, *forced))
            rows.append([name, *cells, chosen, f"{share:.2f}: {judged(met[-1])}", len(seeds)])
    header = ["task", "random", "auto", *MODELS, "auto's choice", "auto's share", "seeds"]
    return f"{table(header, rows)}\n\nMet on {sum(met)} of {len(met)} tasks."


def scores_table(records: Records) -> str:
    """The median score of each variant on each task, with the worst seed's in brackets."""
    rows = []
    for variant in VARIANTS:
        found = [[r["score"] for r in records.select(env=name, variant=variant)] for name in TASKS]
        cells = (
            f"{number(np.median(s), 3)} ({number(min(s), 3)})" if s else MISSING for s in found
        )
        rows.append([variant, *cells, min(map(len, found))])
    names = (f"{name.rpartition('/')[2].split('-')[0]}, {n:,}" for name, n in TASKS.items())
    return table(["task, steps", *names, "seeds"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = records_parser(__doc__)
    parser.add_argument("--seeds", type=positive, default=SEEDS, help="run seeds 0 to N - 1")
    parser.add_argument("--control", action="store_true", help="the ensemble's parts instead")
    parser.add_argument("--choice", action="store_true", help='"auto" and forced models instead')
    options = parser.parse_args(arguments)
    name = "ablation_control" if options.control or options.choice else "ablation"
    records = Records((options.out or RESULTS) / f"{name}.jsonl")
    if options.fresh:
        records.discard()
    if options.control or options.choice:
        jobs = product(range(options.seeds * (not options.draw)), control_jobs(options.choice))
        for seed, (name, variant, model, changes) in jobs:
            job = partial(run_control, name, model, changes, seed)
            records.share(job, env=name, variant=variant, seed=seed)
        parts = {"control": control_table(records), "choice": choice_table(records)}
        parts["control provenance"] = measured_on(records.select())
        publish(parts, "benchmarks/pages/ablation.md", options.out)
        return
    for seed, name, variant in product(range(options.seeds * (not options.draw)), TASKS, VARIANTS):
        job = partial(run, name, variant, seed, TASKS[name])
        records.share(job, env=name, variant=variant, seed=seed)
    parts = {"ablation": f"{scores_table(records)}\n\n{measured_on(records.select())}"}
    publish(parts, "benchmarks/pages/ablation.md", options.out)


if __name__ == "__main__":
    main()
