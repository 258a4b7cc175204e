"""What each part of the default learner buys: the same runs with one part switched off."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any

import gymnasium
import numpy as np

from benchmarks.harness.command import positive, records_parser
from benchmarks.harness.curve import score_of
from benchmarks.harness.evaluation import BatchPolicy, greedy, play, play_randomly
from benchmarks.harness.records import RESULTS, Record, Records
from benchmarks.harness.variant import Variant
from benchmarks.reports.report import MISSING, judged, measured_on, number, publish, table
from benchmarks.tasks.control import Drive, Errand, Maze, Motor, Tank
from benchmarks.tasks.everyday import DEVELOPMENT
from benchmarks.tasks.problems import PROBLEMS
from benchmarks.tasks.scorers import Queue
from benchmarks.tasks.special import approaching_courier, climbing_car, set_point
from lp_resolve_agent import Adaptive
from lp_resolve_agent.candidates.anchors.settings import Hazards

SEEDS = 3
SPECIAL_SEEDS = 5
EPISODES = 30
PAGE = "benchmarks/pages/ablation.md"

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

#: The parts of the LP on anchors. Each variant runs on all of ``TASKS``.
VARIANTS = {
    "the default": Variant(),
    "no resolving": Variant(arguments={"method": Adaptive(resolving=False)}),
    "queries not by duals": Variant({"anchors.exploration.by_duals": False}),
    "online access": Variant(arguments={"access": "online"}),
    "no optimism": Variant({"anchors.exploration.optimism": 0.0}),
    "no hazard": Variant({"anchors.rows.hazards": Hazards(outside=0.0, far=0.0)}),
    "no interpolation penalty": Variant({"anchors.rows.interpolation_penalty": False}),
    "no action repeat": Variant({"anchors.rows.action_repeat": 1}),
    "little smoothing": Variant({"anchors.policy.smoothing": 1.0}),
    'model="smooth"': Variant(arguments={"model": "smooth"}),
}

#: The parts of the ensemble, each on a task that calls for it.
CONTROL: dict[str, tuple[Any, Variant]] = {
    "no charge for giving up": (Motor, Variant({"ensemble.persistence": False})),
    "no finer noise": (Motor, Variant({"ensemble.model.finest": 1.0})),
    "no search for new states": (Maze, Variant({"ensemble.curiosity": False})),
    "no narrower blur of endings": (Drive, Variant({"ensemble.model.sharpest": 0.0})),
    "no bonus near a goal": (Errand, Variant({"ensemble.model.attraction": 0.0})),
    "no novelty beside a goal": (Errand, Variant({"ensemble.model.novelty": 0.0})),
    "no cycles": (Tank, Variant({"ensemble.model.cycles": False})),
}
CONTROL_BUDGET = 3_000

#: The choice of a model: its tasks, and what is forced on them.
CHOICES: dict[str, Any] = {**DEVELOPMENT, **{task.__name__: task for task, _ in CONTROL.values()}}
MODELS = ("local", "table", "ensemble")


@dataclass(frozen=True)
class Trial:
    """A task on which an agent learns with and without a part."""

    name: str  # of an everyday task or a problem, or a key of ``SPECIAL_TASKS``
    budget: int
    access: str
    arguments: dict[str, Any] = field(default_factory=dict)  # further ones of ``Agent``

    def make(self) -> gymnasium.Env:
        """A fresh environment."""
        if self.name in SPECIAL_TASKS:
            return SPECIAL_TASKS[self.name]()
        if self.name in DEVELOPMENT:
            return DEVELOPMENT[self.name].make()
        return PROBLEMS[self.name].make()

    def score(self, policy: BatchPolicy) -> float:
        """A policy's exact return where that can be computed, and otherwise its mean return."""
        if self.name in DEVELOPMENT:
            return DEVELOPMENT[self.name].score(policy)
        if self.name in PROBLEMS and (scorer := PROBLEMS[self.name].scorer):
            return score_of(scorer.brief(policy))
        return play(self.make, policy).summary()["return"]


SPECIAL_TASKS: dict[str, Callable[[], gymnasium.Env]] = {
    "MountainCar, paid for height gained": climbing_car,
    "Courier, paid for distance gained": approaching_courier,
    "walk to a set point": set_point,
}

#: The parts that act only on special tasks: the variant that lacks each, and where it is tried.
#: The tasks were chosen on seeds from 100 up, where the last of each list showed no clear gain.
SPECIAL: dict[str, tuple[Variant, list[Trial]]] = {
    "the table's prior": (
        Variant({"table.prior": False}),
        [
            Trial("queue", 10_000, "online", {"gamma": Queue.gamma}),
            Trial("lp_resolve/NoisyMountainCar-v0", 120_000, "generative"),
            Trial("FrozenLake-v1", 2_000, "online"),
        ],
    ),
    "reward shaping": (
        Variant({"anchors.model.shaping": False}),
        [
            Trial("MountainCar, paid for height gained", 3_000, "online"),
            Trial("Courier, paid for distance gained", 3_000, "online"),
            Trial("Courier", 3_000, "online"),
        ],
    ),
    "the shorter horizon": (
        Variant({"anchors.rows.shorter_horizon": False}),
        [
            Trial("walk to a set point", 1_000, "online"),
            Trial("walk to a set point", 1_000, "generative"),
            Trial("Pump", 3_000, "generative"),
        ],
    ),
}


def run(name: str, variant: str, seed: int, budget: int) -> Record:
    """The mean return of one run; for an everyday task, its share of the way to optimal."""
    make = DEVELOPMENT[name].make if name in DEVELOPMENT else PROBLEMS[name].make
    policy = greedy(VARIANTS[variant].learn_quietly(make, budget, access="generative", seed=seed))
    if task := DEVELOPMENT.get(name):
        return {"score": task.share(task.score(policy))}
    if scorer := PROBLEMS[name].scorer:
        return {"score": score_of(scorer.brief(policy))}
    return {"score": play(make, policy, range(1000, 1000 + EPISODES)).summary()["return"]}


def run_control(name: str, model: str, variant: Variant, seed: int) -> Record:
    """The mean return of one online run, and that of a random policy."""
    task, seeds = CHOICES[name], range(1000, 1000 + EPISODES)
    agent = variant.learn_quietly(
        task.make, CONTROL_BUDGET, model=model, access="online", seed=seed
    )
    if name in DEVELOPMENT:
        score, random = DEVELOPMENT[name].score(greedy(agent)), DEVELOPMENT[name].random
    else:
        played = play(task.make, greedy(agent), seeds), play_randomly(task.make, seeds)
        score, random = (float(each.returns.mean()) for each in played)
    return {"score": score, "random": random, "model": agent.model}


def run_special(trial: Trial, variant: Variant, seed: int) -> Record:
    """The return of one run, and the model that the agent ended with."""
    agent = variant.learn_quietly(
        trial.make, trial.budget, access=trial.access, seed=seed, **trial.arguments
    )
    return {"score": trial.score(greedy(agent)), "model": agent.model}


def control_jobs(choice: bool) -> list[tuple[str, str, str, Variant]]:
    """Each run's task, label, model and variant. The two tables share the plain ensemble."""
    if choice:
        return [(name, model, model, Variant()) for name in CHOICES for model in ("auto", *MODELS)]
    jobs = []
    for label, (task, variant) in CONTROL.items():
        jobs.append((task.__name__, "ensemble", "ensemble", Variant()))
        jobs.append((task.__name__, label, "ensemble", variant))
    return jobs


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
        cells = (_median_and_worst(scores, digits=3) for scores in found)
        rows.append([variant, *cells, min(map(len, found))])
    names = (f"{_short_name(name)}, {budget:,}" for name, budget in TASKS.items())
    return table(["task, steps", *names, "seeds"], rows)


def special_table(records: Records) -> str:
    """The median return with and without each special part, with the worst seed's in brackets."""
    rows = []
    for part, (_, trials) in SPECIAL.items():
        for trial in trials:
            fields = {"part": part, "env": trial.name, "access": trial.access}
            with_part = _scores_by_seed(records.select(**fields, enabled=True))
            without_part = _scores_by_seed(records.select(**fields, enabled=False))
            seeds = sorted(with_part.keys() & without_part.keys())
            gains = np.array([with_part[seed] - without_part[seed] for seed in seeds])
            rows.append(
                [
                    part,
                    _short_name(trial.name),
                    f"{trial.budget:,} {trial.access}",
                    _median_and_worst([with_part[seed] for seed in seeds], digits=4),
                    _median_and_worst([without_part[seed] for seed in seeds], digits=4),
                    f"{np.sum(gains > 0)}, {np.sum(gains == 0)}, {np.sum(gains < 0)}",
                ]
            )
    header = ["part", "task", "steps", "with it", "without it", "seeds better, level, worse"]
    return table(header, rows)


def _scores_by_seed(runs: Sequence[Record]) -> dict[int, float]:
    return {run["seed"]: run["score"] for run in runs}


def _median_and_worst(scores: Sequence[float], digits: int) -> str:
    if not scores:
        return MISSING
    return f"{number(float(np.median(scores)), digits)} ({number(min(scores), digits)})"


def _short_name(name: str) -> str:
    """A task's name without its namespace and its version."""
    return name.rpartition("/")[2].split("-")[0]


def ablate_anchors(records: Records, seeds: range) -> dict[str, str]:
    """Make the missing runs of ``VARIANTS``, and return their part of the page."""
    for seed, name, variant in product(seeds, TASKS, VARIANTS):
        job = partial(run, name, variant, seed, TASKS[name])
        records.share(job, env=name, variant=variant, seed=seed)
    return {"ablation": f"{scores_table(records)}\n\n{measured_on(records.select())}"}


def ablate_control(records: Records, seeds: range, choice: bool) -> dict[str, str]:
    """Make the missing runs of ``CONTROL`` or ``CHOICES``, and return both parts of the page."""
    for seed, (name, label, model, variant) in product(seeds, control_jobs(choice)):
        job = partial(run_control, name, model, variant, seed)
        records.share(job, env=name, variant=label, seed=seed)
    return {
        "control": control_table(records),
        "choice": choice_table(records),
        "control provenance": measured_on(records.select()),
    }


def ablate_special(records: Records, seeds: range) -> dict[str, str]:
    """Make the missing runs of ``SPECIAL``, and return their part of the page."""
    for seed, (part, (without_part, trials)) in product(seeds, SPECIAL.items()):
        for trial, enabled in product(trials, (True, False)):
            job = partial(run_special, trial, Variant() if enabled else without_part, seed)
            records.share(
                job, part=part, env=trial.name, access=trial.access, enabled=enabled, seed=seed
            )
    return {"special": f"{special_table(records)}\n\n{measured_on(records.select())}"}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = records_parser(__doc__)
    parser.add_argument("--seeds", type=positive, help="run seeds 0 to N - 1")
    tables = parser.add_mutually_exclusive_group()
    tables.add_argument("--control", action="store_true", help="the ensemble's parts instead")
    tables.add_argument("--choice", action="store_true", help='"auto" and forced models instead')
    tables.add_argument(
        "--special", action="store_true", help="the parts that act only on special tasks instead"
    )
    options = parser.parse_args(arguments)

    def open_records(name: str) -> Records:
        records = Records((options.out or RESULTS) / f"{name}.jsonl")
        if options.fresh:
            records.discard()
        return records

    usual_seeds = SPECIAL_SEEDS if options.special else SEEDS
    seeds = range(0 if options.draw else options.seeds or usual_seeds)
    if options.special:
        parts = ablate_special(open_records("ablation_special"), seeds)
    elif options.control or options.choice:
        parts = ablate_control(open_records("ablation_control"), seeds, options.choice)
    else:
        parts = ablate_anchors(open_records("ablation"), seeds)
    publish(parts, PAGE, options.out)


if __name__ == "__main__":
    main()
