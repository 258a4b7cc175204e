"""What the tables say about one learner's runs on one problem."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import median

from benchmarks._curve import score_of
from benchmarks._problems import Problem
from benchmarks._records import Record
from benchmarks._report import MISSING, number, spread


def finals(runs: Sequence[Record], budget: int) -> list[Record]:
    """For each seed, the last point of the run that was given just this budget."""
    return [run["final"] for run in runs if run["budget"] == budget and "final" in run]


def best_at(runs: Sequence[Record], budget: int) -> list[Record]:
    """DQN at a budget: its runs of that length or its longer runs at that point, as is better."""
    passing = [point for run in runs for point in run["curve"] if point["transitions"] == budget]
    options = [points for points in (finals(runs, budget), passing) if points]
    return max(options, key=median_score, default=[])


def median_score(points: Sequence[Record]) -> float:
    """The median over seeds."""
    return median(map(score_of, points))


def median_seconds(points: Sequence[Record]) -> float:
    """The median over seeds of the CPU time spent."""
    return float(median(point["cpu_seconds"] for point in points))


def absent(runs: Sequence[Record]) -> str:
    """Why there is no score."""
    return "refused" if any("refused" in run for run in runs) else MISSING


def describe(points: Sequence[Record], runs: Sequence[Record]) -> str:
    """A table cell with the spread of scores."""
    return str(spread(map(score_of, points))) if points else absent(runs)


def known(reference: Record, name: str) -> str:
    """A table cell with the random or the optimal score."""
    return number(reference[name]) if name in reference else ""


def first_passes(problem: Problem, runs: Sequence[Record], cost: str) -> list[float]:
    """For each seed, the least cost at which any of its runs passed; infinite if none did."""
    costs: dict[int, float] = {}
    for run in runs:
        for point in [*run["curve"], run["final"]] if "final" in run else []:
            paid = point[cost] if problem.passes(score_of(point)) else math.inf
            costs[run["seed"]] = min(paid, costs.get(run["seed"], math.inf))
    return list(costs.values())
