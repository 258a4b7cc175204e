"""The candidate that counts what each action did at each state."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lp_resolve_agent.base import Saved, Steps, Task, checked
from lp_resolve_agent.base.counts import Counts
from lp_resolve_agent.candidates.candidate import Candidate, Decided, Explorer, Plan
from lp_resolve_agent.candidates.exact import ExactPlan, solve_exactly
from lp_resolve_agent.candidates.on_states import StateProposal, guide_on
from lp_resolve_agent.candidates.table.exploration import TableCollector, WalkExplorer
from lp_resolve_agent.candidates.table.rows import TableRows, table_rows
from lp_resolve_agent.candidates.table.scores import TableScores
from lp_resolve_agent.candidates.table.settings import TableSettings
from lp_resolve_agent.candidates.view import Data, View
from lp_resolve_agent.play.player import Player

# The sizes of rounds, tuned on the toy-text tasks and the queues.
_QUERY_GROWTH = 0.35  # a round of queries, as a share of all steps before it
_WALK_GROWTH = 0.15  # a round of walking is smaller, since the plan of a walk goes stale
_SMALLEST_ROUND = 64  # in steps
_TAPER = 0.7  # with noise, the largest share of the steps left that one round takes
_TAPER_MAX_ROUNDS = 40  # the taper stops at rounds of which this many make up the steps so far


class Table(Candidate):
    """Solves the LP that has one weight for each state seen, and one row for each action tried.

    ``open`` must come first. While the table leads, the loop adds every new step to its counts.
    """

    name = "table"
    most_refits = 8

    # ``open`` sets these anew, since the last two rely on the numbers that the counts give states.
    counts: Counts
    collector: TableCollector
    _last_solve: StateProposal[TableRows] | None

    def __init__(self, task: Task, rng: np.random.Generator, settings: TableSettings) -> None:
        super().__init__(task, rng)
        self._settings = settings

    def open(self, data: Data | None = None) -> Counts:
        """Begin new counts, which hold the steps of ``data`` if that is given."""
        self.counts = Counts(self.task.dimension, len(self.task.actions), len(self.task.costs))
        self.collector = TableCollector(self.task, self.counts, self._settings, self.rng)
        self._last_solve = None
        if data is not None and data.has_steps:
            self.counts.add(data.steps)
        return self.counts

    def explore(self, view: View, player: Player, most: int) -> Iterator[Steps]:
        """Take one round of steps. With noise, the last rounds shrink, to check lucky rows."""
        known = view.data.known
        scores = self._scores(view)
        growth = _QUERY_GROWTH if self.collector.querying(player.sampler) else _WALK_GROWTH
        steps = view.budget.round_after(known, most, growth, _SMALLEST_ROUND)
        if scores is not None and scores.noisy:
            tapered = max(int(_TAPER * most), _SMALLEST_ROUND, known // _TAPER_MAX_ROUNDS)
            steps = min(steps, tapered)
        return self.collector.collect(player, scores, steps)

    def explorer(self, view: View) -> Explorer:
        """A walk towards the rows that want samples. It needs no solve, nor even the counts."""
        return WalkExplorer(self.task, self._scores(view), self._settings, self.rng)

    def episode_length(self, view: View) -> float:
        if view.episodes.time_limit or view.episodes.recent:
            return super().episode_length(view)
        return 1  # Queries show no episodes, so with no time limit they may well be short.

    def fit(self, view: View) -> Plan | None:
        """The table's LP, or None if no allowed action was ever tried."""
        task = self.task
        if view.data.is_rewritten:
            self._recount(view)
        rows = table_rows(self.counts, task.gamma, self._settings, task.average)
        if rows is None:
            return None
        if task.costs:
            guide = guide_on(TableRows, view.guide)
            return ExactPlan(task, rows, guide, view.limits.horizon, view.solver)
        self._last_solve = solve_exactly(task, rows, self._last_solve, view.solver)
        return Decided(self._refined(self._last_solve, view))

    def pools(self, view: View) -> bool:
        """Whether steps at different times would be pooled, as they can be under a deadline."""
        return False

    def save(self, view: View) -> Saved:
        """The counts, and the signs of hidden state."""
        return {"counts": self.counts.save(), "echoes": self.collector.queries.repeats_seen}

    def restore(self, saved: Saved, view: View) -> None:
        self.open().restore(saved["counts"])
        self.collector.queries.repeats_seen = np.abs(checked(saved, "echoes", float, 2))

    def _scores(self, view: View) -> TableScores | None:
        """Where the last solve wants samples, or None unless that was a table's."""
        guide = guide_on(TableRows, view.guide)
        if guide is None:
            return None
        return TableScores(guide.rows, guide.vertex, self.task.gamma, self._settings)

    def _recount(self, view: View) -> None:
        """Count all steps afresh, as they read now."""
        self.counts.forget()
        self.counts.add(without_starts(view.data.steps))

    def _refined(self, optimum: StateProposal[TableRows], view: View) -> StateProposal[TableRows]:
        """The proposal to make of the LP's optimum. Only a deadline calls for another."""
        return optimum


def without_starts(steps: Steps) -> Steps:
    """The steps with none marked as opening an episode, so that no start is counted twice."""
    return replace(steps, first=np.zeros(len(steps), dtype=bool))
