"""Learning curves: scores of the current policy, taken during one run."""

from __future__ import annotations

from collections.abc import Callable

import gymnasium

from benchmarks._evaluation import EPISODE_SEEDS, BatchPolicy, play
from benchmarks._meter import Meter
from benchmarks._problems import Problem
from benchmarks._records import Record

SCREENING_SEEDS = EPISODE_SEEDS[:20]

_LADDER = (10, 15, 20, 30, 40, 50, 60, 70, 80, 90)


def checkpoints(budget: int) -> list[int]:
    """Round numbers of transitions from a hundredth of the budget up to, but without, all of it."""
    rungs = (rung * 10**power for power in range(1, 8) for rung in _LADDER)
    return [rung for rung in rungs if budget / 100 <= rung < budget]


class Curve:
    """Scores a policy whenever the meter has passed a checkpoint, at no cost to the learner.

    A checkpoint plays the first 20 episodes. It plays all 100 if it is one of the problem's
    budgets, or if the 20 suggest that the threshold is reached for the first time.
    """

    def __init__(
        self,
        problem: Problem,
        make: Callable[[], gymnasium.Env],
        meter: Meter,
        marks: list[int],
    ) -> None:
        self._problem, self._make, self._meter = problem, make, meter
        self._marks = sorted(marks)
        self._points: list[Record] = []
        self._reached = False

    @property
    def due(self) -> bool:
        """Whether a checkpoint has been passed and not scored."""
        return bool(self._marks) and self._meter.steps >= self._marks[0]

    def score(self, policy: BatchPolicy) -> None:
        """Add the checkpoint that is due."""
        self._marks = [mark for mark in self._marks if mark > self._meter.steps]
        self._add(policy, whole=self._meter.steps in self._problem.budgets)

    def finish(self, policy: BatchPolicy) -> Record:
        """Score the final policy, and give the run's record."""
        self._add(policy, whole=True)
        return {"curve": self._points[:-1], "final": self._points[-1]}

    def _add(self, policy: BatchPolicy, whole: bool) -> None:
        point: Record = {"transitions": self._meter.steps}
        point["cpu_seconds"] = round(self._meter.cpu_seconds, 3)
        with self._meter.paused():
            seeds = EPISODE_SEEDS if whole else SCREENING_SEEDS
            point |= play(self._make, policy, seeds).summary()
            if not whole and not self._reached and self._problem.passes(point["return"]):
                point |= play(self._make, policy).summary()
        self._reached |= self._problem.passes(point["return"])
        self._points.append(point)
