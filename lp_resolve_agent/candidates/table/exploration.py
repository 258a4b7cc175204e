"""Exploration of a table, with either kind of access."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Sampler, Steps, Task
from lp_resolve_agent.base.counts import Counts
from lp_resolve_agent.candidates.candidate import Explorer
from lp_resolve_agent.candidates.table.queries import TableQueries
from lp_resolve_agent.candidates.table.scores import TableScores
from lp_resolve_agent.candidates.table.settings import TableSettings
from lp_resolve_agent.candidates.table.walk import Walk
from lp_resolve_agent.play.behaviours import Chosen
from lp_resolve_agent.play.player import Player
from lp_resolve_agent.spaces import Action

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
        settings: TableSettings,
        rng: np.random.Generator,
    ) -> None:
        self._task = task
        self._counts = counts
        self._settings = settings
        self._rng = rng
        self._rounds = 0
        self.queries = TableQueries(task.actions, counts, rng)

    def querying(self, sampler: Sampler) -> bool:
        """Whether steps are taken from chosen states, rather than along episodes."""
        return sampler.generative and not self.queries.hidden_state

    def collect(self, player: Player, scores: TableScores | None, steps: int) -> Iterator[Steps]:
        """Take a round of at most ``steps`` steps, guided by the scores of the last solve."""
        sampler = player.sampler
        steps_before = self._counts.steps
        self._rounds += 1
        if self.querying(sampler):
            yield from self.queries.collect(sampler, scores, steps)
        if self._counts.steps == steps_before:  # No query was made.
            yield from self._walk(player, scores, steps)

    def _walk(self, player: Player, scores: TableScores | None, steps: int) -> Iterator[Steps]:
        """Take ``steps`` steps along episodes, towards the rows that want samples most."""
        action_set = self._task.actions
        walk = Walk(len(action_set), scores, self._seeks_untried(scores), self._settings)

        def behaviour(observations: FloatArray, masks: BoolArray | None, _: Any) -> Chosen:
            mask = None if masks is None else masks[0]
            index = walk.act(observations[0], mask, self._rng)
            return Chosen(action_set.table[index : index + 1])

        return player.explore_online(behaviour, steps, self._longest(player, scores))

    def _seeks_untried(self, scores: TableScores | None) -> bool:
        """Whether this round's walk heads for untried rows.

        Without noise, they are all there is to learn. With noise, they get every other round.
        """
        if scores is None or not scores.noisy:
            return True
        return self._rounds % 2 == 1 and scores.optimism.reaches_untried

    def _longest(self, player: Player, scores: TableScores | None) -> int:
        """The steps after which a walk that may be lost, or trapped for good, is given up."""
        if scores is not None and scores.drifting:
            return max(int(1 / (1 - self._task.gamma)), _SHORTEST_EPISODE)
        if player.time_limit:
            return player.longest
        return max(player.longest, _EPISODE_GROWTH * int(self._counts.steps**0.5))


class WalkExplorer(Explorer):
    """Walks towards untried rows in the user's own loop, and follows the reported steps."""

    def __init__(
        self,
        task: Task,
        scores: TableScores | None,
        settings: TableSettings,
        rng: np.random.Generator,
    ) -> None:
        self._action_set = task.actions
        self._walk = Walk(len(task.actions), scores, True, settings)
        self._rng = rng

    def choose(self, observation: FloatArray, mask: BoolArray | None, episodes: int) -> Action:
        return self._action_set.at(self._walk.choose(observation, mask, self._rng))

    def notice(self, steps: Steps) -> None:
        for step, index in enumerate(steps.indices.tolist()):
            mask = None if steps.masks is None else steps.masks[step]
            self._walk.follow(steps.observations[step], index, mask)
