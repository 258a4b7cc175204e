"""The tasks of the benchmarks."""

from __future__ import annotations

from dataclasses import dataclass

import gymnasium


@dataclass(frozen=True)
class Problem:
    """An environment and the budgets at which learners are compared on it."""

    name: str
    budgets: tuple[int, ...]
    threshold: float | None = None

    def make(self) -> gymnasium.Env:
        return gymnasium.make(self.name)

    def passes(self, score: float) -> bool:
        return self.threshold is not None and score >= self.threshold
