"""Exploration of a table, with either kind of access."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Result, Sampler, Steps, Task
from lp_resolve_agent.base.counts import Counts
from lp_resolve_agent.candidates.table.queries import TableQueries
from lp_resolve_agent.candidates.table.rows import TableRows
from lp_resolve_agent.candidates.table.scores import TableScores
from lp_resolve_agent.candidates.table.settings import TableSettings
from lp_resolve_agent.candidates.table.walk import Walk
from lp_resolve_agent.play.player import Rollouts


class TableCollector:
    """Spends a round's steps on a table: by queries where they help, or else by a walk."""

    def __init__(
        self,
        task: Task,
        counts: Counts,
        rollouts: Rollouts,
        settings: TableSettings,
        rng: np.random.Generator,
    ) -> None:
        self._task, self._counts, self._rollouts = task, counts, rollouts
        self._settings, self._rng, self._rounds = settings, rng, 0
        self.queries = TableQueries(counts, settings, rng)

    def querying(self, sampler: Sampler) -> bool:
        """Whether states are set."""
        return sampler.generative and not self.queries.hidden_state

    def collect(self, sampler: Sampler, last: Result | None, steps: int) -> Iterator[Steps]:
        scores, before = self._scores(last), self._counts.steps
        self._rounds += 1
        if self.querying(sampler):
            yield from self.queries.collect(sampler, scores, steps)
        if self._counts.steps == before:
            # Without noise, untried rows are all there is to learn; with it, they get their turn.
            odd = self._rounds % 2 == 1
            seek = scores is None or not scores.noisy or (odd and scores.optimistic[1])
            walk = Walk(self._task.actions, scores, seek, self._settings)
            table = np.eye(self._task.actions)

            def behaviour(observations: FloatArray, masks: BoolArray | None, _: Any) -> FloatArray:
                mask = None if masks is None else masks[0]
                return np.asarray(table[walk.act(observations[0], mask, self._rng), None])

            longest = self._longest(sampler, scores)
            yield from self._rollouts.play(sampler, behaviour, steps, longest)

    def _scores(self, last: Result | None) -> TableScores | None:
        if last is None or not isinstance(last.rows, TableRows) or last.vertex is None:
            return None
        return TableScores(last.rows, last.vertex, self._task.gamma, self._settings)

    def _longest(self, sampler: Sampler, scores: TableScores | None) -> int:
        """The steps after which a walk that may be lost, or trapped for good, is given up."""
        if scores is not None and scores.drifting:
            return max(int(1 / (1 - self._task.gamma)), self._settings.shortest_episode)
        growing = 0 if sampler.horizon else 2 * int(self._counts.steps**0.5)
        return max(self._rollouts.longest(sampler), growing)
