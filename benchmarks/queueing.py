"""The controlled queue and the criss-cross network, against exact dynamic programming and DQN."""

from __future__ import annotations

import argparse
import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks._command import positive
from benchmarks._meter import Meter
from benchmarks._problems import PROBLEMS
from benchmarks._records import RESULTS, Record, Records
from benchmarks._report import MISSING, fill, measured_on, number, save, spread, table
from benchmarks._runs import AGENT_SEEDS, Runs
from benchmarks._scorers import Queue, Scorer
from lp_resolve_agent import Agent, Sampled

NAMES = ("queue", "network 0.3", "network 0.6", "network 0.9")
FULL_BUDGET = 1_000_000
PAGE = "docs/queueing.md"


@dataclass(frozen=True)
class Setup:
    """One way to run the agent. The fields find its records."""

    env: str
    features: str  # "default" or "cubic"
    access: str
    budget: int


def setups(name: str) -> list[Setup]:
    """Both kinds of access at DQN's budget, then the full budget."""
    small = PROBLEMS[name].budgets[0]
    cubic = [Setup(name, "cubic", "generative", FULL_BUDGET)] if name == "queue" else []
    return [
        Setup(name, "default", "online", small),
        Setup(name, "default", "generative", small),
        Setup(name, "default", "generative", FULL_BUDGET),
        *cubic,
    ]


def cubic_settings() -> dict[str, Any]:
    """The worked example of docs/queueing.md."""
    rows = Sampled(
        200,
        distribution=lambda rng, count: rng.geometric(0.03, count) - 1,
        mu=lambda jobs: 0.9 ** jobs[:, 0],
    )
    return {"features": lambda jobs: (jobs[:, None] / 100) ** np.arange(4), "constraints": rows}


def run_agent(setup: Setup, seed: int) -> Record:
    """Learn, and score the final policy exactly."""
    problem = PROBLEMS[setup.env]
    settings = cubic_settings() if setup.features == "cubic" else {}
    if setup.env == "queue":
        settings["gamma"] = Queue.gamma  # part of that problem's definition
    with problem.make() as env, Meter(env) as meter:
        agent = Agent(env, access=setup.access, seed=seed, **settings).learn(setup.budget)
        spent = {"transitions": meter.steps, "cpu_seconds": meter.cpu_seconds}
    if not agent.num_timesteps == meter.steps <= setup.budget:
        raise RuntimeError(f"{setup} took {meter.steps} steps and counted {agent.num_timesteps}.")
    score = _scorer(setup.env)(lambda jobs: agent.predict(jobs, deterministic=True)[0])
    print(f"{setup}, seed {seed}: cost {number(-score['exact'])}", flush=True)
    return {"final": spent | score}


def run_reference(name: str) -> Record:
    """The exact scores of the optimal policy and of one that acts at random."""
    scorer = _scorer(name)
    states, actions = scorer.model.rewards.shape
    mean = sparse.kron(sparse.eye_array(states), np.full((1, actions), 1 / actions), format="csr")
    blind = copy.copy(scorer)
    blind.model = replace(
        scorer.model,
        rewards=scorer.model.rewards.mean(axis=1, keepdims=True),
        transitions=mean @ scorer.model.transitions,
    )
    random = blind(lambda jobs: np.zeros(len(jobs), dtype=int))["exact"]
    return {"optimum": scorer.optimum(), "random": random}


def _scorer(name: str) -> Scorer:
    scorer = PROBLEMS[name].scorer
    assert scorer is not None
    return scorer


def contenders(records: Records, name: str) -> list[tuple[str, int, list[Record]]]:
    """A label, a budget and the runs of each learner on a problem."""
    budget = PROBLEMS[name].budgets[0]
    found = [("DQN", budget, [run for run in Runs().dqn(name) if run["budget"] == budget])]
    for setup in setups(name):
        label = f"{setup.features} features, {setup.access}"
        found.append((label, setup.budget, records.select(**vars(setup))))
    return found


def result_rows(records: Records, name: str, reference: Record) -> list[list[str]]:
    """The lines of one problem's table."""

    def excess(score: float) -> str:
        return f"{score / reference['optimum'] - 1:,.2%}"

    def exact(label: str, score: float) -> list[str]:
        return [label, "", "", number(-score), excess(score), "", "", ""]

    rows = [exact("**optimal**", reference["optimum"]), exact("random", reference["random"])]
    for label, budget, runs in contenders(records, name):
        cells = [MISSING, "", "", "", ""]
        if runs:
            scores = spread(run["final"]["exact"] for run in runs)
            seconds = float(np.median([run["final"]["cpu_seconds"] for run in runs]))
            interval = f"{excess(scores.high)} to {excess(scores.low)}"
            cells = [number(-scores.median), excess(scores.median), interval, excess(scores.worst)]
            cells.append(number(seconds, 2))
        rows.append([label, f"{budget:,}", str(len(runs)), *cells])
    return rows


def draw(records: Records) -> None:
    """Rewrite the page's tables and its figure."""
    from matplotlib.figure import Figure

    header = ["learner", "transitions", "seeds", "cost", "above optimal"]
    header += ["95% interval", "worst seed", "CPU s"]
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    parts, shown = [], []
    for name, axes in zip(NAMES, figure.subplots(2, 2, sharex=True).flat, strict=True):
        title = name.replace("queue", "Queue").replace("network ", "Network, λ = ")
        axes.set(title=title, xscale="log")
        for reference in records.select(env=name, learner="reference"):
            parts.append(f"### {title}\n\n{table(header, result_rows(records, name, reference))}")
            for label, budget, runs in reversed(contenders(records, name)):
                costs = np.array([run["final"]["exact"] for run in runs]) / reference["optimum"]
                places = [f"{label}, {budget:,}"] * len(runs)
                colour = "C1" if label == "DQN" else "C0"
                axes.plot(np.maximum(100 * (costs - 1), 0.01), places, "o", c=colour, alpha=0.5)
                shown += runs
            axes.margins(y=0.15)
            axes.grid(axis="x", alpha=0.3)
    figure.supxlabel("cost above the optimum, % (one dot for each seed; 0.01 stands for any less)")
    save(figure, "queueing")
    fill(PAGE, "results", "\n\n".join([*parts, measured_on(shown)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--env", nargs="+", choices=NAMES, default=NAMES, help="(default: all)")
    parser.add_argument("--seeds", type=positive, default=AGENT_SEEDS, help="run seeds 0 to N - 1")
    parser.add_argument("--fresh", action="store_true", help="first discard the agent's records")
    parser.add_argument("--draw", action="store_true", help="run nothing; redraw from the records")
    options = parser.parse_args()
    records = Records(RESULTS / "queueing.jsonl")
    for name in () if options.draw else options.env:
        if options.fresh:
            records.discard(env=name, learner="agent")
        records.once(partial(run_reference, name), env=name, learner="reference")
        for seed in range(options.seeds):
            for setup in setups(name):
                run = partial(run_agent, setup, seed)
                records.once(run, **vars(setup), learner="agent", seed=seed)
    draw(records)


if __name__ == "__main__":
    main()
