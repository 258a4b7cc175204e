"""The tables of ``versus_dqn``."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import median

from benchmarks._curve import score_of
from benchmarks._problems import Problem
from benchmarks._records import Record
from benchmarks._report import MISSING, measured_on, number, table
from benchmarks._runs import ACCESS, Runs
from benchmarks._summaries import (
    absent,
    best_at,
    describe,
    finals,
    first_passes,
    known,
    median_score,
    median_seconds,
)

LEARNERS = ("agent, online", "agent, generative", "DQN")


def sides(runs: Runs, problem: Problem) -> list[list[Record]]:
    """The runs of each of ``LEARNERS``."""
    return [*(runs.agent(problem.name, access) for access in ACCESS), runs.dqn(problem.name)]


def _at(learners: list[list[Record]], budget: int) -> list[list[Record]]:
    *agents, dqn = learners
    return [*(finals(agent, budget) for agent in agents), best_at(dqn, budget)]


def _long_budget(problem: Problem) -> int:
    return problem.baseline.long_budget if problem.baseline else 0


def headline(runs: Runs, problems: Sequence[Problem]) -> str:
    """Median returns at each problem's first budget, the best in bold, and DQN's long run."""
    rows = []
    for problem in problems:
        learners, budget = sides(runs, problem), problem.budgets[0]
        scores = [median_score(points) if points else None for points in _at(learners, budget)]
        best = number(max((score for score in scores if score is not None), default=math.nan))
        cells = [
            absent(learner) if score is None else number(score)
            for score, learner in zip(scores, learners, strict=True)
        ]
        long = finals(learners[-1], _long_budget(problem))
        longer = f"{number(median_score(long))} at {_long_budget(problem):,}" if long else ""
        marked = [f"**{cell}**" if cell == best else cell for cell in cells]
        rows.append([problem.name, f"{budget:,}", *marked, longer])
    return table(["environment", "transitions", *LEARNERS, "DQN, trained longer"], rows)


def equal_budgets(runs: Runs, problems: Sequence[Problem]) -> str:
    """The spread of returns, and the CPU time, at each budget."""
    rows = []
    for problem in problems:
        learners, reference = sides(runs, problem), runs.reference(problem.name)
        for budget in sorted({*problem.budgets, _long_budget(problem)} - {0}):
            cells = [
                f"{describe(points, learner)}; {number(median_seconds(points), 2)} s"
                if points
                else absent(learner)
                for points, learner in zip(_at(learners, budget), learners, strict=True)
            ]
            ends = known(reference, "random"), known(reference, "optimum")
            rows.append([problem.name, f"{budget:,}", *cells, *ends])
    return table(["environment", "transitions", *LEARNERS, "random", "optimum"], rows)


def thresholds(runs: Runs, problems: Sequence[Problem]) -> str:
    """The transitions and CPU seconds after which the median seed first passed the threshold."""

    def cell(problem: Problem, learner: list[Record]) -> str:
        steps = first_passes(problem, learner, "transitions")
        if not steps:
            return absent(learner)
        seeds = f"{sum(map(math.isfinite, steps))} of {len(steps)} seeds"
        if math.isinf(median(steps)):
            return f"over {max(run['budget'] for run in learner):,} ({seeds})"
        seconds = median(first_passes(problem, learner, "cpu_seconds"))
        return f"{median(steps):,.0f}; {number(seconds, 2)} s ({seeds})"

    rows = [
        [problem.name, number(problem.threshold)]
        + [cell(problem, learner) for learner in sides(runs, problem)]
        for problem in problems
        if problem.threshold is not None
    ]
    return table(["environment", "threshold", *LEARNERS], rows)


def dqn_settings(runs: Runs, problems: Sequence[Problem]) -> str:
    """The settings that DQN used, and how the candidates scored on the tuning seed."""
    rows = []
    for problem in problems:
        used = {run["settings"] for run in runs.dqn(problem.name)}
        tried = [
            f"{run['settings']} {number(score_of(run['final']))} at {run['budget']:,}"
            for run in runs.tuning(problem.name)
        ]
        rows.append([problem.name, ", ".join(sorted(used)) or MISSING, "; ".join(tried)])
    return table(["environment", "settings", "scores on the tuning seed"], rows)


def provenance(runs: Runs, problems: Sequence[Problem]) -> str:
    """How many seeds each side ran, and on what."""
    lines = []
    each = [sides(runs, problem) for problem in problems]
    for name, learners in (
        ("Agent", [learner for three in each for learner in three[:-1]]),
        ("DQN", [three[-1] for three in each]),
    ):
        counts = {len({run["seed"] for run in learner}) for learner in learners} - {0}
        seeds = " or ".join(map(str, sorted(counts))) or "no"
        sources = measured_on(run for learner in learners for run in learner)
        lines.append(f"- {name}: {seeds} seeds. {sources}")
    return "\n".join(lines)
