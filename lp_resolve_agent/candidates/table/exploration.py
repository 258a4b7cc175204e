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

#: The fewest steps in an episode of a walk that is given up early. It was tuned on the toy-text
#: tasks, the queues and the noisy car.
_SHORTEST_EPISODE = 100
#: With no time limit, an episode may last this many times the root of all steps so far. Longer
#: episodes get further, and lose more steps in a trap.
_EPISODE_GROWTH = 2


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
        self._task = task
        self._counts = counts
        self._rollouts = rollouts
        self._settings = settings
        self._rng = rng
        self._rounds = 0
        self.queries = TableQueries(counts, rng)

    def querying(self, sampler: Sampler) -> bool:
        """Whether steps are taken from chosen states, rather than along episodes."""
        return sampler.generative and not self.queries.hidden_state

    def collect(self, sampler: Sampler, last: Result | None, steps: int) -> Iterator[Steps]:
        """Take a round of at most ``steps`` steps, guided by the ``last`` solve."""
        scores = self._scores(last)
        steps_before = self._counts.steps
        self._rounds += 1
        if self.querying(sampler):
            yield from self.queries.collect(sampler, scores, steps)
        if self._counts.steps == steps_before:  # No query was made.
            yield from self._walk(sampler, scores, steps)

    def _scores(self, last: Result | None) -> TableScores | None:
        """The scores of the last solve, or None unless that was a table's."""
        if last is None or not isinstance(last.rows, TableRows) or last.vertex is None:
            return None
        return TableScores(last.rows, last.vertex, self._task.gamma, self._settings)

    def _walk(self, sampler: Sampler, scores: TableScores | None, steps: int) -> Iterator[Steps]:
        """Take ``steps`` steps along episodes, towards the rows that want samples most."""
        walk = Walk(self._task.actions, scores, self._seeks_untried(scores), self._settings)
        one_hot = np.eye(self._task.actions)

        def behaviour(observations: FloatArray, masks: BoolArray | None, _: Any) -> FloatArray:
            mask = None if masks is None else masks[0]
            action = walk.act(observations[0], mask, self._rng)
            return np.asarray(one_hot[action, None])

        return self._rollouts.play(sampler, behaviour, steps, self._longest(sampler, scores))

    def _seeks_untried(self, scores: TableScores | None) -> bool:
        """Whether this round's walk heads for untried rows.

        Without noise, they are all there is to learn. With noise, they get every other round.
        """
        if scores is None or not scores.noisy:
            return True
        return self._rounds % 2 == 1 and scores.optimism.reaches_untried

    def _longest(self, sampler: Sampler, scores: TableScores | None) -> int:
        """The steps after which a walk that may be lost, or trapped for good, is given up."""
        if scores is not None and scores.drifting:
            return max(int(1 / (1 - self._task.gamma)), _SHORTEST_EPISODE)
        longest = self._rollouts.longest(sampler)
        if sampler.horizon:
            return longest
        return max(longest, _EPISODE_GROWTH * int(self._counts.steps**0.5))
