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

# The sizes of rounds, tuned on the toy-text tasks and the queues.
_QUERY_GROWTH = 0.35  # a round of queries, as a share of all steps before it
_WALK_GROWTH = 0.15  # a round of walking is smaller, since the plan of a walk goes stale
_SMALLEST_ROUND = 64  # in steps
_TAPER = 0.7  # with noise, the largest share of the steps left that one round takes
_TAPER_MAX_ROUNDS = 40  # the taper stops at rounds of which this many make up the steps so far


class Table(Candidate):
    """Solves the LP that has one weight for each state seen, and one row for each action tried.

    From ``open`` on, every new step is counted in ``shared.counts``.
    """

    name = "table"

    # ``open`` sets these anew with each set of counts, whose numbers for states they rely on.
    collector: TableCollector
    _last_solve: Result | None

    def open(self) -> Counts:
        """The counts of all steps so far, which are made now if there are none."""
        shared = self.shared
        if shared.counts is None:
            shared.counts = Counts(self.task.dimension, self.task.actions, len(self.task.costs))
            self.collector = TableCollector(
                self.task, shared.counts, shared.rollouts, self.settings.table, shared.rng
            )
            self._last_solve = None
            if shared.steps:
                shared.counts.add(shared.all())
        return shared.counts

    def explore(self, sampler: Sampler, steps_left: int) -> Iterator[Steps]:
        """Take one round of steps. With noise, the last rounds shrink, to check lucky rows."""
        steps_known = self.shared.known
        latest = self.shared.latest
        growth = _QUERY_GROWTH if self.collector.querying(sampler) else _WALK_GROWTH
        steps = self.shared.grown(steps_known, steps_left, growth, _SMALLEST_ROUND)
        if latest is not None and isinstance(latest.rows, TableRows) and latest.rows.outcomes.noisy:
            steps = min(steps, _tapered_round(steps_known, steps_left))
        return self.collector.collect(sampler, latest, steps)

    def length(self, sampler: Sampler) -> float:
        """The steps that an episode of the table's policy should last."""
        if sampler.horizon or self.shared.rollouts.length:
            return super().length(sampler)
        return 1  # Queries show no episodes, so with no time limit they may well be short.

    def propose(self, final: bool) -> Result | None:
        """The optimum of the table's LP, or None if no allowed action was ever tried."""
        rows = self._current_rows()
        if rows is None:
            return None
        solver = self.task.solver if final else None
        self._last_solve = solve_exactly(self.task, rows, self._last_solve, solver, self.settings)
        return self._last_solve

    def plan(self, final: bool, prices: FloatArray | None, horizon: float) -> Planner | None:
        """A planner for any prices of the costs, or None if no allowed action was ever tried."""
        rows = self._current_rows()
        if rows is None:
            return None
        solver = self.task.solver if final else None
        return plan_exactly(self.task, rows, self.shared.latest, horizon, solver, self.settings)

    def save(self) -> Saved:
        """The counts, and the signs of hidden state."""
        counts = self.open()
        return {"counts": counts.save(), "echoes": self.collector.queries.repeats_seen}

    def restore(self, saved: Saved) -> None:
        """Take back what ``save`` gave, before any step is known."""
        self.open().restore(saved["counts"])
        self.collector.queries.repeats_seen = np.abs(checked(saved, "echoes", float, 2))

    def pools(self, budget: int) -> bool:
        """Whether steps at different times would be pooled, given ``budget`` steps in all.

        That is a reason to choose the table. It can hold only under a deadline.
        """
        return False

    def _current_rows(self) -> TableRows | None:
        """The LP of all steps so far, or None if no allowed action was ever tried."""
        counts = self.open()
        if self.shared.timing.active:
            self._recount(counts)
        return table_rows(counts, self.task.gamma, self.settings.table, self.task.average)

    def _recount(self, counts: Counts) -> None:
        """Count all steps afresh, since ``shared.timing`` may have rewritten them."""
        counts.forget()
        counts.add(without_starts(self.shared.all()))


def without_starts(steps: Steps) -> Steps:
    """The steps with none marked as opening an episode, so that no start is counted twice."""
    return replace(steps, first=np.zeros(len(steps), dtype=bool))


def _tapered_round(steps_known: int, steps_left: int) -> int:
    """The most steps that a round may take on a noisy table."""
    return max(int(_TAPER * steps_left), _SMALLEST_ROUND, steps_known // _TAPER_MAX_ROUNDS)
