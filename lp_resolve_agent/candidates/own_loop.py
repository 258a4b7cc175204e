"""Exploration in the user's own loop, one observation at a time."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Result, Steps, Task, best_allowed
from lp_resolve_agent.candidates.anchors.optimist import Optimist
from lp_resolve_agent.candidates.anchors.rows import AnchorRows
from lp_resolve_agent.candidates.hyperparameters import Hyperparameters
from lp_resolve_agent.candidates.table.rows import TableRows
from lp_resolve_agent.candidates.table.scores import TableScores
from lp_resolve_agent.candidates.table.walk import Walk
from lp_resolve_agent.candidates.tree.rows import TreeRows
from lp_resolve_agent.play.behaviours import bursts, greedy
from lp_resolve_agent.play.player import Behaviour, Episode

_FOLLOWED = 1_000  # a larger batch of observed steps is planned for afresh


class OwnLoop:
    """Chooses as the collectors do, and follows the steps that the user reports."""

    def __init__(self, task: Task, settings: Hyperparameters, rng: np.random.Generator) -> None:
        self._task, self._settings, self._rng = task, settings, rng
        self._guide: Walk | Optimist | Behaviour = Walk(task.actions, None, True, settings.table)
        self._episodes = self._unplanned = 0
        #: False whenever ``plan`` is due.
        self.ready = False

    def plan(self, last: Result | None) -> None:
        """Go by this result from now on."""
        task, settings, self.ready = self._task, self._settings, True
        if last and last.vertex and isinstance(last.rows, AnchorRows):
            self._guide = Optimist(
                last.rows, last.vertex, last.policy, settings.anchors.exploration
            )
        elif last and isinstance(last.rows, TreeRows):
            self._guide = bursts(greedy(last.policy), task.actions, np.inf, self._rng)
        elif last and last.vertex and isinstance(last.rows, TableRows):
            scores = TableScores(last.rows, last.vertex, task.gamma, settings.table)
            self._guide = Walk(task.actions, scores, True, settings.table)
        else:
            self._guide = Walk(task.actions, None, True, settings.table)

    def choose(self, observation: FloatArray, mask: BoolArray | None) -> int:
        """The action to try."""
        if isinstance(self._guide, Walk):
            return self._guide.choose(observation, mask, self._rng)
        # The user's episodes are not ours to mark, so their number sets how each is played.
        episode = Episode((self._episodes * 0.618 % 1, 1.0), np.inf)
        guide = self._guide
        behaviour = guide.behaviour(np.inf, self._rng) if isinstance(guide, Optimist) else guide
        masks = None if mask is None else mask[None]
        return int(best_allowed(behaviour(observation[None], masks, [episode]), masks)[0])

    def follow(self, steps: Steps) -> None:
        """Note steps that were taken."""
        self._episodes += int(steps.first.sum())
        self.ready &= len(steps) <= _FOLLOWED
        if not self.ready:
            return
        if isinstance(self._guide, Walk):
            for step, action in enumerate(steps.actions.tolist()):
                mask = None if steps.masks is None else steps.masks[step]
                self._guide.follow(steps.observations[step], action, mask)
        elif isinstance(self._guide, Optimist):
            self._guide.note(steps)
            self._unplanned += len(steps)
            if self._unplanned >= self._settings.anchors.exploration.own_replan:
                self._guide.replan()
                self._unplanned = 0
