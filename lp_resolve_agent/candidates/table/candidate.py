"""The candidate that counts what each action did at each state."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Result, Sampler, Saved, Steps, checked
from lp_resolve_agent.base.counts import Counts
from lp_resolve_agent.candidates.candidate import Candidate, Planner
from lp_resolve_agent.candidates.exact import plan_exactly, solve_exactly
from lp_resolve_agent.candidates.table.exploration import TableCollector
from lp_resolve_agent.candidates.table.rows import TableRows, table_rows


class Table(Candidate):
    """Keeps ``shared.counts`` from ``open`` on."""

    name = "table"

    def open(self) -> Counts:
        """Count the steps so far, unless they are counted."""
        shared, task = self.shared, self.task
        if shared.counts is None:
            counts = shared.counts = Counts(task.dimension, task.actions, len(task.costs))
            self.collector = TableCollector(
                task, counts, shared.rollouts, self.settings.table, shared.rng
            )
            self._last: Result | None = None  # on these counts, whose states it numbers
            if shared.steps:
                counts.add(shared.all())
        return shared.counts

    def explore(self, sampler: Sampler, left: int) -> Iterator[Steps]:
        """With noise, the last rounds shrink, to check lucky rows."""
        recipe, known, latest = self.settings.recipe, self.shared.known, self.shared.latest
        growth = recipe.table_growth[not self.collector.querying(sampler)]
        steps = self.shared.grown(known, left, growth, recipe.table_steps)
        if latest is not None and isinstance(latest.rows, TableRows) and latest.rows.outcomes.noisy:
            steps = min(steps, max(int(recipe.taper * left), recipe.table_steps, known // 40))
        return self.collector.collect(sampler, latest, steps)

    def length(self, sampler: Sampler) -> float:
        """Queries show no episodes, so with no time limit they may well be short."""
        return super().length(sampler) if sampler.horizon or self.shared.rollouts.length else 1

    def propose(self, final: bool) -> Result | None:
        if (rows := self._rows()) is None:
            return None
        solver = self.task.solver if final else None
        self._last = solve_exactly(self.task, rows, self._last, solver, self.settings)
        return self._last

    def plan(self, final: bool, prices: FloatArray | None, horizon: float) -> Planner | None:
        if (rows := self._rows()) is None:
            return None
        solver = self.task.solver if final else None
        return plan_exactly(self.task, rows, self.shared.latest, horizon, solver, self.settings)

    def save(self) -> Saved:
        """The counts, and the signs of hidden state."""
        return {"counts": self.open().save(), "echoes": self.collector.queries.repeats_seen}

    def restore(self, saved: Saved) -> None:
        """Take back what ``save`` gave, before any step is known."""
        self.open().restore(saved["counts"])
        self.collector.queries.repeats_seen = np.abs(checked(saved, "echoes", float, 2))

    def pools(self, budget: int) -> bool:
        """Whether it has a reason of its own to be used, with so many steps in all."""
        return False

    def _recount(self, counts: Counts) -> None:
        """Count the steps as they are shown now."""
        counts.forget()
        steps = self.shared.all()
        counts.add(replace(steps, first=np.zeros(len(steps), dtype=bool)))

    def _rows(self) -> TableRows | None:
        task, settings = self.task, self.settings
        if self.shared.timing.active:
            self._recount(self.open())
        return table_rows(self.open(), task.gamma, settings.table, task.average)
